// Orderings: one of the unknowns for locality, one of row blocks for threaded Gauss-Seidel sweeps.
#pragma once
#include <cmath>
#include <cstdint>

#include "csr.hpp"
#include "matrix/matrix.hpp"

namespace ncp {

// Whether many entries lie further from the diagonal than a 3-D mesh in a good order would put them.
inline bool is_scattered(const MatrixView& a) {
    const double reach = 3 * std::pow(a.n, 2.0 / 3);
    long far = 0, seen = 0;
    for (int i = 0; i < a.n; i += 1 + a.n / 4099)
        a.for_row(i, [&](int j, double) {
            far += std::abs(i - j) > reach;
            ++seen;
        });
    return far * 20 > seen;
}

// Breadth-first order from a node of least degree. Returns the largest depth reached.
inline int breadth_first_order(const MatrixView& a, Buffer<int>& order, Buffer<int>& place) {
    const auto degree = [&](int i) {
        const int entries = a.starts[i + 1] - a.starts[i];
        return entries > 1 ? entries : INT_MAX;
    };
    order.resize(a.n);
    place.assign(a.n, -1);
    int root = 0, count = 0, deepest = 0;
    for (int i = 1; i < a.n; ++i)
        if (degree(i) < degree(root)) root = i;
    for (int next = 0; count < a.n; root = next++) {
        if (place[root] >= 0) continue;
        int head = count, depth = 0;
        order[place[root] = count++] = root;
        for (; head < count; ++depth)
            for (const int end = count; head < end; ++head) {
                if (head + 8 < count) __builtin_prefetch(a.columns + a.starts[order[head + 8]]);
                a.for_row(order[head], [&](int j, double) {
                    if (place[j] < 0) order[place[j] = count++] = j;
                });
            }
        deepest = std::max(deepest, depth);
    }
    return deepest;
}

// Blocks of rows, coloured so that blocks of one colour share no entry and can be swept side by side.
// The sweep is plain Gauss-Seidel in an order that does not depend on the thread count.
class Colouring {
public:
    Colouring() = default;

    Colouring(const Csr& a, int threads) : rows(a.rows), shift(a.rows < SMALLEST_THREADED ? 30 : 12) {
        while (((rows - 1) >> shift) >= MOST_BLOCKS) ++shift;
        const int blocks = ((rows - 1) >> shift) + 1;
        uint64_t touches[MOST_BLOCKS] = {};
        for_tasks(blocks, threads, [&](int block) {
            uint64_t mask = 0;
            for (int k = a.start[begin(block)], last = a.start[end(block)]; k < last; ++k)
                mask |= uint64_t(1) << (a.index[k] >> shift);
            touches[block] = mask;
        });
        for (int block = 0; block < blocks; ++block) {
            uint64_t taken = 0;
            for (int other = 0; other < block; ++other)
                if ((touches[block] >> other | touches[other] >> block) & 1)
                    taken |= uint64_t(1) << colour[other];
            colour[block] = __builtin_ctzll(~taken);
            groups.resize(std::max<size_t>(groups.size(), colour[block] + 1));
            groups[colour[block]].push_back(block);
        }
    }

    // Rows are swept in the order of this key.
    int64_t rank(int i) const { return int64_t(colour[i >> shift]) << 32 | i; }

    // body(begin, end) for each block, in the order of a sweep upwards or downwards.
    template <int direction, class Body>
    void for_ranges(int threads, Body body) const {
        for (size_t g = 0; g < groups.size(); ++g) {
            const std::vector<int>& group = groups[direction > 0 ? g : groups.size() - 1 - g];
            for_tasks(group.size(), threads, [&](int k) { body(begin(group[k]), end(group[k])); });
        }
    }

    template <class Row>
    void forward(int threads, Row row) const {
        for_ranges<1>(threads, [&](int first, int last) {
            for (int i = first; i < last; ++i) row(i);
        });
    }

    template <class Row>
    void backward(int threads, Row row) const {
        for_ranges<-1>(threads, [&](int first, int last) {
            for (int i = last - 1; i >= first; --i) row(i);
        });
    }

private:
    static constexpr int MOST_BLOCKS = 64;
    int rows = 0, shift = 0, colour[MOST_BLOCKS] = {};
    std::vector<std::vector<int>> groups;

    int begin(int block) const { return block << shift; }
    int end(int block) const { return std::min<int64_t>(rows, int64_t(block + 1) << shift); }
};

}  // namespace ncp
