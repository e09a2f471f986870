// Variable-step BDF2 for American options, one option in each lane. Every step solves a tridiagonal LCP
// by the sweep of Brennan and Schwartz, which is exact where exercise is confined to one end.
#pragma once
#include "common/kernels.hpp"
#include "elementary.hpp"

namespace {

// Added to every right side: values that decay into the subnormal range are very slow.
constexpr double NOT_SUBNORMAL = 1e-100;

// (1 - length L) u_new = newer u - older u_old
struct Bdf2 {
    double length, newer, older;
    Bdf2(double step, double last_step) {
        const double ratio = last_step > 0 ? step / last_step : 0, divisor = 1 + 2 * ratio;
        length = step * (1 + ratio) / divisor;
        older = ratio * ratio / divisor;
        newer = 1 + older;
    }
};

// Lanes past the last option repeat it.
INLINE vec across_options(const double* rows, ptrdiff_t row_length, ptrdiff_t first, ptrdiff_t end) {
    vec x;
    for (int k = 0; k < LANES; ++k) x[k] = rows[(first + k < end ? first + k : end - 1) * row_length];
    return x;
}

INLINE void to_options(vec x, double* rows, ptrdiff_t row_length, ptrdiff_t first, ptrdiff_t end) {
    for (int k = 0; k < LANES && first + k < end; ++k) rows[(first + k) * row_length] = x[k];
}

// All options share one matrix, so it is factored in scalars. Several vectors are interleaved, since each
// sweep is a chain of dependent operations.
template <int G>
void march_plain_group(const ncp::PlainPuts& p, ptrdiff_t first, ptrdiff_t end, double* scratch) {
    const int n = p.nodes;
    vec(*shape)[G] = (vec(*)[G])scratch, (*u)[G] = shape + n, (*old)[G] = u + n;
    double* carry = (double*)(old + n);
    vec spot[G], rate[G], decay[G];
    for (int g = 0; g < G; ++g) {
        const auto parameter = [&](int k) {
            return across_options(p.parameters + k, 4, first + g * LANES, end);
        };
        spot[g] = parameter(0);
        rate[g] = parameter(1);
        decay[g] = parameter(2);
        const vec width = parameter(3), level = exp(-rate[g]), slope = spot[g] * exp(-decay[g]);
        vec left = {};
        for (int i = 0; i < n; ++i) {
            shape[i][g] = exp(width * p.x[i]);
            const vec right = level - slope * shape[i][g];
            u[i][g] = positive(right);
            old[i][g] = vec{};
            if (i > 0) {  // the payoff's kink: see `smoothed_maximum` in american/_grid.py
                const auto crosses = (left > 0.0) & (right <= 0.0);
                const vec drop = crosses ? left - right : vec{}, share = crosses ? left / drop : vec{};
                const vec mass = 0.5 * drop * (share - 0.5) * (share - 0.5);
                u[i - 1][g] += mass * (1.0 - share);
                u[i][g] += mass * share;
            }
            left = right;
        }
    }
    for (int j = 0; j < p.steps; ++j) {
        const Bdf2 rule(p.times[j + 1] - p.times[j], j ? p.times[j] - p.times[j - 1] : 0);
        vec level[G], slope[G], running[G] = {};
        double inherited = 0;
        for (int i = n - 1; i >= 0; --i) {
            const double down = rule.length * p.down[i], up = rule.length * p.up[i];
            const double inverse = 1 / (1 + down + up - up * inherited);
            carry[i] = inherited = down * inverse;
            const double a = rule.newer * inverse, b = rule.older * inverse, c = up * inverse;
#pragma GCC unroll 4
            for (int g = 0; g < G; ++g)
                old[i][g] = running[g] = (a * u[i][g] + NOT_SUBNORMAL - b * old[i][g]) + c * running[g];
        }
        for (int g = 0; g < G; ++g) {
            level[g] = exp(rate[g] * (p.times[j + 1] - 1));
            slope[g] = spot[g] * exp(decay[g] * (p.times[j + 1] - 1));
        }
        for (int i = 0; i < n; ++i)
#pragma GCC unroll 4
            for (int g = 0; g < G; ++g)
                old[i][g] = running[g] =
                    max(level[g] - slope[g] * shape[i][g], old[i][g] + carry[i] * running[g]);
        vec(*const newest)[G] = old;
        old = u;
        u = newest;
    }
    for (int g = 0; g < G; ++g)
        for (int k = 0; k < 3; ++k) to_options(u[n / 2 - 1 + k][g], p.centre + k, 3, first + g * LANES, end);
}

void march_plain(const ncp::PlainPuts& p, ptrdiff_t first, ptrdiff_t end, double* scratch) {
    for (; end - first > LANES; first += ncp::INTERLEAVED * LANES)
        march_plain_group<ncp::INTERLEAVED>(p, first, end, scratch);
    if (first < end) march_plain_group<1>(p, first, end, scratch);
}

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

void march_general(const ncp::GeneralPuts& p, ptrdiff_t first, ptrdiff_t end, double* scratch) {
    const int n = p.nodes;
    for (; first < end; first += LANES) {
        vec *u = (vec*)scratch, *old = u + n, *down = old + n, *up = down + n, *shape = up + n;
        vec *source = shape + n, *rhs = source + n, *floor = rhs + n;
        for (int i = 0; i < n; ++i) {
            const auto row = [&](const double* rows) { return across_options(rows + i, n, first, end); };
            u[i] = row(p.values);
            old[i] = row(p.older);
            down[i] = row(p.down);
            up[i] = row(p.up);
            shape[i] = row(p.shape), source[i] = p.source ? row(p.source) : vec{};
        }
        for (int j = 0; j < p.steps; ++j) {
            const Bdf2 rule(p.times[j + 1] - p.times[j], j ? p.times[j] - p.times[j - 1] : p.last_step);
            const vec level = across_options(p.level + j, p.steps, first, end);
            const vec slope = across_options(p.slope + j, p.steps, first, end);
            for (int i = 0; i < n; ++i) {
                rhs[i] = rule.newer * u[i] - rule.older * old[i] + rule.length * source[i] + NOT_SUBNORMAL;
                floor[i] = level - slope * shape[i];
                old[i] = u[i];
            }
            TridiagonalLcp{n, rule.length, down, up, rhs, floor, floor + n, floor + 2 * n}.solve(u);
        }
        for (int i = 0; i < n; ++i) {
            to_options(u[i], p.values + i, n, first, end);
            to_options(old[i], p.older + i, n, first, end);
        }
    }
}

}  // namespace
