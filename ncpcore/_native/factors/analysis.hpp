// The symbolic analysis: the shape of the factors, which all matrices of one pattern share. Indices are
// places in the order.
#pragma once
#include <functional>

#include "common/storage.hpp"
#include "elimination.hpp"
#include "matrix/renumbering.hpp"

namespace ncp {

// Columns with one structure, stored as a dense panel by columns: their own rows, then those below.
struct Supernode {
    int first, width, rows_below;
    unsigned rows, values;  // offsets of its row structure, and of its panel
    int height() const { return width + rows_below; }
};

// The rows of `source`'s row structure from `begin` on, of which the first `count` are columns of the target.
struct Update {
    int source, begin, count;
};

class Analysis {
public:
    int n, held_back;
    // The first `short_columns` supernodes are short single columns, which hand their updates on at once:
    // each pair of their rows has its place in `short_targets`, unless they are in the tail. The first
    // `leaves` of them need no update themselves.
    int leaves, short_columns;
    Buffer<unsigned> short_targets;
    // The short columns from `begin` to `end` have row structures of this length.
    struct ShortGroup {
        int begin, end, rows_below;
    };
    std::vector<ShortGroup> short_groups;
    std::vector<int> order, place, owner;
    Buffer<Supernode> supernodes;
    Buffer<int> rows;
    Buffer<size_t> update_starts;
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
          short_columns(tree.short_columns),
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
        list_short_structures(graph, parents);
        list_other_structures(graph, parents);
        list_tail();
        list_short_targets();
        list_short_groups();
        plan_tasks(parents, list_updates());
        assert(is_consistent());
    }

    const int* structure_of(const Supernode& node) const { return rows.data() + node.rows; }

    // Where the entry in this row and column is stored, for row >= column; NOWHERE if it is not.
    static constexpr unsigned NOWHERE = UINT_MAX;
    unsigned offset_of(int row, int column) const {
        assert(0 <= column && column <= row && row < n);
        return offset_in(supernodes[owner[column]], row, column);
    }

    // The last columns are full. A long row structure within them needs no list of targets: see
    // `tail_column`.
    bool is_in_tail(const int* structure, int size) const { return size > 3 && structure[0] >= tail_start; }
    // Adding a row to it gives that entry's offset.
    ptrdiff_t tail_column(ptrdiff_t column) const { return tail_columns[column - tail_start]; }

    // The supernodes tile the columns, and each one's row structure is sorted, below it, and within its
    // parent's.
    bool is_consistent() const {
        int next = 0;
        for (const Supernode& node : supernodes) {
            const int *begin = structure_of(node), *end = begin + node.rows_below;
            if (node.first != next || std::adjacent_find(begin, end, std::greater_equal<>()) != end)
                return false;
            next += node.width;
            if (begin < end && (begin[0] < next || end[-1] >= n)) return false;
            for (const int* row = begin; row < end; ++row)
                if (offset_of(*row, begin[0]) == NOWHERE) return false;
        }
        return next == n;
    }

    // The leaves' panels come first, and end here.
    size_t leaf_entries() const {
        return leaves < int(supernodes.size()) ? supernodes[leaves].values : entries;
    }

private:
    int tail_start;
    std::vector<int> tail_columns;

    unsigned offset_in(const Supernode& node, int row, int column) const {
        const size_t top = node.values + size_t(column - node.first) * node.height();
        if (row < node.first + node.width) return top + (row - node.first);
        const int *structure = structure_of(node), *found = structure;
        for (int size = node.rows_below; size > 1; size -= size / 2)
            found += found[size / 2] <= row ? size / 2 : 0;
        return node.rows_below && *found == row ? top + node.width + (found - structure) : NOWHERE;
    }

    static bool is_worth_merging(int width, int height, double zeros) {
        const double share = zeros / (double(width) * height - 0.5 * width * (width - 1));
        if (height < supernodal::LEAST_RELAXED_HEIGHT)
            return zeros == 0 && height >= supernodal::LEAST_HEIGHT;
        return share <= supernodal::most_zeros(width);
    }

    void group_columns(const Elimination& tree) {
        size_t structure_entries = 0;
        supernodes.reserve(n);
        for (int first = 0, last; first < n; first = last + 1) {
            double zeros = 0;
            for (last = first; tree.parent[last] == last + 1 && last + 1 < n; ++last) {
                const int width = last + 1 - first, next = tree.counts[last + 1];
                const double more = zeros + double(width) * (next + 1 - tree.counts[last]);
                if (width == supernodal::WIDEST || first < short_columns || last + 1 == n - held_back) break;
                if (!is_worth_merging(width + 1, width + next, more)) break;
                zeros = more;
            }
            const Supernode node{first, last + 1 - first, tree.counts[last] - 1, unsigned(structure_entries),
                                 unsigned(entries)};
            std::fill_n(&owner[first], node.width, int(supernodes.size()));
            supernodes.push_back(node);
            structure_entries += node.rows_below;
            entries += size_t(node.width) * node.height();
            if (entries > INT_MAX) throw std::bad_alloc();
        }
        rows.resize(structure_entries);
    }

    // A short column's row structure is its own later neighbours, and what its children hand on.
    void list_short_structures(const Graph& graph, const std::vector<int>& parents) {
        std::vector<unsigned char> filled(short_columns);
        const auto add = [&](int s, int row) {
            int *structure = &rows[supernodes[s].rows], at = filled[s];
            while (at > 0 && structure[at - 1] > row) --at;
            if (at > 0 && structure[at - 1] == row) return;
            for (int k = filled[s]++; k > at; --k) structure[k] = structure[k - 1];
            structure[at] = row;
        };
        // All of a leaf's neighbours come later. Their ranks sort them without a branch.
        const auto list_for_leaf = [&](int s) {
            int own[supernodal::LONGEST_SHORT_COLUMN], size = 0,
                                                       *structure = rows.data() + supernodes[s].rows;
            graph.for_neighbours(order[s], [&](int neighbour) { own[size++] = place[neighbour]; });
            for (int a = 0; a < size; ++a) structure[rank_among(own[a], own, size)] = own[a];
            filled[s] = size;
        };
        for (int s = 0; s < short_columns; ++s) {
            graph.prefetch(order, s);
            if (s < leaves) {
                list_for_leaf(s);
            } else {
                graph.for_neighbours(order[s], [&](int neighbour) {
                    if (place[neighbour] > s) add(s, place[neighbour]);
                });
            }
            for (int k = 1; parents[s] < short_columns && k < filled[s]; ++k)
                add(parents[s], structure_of(supernodes[s])[k]);
        }
    }

    // Row i is in every supernode on the paths from its entries up to its own.
    void list_other_structures(const Graph& graph, const std::vector<int>& parents) {
        const int count = supernodes.size();
        Buffer<int> filled(count, 0), latest(count, -1), first_long_ancestor(n);
        for (int k = n - 1; k >= 0; --k) {
            const int s = k < short_columns ? parents[k] : owner[k];
            first_long_ancestor[order[k]] = s < short_columns ? first_long_ancestor[order[s]] : s;
        }
        for (int i = short_columns; i < n; ++i) {
            const auto climb = [&, own = owner[i]](int s) {
                for (; s < own && latest[s] != i; s = parents[s]) {
                    latest[s] = i;
                    rows[supernodes[s].rows + filled[s]++] = i;
                }
            };
            graph.prefetch(order, i);
            graph.for_neighbours(order[i], [&](int neighbour) { climb(first_long_ancestor[neighbour]); });
            if (i > n - held_back) climb(owner[n - held_back]);
        }
    }

    void list_tail() {
        tail_start = n;
        for (auto node = supernodes.rbegin(); node != supernodes.rend() && node->first + node->height() == n;
             ++node)
            tail_start = node->first;
        for (int column = tail_start; column < n; ++column)
            tail_columns.push_back(int(offset_of(column, column)) - column);
    }

    void list_short_targets() {
        size_t count = 0;
        for (int s = 0; s < short_columns; ++s) {
            const int size = supernodes[s].rows_below;
            if (!is_in_tail(structure_of(supernodes[s]), size)) count += size * (size + 1) / 2;
        }
        short_targets.resize(count);
        unsigned* target = short_targets.data();
        for (int s = 0; s < short_columns; ++s) {
            const int *structure = structure_of(supernodes[s]), size = supernodes[s].rows_below;
            if (is_in_tail(structure, size)) continue;
            for (int j = 0; j < size; ++j) {
                const Supernode node = supernodes[owner[structure[j]]];
                for (int i = j; i < size; ++i) *target++ = offset_in(node, structure[i], structure[j]);
            }
        }
    }

    void list_short_groups() {
        for (int s = 0; s < short_columns; ++s) {
            if (s == 0 || supernodes[s].rows_below != short_groups.back().rows_below)
                short_groups.push_back({s, s, supernodes[s].rows_below});
            short_groups.back().end = s + 1;
        }
    }

    // Returns the work that ends in each supernode.
    Buffer<double> list_updates() {
        const auto for_updates = [&](auto visit) {
            for (int s = short_columns; s < int(supernodes.size()); ++s) {
                const int *structure = structure_of(supernodes[s]), size = supernodes[s].rows_below;
                for (int begin = 0, end; begin < size; begin = end) {
                    const int target = owner[structure[begin]];
                    for (end = begin + 1; end < size && owner[structure[end]] == target;) ++end;
                    visit(target, Update{s, begin, end - begin});
                }
            }
        };
        update_starts.assign(supernodes.size() + 2, 0);
        for_updates([&](int target, Update) { ++update_starts[target + 2]; });
        std::partial_sum(update_starts.begin(), update_starts.end(), update_starts.begin());
        updates.resize(update_starts.back());
        // In operations of a matrix product; loops and scattering count for more.
        Buffer<double> work(supernodes.size(), 200);
        for_updates([&](int target, Update update) {
            updates[update_starts[target + 1]++] = update;
            const Supernode& source = supernodes[update.source];
            work[target] +=
                200 + 2.0 * (source.width + 8) * update.count * (source.rows_below - update.begin);
        });
        for (size_t s = 0; s < supernodes.size(); ++s)
            work[s] += (supernodes[s].width + 20.0) * supernodes[s].width * supernodes[s].height();
        return work;
    }

    void plan_tasks(const std::vector<int>& parents, const Buffer<double>& work) {
        const int count = supernodes.size();
        Buffer<double> below(count + 1, 0.0);
        std::copy(work.begin(), work.end(), below.begin());
        Buffer<int> size(count + 1, 1);
        for (int s = short_columns; s < count; ++s) {
            below[parents[s]] += below[s];
            size[parents[s]] += size[s];
        }
        const double limit =
            std::clamp(supernodal::TASK_SHARE * below[count], supernodal::LEAST_TASK, supernodal::MOST_TASK);
        const auto is_top = [&](int s) {
            return s == count || below[s] > limit || supernodes[s].first >= n - held_back;
        };
        for (int s = short_columns; s < count; ++s) {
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

}  // namespace ncp
