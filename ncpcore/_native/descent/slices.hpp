// A copy of a CSR matrix for many products. Where eight rows have one pattern, each shifted by a column as on
// a mesh, their entries are stored side by side: they then share their indices, and are summed as vectors.
#pragma once
#include "matrix/matrix.hpp"

namespace ncp {

class SlicedMatrix {
public:
    void load(const MatrixView& source) {
        matrix = source;
        if (!matrix.starts) return;
        const int count = matrix.n / ROWS;
        starts.assign(count + 1, 0);
        for (int s = 0; s < count; ++s) starts[s + 1] = starts[s] + shared_width(s * ROWS);
        columns.resize(starts[count]);
        places.resize(count);
        values.reserve(size_t(starts[count]) * ROWS);
        for (int s = 0; s < count; ++s) copy_slice(s);
    }

    // `begin` is the start of a block.
    void affine_rows(const Machine& machine, int begin, int end, const double* x, const double* q,
                     double* out) const {
        int done = begin;
        for (int i = begin; !columns.empty() && i + ROWS <= end; i += ROWS) {
            const int first = starts[i / ROWS], last = starts[i / ROWS + 1];
            if (first == last) continue;
            if (done < i) matrix.affine_rows(machine, done, i, x, q, out);
            Pair sums[ROWS / 2];
            for (int r = 0; r < ROWS / 2; ++r) sums[r] = pairs(q + i)[r];
            for (int k = first; k < last; ++k) {
                const double* own = &values[places[i / ROWS] + size_t(k - first) * ROWS];
                __builtin_prefetch(own + 256);
                for (int r = 0; r < ROWS / 2; ++r) sums[r] += pairs(own)[r] * pairs(x + columns[k])[r];
            }
            for (int r = 0; r < ROWS / 2; ++r) reinterpret_cast<Pair*>(out + i)[r] = sums[r];
            done = i + ROWS;
        }
        matrix.affine_rows(machine, done, end, x, q, out);
    }

private:
    static constexpr int ROWS = 8;
    static_assert(BLOCK % ROWS == 0);
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));

    MatrixView matrix;
    Buffer<int> starts, columns;  // a slice with no entries here is left to `matrix`
    Buffer<double> values;
    Buffer<size_t> places;  // of each slice's values

    static const Pair* pairs(const double* values) { return reinterpret_cast<const Pair*>(values); }

    // With constant coefficients the slices repeat, and one copy in the cache serves them all.
    void copy_slice(int s) {
        const int width = starts[s + 1] - starts[s], first = matrix.starts[s * ROWS];
        const size_t size = size_t(width) * ROWS, place = places[s] = values.size();
        for (int k = 0; k < width; ++k) {
            columns[starts[s] + k] = matrix.columns[first + k];
            for (int r = 0; r < ROWS; ++r) values.push_back(matrix.values[first + r * width + k]);
        }
        const auto own = values.begin() + place;
        if (place >= size && std::equal(own, values.end(), own - size)) {
            places[s] -= size;
            values.resize(place);
        }
    }

    // The length of the rows from `first` on, or 0 unless they share a pattern.
    int shared_width(int first) const {
        const int* row = matrix.starts + first;
        const int width = row[1] - row[0];
        for (int r = 1; r < ROWS; ++r)
            if (row[r + 1] - row[r] != width) return 0;
        for (int k = row[1]; k < row[ROWS]; ++k)
            if (matrix.columns[k] != matrix.columns[k - width] + 1) return 0;
        return width;
    }
};

}  // namespace ncp
