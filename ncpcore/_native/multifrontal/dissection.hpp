// Nested dissection of a symmetric pattern, with separators taken from breadth-first level sets.
#pragma once
#include <cmath>

#include "matrix/matrix.hpp"

namespace ncp {

class Dissection {
public:
    std::vector<int> order;   // unknowns in the order of elimination
    std::vector<int> starts;  // of the groups in `order` that are eliminated together; ends with n

    // The unknowns in `last` form the final group, in their given order.
    Dissection(const MatrixView& pattern, const std::vector<int>& last)
        : order(pattern.n), graph(pattern), level(pattern.n, DONE) {
        // Hubs would put every node within two steps of every other, so they go last.
        const double hub_degree = 16 + 5 * std::sqrt(graph.n);
        const int end = graph.n - last.size();
        std::vector<bool> is_last(graph.n);
        for (size_t k = 0; k < last.size(); ++k) is_last[order[end + k] = last[k]] = true;
        int front = 0, back = end;
        for (int i = 0; i < graph.n; ++i)
            if (!is_last[i]) order[degree(i) > hub_degree ? --back : front++] = i;
        if (back < end) starts.push_back(back);
        if (end < graph.n) starts.push_back(end);
        for (pending = {{0, back}}; !pending.empty();) {
            const auto [begin, end] = pending.back();
            pending.pop_back();
            split(begin, end);
        }
        starts.push_back(graph.n);
        std::sort(starts.begin(), starts.end());
    }

private:
    static constexpr int LEAF = 20, LOPSIDED = 10, DONE = -2, UNSEEN = -1;
    const MatrixView& graph;
    std::vector<int> level, queue, level_starts;
    std::vector<std::pair<int, int>> pending;

    int degree(int i) const { return graph.starts[i + 1] - graph.starts[i]; }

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
                    if (const int j = graph.columns[k]; level[j] == UNSEEN) {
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
            // Shaving off slivers would take quadratic time, so a lopsided cut is the last resort.
            const double removed = size + std::min(near, far);
            const double own = removed * LOPSIDED < queue.size() ? 1e9 / removed : size / (near * far);
            if (own < cost) {
                cost = own;
                best = d;
            }
        }
        return best;
    }

    void split(int begin, int end) {
        if (end - begin <= LEAF) {
            if (end > begin) starts.push_back(begin);
            return;
        }
        restart(begin, end, order[begin]);
        if (int(queue.size()) < end - begin) return split_components(begin, end);
        double first_cost, cost;
        best_level(first_cost);
        restart(begin, end, queue.back());
        best_level(cost);
        if (first_cost < cost) restart(begin, end, order[begin]);
        const int cut = best_level(cost);
        if (cut < 0) {
            mark(begin, end, DONE);
            return starts.push_back(begin);
        }
        // Only the nodes that touch the next level are needed to separate.
        const auto near_end =
            std::partition(&queue[level_starts[cut]], &queue[level_starts[cut + 1]], [&](int i) {
                for (int k = graph.starts[i]; k < graph.starts[i + 1]; ++k)
                    if (level[graph.columns[k]] == cut + 1) return false;
                return true;
            });
        mark(begin, end, DONE);
        int* far_begin = &queue[level_starts[cut + 1]];
        const int middle = begin + (near_end - queue.data()), separator = end - (far_begin - near_end);
        std::copy(queue.data(), near_end, &order[begin]);
        std::copy(far_begin, queue.data() + queue.size(), &order[middle]);
        std::copy(near_end, far_begin, &order[separator]);
        starts.push_back(separator);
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
            if (int(queue.size()) - group > LEAF) {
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
