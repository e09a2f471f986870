// Tridiagonal LCPs, one in each lane, wherever their exercise regions lie.
#pragma once
#include "simd.hpp"

namespace {

// Added to every right side: values that decay into the subnormal range are very slow.
constexpr double NOT_SUBNORMAL = 1e-100;

// (1 + down + up) u[i] - down u[i-1] - up u[i+1] >= rhs[i], u >= floor, with one of the two tight.
struct TridiagonalLcp {
    int n;
    double length;
    const vec *down, *up, *rhs, *floor;
    vec *carry, *partial;

    // Eliminates towards one end, and substitutes away from it. With `keep`, u can only rise.
    // Returns whether every node at its floor came before every node above it.
    bool sweep(vec* u, bool from_low_end, bool keep) const {
        const int start = from_low_end ? 0 : n - 1, stride = from_low_end ? 1 : -1;
        const vec *behind = from_low_end ? down : up, *ahead = from_low_end ? up : down;
        vec inherited = {}, running = {}, lifted = {}, stray = {};
        for (int k = n - 1; k >= 0; --k) {
            const int i = start + stride * k;
            const vec back = length * behind[i], front = length * ahead[i];
            const vec inverse = 1.0 / (1.0 + back + front - front * inherited);
            carry[i] = inherited = back * inverse;
            partial[i] = running = (rhs[i] + front * running) * inverse;
        }
        for (int k = 0, i = start; k < n; ++k, i += stride) {
            const vec free = partial[i] + carry[i] * running;
            stray = floor[i] > free ? max(stray, lifted) : stray;
            lifted = floor[i] > free ? lifted : all(1);
            running = max(keep ? u[i] : floor[i], free);
            u[i] = running;
        }
        return lane_max(stray) == 0;
    }

    vec slack(const vec* u, int i) const {
        return u[i] - rhs[i] +
               length * (down[i] * (u[i] - u[i ? i - 1 : i]) + up[i] * (u[i] - u[i + 1 < n ? i + 1 : i]));
    }

    bool is_solved(const vec* u) const {
        vec worst = {};
        for (int i = 0; i < n; ++i) {
            const vec diagonal = 1.0 + length * (down[i] + up[i]);
            worst = max(worst, abs(min(u[i] - floor[i], slack(u, i) / diagonal)) - 1e-13 * abs(u[i]));
        }
        return lane_max(worst) <= 1e-15;
    }

    // One step of Howard's policy iteration, which ends in at most n.
    void improve(vec* u) const {
        vec inherited = {}, running = {};
        for (int i = n - 1; i >= 0; --i) {
            const vec back = length * down[i], front = length * up[i];
            const auto held = u[i] - floor[i] < slack(u, i) / (1.0 + back + front);
            const vec inverse = 1.0 / (1.0 + back + front - front * inherited);
            carry[i] = inherited = held ? vec{} : back * inverse;
            partial[i] = running = held ? floor[i] : (rhs[i] + front * running) * inverse;
        }
        for (int i = 0; i < n; ++i) u[i] = running = partial[i] + carry[i] * running;
    }

    // The two sweeps together are exact for one interval of exercise anywhere (Le Floc'h).
    void solve(vec* u) const {
        if (sweep(u, true, false)) return;
        sweep(u, false, true);
        for (int k = 0; k < n && !is_solved(u); ++k) improve(u);
    }
};

}  // namespace
