// One item's Newton step: its units, its merit, and the solution of its linearised problem.
#pragma once
#include "cone_lcp.hpp"
#include "items.hpp"
#include "pivoting/box_lcp.hpp"

namespace ncp {

// In its units an item has x / columns and rows * F. Each thread has one of these.
class Linearization {
public:
    explicit Linearization(const Items& items)
        : s(items), n(items.n), matrix(size_t(n) * n), first(n), second(n), third(n), zeros(n) {
        box.block.wants_all_digits = false;
    }

    // Ruiz's iteration on the Jacobian; then one factor more, which brings x and the residual to about 1.
    void equilibrate(ptrdiff_t k) {
        const Region region = s.region(k);
        double *rows = s.rows[k], *columns = s.columns[k];
        for (int i = 0; i < n; ++i) rows[i] = columns[i] = region.lower[i] < region.upper[i];
        const auto for_cones = [&](auto visit) { region.for_curved(visit); };
        equilibration.improve({n, s.jacobian[k]}, RUIZ_PASSES, Equilibration::SEPARATE, for_cones, rows,
                              columns);
        for (int i = 0; i < n; ++i)
            if (columns[i] == 0) rows[i] = columns[i] = 1;
        const double size = std::max(residual(k, s.x[k], s.f[k]), largest_unknown(k));
        for (int i = 0; i < n && 1e-100 < size && size < 1e100; ++i) {
            rows[i] /= size;
            columns[i] *= size;
        }
    }

    // Each unknown, and the sum of each row's terms, becomes 1.
    void make_relative(ptrdiff_t k) {
        for (int i = 0; i < n; ++i) s.columns[k][i] = s.x[k][i] == 0 ? 1 : std::abs(s.x[k][i]);
        MatrixView{n, s.jacobian[k]}.absolute_product(s.alone, s.columns[k], s.rows[k]);
        for (int i = 0; i < n; ++i) s.rows[k][i] = s.rows[k][i] > 0 ? 1 / s.rows[k][i] : 1;
    }

    double largest_unknown(ptrdiff_t k) const {
        double size = 0;
        for (int i = 0; i < n; ++i)
            if (s.lower[k][i] < s.upper[k][i]) size = std::max(size, std::abs(s.x[k][i]) / s.columns[k][i]);
        return size;
    }

    double largest_derivative(ptrdiff_t k) const {
        double size = 0;
        for (int i = 0; i < n; ++i)
            for (int j = 0; j < n; ++j)
                size = std::max(size, std::abs(s.rows[k][i] * s.jacobian[k][i * n + j] * s.columns[k][j]));
        return size;
    }

    // How far F has moved at the trial point, beside its size and the terms of its tangent. NaN counts as no
    // move.
    double change(ptrdiff_t k) {
        double moved = 0, size = 0;
        for (int i = 0; i < n; ++i) {
            moved = std::max(moved, s.rows[k][i] * std::abs(s.trial_f[k][i] - s.f[k][i]));
            size = std::max(size, s.rows[k][i] * std::abs(s.f[k][i]));
            first[i] = s.trial[k][i] - s.x[k][i];
        }
        for (int i = 0; i < n && moved > 2 * size; ++i)
            size = std::max(size,
                            s.rows[k][i] * MatrixView{n, s.jacobian[k]}.row_terms(s.alone, i, first.data()));
        return moved / size;
    }

    // Half the sum of squares of Fischer and Burmeister's function; on cones, of the natural residual.
    double merit(ptrdiff_t k, const double* x, const double* f) {
        if (!are_finite(n, f)) return NAN;
        if (s.cones) return residual(k, x, f), dot(s.alone, n, third.data(), third.data()) / 2;
        double sum = 0;
        for (int i = 0; i < n; ++i) {
            const double unit = 1 / s.columns[k][i];
            const double inner = fischer_burmeister((s.upper[k][i] - x[i]) * unit, -s.rows[k][i] * f[i]);
            const double value = fischer_burmeister((x[i] - s.lower[k][i]) * unit, inner);
            sum += value * value;
        }
        return sum / 2;
    }

    // Sets the item's target to the solution of the problem linearised at x, with `shift` added to the
    // diagonal.
    bool solve(ptrdiff_t k, double shift) {
        const double *rows = s.rows[k], *columns = s.columns[k];
        for (int i = 0; i < n; ++i) {
            for (int j = 0; j < n; ++j) matrix[i * n + j] = rows[i] * s.jacobian[k][i * n + j] * columns[j];
            matrix[i * n + i] += shift;
        }
        return (s.cones ? solve_on_cones(k) : solve_on_box(k)) && are_finite(n, s.target[k]);
    }

private:
    static constexpr Equilibration::Rule RUIZ_PASSES{20, 0.5 + 1e-9,
                                                     2 - 1e-9};  // strictly within a factor of 2
    // A step that cancels an unknown to this share of itself goes all the way to zero, as a degenerate row
    // needs.
    static constexpr double CANCELLED = 1e-7;
    const Items& s;
    const int n;
    std::vector<double> matrix, first, second, third, zeros;
    BoxLcp box;
    ConeLcp cones;
    Equilibration equilibration;

    static double fischer_burmeister(double a, double b) {
        if (a > 1e100) return -b;
        const double root = std::sqrt(a * a + b * b);
        return a + b > 0 ? -2 * a * b / (root + a + b) : root - a - b;
    }

    // The natural one. It leaves the point in `first`, its value in `second` and the vector in `third`.
    double residual(ptrdiff_t k, const double* x, const double* f) {
        for (int i = 0; i < n; ++i) {
            const double unit = 1 / s.columns[k][i];
            first[i] = x[i] * unit;
            second[i] = s.rows[k][i] * f[i];
            third[i] = std::clamp(second[i], (x[i] - s.upper[k][i]) * unit, (x[i] - s.lower[k][i]) * unit);
        }
        if (s.cones) s.cones->residual(s.alone, first.data(), second.data(), third.data());
        return ConeProduct::largest(n, third.data());
    }

    // The unknown is the step, so that nothing cancels near a solution.
    bool solve_on_box(ptrdiff_t k) {
        const double *x = s.x[k], *columns = s.columns[k];
        double *q = first.data(), *lower = second.data(), *upper = third.data();
        for (int i = 0; i < n; ++i) {
            const double unit = 1 / columns[i];
            q[i] = s.rows[k][i] * s.f[k][i];
            lower[i] = (s.lower[k][i] - x[i]) * unit;
            upper[i] = (s.upper[k][i] - x[i]) * unit;
        }
        if (!box.solve(s.alone, {{n, matrix.data()}, q, lower, upper}, zeros.data(), q)) return false;
        for (int i = 0; i < n; ++i) {
            const double d = box.x[i], end = x[i] + columns[i] * d;
            const double kept = std::abs(end) < CANCELLED * std::abs(x[i]) ? 0 : end;
            s.target[k][i] = d <= lower[i]   ? s.lower[k][i]
                             : d >= upper[i] ? s.upper[k][i]
                                             : std::clamp(kept, s.lower[k][i], s.upper[k][i]);
        }
        return true;
    }

    bool solve_on_cones(ptrdiff_t k) {
        const double size = residual(k, s.x[k], s.f[k]);
        const double wanted = std::max(1e-2 * size * std::min(size, 1.0), 2e-16 * largest_unknown(k));
        if (!cones.solve(s.alone, *s.cones, matrix.data(), first.data(), second.data(), size, wanted))
            return false;
        for (int i = 0; i < n; ++i) s.target[k][i] = s.columns[k][i] * cones.y[i];
        return true;
    }
};

}  // namespace ncp
