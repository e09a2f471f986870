// The NCP functions and their partial derivatives, on vectors.
//
// With `big` the argument of larger size, `small` the other and t = small / big, the norm in
// phi = norm(a, b) - a - b is |big| (1 + E). Working with E avoids both overflow and cancellation:
// phi = |big| E - small + (|big| - big).
#pragma once
#include "common/kernels.hpp"
#include "elementary.hpp"

namespace {

using ncp::Function;

struct Jet {
    vec value, da, db;
};

INLINE Jet operator-(Jet j) { return {-j.value, -j.da, -j.db}; }

// |t|^(p - 1) for |t| <= 1.
INLINE vec lesser_power(const Function& f, vec size) {
    if (!f.whole_power) return size == 0.0 ? size : decay((f.p - 1) * log(size));
    vec power = size;
    for (int k = 2; k < f.whole_power; ++k) power *= size;
    return power;
}

// `value` is |big| E; `da` and `db` are the norm's derivatives along big and small for big > 0, the first
// less 1.
template <bool GRADIENT>
INLINE Jet plain_norm(const Function& f, vec t, vec small) {
    const vec power = lesser_power(f, abs(t)), u = power * abs(t);
    if (f.whole_power == 2 && GRADIENT) {
        const vec root = quick_sqrt(1.0 + u), shared = 1.0 / (1.0 + u + root);
        return {abs(small) * power * (root * shared), -u * shared, t * (1.0 + root) * shared};
    }
    const vec ratio = f.whole_power == 2 ? 1.0 / (1.0 + sqrt(1.0 + u)) : polynomial(f.root, 2.0 * u - 1.0);
    Jet norm = {abs(small) * power * ratio, {}, {}};
    if (GRADIENT) {
        norm.da = u * (ratio - 1.0) / (1.0 + u);
        norm.db = with_sign(power * (1.0 + norm.da), t);
    }
    return norm;
}

// The same for theta < 1.
template <bool GRADIENT>
Jet blended_norm(const Function& f, vec t, vec small) {
    t = with_sign(max(abs(t), all(1e-290)), t);
    const vec power = lesser_power(f, abs(t)), u = power * abs(t);
    const vec log_gap = log_of(max(1.0 - t, all(1e-300)), -t), exponent = f.p * log_gap;
    // Past the cap only |a - b|^p counts, and what exceeds the cap is added to the logarithm directly.
    const vec capped = min(exponent, all(200));
    const Exponential gap = exponential(capped);
    const vec sum = f.theta * (1.0 + u) + (1 - f.theta) * gap.value;
    const vec sum_minus_one = f.theta * u + (1 - f.theta) * gap.minus_one;
    const vec log_norm = (log_of(sum, sum_minus_one) + (exponent - capped)) / f.p;
    Jet norm = {abs(small) * (exponential(log_norm).minus_one / abs(t)), {}, {}};
    if (GRADIENT) {
        const vec own = f.theta * exp((1 - f.p) * log_norm);
        const vec shared = t == 1.0 ? vec{} : (1 - f.theta) * exp((f.p - 1) * (log_gap - log_norm));
        norm.da = own + shared - 1.0;
        norm.db = with_sign(own * power, t) - shared;
    }
    return norm;
}

INLINE Jet minimum(vec a, vec b) {
    const vec da = a < b ? all(1) : vec{};
    return {min(a, b), da, 1.0 - da};
}

// At (0, 0) the derivatives are their limits along a = b > 0.
template <bool GRADIENT>
INLINE Jet fischer_burmeister(const Function& f, vec a, vec b) {
    if (f.theta == 0) {
        const Jet least = minimum(a, b);
        return {-2.0 * least.value, -2.0 * least.da, -2.0 * least.db};
    }
    const auto a_is_big = abs(a) >= abs(b);
    const vec big = a_is_big ? a : b, small = a_is_big ? b : a;
    const vec t = big == small ? all(1) : small / big;
    const Jet norm = f.theta == 1 ? plain_norm<GRADIENT>(f, t, small) : blended_norm<GRADIENT>(f, t, small);
    Jet phi = {norm.value - small + 2.0 * positive(-big), {}, {}};
    if (GRADIENT) {
        const vec along_big = big < 0.0 ? -2.0 - norm.da : norm.da;
        const vec along_small = (big < 0.0 ? -norm.db : norm.db) - 1.0;
        phi.da = a_is_big ? along_big : along_small;
        phi.db = a_is_big ? along_small : along_big;
    }
    return phi;
}

// (ab)+, or with `each` the product a+ b+.
INLINE Jet penalty(vec a, vec b, bool each) {
    const vec product = each ? positive(a) * positive(b) : a * b;
    const auto on = product > 0.0;
    return {on ? product : vec{}, on ? b : vec{}, on ? a : vec{}};
}

INLINE vec hypot(vec a, vec b) {
    const vec big = max(abs(a), abs(b)), t = min(abs(a), abs(b)) / big;
    return big == 0.0 ? big : big * sqrt(1.0 + t * t);
}

// sqrt(phi^2 + alpha extra^2), with the sign of phi.
INLINE Jet root_of_squares(Jet phi, Jet extra, double alpha) {
    const vec root = with_sign(hypot(phi.value, __builtin_sqrt(alpha) * extra.value), phi.value);
    const vec own = root == 0.0 ? all(1) : phi.value / root;
    const vec other = root == 0.0 ? vec{} : alpha * extra.value / root;
    return {root, own * phi.da + other * extra.da, own * phi.db + other * extra.db};
}

// (a + sqrt(a^2 + 4 eps^2)) / 2, with its slope in `da`.
INLINE Jet smooth_positive(vec a, double eps) {
    const vec root = hypot(a, all(2 * eps));
    const vec value = a >= 0.0 ? 0.5 * (a + root) : 2 * eps * eps / (root - a);
    const vec slope = root == 0.0 ? all(0.5) : value / root;
    return {value, slope, vec{}};
}

Jet smoothed_penalized(const Function& f, vec a, vec b) {
    const vec root = hypot(hypot(a, b), all(M_SQRT2 * f.mu)), sum = a + b;
    const vec divisor = sum + root, larger = max(a, b), lesser = min(a, b);
    const vec base = sum > 0.0 ? 2.0 * (lesser * (larger / divisor) - f.mu * (f.mu / divisor)) : sum - root;
    const Jet pa = smooth_positive(a, f.mu), pb = smooth_positive(b, f.mu);
    const vec da = 1.0 - (root == 0.0 ? all(M_SQRT1_2) : a / root);
    const vec db = 1.0 - (root == 0.0 ? all(M_SQRT1_2) : b / root);
    return {base + f.alpha * pa.value * pb.value, da + f.alpha * pa.da * pb.value,
            db + f.alpha * pa.value * pb.da};
}

// psi of the implicit Lagrangian, from the two residuals so that nothing cancels near a solution.
INLINE Jet implicit_lagrangian(double alpha, vec a, vec b) {
    const vec r1 = min(a, alpha * b), r2 = min(b, alpha * a);
    const vec overlap = positive(alpha * b - a) * positive(a - b / alpha);
    return {(overlap + 0.5 * (r1 * r1 + r2 * r2) - r1 * r2 / alpha) / alpha, r2 - r1 / alpha,
            r1 - r2 / alpha};
}

Jet implicit_lagrangian_equation(double alpha, vec a, vec b) {
    // The root is homogeneous, so it is taken on the unit square; at zero, along a = b.
    const vec size = max(abs(a), abs(b));
    a = size == 0.0 ? all(1) : a / size;
    b = size == 0.0 ? all(1) : b / size;
    const Jet psi = implicit_lagrangian(alpha, a, b), least = minimum(a, b);
    const vec root = with_sign(sqrt(2.0 * psi.value), -least.value);
    const double slope = -__builtin_sqrt(alpha - 1 / alpha);
    const auto near_axis = abs(least.value) < 1e-100;
    return {size * (near_axis ? slope * least.value : root), near_axis ? slope * least.da : psi.da / root,
            near_axis ? slope * least.db : psi.db / root};
}

template <bool GRADIENT>
Jet other_equation(const Function& f, vec a, vec b) {
    if (f.family == ncp::MINIMUM) return -minimum(a, b);
    if (f.family == ncp::SMOOTHED) return -smoothed_penalized(f, a, b);
    if (f.family == ncp::IMPLICIT_LAGRANGIAN) return implicit_lagrangian_equation(f.alpha, a, b);
    const bool mixed = f.family == ncp::REGULARIZED;
    const Jet phi = fischer_burmeister<GRADIENT>(f, mixed ? a + f.mu * b : a, mixed ? f.mu * a + b : b);
    if (mixed) return {phi.value, phi.da + f.mu * phi.db, f.mu * phi.da + phi.db};
    if (f.alpha == 0) return phi;
    const Jet extra = penalty(a, b, f.family == ncp::PHI_1 || f.family == ncp::PHI_3);
    if (f.family != ncp::PHI_1 && f.family != ncp::PHI_2) return root_of_squares(phi, extra, f.alpha);
    return {phi.value - f.alpha * extra.value, phi.da - f.alpha * extra.da, phi.db - f.alpha * extra.db};
}

template <bool GRADIENT>
INLINE Jet phi(const Function& f, vec a, vec b) {
    if (f.family == ncp::FISCHER_BURMEISTER) return fischer_burmeister<GRADIENT>(f, a, b);
    const Jet j = other_equation<GRADIENT>(f, a, b);
    if (f.family == ncp::REGULARIZED) return j;
    if (f.family != ncp::PHI_3 && f.family != ncp::PHI_4 && f.family != ncp::IMPLICIT_LAGRANGIAN) return -j;
    return {abs(j.value), j.value > 0.0 ? j.da : -j.da, j.value > 0.0 ? j.db : -j.db};
}

template <bool GRADIENT>
INLINE Jet psi(const Function& f, vec a, vec b) {
    if (f.family == ncp::IMPLICIT_LAGRANGIAN) return implicit_lagrangian(f.alpha, a, b);
    const bool direct = f.family == ncp::FISCHER_BURMEISTER;
    const Jet j = direct ? fischer_burmeister<GRADIENT>(f, a, b) : other_equation<GRADIENT>(f, a, b);
    const Jet square = {0.5 * j.value * j.value, j.value * j.da, j.value * j.db};
    if (!direct || f.alpha == 0) return square;
    const Jet extra = penalty(a, b, false);
    const vec weight = f.alpha * extra.value;
    return {square.value + 0.5 * weight * extra.value, square.da + weight * extra.da,
            square.db + weight * extra.db};
}

// phi(x - lower, phi(upper - x, -f)), where an infinite bound drops its layer.
template <bool GRADIENT>
INLINE Jet box_equation(const Function& function, vec x, vec f, vec lower, vec upper) {
    const vec has_upper = upper < HUGE_VAL ? all(1) : vec{};
    Jet inner = {f, {}, all(1)};
    if (lane_max(has_upper) > 0) {
        const Jet j = other_equation<GRADIENT>(function, has_upper > 0.0 ? upper - x : all(1), -f);
        inner = {has_upper > 0.0 ? j.value : f, has_upper > 0.0 ? -j.da : vec{},
                 has_upper > 0.0 ? -j.db : all(1)};
    }
    const auto has_lower = lower > -HUGE_VAL;
    const Jet j = other_equation<GRADIENT>(function, has_lower ? x - lower : all(1), inner.value);
    const vec slope = has_lower ? j.db : all(-1);
    return {has_lower ? j.value : -inner.value, (has_lower ? j.da : vec{}) + slope * inner.da,
            slope * inner.db};
}

// Selections and bit tricks can drop a NaN; this puts it back.
INLINE vec keep_nan(vec result, vec a, vec b) {
    const vec probe = abs(a) + abs(b);
    return probe != probe ? probe : result;
}

}  // namespace
