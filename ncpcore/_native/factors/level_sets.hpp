// Nested dissection with separators taken from breadth-first level sets (George and Liu, 1978). On meshes it
// comes close to a multilevel partitioner in a tenth of the time; on other patterns it can be very poor.
#pragma once
#include "common/interrupt.hpp"
#include "graph.hpp"

namespace ncp {

class LevelSets {
public:
    std::vector<int> order;

    LevelSets(const Graph& graph, Interrupt& interrupt) : order(graph.n), graph(graph), level(graph.n, DONE) {
        std::iota(order.begin(), order.end(), 0);
        for (pending = {{0, graph.n}}; !pending.empty();) {
            const auto [begin, end] = pending.back();
            pending.pop_back();
            split(begin, end);
            interrupt.after_work(100.0 * (end - begin));
        }
    }

private:
    static constexpr int DONE = -2, UNSEEN = -1;
    const Graph& graph;
    std::vector<int> level, queue, level_starts;
    std::vector<std::pair<int, int>> pending;

    // Appends the component of `root` to the queue, level by level.
    void search(int root) {
        level_starts.clear();
        size_t head = queue.size();
        queue.push_back(root);
        level[root] = 0;
        for (int depth = 1; head < queue.size(); ++depth) {
            level_starts.push_back(head);
            for (const size_t end = queue.size(); head < end; ++head)
                for (int k = graph.starts[queue[head]], last = graph.starts[queue[head] + 1]; k < last; ++k)
                    if (const int j = graph.neighbours[k]; level[j] == UNSEEN) {
                        level[j] = depth;
                        queue.push_back(j);
                    }
        }
        level_starts.push_back(head);
    }

    void mark(int begin, int end, int value) {
        for (int k = begin; k < end; ++k) level[order[k]] = value;
    }

    void restart(int begin, int end, int root) {
        mark(begin, end, UNSEEN);
        queue.clear();
        search(root);
    }

    // The level with the least size for the balance that it gives; -1 if there is no inner level.
    int best_level(double& cost) const {
        int best = -1;
        cost = HUGE_VAL;
        for (int d = 1; d + 2 < int(level_starts.size()); ++d) {
            const double size = level_starts[d + 1] - level_starts[d];
            const double near = level_starts[d], far = queue.size() - level_starts[d + 1];
            const double removed = size + std::min(near, far);
            const double own =
                removed * supernodal::LOPSIDED < queue.size() ? 1e9 / removed : size / (near * far);
            if (own < cost) {
                cost = own;
                best = d;
            }
        }
        return best;
    }

    void split(int begin, int end) {
        if (end - begin <= supernodal::SMALLEST_DISSECTED) return;
        restart(begin, end, order[begin]);
        if (int(queue.size()) < end - begin) return split_components(begin, end);
        double first_cost, cost;
        best_level(first_cost);
        restart(begin, end, queue.back());
        best_level(cost);
        if (first_cost < cost) restart(begin, end, order[begin]);
        const int cut = best_level(cost);
        if (cut < 0) return mark(begin, end, DONE);
        // Only the nodes that touch the next level are needed to separate.
        const auto near_end =
            std::partition(&queue[level_starts[cut]], queue.data() + level_starts[cut + 1], [&](int i) {
                for (int k = graph.starts[i]; k < graph.starts[i + 1]; ++k)
                    if (level[graph.neighbours[k]] == cut + 1) return false;
                return true;
            });
        mark(begin, end, DONE);
        int* far_begin = queue.data() + level_starts[cut + 1];
        const int middle = begin + (near_end - queue.data()), separator = end - (far_begin - near_end);
        std::copy(queue.data(), near_end, &order[begin]);
        std::copy(far_begin, queue.data() + queue.size(), &order[middle]);
        std::copy(near_end, far_begin, &order[separator]);
        pending.push_back({begin, middle});
        pending.push_back({middle, separator});
    }

    // Small components share a leaf.
    void split_components(int begin, int end) {
        int group = 0;
        for (int k = begin; k < end; ++k) {
            if (level[order[k]] != UNSEEN) continue;
            const int before = queue.size();
            search(order[k]);
            if (int(queue.size()) - group > supernodal::SMALLEST_DISSECTED) {
                pending.push_back({begin + group, begin + before});
                group = before;
            }
        }
        pending.push_back({begin + group, end});
        std::copy(queue.begin(), queue.end(), &order[begin]);
        mark(begin, end, DONE);
    }
};

}  // namespace ncp
