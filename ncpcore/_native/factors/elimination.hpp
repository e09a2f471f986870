// What an order of elimination costs, found without forming the factor: the elimination tree (Liu, 1990), and
// the count of each column (Gilbert, Ng and Peyton, 1994). Indices are places in the order.
#pragma once
#include "graph.hpp"

namespace ncp {

struct Elimination {
    std::vector<int> order, place, parent;  // a root's parent is n
    std::vector<int> counts;                // of each column's entries, with its diagonal
    int held_back = 0;                      // the last so many unknowns stay last, as one dense block
    int leaves = 0;                         // the first so many columns are short, and depend on no other
    int short_columns = 0;                  // with those: the short ones that depend only on short ones
    double entries = 0, operations = 0;     // of a symmetric factor

    Elimination(const Graph& graph, std::vector<int> given, int held_back)
        : order(std::move(given)), place(graph.n, -1), held_back(held_back), n(graph.n) {
        if (int(order.size()) != n || held_back < 0 || held_back > n) throw std::invalid_argument(BAD_ORDER);
        for (int k = 0; k < n; ++k) {
            if (order[k] < 0 || order[k] >= n || place[order[k]] >= 0) throw std::invalid_argument(BAD_ORDER);
            place[order[k]] = k;
        }
        find_tree(graph);
        count_columns(graph);
        for (int k = n - held_back; k < n; ++k) {
            counts[k] = n - k;
            parent[k] = k + 1;
        }
        renumber(with_short_columns_first(postorder(n - held_back)));
        for (int k = 0; k < n; ++k) {
            assert(parent[k] > k && 1 <= counts[k] && counts[k] <= n - k);
            entries += counts[k];
            operations += double(counts[k]) * counts[k];
        }
    }

private:
    static constexpr const char* BAD_ORDER = "an order must list each unknown once";
    int n;

    void find_tree(const Graph& graph) {
        parent.assign(n, n);
        std::vector<int> ancestor(n, n);
        for (int k = 0; k < n; ++k) {
            graph.prefetch(order, k);
            graph.for_neighbours(order[k], [&](int neighbour) {
                for (int j = place[neighbour]; j < k;) {
                    const int above = ancestor[j];
                    ancestor[j] = k;
                    if (above == n) parent[j] = k;
                    j = above;
                }
            });
        }
    }

    // Each node's number when the first `count` are put with every subtree in one run. Once the counts are
    // known, a node's longest child comes just before it, so that the two can share a supernode.
    std::vector<int> postorder(int count) const {
        std::vector<int> size(n, 1), favourite(n, -1), number(n), free_end(n);
        for (int j = 0; j < count; ++j) {
            const int p = parent[j];
            if (p >= count) continue;
            size[p] += size[j];
            if (favourite[p] < 0 || counts.empty() || counts[j] >= counts[favourite[p]]) favourite[p] = j;
        }
        std::iota(number.begin(), number.end(), 0);
        for (int j = count - 1, roots_end = count; j >= 0; --j) {
            const int p = parent[j];
            if (p < count && favourite[p] == j) {
                number[j] = number[p] - 1;
            } else {
                int& end = p < count ? free_end[p] : roots_end;
                number[j] = end - 1;
                end -= size[j];
            }
            free_end[j] = number[j] - (favourite[j] < 0 ? 0 : size[favourite[j]]);
        }
        return number;
    }

    // Column j holds row i where j lies in the subtree of row i. Each such subtree adds one at its leaves,
    // and takes one away where two of them meet and above its root; a count is then a sum over descendants.
    void count_columns(const Graph& graph) {
        const std::vector<int> number = postorder(n);
        std::vector<int> sequence(n), nodes(n), set(n + 1), latest(n, -1), change(n + 1, 0);
        for (int j = 0; j < n; ++j) {
            sequence[number[j]] = j;
            nodes[number[j]] = order[j];
        }
        std::iota(set.begin(), set.end(), 0);
        const auto visit = [&](int row, int j) {
            ++change[j];
            if (int meeting = latest[row]; meeting >= 0) {
                while (set[meeting] != meeting) meeting = set[meeting] = set[set[meeting]];
                --change[meeting];
            }
            latest[row] = j;
        };
        for (int k = 0; k < n; ++k) {
            const int j = sequence[k];
            graph.prefetch(nodes, k);
            graph.for_neighbours(nodes[k], [&](int neighbour) {
                if (place[neighbour] > j) visit(place[neighbour], j);
            });
            visit(j, j);
            --change[parent[j]];
            set[j] = parent[j];
        }
        for (int j = 0; j < n; ++j) change[parent[j]] += change[j];
        counts.assign(change.begin(), change.end() - 1);
    }

    // In markets and programs most unknowns are short columns. Nearby ones go by their height in the tree, so
    // that none waits for the one before, and then by length, so that the processor predicts each loop's end.
    std::vector<int> with_short_columns_first(std::vector<int> number) {
        // A leaf's height is 0.
        std::vector<int> height(n + 1), sequence(n);
        std::vector<char> is_short(n + 1);
        for (int j = 0; j < n - held_back; ++j) is_short[j] = counts[j] <= supernodal::LONGEST_SHORT_COLUMN;
        for (int j = 0; j < n; ++j) {
            height[parent[j]] = std::max(height[parent[j]], height[j] + 1);
            is_short[parent[j]] &= is_short[j];
            sequence[number[j]] = j;
        }
        const auto others =
            std::stable_partition(sequence.begin(), sequence.end(), [&](int j) { return is_short[j]; });
        const auto higher =
            std::stable_partition(sequence.begin(), others, [&](int j) { return height[j] == 0; });
        leaves = higher - sequence.begin();
        short_columns = others - sequence.begin();
        // Higher short columns, as along a chain, keep their order.
        constexpr int HIGHEST = 16, LENGTHS = supernodal::LONGEST_SHORT_COLUMN + 1, NEARBY = 2048;
        const auto group = [&](int j) {
            return height[j] < HIGHEST ? height[j] * LENGTHS + counts[j] : HIGHEST * LENGTHS;
        };
        for (int begin = 0, end; begin < short_columns; begin = end) {
            end = begin + std::min(NEARBY, (begin < leaves ? leaves : short_columns) - begin);
            int next[HIGHEST * LENGTHS + 2] = {begin};
            for (int k = begin; k < end; ++k) ++next[group(sequence[k]) + 1];
            std::partial_sum(std::begin(next), std::end(next), next);
            for (int k = begin; k < end; ++k) number[sequence[k]] = next[group(sequence[k])]++;
        }
        for (int k = short_columns; k < n; ++k) number[sequence[k]] = k;
        return number;
    }

    void renumber(const std::vector<int>& number) {
        const std::vector<int> old_order = order, old_parent = parent, old_counts = counts;
        for (int j = 0; j < n; ++j) {
            order[number[j]] = old_order[j];
            place[old_order[j]] = number[j];
            parent[number[j]] = old_parent[j] < n ? number[old_parent[j]] : n;
            counts[number[j]] = old_counts[j];
        }
    }
};

}  // namespace ncp
