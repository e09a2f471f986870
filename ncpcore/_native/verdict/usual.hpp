// The usual case of the verdict, for compiled solves. It passes a point only where `_run/verdict/` would, and
// with the same inequalities. Any other point is left to that.
#pragma once
#include "cones/cones.hpp"
#include "verdict.hpp"

namespace ncp {

// A box, or a product of cones with the bounds that it puts on single unknowns.
struct Region {
    int n = 0;
    const double *lower = nullptr, *upper = nullptr;
    const ConeProduct* cones = nullptr;

    double origin(int i) const { return std::clamp(0.0, lower[i], upper[i]); }

    bool is_valid() const {
        for (int i = 0; i < n; ++i)
            if (!(lower[i] <= upper[i] && lower[i] < HUGE_VAL && upper[i] > -HUGE_VAL)) return false;
        return true;
    }

    // Calls visit(start, size) for each curved cone.
    template <class Visit>
    void for_curved(Visit visit) const {
        for (int k = 0; cones && k < cones->count; ++k) {
            const int kind = cones->kinds[k], at = cones->starts[k], size = cones->starts[k + 1] - at;
            if (kind != NONNEGATIVE && kind != FREE && size > 1) visit(at, size);
        }
    }

    void cone_maximum(double* sizes) const {
        for_curved(
            [&](int at, int size) { std::fill_n(sizes + at, size, ConeProduct::largest(size, sizes + at)); });
    }

    void project(const Machine& machine, const double* z, double* x) const {
        if (cones) return cones->project(machine, z, x);
        for (int i = 0; i < n; ++i) x[i] = std::clamp(z[i], lower[i], upper[i]);
    }

    // The natural residual; infinite unless x and f are finite.
    double residual(const Machine& machine, const double* x, const double* f) const {
        if (!cones) return box_residual(x, f);
        std::vector<double> r(n);
        cones->residual(machine, x, f, r.data());
        for (int i = 0; i < n; ++i)
            if (!std::isfinite(r[i]) || !std::isfinite(f[i])) return HUGE_VAL;
        return ConeProduct::largest(n, r.data());
    }

    double box_residual(const double* x, const double* f) const {
        double worst = 0, poison = 0;
        for (int i = 0; i < n; ++i) {
            worst = std::max(worst, std::abs(std::min(x[i] - lower[i], std::max(x[i] - upper[i], f[i]))));
            poison += 0 * x[i] + 0 * f[i];
        }
        return poison == 0 ? worst : HUGE_VAL;
    }
};

// As in rows.py and precision.py. A `tol` that is not negative takes the place of the others.
struct Tolerances {
    double tol, of_terms, of_data, aim, rounding, roundoff;

    // The excess at which a method stops.
    double goal() const { return tol < 0 ? aim : 1; }
};

struct JudgedPoint {
    Region region;
    MatrixView jacobian;
    const double *x, *f;
    const double* constants;        // of either sign; null if they are not yet known
    const double* terms = nullptr;  // |J| |x|, if that is at hand
};

// How far f is from what x asks of it; negative where it has room to spare. A branch here would be
// mispredicted.
inline double violation(double x, double f, double lower, double upper) {
    static constexpr double LIMITS[] = {-HUGE_VAL, HUGE_VAL};
    return std::max(std::min(f, LIMITS[x > lower]), std::min(-f, LIMITS[x < upper]));
}

class UsualVerdict {
public:
    // Of the latest point: |J| |x|, the terms that count, and how far each F_i has the wrong sign.
    std::vector<double> plain, terms, errors;
    // Whether some row passed only by the constants of others.
    bool has_shared_data = false;

    // The worst error over what is allowed. The point passes if that is at most 1.
    double excess(const Machine& machine, const Tolerances& own, const JudgedPoint& point, double residual) {
        if (!(residual < HUGE_VAL)) return HUGE_VAL;
        if (own.tol >= 0) return residual > own.tol ? HUGE_VAL : residual ? residual / own.tol : 0;
        const double worst = by_terms(machine, own, point);
        return worst <= 1 && (!point.constants || holds_by_data(own, point)) ? worst : HUGE_VAL;
    }

private:
    static constexpr double PROJECTION_ROUNDING = 1e-13, VIRTUAL_INFINITY = 1e20, ENOUGH = 0.1;
    std::vector<double> sizes, scaled, misses, constants, of_rows, of_unknowns;
    std::vector<int> heads;

    double by_terms(const Machine& machine, const Tolerances& own, const JudgedPoint& point) {
        const auto& [region, jacobian, x, f, given_constants, given_terms] = point;
        const int n = region.n;
        for (auto* sizes : {&plain, &terms, &errors}) sizes->resize(n);
        for (int i = 0; i < n; ++i) {
            if (x[i] < region.lower[i] || x[i] > region.upper[i]) return HUGE_VAL;
            terms[i] = plain[i] = given_terms ? given_terms[i] : jacobian.row_terms(machine, i, x);
            errors[i] = violation(x[i], f[i], region.lower[i], region.upper[i]);
            // Most points fail at once.
            if (!region.cones && errors[i] > 2 * own.of_terms * terms[i]) return HUGE_VAL;
        }
        if (region.cones) measure_cones(machine, point);
        double worst = 0;
        for (int i = 0; i < n; ++i) {
            const double constant = given_constants ? std::abs(given_constants[i]) : 0;
            if (!(terms[i] < HUGE_VAL)) return HUGE_VAL;
            worst = std::max(worst, terms_excess(errors[i], terms[i], constant, own.of_terms, own.rounding));
            if (region.cones && errors[i] == std::abs(f[i]) && constant > own.roundoff * terms[i])
                worst = std::max(worst, errors[i] / (1e-3 * (plain[i] + constant)));
        }
        return worst;
    }

    void measure_sizes(const JudgedPoint& point) {
        sizes.resize(point.region.n);
        for (int i = 0; i < point.region.n; ++i) sizes[i] = std::abs(point.x[i]);
        point.region.cone_maximum(sizes.data());
    }

    // A curved cone is one row and one unknown. Its error is the natural residual once x is scaled to the
    // terms.
    void measure_cones(const Machine& machine, const JudgedPoint& point) {
        const int n = point.region.n;
        const double* f = point.f;
        measure_sizes(point);
        point.jacobian.absolute_product(machine, sizes.data(), terms.data());
        for (int i = 0; i < n; ++i) terms[i] = std::max(terms[i], std::abs(f[i]));
        point.region.cone_maximum(terms.data());
        scaled.resize(n);
        misses.resize(n);
        for (int i = 0; i < n; ++i)
            scaled[i] = sizes[i] > 0 ? point.x[i] / sizes[i] * (terms[i] > 0 ? terms[i] : 1) : 0;
        point.region.cones->residual(machine, scaled.data(), f, misses.data());
        point.region.for_curved([&](int at, int size) {
            double miss = 0;
            for (int i = at; i < at + size; ++i) miss = std::max(miss, std::abs(misses[i] - f[i]));
            for (int i = at; i < at + size; ++i)
                errors[i] = terms[i] > 0 ? std::abs(miss <= PROJECTION_ROUNDING * terms[i] ? f[i] : misses[i])
                            : miss > PROJECTION_ROUNDING ? HUGE_VAL
                                                         : 0;
        });
    }

    bool holds_by_data(const Tolerances& own, const JudgedPoint& point) {
        const auto holds = [&](int i, double data) {
            return data_excess(errors[i], terms[i], data, own.of_data, own.rounding, own.roundoff) <= 1;
        };
        const int n = point.region.n;
        has_shared_data = false;
        for (int i = 0; i < n; ++i) {
            // Nearly every row holds by far, and is spared the branches.
            const double allowed = own.of_data * std::min(std::abs(point.constants[i]), terms[i]);
            if (std::max(errors[i], own.roundoff * terms[i]) > allowed / 10)
                has_shared_data |= !holds(i, std::abs(point.constants[i]));
        }
        if (!has_shared_data) return true;
        find_shares(point);
        for (int i = 0; i < n; ++i) {
            const double of_row = of_rows[heads[i]], of_unknown = of_unknowns[heads[i]];
            const bool is_curved = heads[i] != i || (i + 1 < n && heads[i + 1] == i);
            const bool is_lower = is_curved && of_unknown > 0 && (of_unknown < of_row || of_row == 0);
            const double data =
                is_lower ? of_unknown * terms[i] : std::max(of_row * terms[i], std::abs(point.constants[i]));
            if (!holds(i, data)) return false;
        }
        return true;
    }

    // Bounds are data too: they account for an unknown that they hold, or keep away from zero.
    void find_shares(const JudgedPoint& point) {
        const Region& region = point.region;
        for (auto* own : {&constants, &of_rows, &of_unknowns}) own->resize(region.n);
        heads.resize(region.n);
        for (int i = 0; i < region.n; ++i) {
            const double x = point.x[i], origin = region.origin(i);
            const bool is_held =
                (x == region.lower[i] || x == region.upper[i]) && std::abs(x) < VIRTUAL_INFINITY;
            of_unknowns[i] = is_held && x != 0 ? 1 : origin == 0 ? 0 : std::min(std::abs(origin / x), 1.0);
            constants[i] = std::abs(point.constants[i]);
            heads[i] = i;
        }
        region.for_curved([&](int at, int size) { std::fill_n(&heads[at], size, at); });
        region.cone_maximum(constants.data());
        measure_sizes(point);
        spread_shares(point.jacobian, heads.data(), sizes.data(), terms.data(), constants.data(), ENOUGH,
                      of_rows.data(), of_unknowns.data());
    }
};

}  // namespace ncp
