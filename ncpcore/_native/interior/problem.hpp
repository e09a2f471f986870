// An LCP in units in which its matrix, its unknowns and F are all near 1. A curved cone has one unit.
#pragma once
#include <cassert>
#include <cstdint>
#include <cstring>

#include "common/storage.hpp"
#include "cones/jordan_frames.hpp"
#include "matrix/symmetrizer.hpp"
#include "settings.hpp"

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
    // Where A is skew between a primal and a dual part of the unknowns: 0 or 1 for each, in either order.
    std::vector<unsigned char> part;
    std::vector<int> fixed;  // the unknowns whose bounds are equal
    bool has_parts = false;
    bool is_separable = false;  // whether the block within each part is diagonal
    double own_block_norm = 0;  // the largest absolute sum of a row within its own part

    ScaledProblem(const GivenProblem& data, const CurvedCones& cones)
        : n(data.matrix.n),
          q(n),
          lower(n),
          upper(n),
          rows(n, 1.0),
          columns(n, 1.0),
          part(n),
          factors(n),
          cones(cones),
          rings(cones.rings(n)) {
        const MatrixView& given = data.matrix;
        is_symmetric = find_factors(given, factors);
        equilibrate(given, weigh_rows(given));
        balance_parts(given, data.q, data.lower, data.upper);
        for (int i = 0; i < n; ++i) {
            rows[i] = power_of_two(rows[i]);
            columns[i] = power_of_two(columns[i]);
            q[i] = rows[i] * data.q[i];
            lower[i] = data.lower[i] / columns[i];
            upper[i] = data.upper[i] / columns[i];
            if (is_fixed(i)) fixed.push_back(i);
        }
        scale_matrix(given, data.may_overwrite);
        assert(std::all_of(cones.list.begin(), cones.list.end(),
                           [&](const CurvedCone& cone) {
                               return columns[cone.start] == columns[cone.end() - 1] &&
                                      part[cone.start] == part[cone.end() - 1];
                           }) &&
               "a scaling must keep the cones");
    }

    // Takes another Jacobian, in the same units.
    void load(const MatrixView& given) {
        is_symmetric = find_factors(given, factors);
        scale_matrix(given, false);
    }

    // Row factors that make A symmetric, or null.
    const double* symmetrizer() const { return is_symmetric ? factors.data() : nullptr; }

    // Row i of A d, within that row's own part.
    double own_product(int i, const double* d) const {
        if (is_separable) return diagonal[i] * d[i];
        double sum = 0;
        matrix.for_row(i, [&](int j, double value) { sum += part[j] == part[i] ? value * d[j] : 0; });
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
        double power = x > 0 ? M_SQRT2 * std::clamp(x, 1 / ipm::WIDEST_FACTOR, ipm::WIDEST_FACTOR) : 1;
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
                own += part[given.columns[k]] == part[i] ? std::abs(values[k]) : 0;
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
        // Slightly over 2, and a share of the entries, for data that were rounded.
        constexpr double TWICE = 2.001, ROUNDED = 1e-9;
        std::vector<double> roots(given.n);
        for (int i = 0; i < given.n; ++i) roots[i] = std::sqrt(std::abs(given.entry(i, i)));
        return given.all_pairs([&](int i, int j, int k, int m) {
            const double entry = given.values[k], mirror = m < 0 ? 0 : given.values[m];
            const double rounding = ROUNDED * std::min(std::abs(entry), std::abs(mirror));
            return std::abs(entry + mirror) <= TWICE * roots[i] * roots[j] + rounding;
        });
    }

    // Undoes a scaling of the rows, which hides monotonicity and skews the central path, and finds the
    // parts. Returns false if rows and columns could not be tied to each other.
    bool weigh_rows(const MatrixView& given) {
        Buffer<double> skew_factors(is_symmetric ? 0 : n);
        const bool is_paired = is_symmetric || find_factors(given, skew_factors, true);
        if (!is_paired) return looks_monotone(given);
        const Buffer<double>& weights = is_symmetric ? factors : skew_factors;
        bool is_plain = true;
        for (int i = 0; i < n; ++i) {
            part[i] = weights[i] < 0;
            has_parts |= part[i];
            is_plain &= std::abs(std::abs(weights[i]) - 1) < SYMMETRY_TOLERANCE;
        }
        if (is_plain && is_symmetric) return true;
        if (looks_monotone(given)) return true;
        for (int i = 0; i < n; ++i) rows[i] = std::abs(weights[i]);
        return is_symmetric || has_parts;
    }

    void equilibrate(const MatrixView& given, bool is_tied) {
        const auto lines = !is_tied       ? Equilibration::SEPARATE
                           : is_symmetric ? Equilibration::SYMMETRIC
                                          : Equilibration::TIED;
        const auto for_cones = [&](auto visit) {
            for (const CurvedCone& cone : cones.list) visit(cone.start, cone.size);
        };
        Equilibration method;
        for (const auto& rule : {ipm::CENTRING_PASSES, ipm::RUIZ_PASSES})
            method.improve(given, rule, lines, for_cones, rows.data(), columns.data());
    }

    // Each part's unknowns have the size of the other part's F, which the data suggest. The mean of
    // their roots is swayed neither by a few huge entries nor by a few tiny ones.
    void balance_parts(const MatrixView& given, const double* given_q, const double* low,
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
            if (low[i] < high[i]) note(has_parts && !part[i], std::abs(f) * rows[i]);
        }
        // Without such data, the widths of the boxes say how large the unknowns get.
        const bool is_silent[2] = {counts[0] == 0, counts[1] == 0};
        for (int i = 0; i < n; ++i)
            if (is_silent[part[i]]) note(part[i], (high[i] - low[i]) / columns[i]);
        double sizes[2];
        for (int s = 0; s < 2; ++s) sizes[s] = counts[s] ? std::pow(sums[s] / counts[s], 2) : 0;
        if (!has_parts) sizes[1] = sizes[0];
        for (int s = 0; s < 2; ++s)
            if (!(sizes[s] > 0 && sizes[s] < HUGE_VAL))
                sizes[s] = sizes[!s] > 0 && sizes[!s] < HUGE_VAL ? sizes[!s] : 1;
        // A part's own block adds to its F, as the curvature of a cost does.
        double own[2] = {}, members[2] = {};
        for (int i = 0; i < n && has_parts; ++i) {
            own[part[i]] += std::abs(given.entry(i, i)) * rows[i] * columns[i];
            ++members[part[i]];
        }
        const double first = sizes[0], second = sizes[1];
        if (has_parts) {
            sizes[0] = counts[0] ? first + second * own[1] / members[1] : first;
            sizes[1] = (counts[1] || own[0] == 0 ? second : 0) + first * own[0] / std::max(members[0], 1.0);
        }
        for (int i = 0; i < n; ++i) {
            columns[i] *= sizes[part[i]];
            rows[i] /= sizes[has_parts && !part[i]];
        }
    }
};

}  // namespace ncp
