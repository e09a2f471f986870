// Row and column factors r and c that bring the entries of diag(r) M diag(c) to about 1.
#pragma once
#include "matrix.hpp"

namespace ncp {

// Ruiz's iteration (Ruiz, 2001): each pass divides every row and column by the root of its largest entry.
// It keeps a symmetric matrix symmetric. The scratch is kept, so that a second call allocates nothing.
class Equilibration {
public:
    struct Rule {
        int most_passes;
        // The passes end once the lines' sizes are between these, but for this share of n.
        double least, most, unsettled_share = 0;
        // Takes the geometric mean of a line's largest and smallest entries as its size.
        bool centres = false;
    };
    // With TIED, row i and column i get one factor. SYMMETRIC also promises that they have the same sizes.
    enum Lines { SEPARATE, TIED, SYMMETRIC };

    // Multiplies into `rows` and `columns`. A factor of zero leaves its line out.
    // for_groups(visit) calls visit(first, count) for the unknowns that must share a factor, as a cone's do.
    template <class ForGroups>
    void improve(const MatrixView& matrix, const Rule& rule, Lines lines, ForGroups for_groups, double* rows,
                 double* columns) {
        const int n = matrix.n, columns_at = lines == SEPARATE ? n : 0;
        for (int pass = 0; pass < rule.most_passes; ++pass) {
            largest.assign(n + columns_at, 0.0);
            smallest.assign(rule.centres ? n + columns_at : 0, HUGE_VAL);
            if (rule.centres) {
                measure<true>(matrix, lines, rows, columns);
            } else {
                matrix.starts || lines != SEPARATE ? measure<false>(matrix, lines, rows, columns)
                                                   : measure_dense(matrix, rows, columns);
            }
            for_groups([&](int first, int count) {
                pool(first, count);
                pool(columns_at + first, count);
            });
            int unsettled = 0;
            for (int i = 0; i < n; ++i) {
                const double root = root_of_size(rule, i, unsettled);
                rows[i] /= root;
                columns[i] /= lines == SEPARATE ? root_of_size(rule, n + i, unsettled) : root;
            }
            if (unsettled <= rule.unsettled_share * n) return;
        }
    }

private:
    // Centring pays no heed to entries below this share of a line's largest.
    static constexpr double WIDEST_RANGE = 1e-6;
    // A line below this counts as empty, since its factor could overflow.
    static constexpr double EMPTY = 1e-200;
    Buffer<double> largest, smallest;  // of each row, and then of each column

    template <bool centres>
    void measure(const MatrixView& matrix, Lines lines, const double* rows, const double* columns) {
        const int columns_at = lines == SEPARATE ? matrix.n : 0;
        for (int i = 0; i < matrix.n; ++i) {
            const double weight = rows[i];
            const auto note = [&](int j, double value, double& high, double* low) {
                const double size = std::abs(value) * weight * columns[j];
                high = std::max(high, size);
                // A diagonal entry may be as small as it likes: that is just a nearly linear cost.
                if (centres && __builtin_expect(size > 0 && j != i, 1)) *low = std::min(*low, size);
            };
            double high = largest[i], low = centres ? smallest[i] : 0;
            matrix.for_row(i, [&](int j, double value) { note(j, value, high, &low); });
            largest[i] = high;
            if (centres) smallest[i] = low;
            if (lines == SYMMETRIC) continue;
            matrix.for_row(i, [&](int j, double value) {
                note(j, value, largest[columns_at + j], centres ? &smallest[columns_at + j] : nullptr);
            });
        }
    }

    // The same in one vectorised pass.
    void measure_dense(const MatrixView& matrix, const double* rows, const double* columns) {
        const ptrdiff_t n = matrix.n;
        double* of_columns = largest.data() + n;
        for (int i = 0; i < n; ++i) {
            const double *row = matrix.values + i * n, weight = rows[i];
            double high = 0;
#pragma omp simd reduction(max : high)
            for (int j = 0; j < n; ++j) {
                const double size = std::abs(row[j]) * weight * columns[j];
                high = std::max(high, size);
                of_columns[j] = std::max(of_columns[j], size);
            }
            largest[i] = high;
        }
    }

    void pool(int first, int count) {
        double* high = largest.data() + first;
        std::fill_n(high, count, *std::max_element(high, high + count));
        if (smallest.empty()) return;
        double* low = smallest.data() + first;
        std::fill_n(low, count, *std::min_element(low, low + count));
    }

    double root_of_size(const Rule& rule, int line, int& unsettled) const {
        double size = largest[line];
        if (!(size > EMPTY && size < HUGE_VAL)) return 1;
        if (rule.centres) size *= std::sqrt(std::clamp(smallest[line] / size, WIDEST_RANGE, 1.0));
        unsettled += (size < rule.least) | (size > rule.most);
        return std::sqrt(size);
    }
};

// For a stack of dense matrices, or one CSR matrix. heads[i] is the first unknown of i's group.
inline void equilibrate_stack(MatrixView matrix, ptrdiff_t count, const int* heads, int most_passes,
                              double spread, double* rows, double* columns) {
    const ptrdiff_t n = matrix.n;
    const auto for_groups = [&](auto visit) {
        for (int first = 0, end; first < n; first = end) {
            for (end = first + 1; end < n && heads[end] == first;) ++end;
            if (end - first > 1) visit(first, end - first);
        }
    };
    Equilibration method;
    for (ptrdiff_t k = 0; k < count; ++k) {
        if (k > 0) matrix.values += n * n;
        method.improve(matrix, {most_passes, 1 / spread, spread}, Equilibration::SEPARATE, for_groups,
                       rows + k * n, columns + k * n);
    }
}

// Not a scaling to solve in, but the units that tolerances are stated in: each column's largest entry and
// each row's absolute sum become 1. Rows go first, so that the columns' units do not depend on how the rows
// were scaled. Ruiz's factors do, and a verdict must not.
inline void natural_units(const Machine& machine, const MatrixView& matrix, double* rows, double* columns) {
    const auto inverse = [](double size, double otherwise) { return size > 1e-300 ? 1 / size : otherwise; };
    const int n = matrix.n;
    std::fill_n(columns, n, 0.0);
    double largest = 0;
    for (int i = 0; i < n; ++i) {
        double size = 0;
        matrix.for_row(i, [&](int, double value) { size = std::max(size, std::abs(value)); });
        largest = std::max(largest, size);
        const double factor = inverse(size, 0);
        matrix.for_row(
            i, [&](int j, double value) { columns[j] = std::max(columns[j], std::abs(value) * factor); });
    }
    for (int j = 0; j < n; ++j) columns[j] = inverse(columns[j], 1);
    matrix.absolute_product(machine, columns, rows);
    for (int i = 0; i < n; ++i) rows[i] = inverse(rows[i], inverse(largest, 1));
}

}  // namespace ncp
