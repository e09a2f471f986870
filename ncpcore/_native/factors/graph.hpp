// The pattern of M + M' without its diagonal.
#pragma once
#include <cassert>
#include <climits>
#include <numeric>
#include <stdexcept>

#include "matrix/matrix.hpp"
#include "settings.hpp"

namespace ncp {

struct Graph {
    int n = 0;
    std::vector<int> starts, neighbours;

    Graph() = default;

    // From a CSR matrix with sorted rows.
    explicit Graph(const MatrixView& matrix) : n(matrix.n), starts(n + 1) {
        assert(matrix.has_sorted_rows());
        const int entries = matrix.starts[n];
        if (matrix.all_pairs([](int, int, int, int mirror) { return mirror >= 0; })) {
            copy_pattern(matrix);
            return;
        }
        std::vector<int> column_starts(n + 2), rows(entries);
        for (int k = 0; k < entries; ++k) ++column_starts[matrix.columns[k] + 2];
        std::partial_sum(column_starts.begin(), column_starts.end(), column_starts.begin());
        for (int i = 0; i < n; ++i)
            for (int k = matrix.starts[i]; k < matrix.starts[i + 1]; ++k)
                rows[column_starts[matrix.columns[k] + 1]++] = i;
        neighbours.reserve(entries);
        for (int i = 0; i < n; ++i) {
            const int *a = matrix.columns + matrix.starts[i], *a_end = matrix.columns + matrix.starts[i + 1];
            const int *b = rows.data() + column_starts[i], *b_end = rows.data() + column_starts[i + 1];
            while (a < a_end || b < b_end) {
                const int j = std::min(a < a_end ? *a : INT_MAX, b < b_end ? *b : INT_MAX);
                a += a < a_end && *a == j;
                b += b < b_end && *b == j;
                if (j != i) neighbours.push_back(j);
            }
            if (neighbours.size() > INT_MAX) throw std::bad_alloc();
            starts[i + 1] = neighbours.size();
        }
    }

    int degree(int i) const { return starts[i + 1] - starts[i]; }

    template <class Visit>
    void for_neighbours(int i, Visit visit) const {
        for (int k = starts[i]; k < starts[i + 1]; ++k) visit(neighbours[k]);
    }

    // For a walk that is at nodes[k]: has the neighbours of those to come fetched.
    // Unless it is inlined, GCC drops a call that only prefetches.
    [[gnu::always_inline]] void prefetch(const std::vector<int>& nodes, size_t k) const {
        constexpr size_t AHEAD = 8;
        if (k + 2 * AHEAD >= nodes.size()) return;
        __builtin_prefetch(starts.data() + nodes[k + 2 * AHEAD]);
        __builtin_prefetch(neighbours.data() + starts[nodes[k + AHEAD]]);
    }

    // The graph among the nodes in `kept`, which are numbered in that order.
    Graph restricted(const std::vector<int>& kept) const {
        std::vector<int> place(n, -1);
        Graph part;
        part.n = kept.size();
        part.starts.assign(1, 0);
        for (int k = 0; k < part.n; ++k) place[kept[k]] = k;
        for (int i : kept) {
            for_neighbours(i, [&](int j) {
                if (place[j] >= 0) part.neighbours.push_back(place[j]);
            });
            part.starts.push_back(part.neighbours.size());
        }
        return part;
    }

    // Nodes with so many neighbours that they belong at the end of any order, from the least connected.
    // Left in, they would make minimum degree quadratic and put every node two steps from every other.
    std::vector<int> dense_rows() const {
        using namespace supernodal;
        const double certain = DENSE_BASE + DENSE_BY_ROOT * std::sqrt(n), edges = neighbours.size();
        const double likely = LIKELY_BASE + LIKELY_BY_MEAN * edges / std::max(n, 1),
                     most = std::cbrt(BLOCK_BY_EDGES * edges);
        std::vector<int> found;
        double scans = 0;
        for (int i = 0; i < n; ++i) {
            if (degree(i) <= std::min(likely, certain)) continue;
            found.push_back(i);
            scans += double(degree(i)) * degree(i);
        }
        std::stable_sort(found.begin(), found.end(), [&](int a, int b) { return degree(a) > degree(b); });
        size_t count = 0;
        for (; count < found.size(); ++count) {
            const double own = degree(found[count]);
            if (own <= certain && (count >= most || scans <= SCANS_BY_EDGES * edges)) break;
            scans -= own * own;
        }
        return {found.rend() - count, found.rend()};
    }

private:
    void copy_pattern(const MatrixView& matrix) {
        neighbours.resize(matrix.starts[n]);
        int* end = neighbours.data();
        for (int i = 0; i < n; ++i) {
            const int *first = matrix.columns + matrix.starts[i],
                      *last = matrix.columns + matrix.starts[i + 1];
            for (; first < last; ++first) {
                const int j = *end = *first;
                end += j != i;
            }
            starts[i + 1] = end - neighbours.data();
        }
        neighbours.resize(starts[n]);
    }
};

}  // namespace ncp
