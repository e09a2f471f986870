// A user's NCP function, which gives only phi and its gradient for a stretch of points. The rest follows
// here.
#pragma once
#include <cmath>
#include <initializer_list>

#include "common/kernels.hpp"

namespace {

// Stretches of this length stay in the first cache.
constexpr int STRETCH = 512;

template <class Body>
void for_stretches(ptrdiff_t n, Body body) {
    for (ptrdiff_t i = 0; i < n; i += STRETCH) body(i, int(n - i < STRETCH ? n - i : STRETCH));
}

// Turns phi into EQUATION, whose sign is that of -min(a, b). At a zero, the gradient shows which sign phi
// has.
void orient(int count, const double* a, const double* b, double* value, double* da, double* db) {
    for (int i = 0; i < count; ++i) {
        const double phi = value[i], least = a[i] < b[i] ? a[i] : b[i];
        value[i] = least > 0 ? -__builtin_fabs(phi) : __builtin_fabs(phi);
        if (!da) continue;
        const bool is_zero = phi == 0 || least == 0;
        const double sign = (is_zero ? da[i] + db[i] > 0 : value[i] != phi) ? -1 : 1;
        // At the corner a formula for the gradient often gives 0 / 0.
        const bool is_corner = phi == 0 && da[i] + db[i] != da[i] + db[i];
        da[i] = is_corner ? -0.5 : sign * da[i];
        db[i] = is_corner ? -0.5 : sign * db[i];
    }
}

void evaluate_own(const ncp::Function& f, int quantity, ptrdiff_t n, const double* a, const double* b,
                  double* value, double* da, double* db) {
    for_stretches(n, [&](ptrdiff_t i, int count) {
        double spare[STRETCH];
        double *phi = value ? value + i : spare, *own_a = da ? da + i : nullptr,
               *own_b = da ? db + i : nullptr;
        f.own(f.context, count, a + i, b + i, phi, own_a, own_b);
        if (quantity == ncp::EQUATION) orient(count, a + i, b + i, phi, own_a, own_b);
        if (quantity != ncp::PSI) return;
        for (double* partials : {own_a, own_b})
            for (int k = 0; partials && k < count; ++k) partials[k] = phi[k] == 0 ? 0 : phi[k] * partials[k];
        for (int k = 0; value && k < count; ++k) phi[k] *= phi[k] / 2;
    });
}

// e(x - lower, e(upper - x, -f)), where an infinite bound drops its layer.
void box_equation_own(const ncp::Function& function, ptrdiff_t n, const double* x, const double* f,
                      const double* lower, const double* upper, double* value, double* dx, double* df) {
    for_stretches(n, [&](ptrdiff_t first, int count) {
        // `now` starts as F, and each layer takes it further, with its gradient in x and in F.
        double now[STRETCH], by_x[STRETCH], by_f[STRETCH];
        for (int k = 0; k < count; ++k) now[k] = f[first + k], by_x[k] = 0, by_f[k] = 1;
        for (const double side : {-1.0, 1.0}) {
            const double* bounds = (side < 0 ? upper : lower) + first;
            double a[STRETCH], b[STRETCH], e[STRETCH], da[STRETCH], db[STRETCH];
            int places[STRETCH], used = 0;
            for (int k = 0; k < count; ++k) {
                if (side * bounds[k] > -HUGE_VAL) {
                    a[used] = side * (x[first + k] - bounds[k]);
                    b[used] = side * now[k];
                    places[used++] = k;
                } else if (side > 0) {
                    now[k] = -now[k], by_x[k] = -by_x[k], by_f[k] = -by_f[k];
                }
            }
            evaluate_own(function, ncp::EQUATION, used, a, b, e, dx ? da : nullptr, dx ? db : nullptr);
            for (int j = 0; j < used; ++j) {
                const int k = places[j];
                now[k] = e[j];
                if (!dx) continue;
                by_x[k] = side * (da[j] + db[j] * by_x[k]);
                by_f[k] = side * db[j] * by_f[k];
            }
        }
        for (int k = 0; k < count; ++k) value[first + k] = now[k];
        for (int k = 0; dx && k < count; ++k) dx[first + k] = by_x[k], df[first + k] = by_f[k];
    });
}

}  // namespace
