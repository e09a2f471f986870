// The shape of the factors, which all matrices of one pattern share. Indices are places in the order.
#pragma once
#include "common/storage.hpp"
#include "elimination.hpp"

namespace ncp {

// Columns with one structure, stored as a dense panel by columns: their own rows, then their border's.
struct Supernode {
    int first, width, border;
    unsigned rows, values;  // offsets of its border's indices, and of its panel
    int height() const { return width + border; }
};

// The rows of `source`'s border from `begin` on, of which the first `count` are columns of the target.
struct Update {
    int source, begin, count;
};

class Analysis {
public:
    // Wide enough for matrix products to run at full speed.
    static constexpr int WIDEST = 128;

    int n, held_back;
    // The first `twigs` supernodes are short single columns, which hand their updates on at once: each pair
    // of their rows has its place in `twig_targets`. The first `leaves` of them need no update themselves.
    int leaves, twigs;
    Buffer<unsigned> twig_targets;
    std::vector<unsigned char> leaf_borders;  // the leaves' lengths again, packed for the solves
    std::vector<int> order, place, owner;
    std::vector<Supernode> supernodes;
    Buffer<int> rows;
    std::vector<size_t> update_starts;
    Buffer<Update> updates;
    size_t entries = 0;
    double operations;
    // Runs of whole subtrees, which can be factored side by side; then the supernodes above them.
    struct Task {
        int begin, end;
        double work;
    };
    std::vector<Task> subtrees, top;

    Analysis(const Graph& graph, const Elimination& tree)
        : n(graph.n),
          held_back(tree.held_back),
          leaves(tree.leaves),
          twigs(tree.twigs),
          order(tree.order),
          place(tree.place),
          owner(n),
          operations(tree.operations) {
        if (int(order.size()) != n) throw std::invalid_argument("the order is that of another graph");
        group_columns(tree);
        std::vector<int> parents(supernodes.size());
        for (size_t s = 0; s < supernodes.size(); ++s) {
            const int above = tree.parent[supernodes[s].first + supernodes[s].width - 1];
            parents[s] = above < n ? owner[above] : supernodes.size();
        }
        list_borders(graph, parents);
        list_twig_targets();
        plan_tasks(parents, list_updates());
    }

    const int* border_of(const Supernode& node) const { return rows.data() + node.rows; }

    // Where the entry in this row and column is stored, for row >= column; NOWHERE if it is not.
    static constexpr unsigned NOWHERE = UINT_MAX;
    unsigned offset_of(int row, int column) const {
        const Supernode& node = supernodes[owner[column]];
        const size_t top = node.values + size_t(column - node.first) * node.height();
        if (row < node.first + node.width) return top + (row - node.first);
        const int *border = border_of(node), *found = border;
        for (int size = node.border; size > 1; size -= size / 2)
            found += found[size / 2] <= row ? size / 2 : 0;
        return node.border && *found == row ? top + node.width + (found - border) : NOWHERE;
    }

private:
    // Stored zeros buy dense loops, which pay only on columns of some length.
    static bool is_worth_merging(int width, int height, double zeros) {
        const double share = zeros / (double(width) * height - 0.5 * width * (width - 1));
        if (height < 16) return zeros == 0 && height >= 6;
        return share <= (width <= 8 ? 0.3 : width <= 32 ? 0.15 : 0.05);
    }

    void group_columns(const Elimination& tree) {
        size_t border_entries = 0;
        supernodes.reserve(n);
        for (int first = 0, last; first < n; first = last + 1) {
            double zeros = 0;
            for (last = first; tree.parent[last] == last + 1 && last + 1 < n; ++last) {
                const int width = last + 1 - first, next = tree.counts[last + 1];
                const double more = zeros + double(width) * (next + 1 - tree.counts[last]);
                if (width == WIDEST || first < twigs || last + 1 == n - held_back) break;
                if (!is_worth_merging(width + 1, width + next, more)) break;
                zeros = more;
            }
            const Supernode node{first, last + 1 - first, tree.counts[last] - 1, unsigned(border_entries),
                                 unsigned(entries)};
            std::fill_n(&owner[first], node.width, int(supernodes.size()));
            supernodes.push_back(node);
            border_entries += node.border;
            entries += size_t(node.width) * node.height();
            if (entries > INT_MAX) throw std::bad_alloc();
        }
        rows.resize(border_entries);
    }

    // Row i is in every supernode on the paths from its entries up to its own.
    void list_borders(const Graph& graph, const std::vector<int>& parents) {
        std::vector<int> filled(supernodes.size()), latest(supernodes.size(), -1);
        for (int i = 0; i < n; ++i) {
            const auto climb = [&](int s) {
                for (; s != owner[i] && latest[s] != i; s = parents[s]) {
                    latest[s] = i;
                    rows[supernodes[s].rows + filled[s]++] = i;
                }
            };
            graph.for_neighbours(order[i], [&](int neighbour) {
                if (place[neighbour] < i) climb(owner[place[neighbour]]);
            });
            if (i > n - held_back) climb(owner[n - held_back]);
        }
    }

    void list_twig_targets() {
        size_t count = 0;
        for (int s = 0; s < twigs; ++s) count += supernodes[s].border * (supernodes[s].border + 1) / 2;
        twig_targets.resize(count);
        unsigned* target = twig_targets.data();
        for (int s = 0; s < twigs; ++s) {
            const int *border = border_of(supernodes[s]), size = supernodes[s].border;
            if (s < leaves) leaf_borders.push_back(size);
            for (int j = 0; j < size; ++j)
                for (int i = j; i < size; ++i) *target++ = offset_of(border[i], border[j]);
        }
    }

    // Returns the work that ends in each supernode.
    std::vector<double> list_updates() {
        const auto for_updates = [&](auto visit) {
            for (int s = twigs; s < int(supernodes.size()); ++s) {
                const int *border = border_of(supernodes[s]), size = supernodes[s].border;
                for (int begin = 0, end; begin < size; begin = end) {
                    const int target = owner[border[begin]];
                    for (end = begin + 1; end < size && owner[border[end]] == target;) ++end;
                    visit(target, Update{s, begin, end - begin});
                }
            }
        };
        update_starts.assign(supernodes.size() + 2, 0);
        for_updates([&](int target, Update) { ++update_starts[target + 2]; });
        std::partial_sum(update_starts.begin(), update_starts.end(), update_starts.begin());
        updates.resize(update_starts.back());
        // In operations of a matrix product; loops and scattering count for more.
        std::vector<double> work(supernodes.size(), 200);
        for_updates([&](int target, Update update) {
            updates[update_starts[target + 1]++] = update;
            const Supernode& source = supernodes[update.source];
            work[target] += 200 + 2.0 * (source.width + 8) * update.count * (source.border - update.begin);
        });
        for (size_t s = 0; s < supernodes.size(); ++s)
            work[s] += (supernodes[s].width + 20.0) * supernodes[s].width * supernodes[s].height();
        return work;
    }

    void plan_tasks(const std::vector<int>& parents, const std::vector<double>& work) {
        // Small enough to balance the threads and to heed the time limit; large enough to be worth a thread.
        constexpr double SHARE = 1.0 / 24, LEAST = 3e6, MOST = 1e9;
        const int count = supernodes.size();
        std::vector<double> below = work;
        std::vector<int> size(count + 1, 1);
        below.push_back(0);
        for (int s = twigs; s < count; ++s) {
            below[parents[s]] += below[s];
            size[parents[s]] += size[s];
        }
        const double limit = std::clamp(SHARE * below[count], LEAST, MOST);
        const auto is_top = [&](int s) {
            return s == count || below[s] > limit || supernodes[s].first >= n - held_back;
        };
        for (int s = twigs; s < count; ++s) {
            if (is_top(s)) {
                top.push_back({s, s + 1, work[s]});
            } else if (is_top(parents[s])) {
                const int begin = s + 1 - size[s];
                if (subtrees.empty() || subtrees.back().end != begin ||
                    subtrees.back().work + below[s] > limit)
                    subtrees.push_back({begin, begin, 0});
                subtrees.back().end = s + 1;
                subtrees.back().work += below[s];
            }
        }
    }
};

// Where a CSR matrix's entries go in the panels.
struct Assembly {
    // Marks an entry below the diagonal in the order. The others go, transposed, to the panels of U'.
    static constexpr unsigned BELOW = 1u << 31;
    Buffer<unsigned> targets;
    // False if the matrix has an entry for which the analysis has no room.
    bool fits;

    Assembly(const Analysis& plan, const MatrixView& matrix) : fits(matrix.n == plan.n && matrix.starts) {
        if (!fits) return;
        targets.resize(matrix.starts[matrix.n]);
        // An entry shares its offset with its mirror, and row j's mirrors are met in order.
        std::vector<int> next(matrix.n);
        for (int i = 0; i < matrix.n && fits; ++i) {
            next[i] = matrix.starts[i];
            for (int k = matrix.starts[i]; k < matrix.starts[i + 1]; ++k) {
                const int j = matrix.columns[k];
                next[i] += j <= i;
                if (j < i && next[j] < matrix.starts[j + 1] && matrix.columns[next[j]] == i) {
                    targets[k] = targets[next[j]++] ^ BELOW;
                    continue;
                }
                const int row = plan.place[i], column = plan.place[j];
                const unsigned offset = plan.offset_of(std::max(row, column), std::min(row, column));
                fits &= offset != Analysis::NOWHERE;
                targets[k] = offset | (row > column ? BELOW : 0);
            }
        }
    }

    // store(is_below, offset, value). With row factors the matrix is symmetric, so one half is enough.
    template <class Store>
    void spread(const MatrixView& matrix, const double* row_factors, int threads, Store store) const {
        for_blocks(matrix.n, threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                const double factor = row_factors ? row_factors[i] : 1;
                for (int k = matrix.starts[i], last = matrix.starts[i + 1]; k < last; ++k) {
                    const bool is_below = targets[k] & BELOW;
                    if (!(is_below && row_factors))
                        store(is_below, targets[k] & ~BELOW, factor * matrix.values[k]);
                }
            }
        });
    }
};

}  // namespace ncp
