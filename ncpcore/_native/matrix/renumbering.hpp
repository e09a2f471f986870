// A CSR matrix with its unknowns in another order, and its rows sorted again.
#pragma once
#include <cstdint>
#include <numeric>
#include <stdexcept>

#include "matrix.hpp"

namespace ncp {

inline int rank_among(int value, const int* values, int size) {
    int rank = 0;
    for (int k = 0; k < size; ++k) rank += values[k] < value;
    return rank;
}

// Copies rows with new numbers for their columns. No branch depends on those, since none could be predicted.
class RowSorter {
public:
    RowSorter(const MatrixView& given, const int* place) : given(given), place(place) {}

    void copy(int from, int size, int* columns, double* values) {
        if (size <= SHORT) return sort_by_rank(from, size, columns, values);
        sort_by_digits(from, size, columns, values);
    }

private:
    static constexpr int SHORT = 48;
    struct Entry {
        int column, source;
    };
    const MatrixView& given;
    const int* place;
    std::vector<Entry> entries, sorted;

    void sort_by_rank(int from, int size, int* columns, double* values) const {
        int own[SHORT];
        for (int a = 0; a < size; ++a) own[a] = place[given.columns[from + a]];
        for (int a = 0; a < size; ++a) {
            const int rank = rank_among(own[a], own, size);
            columns[rank] = own[a];
            values[rank] = given.values[from + a];
        }
    }

    void sort_by_digits(int from, int size, int* columns, double* values) {
        constexpr int BITS = 9, DIGITS = 1 << BITS;
        entries.resize(size);
        sorted.resize(size);
        for (int a = 0; a < size; ++a) entries[a] = {place[given.columns[from + a]], from + a};
        for (int shift = 0; int64_t(given.n - 1) >> shift; shift += BITS) {
            const auto digit = [=](Entry entry) { return entry.column >> shift & (DIGITS - 1); };
            int next[DIGITS + 1] = {};
            for (const Entry entry : entries) ++next[digit(entry) + 1];
            std::partial_sum(next, next + DIGITS, next);
            for (const Entry entry : entries) sorted[next[digit(entry)]++] = entry;
            std::swap(entries, sorted);
        }
        for (int a = 0; a < size; ++a) {
            columns[a] = entries[a].column;
            values[a] = given.values[entries[a].source];
        }
    }
};

// Unknown order[k] becomes unknown k.
inline void renumber(const MatrixView& given, const int* order, int* starts, int* columns, double* values) {
    constexpr int AHEAD = 8;
    const int n = given.n;
    Buffer<int> place(n, -1), sources(n);
    starts[0] = 0;
    for (int k = 0; k < n; ++k) {
        const int i = order[k];
        if (i < 0 || i >= n || place[i] >= 0)
            throw std::invalid_argument("an order must list each unknown once");
        place[i] = k;
        sources[k] = given.starts[i];
        starts[k + 1] = starts[k] + (given.starts[i + 1] - given.starts[i]);
    }
    RowSorter rows(given, place.data());
    for (int k = 0; k < n; ++k) {
        if (n - k > AHEAD) {
            __builtin_prefetch(given.columns + sources[k + AHEAD]);
            __builtin_prefetch(given.values + sources[k + AHEAD]);
        }
        rows.copy(sources[k], starts[k + 1] - starts[k], columns + starts[k], values + starts[k]);
    }
}

}  // namespace ncp
