// The shape of the factors, which all matrices of one pattern share. Indices are places in the order.
#pragma once
#include "common/storage.hpp"
#include "elimination.hpp"
#include "matrix/renumbering.hpp"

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
    // of their rows has its place in `twig_targets`, unless they are in the tail.
    // The first `leaves` of them need no update themselves.
    int leaves, twigs;
    Buffer<unsigned> twig_targets;
    // The twigs from `begin` to `end` have borders of this length.
    struct TwigRun {
        int begin, end, border;
    };
    std::vector<TwigRun> twig_runs;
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
        list_twig_borders(graph, parents);
        list_other_borders(graph, parents);
        list_tail();
        list_twig_targets();
        list_twig_runs();
        plan_tasks(parents, list_updates());
    }

    const int* border_of(const Supernode& node) const { return rows.data() + node.rows; }

    // Where the entry in this row and column is stored, for row >= column; NOWHERE if it is not.
    static constexpr unsigned NOWHERE = UINT_MAX;
    unsigned offset_of(int row, int column) const {
        return offset_in(supernodes[owner[column]], row, column);
    }

    // The last columns are full. A long border within them needs no list of targets: see `tail_column`.
    bool is_in_tail(const int* border, int size) const { return size > 3 && border[0] >= tail_start; }
    // Adding a row to it gives that entry's offset.
    ptrdiff_t tail_column(ptrdiff_t column) const { return tail_columns[column - tail_start]; }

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
        const int *border = border_of(node), *found = border;
        for (int size = node.border; size > 1; size -= size / 2)
            found += found[size / 2] <= row ? size / 2 : 0;
        return node.border && *found == row ? top + node.width + (found - border) : NOWHERE;
    }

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

    // A twig's border is its own later neighbours, and what its children hand on.
    void list_twig_borders(const Graph& graph, const std::vector<int>& parents) {
        std::vector<unsigned char> filled(twigs);
        const auto add = [&](int s, int row) {
            int *border = &rows[supernodes[s].rows], at = filled[s];
            while (at > 0 && border[at - 1] > row) --at;
            if (at > 0 && border[at - 1] == row) return;
            for (int k = filled[s]++; k > at; --k) border[k] = border[k - 1];
            border[at] = row;
        };
        // All of a leaf's neighbours come later. Their ranks sort them without a branch.
        const auto list_for_leaf = [&](int s) {
            int own[Elimination::LONGEST_TWIG], size = 0, *border = rows.data() + supernodes[s].rows;
            graph.for_neighbours(order[s], [&](int neighbour) { own[size++] = place[neighbour]; });
            for (int a = 0; a < size; ++a) border[rank_among(own[a], own, size)] = own[a];
            filled[s] = size;
        };
        for (int s = 0; s < twigs; ++s) {
            graph.foresee(order, s);
            if (s < leaves) {
                list_for_leaf(s);
            } else {
                graph.for_neighbours(order[s], [&](int neighbour) {
                    if (place[neighbour] > s) add(s, place[neighbour]);
                });
            }
            for (int k = 1; parents[s] < twigs && k < filled[s]; ++k)
                add(parents[s], border_of(supernodes[s])[k]);
        }
    }

    // Row i is in every supernode on the paths from its entries up to its own.
    void list_other_borders(const Graph& graph, const std::vector<int>& parents) {
        const int count = supernodes.size();
        Buffer<int> filled(count, 0), latest(count, -1), first_above_twigs(n);
        for (int k = n - 1; k >= 0; --k) {
            const int s = k < twigs ? parents[k] : owner[k];
            first_above_twigs[order[k]] = s < twigs ? first_above_twigs[order[s]] : s;
        }
        for (int i = twigs; i < n; ++i) {
            const auto climb = [&, own = owner[i]](int s) {
                for (; s < own && latest[s] != i; s = parents[s]) {
                    latest[s] = i;
                    rows[supernodes[s].rows + filled[s]++] = i;
                }
            };
            graph.foresee(order, i);
            graph.for_neighbours(order[i], [&](int neighbour) { climb(first_above_twigs[neighbour]); });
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

    void list_twig_targets() {
        size_t count = 0;
        for (int s = 0; s < twigs; ++s) {
            const int size = supernodes[s].border;
            if (!is_in_tail(border_of(supernodes[s]), size)) count += size * (size + 1) / 2;
        }
        twig_targets.resize(count);
        unsigned* target = twig_targets.data();
        for (int s = 0; s < twigs; ++s) {
            const int *border = border_of(supernodes[s]), size = supernodes[s].border;
            if (is_in_tail(border, size)) continue;
            for (int j = 0; j < size; ++j) {
                const Supernode node = supernodes[owner[border[j]]];
                for (int i = j; i < size; ++i) *target++ = offset_in(node, border[i], border[j]);
            }
        }
    }

    void list_twig_runs() {
        for (int s = 0; s < twigs; ++s) {
            if (s == 0 || supernodes[s].border != twig_runs.back().border)
                twig_runs.push_back({s, s, supernodes[s].border});
            twig_runs.back().end = s + 1;
        }
    }

    // Returns the work that ends in each supernode.
    Buffer<double> list_updates() {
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
        Buffer<double> work(supernodes.size(), 200);
        for_updates([&](int target, Update update) {
            updates[update_starts[target + 1]++] = update;
            const Supernode& source = supernodes[update.source];
            work[target] += 200 + 2.0 * (source.width + 8) * update.count * (source.border - update.begin);
        });
        for (size_t s = 0; s < supernodes.size(); ++s)
            work[s] += (supernodes[s].width + 20.0) * supernodes[s].width * supernodes[s].height();
        return work;
    }

    void plan_tasks(const std::vector<int>& parents, const Buffer<double>& work) {
        // Small enough to balance the threads and to heed the time limit; large enough to be worth a thread.
        constexpr double SHARE = 1.0 / 24, LEAST = 3e6, MOST = 1e9;
        const int count = supernodes.size();
        Buffer<double> below(count + 1, 0.0);
        std::copy(work.begin(), work.end(), below.begin());
        Buffer<int> size(count + 1, 1);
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

}  // namespace ncp
