// Thin array loops over the vector functions.
#pragma once
#include "ncp_functions.hpp"
#include "own_functions.hpp"

namespace {

// The processor's own prefetching stops at every page.
constexpr int AHEAD = 256;

template <bool GRADIENT>
INLINE void store_jet(Jet j, vec a, vec b, ptrdiff_t i, int count, double* value, double* da, double* db) {
    if (value) store(value + i, count, keep_nan(j.value, a, b));
    if (!GRADIENT) return;
    store(da + i, count, keep_nan(j.da, a, b));
    store(db + i, count, keep_nan(j.db, a, b));
}

template <bool GRADIENT, class JetOf>
INLINE void store_jets(JetOf jet_of, ptrdiff_t n, const double* a, const double* b, double* value, double* da,
                       double* db) {
    for_vectors(n, [&](ptrdiff_t i, int count) INLINED {
        __builtin_prefetch(a + i + AHEAD);
        __builtin_prefetch(b + i + AHEAD);
        if (GRADIENT) {
            __builtin_prefetch(da + i + AHEAD, 1);
            __builtin_prefetch(db + i + AHEAD, 1);
        }
        const vec x = load(a + i, count), y = load(b + i, count);
        store_jet<GRADIENT>(jet_of(x, y), x, y, i, count, value, da, db);
    });
}

template <bool GRADIENT>
void evaluate_loop(const Function& f, int quantity, ptrdiff_t n, const double* a, const double* b,
                   double* value, double* da, double* db) {
    // The descents' gradient at p = 2 gets a loop in which the function's choices are constants.
    if (GRADIENT && quantity == ncp::PSI && f.family == ncp::FISCHER_BURMEISTER && f.theta == 1 &&
        f.whole_power == 2) {
        const auto euclidean = [alpha = f.alpha](vec x, vec y) INLINED {
            return psi<true>({ncp::FISCHER_BURMEISTER, 2, 1, alpha, 0, 2, {}}, x, y);
        };
        return store_jets<true>(euclidean, n, a, b, value, da, db);
    }
    const auto general = [&](vec x, vec y) INLINED {
        return quantity == ncp::PSI   ? psi<GRADIENT>(f, x, y)
               : quantity == ncp::PHI ? phi<GRADIENT>(f, x, y)
                                      : other_equation<GRADIENT>(f, x, y);
    };
    store_jets<GRADIENT>(general, n, a, b, value, da, db);
}

void evaluate(const Function& f, int quantity, ptrdiff_t n, const double* a, const double* b, double* value,
              double* da, double* db) {
    if (f.own) return evaluate_own(f, quantity, n, a, b, value, da, db);
    (da ? evaluate_loop<true> : evaluate_loop<false>)(f, quantity, n, a, b, value, da, db);
}

// Twice the merit for p = 2, theta = 1, from unscaled squares. An overflow gives NaN or infinity.
//
// The divider is the bottleneck. So two vectors share one division.
template <bool PENALIZED>
double euclidean_squares(double alpha, ptrdiff_t n, const double* a, const double* b) {
    constexpr double LEAST_SQUARE = 0x1p-1020;
    vec squares = {}, penalties = {};
    const auto add_pair = [&](const vec(&x)[2], const vec(&y)[2]) INLINED {
        vec wide[2];
        for (int k = 0; k < 2; ++k) {
            const vec square = x[k] * x[k] + (y[k] * y[k] + LEAST_SQUARE);
            wide[k] = quick_sqrt(square) + abs(x[k] + y[k]);
        }
        const vec both = wide[0] * wide[1], shared = 2.0 / both;
        squares += 0.0 * both;  // the division would turn an overflow into zero
        for (int k = 0; k < 2; ++k) {
            const vec product = x[k] * y[k];
            const vec phi = x[k] + y[k] >= 0.0 ? product * (shared * wide[1 - k]) : wide[k];
            squares += phi * phi;
            if (PENALIZED) penalties += positive(product) * positive(product);
        }
    };
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        for (int k = 0; k < 2 * LANES; k += 8) {
            __builtin_prefetch(a + i + k + AHEAD);
            __builtin_prefetch(b + i + k + AHEAD);
        }
        add_pair({load(a + i), load(a + i + LANES)}, {load(b + i), load(b + i + LANES)});
    }
    for_vectors(n - i, [&](ptrdiff_t k, int count) INLINED {
        add_pair({load(a + i + k, count), vec{}}, {load(b + i + k, count), vec{}});
    });
    return lane_sum(squares + alpha * penalties);
}

// Twice the merit for theta = 1, alpha = 0. Short passes over a buffer keep the processor's pipeline
// full, where one pass would wait on a long chain of dependent operations.
double plain_squares(const Function& f, ptrdiff_t n, const double* a, const double* b) {
    constexpr int VECTORS = 32;
    vec size[VECTORS], power[VECTORS], small[VECTORS], rest[VECTORS], squares = {};
    for (ptrdiff_t start = 0; start < n; start += VECTORS * LANES) {
        int used = 0;
        const ptrdiff_t length = n - start < VECTORS * LANES ? n - start : VECTORS * LANES;
        for_vectors(length, [&](ptrdiff_t i, int count) INLINED {
            const vec x = load(a + start + i, count), y = load(b + start + i, count);
            const auto x_is_big = abs(x) >= abs(y);
            const vec big = x_is_big ? x : y, other = x_is_big ? y : x;
            size[used] = big == other ? all(1) : abs(other / big);
            small[used] = abs(other);
            rest[used++] = 2.0 * positive(-big) - other;  // carries a NaN of either argument
        });
        if (f.whole_power) {
            for (int k = 0; k < used; ++k) power[k] = lesser_power(f, size[k]);
        } else {
            for (int k = 0; k < used; ++k) power[k] = (f.p - 1) * log(size[k]);
            for (int k = 0; k < used; ++k) power[k] = size[k] == 0.0 ? vec{} : decay(power[k]);
        }
        for (int k = 0; k < used; ++k) {
            const vec phi =
                small[k] * power[k] * polynomial(f.root, 2.0 * power[k] * size[k] - 1.0) + rest[k];
            squares += phi * phi;
        }
    }
    return lane_sum(squares);
}

double penalty_squares(ptrdiff_t n, const double* a, const double* b) {
    vec squares = {};
    for_vectors(n, [&](ptrdiff_t i, int count) INLINED {
        const vec product = penalty(load(a + i, count), load(b + i, count), false).value;
        squares += product * product;
    });
    return lane_sum(squares);
}

double dot(ptrdiff_t n, const double* x, const double* y) {
    vec sum = {};
    for_vectors(n, [&](ptrdiff_t i, int count) INLINED { sum += load(x + i, count) * load(y + i, count); });
    return lane_sum(sum);
}

double absolute_dot(ptrdiff_t n, const double* x, const double* y) {
    vec sum = {};
    for_vectors(n,
                [&](ptrdiff_t i, int count) INLINED { sum += abs(load(x + i, count) * load(y + i, count)); });
    return lane_sum(sum);
}

double own_squares(const Function& f, ptrdiff_t n, const double* a, const double* b) {
    double sum = 0;
    for_stretches(n, [&](ptrdiff_t i, int count) {
        double phi[STRETCH];
        f.own(f.context, count, a + i, b + i, phi, nullptr, nullptr);
        sum += dot(count, phi, phi);
    });
    return sum;
}

double merit(const Function& f, ptrdiff_t n, const double* a, const double* b) {
    if (f.own) return own_squares(f, n, a, b) / 2;
    if (f.family == ncp::FISCHER_BURMEISTER && f.theta == 1) {
        if (f.whole_power == 2) {
            const double sum =
                (f.alpha ? euclidean_squares<true> : euclidean_squares<false>)(f.alpha, n, a, b);
            if (sum < HUGE_VAL && sum > 1e-270) return sum / 2;
        } else {
            return (plain_squares(f, n, a, b) + (f.alpha ? f.alpha * penalty_squares(n, a, b) : 0)) / 2;
        }
    }
    vec sum = {};
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        const int count = n - i < LANES ? int(n - i) : LANES;
        const vec x = load(a + i, count), y = load(b + i, count);
        vec value = keep_nan(psi<false>(f, x, y).value, x, y);
        for (int k = count; k < LANES; ++k) value[k] = 0;  // a smoothed psi is not zero at (0, 0)
        sum += value;
    }
    return lane_sum(sum);
}

void box_equation_loop(const Function& function, ptrdiff_t n, const double* x, const double* f,
                       const double* lower, const double* upper, double* value, double* dx, double* df) {
    if (function.own) return box_equation_own(function, n, x, f, lower, upper, value, dx, df);
    for_vectors(n, [&](ptrdiff_t i, int count) INLINED {
        const vec a = load(x + i, count), b = load(f + i, count);
        const vec l = load(lower + i, count), u = load(upper + i, count);
        if (dx)
            store_jet<true>(box_equation<true>(function, a, b, l, u), a, b, i, count, value, dx, df);
        else
            store_jet<false>(box_equation<false>(function, a, b, l, u), a, b, i, count, value, dx, df);
    });
}

// max |x - P(x - f)| as a median, which never forms x - f. Infinite unless x and f are finite.
double box_residual(ptrdiff_t n, const double* x, const double* f, const double* lower, const double* upper) {
#if LANES == 8
    // It only waits for its loads, and at this width every unaligned one crosses two cache lines.
    return ncp::avx2_kernels.box_residual(n, x, f, lower, upper);
#else
    vec worst = {}, poison = {};
    for_vectors(n, [&](ptrdiff_t i, int count) INLINED {
        const vec a = load(x + i, count), b = load(f + i, count);
        worst = max(worst, abs(min(a - load(lower + i, count), max(a - load(upper + i, count), b))));
        poison += 0.0 * a + 0.0 * b;
    });
    return lane_sum(poison) == 0 ? lane_max(worst) : HUGE_VAL;
#endif
}

void add_multiple(ptrdiff_t n, double factor, const double* x, double* y) {
    const auto add = [=](ptrdiff_t i, int count) INLINED {
        if (LANES == 8 || count == LANES)
            return store(y + i, count, load(y + i, count) + factor * load(x + i, count));
        // Without masks, part of a vector would go through memory and stall.
        for (int k = 0; k < LANES - 1; ++k)
            if (k < count) y[i + k] += factor * x[i + k];
    };
    // A store across two cache lines costs two, so the vectors start where y is aligned.
    ptrdiff_t done = n >= 4 * LANES ? -(uintptr_t(y) / 8) % LANES : 0;
    if (done > 0) add(0, done);
    // Two at a time, or the loop's speed would depend on where its code happens to lie.
    for (; done + 2 * LANES <= n; done += 2 * LANES) {
        add(done, LANES);
        add(done + LANES, LANES);
    }
    for_vectors(n - done, [&](ptrdiff_t i, int count) INLINED { add(done + i, count); });
}

void exchange(int height, int width, double* rows, int pivot) {
#if LANES == 8
    ncp::avx2_kernels.exchange(height, width, rows, pivot);  // the rows are too short for this width
#else
    double* own = rows + pivot * width;
    const double inverse = 1 / own[pivot];
    for (int j = 0; j < width; j += LANES) store(own + j, LANES, -inverse * load(own + j));
    for (double* first = rows; first < rows + height * width; first += ncp::ROW_MULTIPLE * width) {
        double factors[ncp::ROW_MULTIPLE];
        for (int k = 0; k < ncp::ROW_MULTIPLE; ++k)
            factors[k] = first + k * width == own ? 0 : first[k * width + pivot];
        for (int j = 0; j < width; j += LANES) {
            const vec change = load(own + j);
            for (int k = 0; k < ncp::ROW_MULTIPLE; ++k)
                store(first + k * width + j, LANES, load(first + k * width + j) + factors[k] * change);
        }
        for (int k = 0; k < ncp::ROW_MULTIPLE; ++k)
            if (first + k * width != own) first[k * width + pivot] = factors[k] * inverse;
    }
    own[pivot] = inverse;
#endif
}

}  // namespace
