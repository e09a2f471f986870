// The integral equation of the exercise boundary, one put in each lane. common/integral.hpp has the notation.
#pragma once
#include "common/integral.hpp"
#include "elementary.hpp"

namespace {

INLINE vec normal_density(vec d) { return (M_2_SQRTPI * M_SQRT1_2 / 2) * decay(-0.5 * d * d); }

// Through Mills's ratio, as a polynomial in 4 / (4 + |d|) that is within 1e-13 wherever the density is not
// zero.
INLINE vec normal_share(vec d, vec density) {
    static constexpr double MILLS[] = {
        0.4733047658271374,     0.3809427277047841,     0.24260238871348008,     0.11688524076571645,
        0.0378479406957166,     0.0047251123399517855,  -0.0021805753318042778,  -0.0010219598496261208,
        8.357043340921573e-05,  0.00014479326305868805, -1.2248176352787018e-06, -2.194145139558955e-05,
        4.907266895250096e-07,  3.5462115236486417e-06, -3.9945257970372305e-07, -4.614516953123555e-07,
        1.1448669396082177e-07, 8.502089468069738e-09};
    const vec y = 4.0 / (4.0 + abs(d)), tail = density * y * polynomial(MILLS, 2.0 * y - 1.0);
    return d < 0.0 ? tail : 1.0 - tail;
}

// Lanes past the last put repeat it.
struct PutLanes {
    ncp::FlatPut* puts;
    int count;
    vec expiry, rate, yield, vol, deviation, log_limit;  // the last is log X

    PutLanes(ncp::FlatPut* first, ptrdiff_t left) : puts(first), count(left < LANES ? left : LANES) {
        expiry = gathered(&ncp::FlatPut::expiry), rate = gathered(&ncp::FlatPut::rate);
        yield = gathered(&ncp::FlatPut::yield), vol = gathered(&ncp::FlatPut::vol);
        deviation = vol * sqrt(expiry);
        log_limit = log(rate / max(rate, yield));
    }

    const ncp::FlatPut& at(int lane) const { return puts[lane < count ? lane : count - 1]; }

    vec gathered(double ncp::FlatPut::* field) const {
        vec values;
        for (int lane = 0; lane < LANES; ++lane) values[lane] = at(lane).*field;
        return values;
    }

    void read_boundary(int nodes, vec* b) const {
        for (int lane = 0; lane < LANES; ++lane)
            for (int i = 0; i < nodes; ++i) b[i][lane] = at(lane).b[i];
    }
};

// Newton's method on log(N / D) = 0 at each node: the paper's system A, whose fixed point is B = N / D.
class BoundarySolver : PutLanes {
public:
    BoundarySolver(const ncp::IntegralRule& rule, ncp::FlatPut* first, ptrdiff_t left, double* scratch)
        : PutLanes(first, left), rule(rule), n(rule.nodes), slopes((vec*)scratch), weights(slopes + n * n) {}

    // A lane stops once its step is below `accuracy` deviations, whatever the others do.
    void run(double accuracy) {
        rule.from_coarser ? interpolate() : guess();
        for (int i = 0; i < n; ++i) {
            const vec tau = expiry * (rule.z[i] * rule.z[i]);
            for (int k = 0; k < rule.points; ++k)
                weights[i * rule.points + k] =
                    2 * rule.weights[k] * tau * exp(-(rule.s[k] * rule.s[k]) * yield * tau);
        }
        vec moving = all(1);
        for (int step = 0; step < MOST_STEPS && any_below(vec{}, moving); ++step) {
            for (int i = 0; i < n; ++i) squares[i] = b[i] * b[i];
            for (int i = 0; i < n; ++i) linearize(i);
            eliminate();
            vec size = {};
            for (int i = 0; i < n; ++i) {
                size += abs(right[i]);
                b[i] = moving > 0.0 ? b[i] - max(min(right[i], 0.5 * b[i]), -b[i]) : b[i];
            }
            moving = size < n * accuracy * deviation ? vec{} : moving;
        }
        for (int lane = 0; lane < count; ++lane)
            for (int i = 0; i < n; ++i) puts[lane].b[i] = moving[lane] > 0 ? NAN : b[i][lane];
    }

private:
    static constexpr int MOST_STEPS = 12;
    const ncp::IntegralRule& rule;
    const int n;
    vec *slopes, *weights;
    vec b[ncp::MOST_BOUNDARY_NODES], squares[ncp::MOST_BOUNDARY_NODES], right[ncp::MOST_BOUNDARY_NODES];

    // From the expansion at the expiry to the perpetual boundary.
    void guess() {
        const vec variance = vol * vol, drift = rate - yield - 0.5 * variance;
        const vec root = sqrt(drift * drift + 2.0 * rate * variance);
        const vec power = drift > 0.0 ? (drift + root) / variance : 2.0 * rate / (root - drift);
        const vec last = max(log(1.0 + 1.0 / power) + log_limit, 1e-6 * deviation);
        const vec carry = max(abs(rate - yield), 1e-3 * rate);
        for (int i = 0; i < n; ++i) {
            const vec spread = deviation * rule.z[i], ratio = variance / (carry * spread);
            vec factor = sqrt(positive(log(ratio * ratio / (8 * M_PI))) + 0.5);
            factor = min(factor, max(all(0.64), factor + log_limit / spread));
            b[i] = -last * exponential(-factor * spread / last).minus_one;
        }
    }

    void interpolate() {
        read_boundary(rule.coarser_nodes, right);
        for (int i = 0; i < n; ++i) {
            vec square = {};
            for (int j = 0; j < rule.coarser_nodes; ++j)
                square += rule.from_coarser[i * rule.coarser_nodes + j] * right[j] * right[j];
            // Before the first coarser node, the polynomial is a poor guide.
            const double share = rule.z[i] / rule.first_coarser_z;
            b[i] = share < 1 ? share * right[0] : max(sqrt(positive(square)), 0.5 * right[0]);
        }
    }

    void linearize(int i) {
        constexpr int MOST = ncp::MOST_BOUNDARY_NODES + 1;
        const int points = rule.points;
        const double* to_points = rule.to_points + i * points * n;
        const vec spread = deviation * rule.z[i], per_spread = 1.0 / spread,
                  tau = expiry * (rule.z[i] * rule.z[i]);
        const vec growth = (rate - yield) * tau * per_spread + 0.5 * spread, income = max(rate, yield);
        const vec d = (log_limit - b[i]) * per_spread + growth, density = normal_density(d),
                  share = exp(-yield * tau);
        const vec kernel = share * density * per_spread;
        vec N = kernel, D = kernel + share * normal_share(d, density);
        vec own_N = kernel * d * per_spread, own_D = own_N - kernel;
        vec then[MOST], of_N[MOST], of_D[MOST];
        for (int k = 0; k < points; ++k) {
            vec square = {};
            for (int j = 0; j < n; ++j) square += to_points[k * n + j] * squares[j];
            then[k] = sqrt(positive(square));
        }
        for (int k = 0; k < points; ++k) {
            const double s = rule.s[k];
            const vec per_deviation = per_spread * (1 / s), d = (then[k] - b[i]) * per_deviation + s * growth;
            const vec density = normal_density(d), weight = weights[i * points + k];
            const vec kernel = weight * density * per_spread, earned = kernel * income * exp(then[k]);
            N += earned;
            D += yield * (kernel + s * weight * normal_share(d, density));
            of_N[k] = earned * (1.0 - d * per_deviation);
            of_D[k] = yield * kernel * (1.0 - d * per_deviation);
            own_N += earned - of_N[k];
            own_D -= of_D[k];
        }
        const vec per_N = 1.0 / N, per_D = 1.0 / D;
        right[i] = N * per_D > 1e-300 ? log(N * per_D) : all(NAN);
        for (int k = 0; k < points; ++k)
            of_N[k] = then[k] > 0.0 ? (of_N[k] * per_N - of_D[k] * per_D) / then[k] : vec{};
        for (int j = 0; j < n; ++j) {
            vec sum = {};
            for (int k = 0; k < points; ++k) sum += to_points[k * n + j] * of_N[k];
            slopes[i * n + j] = sum * b[j];
        }
        slopes[i * n + i] += own_N * per_N - own_D * per_D;
    }

    // A node depends mostly on itself and on earlier ones, so no rows are exchanged.
    void eliminate() {
        for (int k = 0; k < n; ++k) {
            const vec inverse = slopes[k * n + k] = 1.0 / slopes[k * n + k];
            for (int i = k + 1; i < n; ++i) {
                const vec factor = slopes[i * n + k] * inverse;
                for (int j = k + 1; j < n; ++j) slopes[i * n + j] -= factor * slopes[k * n + j];
                right[i] -= factor * right[k];
            }
        }
        for (int i = n - 1; i >= 0; --i) {
            for (int j = i + 1; j < n; ++j) right[i] -= slopes[i * n + j] * right[j];
            right[i] *= slopes[i * n + i];
        }
    }
};

// The European price, and the premium for early exercise as an integral along the boundary (Kim, 1990).
class PutValuer : PutLanes {
public:
    PutValuer(const ncp::IntegralRule& rule, ncp::FlatPut* first, ptrdiff_t left)
        : PutLanes(first, left), rule(rule) {}

    void run() {
        const int n = rule.nodes;
        vec b[ncp::MOST_BOUNDARY_NODES];
        read_boundary(n, b);
        for (int k = 0; k <= n; ++k) {
            coefficients[k] = vec{};
            for (int j = 0; j < n; ++j) coefficients[k] += rule.to_coefficients[k * n + j] * b[j] * b[j];
        }
        const vec given = gathered(&ncp::FlatPut::spot), edge = log_limit - b[n - 1],
                  distance = log(given) - edge;
        const vec nearest = NEAREST / n * min(deviation, all(1)), kept = max(distance, nearest);
        spot = distance < nearest ? exp(edge + nearest) : given;
        integrate(edge + kept, kept);
        if (any_below(distance, nearest)) approach(exp(edge), distance < nearest ? given : spot);
        const vec doubt = sensitivity * (abs(coefficients[n]) + abs(coefficients[n - 1]));
        for (int lane = 0; lane < count; ++lane) {
            ncp::FlatPut& put = puts[lane];
            const bool is_exercised = (put.distance = distance[lane]) <= 0;
            put.price = is_exercised ? 1 - put.spot : price[lane] + 0 * put.distance;
            put.delta = is_exercised ? -1 : delta[lane];
            put.doubt = is_exercised ? 0 : doubt[lane];
            put.gamma = is_exercised ? 0 : gamma[lane];
        }
    }

private:
    // In deviations, times the nodes. Nearer to the boundary the integrands are too sharp.
    static constexpr double NEAREST = 0.15;
    const ncp::IntegralRule& rule;
    vec coefficients[ncp::MOST_BOUNDARY_NODES + 1];
    vec spot, price, delta, gamma, sensitivity = {};  // the last to b^2

    // By Clenshaw's recurrence.
    vec boundary_at(vec z) const {
        const vec twice = 4.0 * z - 2.0;
        vec later = {}, last = {};
        for (int k = rule.nodes; k > 0; --k) {
            const vec own = coefficients[k] - last + twice * later;
            last = later, later = own;
        }
        return sqrt(positive(coefficients[0] - last + 0.5 * twice * later));
    }

    // Over p with z = 1 - p^2. A hyperbolic sine gathers the points where the spot can first reach the
    // boundary.
    void integrate(vec log_spot, vec distance) {
        const vec growth = (rate - yield) * expiry / deviation + 0.5 * deviation, income = max(rate, yield);
        const vec d = log_spot / deviation + growth, density = normal_density(d),
                  share = exp(-yield * expiry);
        delta = -share * normal_share(-d, density);
        gamma = share * density / deviation;
        price =
            exp(-rate * expiry) * normal_share(deviation - d, normal_density(d - deviation)) + spot * delta;
        const vec unit = min(distance / deviation, all(0.5)),
                  reach = log((1.0 + sqrt(1.0 + unit * unit)) / unit);
        for (int k = 0; k < rule.price_points; ++k) {
            const vec rising = exp(reach * rule.price_nodes[k]), falling = 1.0 / rising;
            const vec p = 0.5 * unit * (rising - falling), z = 1.0 - p * p, s = p * sqrt(1.0 + z),
                      t = expiry * s * s;
            const vec weight = 2 * rule.price_weights[k] * expiry * z * p * reach * unit * (rising + falling);
            const vec b = boundary_at(z), per_deviation = 1.0 / (deviation * s);
            const vec d = (log_spot - log_limit + b) * per_deviation + s * growth, other = deviation * s - d;
            const vec density = normal_density(d), share = weight * exp(-yield * t);
            const vec forgone = yield * share * normal_share(-d, density),
                      kernel = share * density * per_deviation;
            const vec net = income * exp(b) - yield;
            price +=
                weight * rate * exp(-rate * t) * normal_share(other, normal_density(other)) - spot * forgone;
            delta -= forgone + net * kernel;
            sensitivity += spot * kernel * abs(net) / (2.0 * b + 1e-2 * deviation);
            gamma += kernel * (yield + net * d * per_deviation);
        }
        gamma /= spot;
    }

    // From `spot` to one nearer the boundary, where the equation gives gamma. In between, gamma is linear.
    void approach(vec edge, vec nearer) {
        const vec at_edge = positive(2.0 * (rate - yield * edge) / (vol * vol * edge * edge)) + 1e-300;
        const vec s = (nearer - edge) / (spot - edge), rise = positive(gamma) - at_edge;
        const auto moves = nearer < spot;
        price = moves
                    ? 1.0 - nearer +
                          (price - (1.0 - spot)) * s * s * (3.0 * at_edge + s * rise) / (3.0 * at_edge + rise)
                    : price;
        delta = moves ? (delta + 1.0) * s * (2.0 * at_edge + s * rise) / (2.0 * at_edge + rise) - 1.0 : delta;
        gamma = moves ? at_edge + s * rise : gamma;
    }
};

void find_boundaries(const ncp::IntegralRule& rule, ncp::FlatPut* puts, ptrdiff_t count, double accuracy,
                     double* scratch) {
    for (ptrdiff_t k = 0; k < count; k += LANES)
        BoundarySolver(rule, puts + k, count - k, scratch).run(accuracy);
}

void value_puts(const ncp::IntegralRule& rule, ncp::FlatPut* puts, ptrdiff_t count) {
    for (ptrdiff_t k = 0; k < count; k += LANES) PutValuer(rule, puts + k, count - k).run();
}

}  // namespace
