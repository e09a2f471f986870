// An LCP in units in which its matrix, its unknowns and F are all near 1. A curved cone has one unit.
#pragma once
#include <cstdint>
#include <cstring>

#include "common/storage.hpp"
#include "cones/frames.hpp"
#include "matrix/symmetrizer.hpp"

namespace ncp {

struct GivenProblem {
    MatrixView matrix;
    const double *q, *lower, *upper;
    bool may_overwrite;  // the matrix's values
};

// A = diag(rows) M diag(columns). The factors are powers of two, so nothing is rounded.
class ScaledProblem {
public:
    int n;
    MatrixView matrix;
    Buffer<double> q, lower, upper, rows, columns, diagonal;
    // Where A is skew between two groups of unknowns, as primal and dual ones are: 0 or 1 for each.
    std::vector<unsigned char> side;
    std::vector<int> fixed;  // the unknowns whose bounds are equal
    bool has_sides = false;
    bool is_separable = false;  // whether the block within each side is diagonal
    double own_block_norm = 0;  // the largest absolute sum of a row within its own side

    ScaledProblem(const GivenProblem& data, const CurvedCones& cones)
        : n(data.matrix.n),
          q(n),
          lower(n),
          upper(n),
          rows(n, 1.0),
          columns(n, 1.0),
          side(n),
          factors(n),
          cones(cones),
          rings(cones.rings(n)) {
        const MatrixView& given = data.matrix;
        is_symmetric = find_factors(given, factors);
        equilibrate(given, weigh_rows(given));
        balance_sides(given, data.q, data.lower, data.upper);
        for (int i = 0; i < n; ++i) {
            rows[i] = power_of_two(rows[i]);
            columns[i] = power_of_two(columns[i]);
            q[i] = rows[i] * data.q[i];
            lower[i] = data.lower[i] / columns[i];
            upper[i] = data.upper[i] / columns[i];
            if (is_fixed(i)) fixed.push_back(i);
        }
        scale_matrix(given, data.may_overwrite);
    }

    // Takes another Jacobian, in the same units.
    void load(const MatrixView& given) {
        is_symmetric = find_factors(given, factors);
        scale_matrix(given, false);
    }

    // Row factors that make A symmetric, or null.
    const double* symmetrizer() const { return is_symmetric ? factors.data() : nullptr; }

    // Row i of A d, within that row's own side.
    double own_product(int i, const double* d) const {
        if (is_separable) return diagonal[i] * d[i];
        double sum = 0;
        matrix.for_row(i, [&](int j, double value) { sum += side[j] == side[i] ? value * d[j] : 0; });
        return sum;
    }

    bool is_curved(int i) const { return !rings.empty() && rings[i] != i; }
    bool is_fixed(int i) const { return lower[i] == upper[i]; }
    double clipped(int i, double x) const { return std::min(std::max(x, lower[i]), upper[i]); }

private:
    Buffer<double> own_values, factors;
    bool is_symmetric;
    const CurvedCones& cones;
    std::vector<int> rings;

    bool find_factors(const MatrixView& given, Buffer<double>& found, bool only_skew = false) const {
        return find_symmetrizer(given, found.data(), only_skew, rings.empty() ? nullptr : rings.data());
    }

    static double power_of_two(double x) {
        constexpr double WIDEST = 1e100;
        double power = x > 0 ? M_SQRT2 * std::clamp(x, 1 / WIDEST, WIDEST) : 1;
        uint64_t bits;
        std::memcpy(&bits, &power, sizeof bits);
        bits &= ~uint64_t(0) << 52;
        std::memcpy(&power, &bits, sizeof bits);
        return power;
    }

    void scale_matrix(const MatrixView& given, bool overwrites) {
        if (!overwrites) own_values.resize(given.starts[n]);
        double* values = overwrites ? const_cast<double*>(given.values) : own_values.data();
        diagonal.resize(n);
        is_separable = true;
        for (int i = 0; i < n; ++i) {
            double own = 0, centre = 0;
            for (int k = given.starts[i]; k < given.starts[i + 1]; ++k) {
                values[k] = given.values[k] * rows[i] * columns[given.columns[k]];
                own += side[given.columns[k]] == side[i] ? std::abs(values[k]) : 0;
                centre = given.columns[k] == i ? values[k] : centre;
            }
            diagonal[i] = centre;
            is_separable &= own == std::abs(centre);
            own_block_norm = std::max(own_block_norm, own);
            if (is_symmetric) factors[i] *= columns[i] / rows[i];
        }
        matrix = given;
        matrix.values = values;
    }

    // Whether every 2 x 2 principal block is monotone, as all are if the matrix is.
    static bool looks_monotone(const MatrixView& given) {
        std::vector<double> roots(given.n);
        for (int i = 0; i < given.n; ++i) roots[i] = std::sqrt(std::abs(given.entry(i, i)));
        return given.all_pairs([&](int i, int j, int k, int m) {
            const double entry = given.values[k], mirror = m < 0 ? 0 : given.values[m];
            const double rounding = 1e-9 * std::min(std::abs(entry), std::abs(mirror));
            return std::abs(entry + mirror) <= 2.001 * roots[i] * roots[j] + rounding;
        });
    }

    // Undoes a scaling of the rows, which hides monotonicity and skews the central path, and finds the
    // sides. Returns false if rows and columns could not be tied to each other.
    bool weigh_rows(const MatrixView& given) {
        Buffer<double> skew_factors(is_symmetric ? 0 : n);
        const bool is_paired = is_symmetric || find_factors(given, skew_factors, true);
        if (!is_paired) return looks_monotone(given);
        const Buffer<double>& weights = is_symmetric ? factors : skew_factors;
        bool is_plain = true;
        for (int i = 0; i < n; ++i) {
            side[i] = weights[i] < 0;
            has_sides |= side[i];
            is_plain &= std::abs(std::abs(weights[i]) - 1) < 1e-12;
        }
        if (is_plain && is_symmetric) return true;
        if (looks_monotone(given)) return true;
        for (int i = 0; i < n; ++i) rows[i] = std::abs(weights[i]);
        return is_symmetric || has_sides;
    }

    // A few passes that centre each line's range of entries, then Ruiz's, which bring its largest to 1.
    void equilibrate(const MatrixView& given, bool is_tied) {
        constexpr int MOST_CENTRING_PASSES = 8, MOST_RUIZ_PASSES = 3;
        for (int pass = 0; pass < MOST_CENTRING_PASSES; ++pass)
            if (rescale<true>(given, is_tied) <= 0.1 * n) break;
        for (int pass = 0; pass < MOST_RUIZ_PASSES; ++pass)
            if (rescale<false>(given, is_tied) <= 0.01 * n) break;
    }

    // Halves the logarithm of each line's size. Returns how many were far from 1.
    template <bool centres>
    int rescale(const MatrixView& given, bool is_tied) {
        struct Range {
            double low = HUGE_VAL, high = 0;
            void note(double size, bool is_diagonal) {
                high = std::max(high, size);
                // A diagonal entry may be as small as it likes: that is just a nearly linear cost.
                if (centres && __builtin_expect(size > 0 && !is_diagonal, 1)) low = std::min(low, size);
            }
        };
        const int columns_at = is_tied ? 0 : n;
        const bool needs_columns = !(is_tied && is_symmetric);
        Buffer<Range> ranges(n + columns_at, Range());
        const double* units = columns.data();
        for (int i = 0; i < n; ++i) {
            const double weight = rows[i];
            Range own;
            given.for_row(
                i, [&](int j, double value) { own.note(std::abs(value) * weight * units[j], j == i); });
            ranges[i] = {std::min(ranges[i].low, own.low), std::max(ranges[i].high, own.high)};
            if (!needs_columns) continue;
            given.for_row(i, [&](int j, double value) {
                ranges[columns_at + j].note(std::abs(value) * weight * units[j], j == i);
            });
        }
        for (const CurvedCone& cone : cones.list) {
            for (Range* own : {&ranges[cone.start], &ranges[columns_at + cone.start]}) {
                Range whole;
                for (int k = 0; k < cone.size; ++k)
                    whole = {std::min(whole.low, own[k].low), std::max(whole.high, own[k].high)};
                std::fill_n(own, cone.size, whole);
            }
        }
        int unsettled = 0;
        const auto correction = [&](const Range& range) {
            double size = range.high;
            if (!(size > 0 && size < HUGE_VAL)) return 1.0;
            if (centres) size *= std::sqrt(std::clamp(range.low / size, 1e-6, 1.0));
            unsettled += (size < 0.4) | (size > 2.5);
            return 1 / std::sqrt(size);
        };
        for (int i = 0; i < n; ++i) {
            const double factor = correction(ranges[i]);
            rows[i] *= factor;
            columns[i] *= is_tied ? factor : correction(ranges[n + i]);
        }
        return unsettled;
    }

    // Each side's unknowns have the size of the other side's F, which the data suggest. The mean of
    // their roots is swayed neither by a few huge entries nor by a few tiny ones.
    void balance_sides(const MatrixView& given, const double* given_q, const double* low,
                       const double* high) {
        double sums[2] = {}, counts[2] = {};
        const auto note = [&](int s, double size) {
            if (!(size > 0 && size < HUGE_VAL)) return;
            sums[s] += std::sqrt(size);
            ++counts[s];
        };
        Buffer<double> nearest(n);  // to zero
        for (int i = 0; i < n; ++i) nearest[i] = std::clamp(0.0, low[i], high[i]);
        const bool is_zero = std::all_of(nearest.begin(), nearest.end(), [](double x) { return x == 0; });
        for (int i = 0; i < n; ++i) {
            double f = given_q[i];
            if (!is_zero) given.for_row(i, [&](int j, double value) { f += value * nearest[j]; });
            if (low[i] < high[i]) note(has_sides && !side[i], std::abs(f) * rows[i]);
        }
        // Without such data, the widths of the boxes say how large the unknowns get.
        const bool is_silent[2] = {counts[0] == 0, counts[1] == 0};
        for (int i = 0; i < n; ++i)
            if (is_silent[side[i]]) note(side[i], (high[i] - low[i]) / columns[i]);
        double sizes[2];
        for (int s = 0; s < 2; ++s) sizes[s] = counts[s] ? std::pow(sums[s] / counts[s], 2) : 0;
        if (!has_sides) sizes[1] = sizes[0];
        for (int s = 0; s < 2; ++s)
            if (!(sizes[s] > 0 && sizes[s] < HUGE_VAL))
                sizes[s] = sizes[!s] > 0 && sizes[!s] < HUGE_VAL ? sizes[!s] : 1;
        // A side's own block adds to its F, as the curvature of a cost does.
        double own[2] = {}, members[2] = {};
        for (int i = 0; i < n && has_sides; ++i) {
            own[side[i]] += std::abs(given.entry(i, i)) * rows[i] * columns[i];
            ++members[side[i]];
        }
        const double first = sizes[0], second = sizes[1];
        if (has_sides) {
            sizes[0] = counts[0] ? first + second * own[1] / members[1] : first;
            sizes[1] = (counts[1] || own[0] == 0 ? second : 0) + first * own[0] / std::max(members[0], 1.0);
        }
        for (int i = 0; i < n; ++i) {
            columns[i] *= sizes[side[i]];
            rows[i] /= sizes[has_sides && !side[i]];
        }
    }
};

}  // namespace ncp
