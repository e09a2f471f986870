// Finds the tails of a solution where no diagonal says which unknowns are of one kind.
//
// A tail is what a peak reaches through rows without a constant, falling gradually. Sizes are compared once
// the matrix is equilibrated. A row with a constant, a weak entry or a sudden fall ends the way, so a huge
// unknown does not make its small neighbours a tail.
#pragma once
#include <numeric>

#include "matrix/matrix.hpp"

namespace ncp {

class Fading {
public:
    // Below the share `noise` of a peak, sizes mean nothing, and count as equal.
    Fading(const MatrixView& matrix, const double* given_sizes, const double* constants, double noise)
        : matrix(matrix), n(matrix.n), noise(noise), units(n, 1.0), sizes(n), least_entry(n), row_size(n) {
        equilibrate();
        for (int j = 0; j < n; ++j) sizes[j] = std::abs(given_sizes[j]) / units[j];
        for (int i = 0; i < n; ++i) {
            least_entry[i] = constants[i] == 0 ? FAIR * largest_entry(i) : HUGE_VAL;
            for_links(i, [&](int j) { row_size[i] = std::max(row_size[i], sizes[j]); });
        }
        list_rows();
    }

    // The largest peak that reaches each unknown, in that unknown's units. Of a peak, only the share that
    // the constants account for counts: its `level`.
    void find_peaks(const double* levels, double* peaks) {
        const auto height = [&](int j) { return levels[j] * sizes[j]; };
        std::vector<int> order;
        for (int j = 0; j < n; ++j)
            if (height(j) > 0 && height(j) < HUGE_VAL) order.push_back(j);
        std::stable_sort(order.begin(), order.end(), [&](int j, int k) { return height(j) > height(k); });
        std::fill_n(peaks, n, 0.0);
        is_crossed.assign(n, false);
        for (int j : order)
            if (peaks[j] == 0) spread(j, height(j), peaks);
        for (int j = 0; j < n; ++j) peaks[j] *= units[j];
    }

private:
    // The least share of a row's largest entry, and of its largest unknown, that carries a tail on.
    static constexpr double FAIR = 1e-2;
    const MatrixView& matrix;
    int n;
    double noise;
    std::vector<double> units, sizes, least_entry, row_size;
    std::vector<int> row_starts, rows;  // of each unknown's links
    std::vector<bool> is_crossed;

    // Ruiz's iteration.
    void equilibrate() {
        constexpr int SWEEPS = 10;
        std::vector<double> weights(n, 1.0), in_column(n);
        for (int sweep = 0; sweep < SWEEPS; ++sweep) {
            std::fill(in_column.begin(), in_column.end(), 0.0);
            for (int i = 0; i < n; ++i) {
                matrix.for_row(i, [&](int j, double value) {
                    in_column[j] = std::max(in_column[j], weights[i] * std::abs(value) * units[j]);
                });
                if (const double in_row = weights[i] * largest_entry(i); in_row > 0)
                    weights[i] /= std::sqrt(in_row);
            }
            for (int j = 0; j < n; ++j)
                if (in_column[j] > 0) units[j] /= std::sqrt(in_column[j]);
        }
    }

    double largest_entry(int i) const {
        double largest = 0;
        matrix.for_row(i,
                       [&](int j, double value) { largest = std::max(largest, std::abs(value) * units[j]); });
        return largest;
    }

    template <class Visit>
    void for_links(int i, Visit visit) const {
        matrix.for_row(i, [&](int j, double value) {
            if (std::abs(value) * units[j] > least_entry[i]) visit(j);
        });
    }

    void list_rows() {
        row_starts.assign(n + 2, 0);
        for (int i = 0; i < n; ++i) for_links(i, [&](int j) { ++row_starts[j + 2]; });
        std::partial_sum(row_starts.begin(), row_starts.end(), row_starts.begin());
        rows.resize(row_starts.back());
        for (int i = 0; i < n; ++i) for_links(i, [&](int j) { rows[row_starts[j + 1]++] = i; });
    }

    void spread(int source, double height, double* peaks) {
        const auto is_fair = [&](int i, int j) {
            return std::max(sizes[j], noise * height) >= FAIR * row_size[i];
        };
        std::vector<int> reached = {source};
        peaks[source] = height;
        while (!reached.empty()) {
            const int from = reached.back();
            reached.pop_back();
            for (int k = row_starts[from]; k < row_starts[from + 1]; ++k) {
                const int i = rows[k];
                if (is_crossed[i] || !is_fair(i, from)) continue;
                is_crossed[i] = true;
                for_links(i, [&](int j) {
                    if (peaks[j] > 0 || !is_fair(i, j)) return;
                    peaks[j] = height;
                    reached.push_back(j);
                });
            }
        }
    }
};

}  // namespace ncp
