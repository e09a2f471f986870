// Options, and the market that a book of them shares.
#pragma once
#include <algorithm>
#include <cmath>
#include <functional>
#include <vector>

#include "settings.hpp"

namespace ncp {

// values[k] holds up to times[k], and the last for ever. Empty, it is zero.
class Curve {
public:
    std::vector<double> knots, values{0.0};  // the times at which the value changes

    void assign(int count, const double* times, const double* given) {
        values.assign(1, count ? given[0] : 0);
        for (int k = 1; k < count; ++k) {
            if (given[k] == values.back()) continue;
            const double length = times[k - 1] - (knots.empty() ? 0 : knots.back());
            sums.push_back(sums.back() + values.back() * length);
            squares.push_back(squares.back() + values.back() * values.back() * length);
            knots.push_back(times[k - 1]);
            values.push_back(given[k]);
        }
    }

    bool varies_before(double t) const { return !knots.empty() && knots[0] < t; }
    double at(double t) const { return values[piece(t)]; }

    // Of the value plus `shift`, and of the square of that.
    double integral(double t, double shift) const {
        const size_t k = piece(t);
        return sums[k] + values[k] * (t - start(k)) + shift * t;
    }

    double square_integral(double t, double shift) const {
        const size_t k = piece(t);
        return square_integral_before(k, shift) + (values[k] + shift) * (values[k] + shift) * (t - start(k));
    }

    double square_integral_before(size_t piece, double shift) const {
        return std::max(squares[piece] + shift * (2 * sums[piece] + shift * start(piece)), 0.0);
    }

    std::pair<double, double> range_before(double t) const {
        const auto [least, most] = std::minmax_element(values.begin(), values.begin() + piece(t) + 1);
        return {*least, *most};
    }

private:
    std::vector<double> sums{0.0}, squares{0.0};  // up to the start of each piece

    size_t piece(double t) const { return std::lower_bound(knots.begin(), knots.end(), t) - knots.begin(); }
    double start(size_t k) const { return k ? knots[k - 1] : 0; }
};

// Its rate, yield and volatility add to the market's curves.
struct Option {
    bool is_call;
    double spot, strike, expiry, rate, yield, vol, tol;

    double sign() const { return is_call ? -1 : 1; }
    double intrinsic() const { return std::max(sign() * (strike - spot), 0.0); }
};

struct Value {
    double price = 0, delta = 0, gamma = 0, theta = 0, error = 0;

    void add(double weight, const Value& other) {
        price += weight * other.price;
        delta += weight * other.delta;
        gamma += weight * other.gamma;
        theta += weight * other.theta;
        error += weight * other.error;
    }
};

// Merton's: normal in the logarithm.
struct Jumps {
    double intensity = 0, mean = 0, deviation = 0;

    double growth() const { return std::exp(mean + deviation * deviation / 2); }
    double compensation() const { return intensity ? intensity * (growth() - 1) : 0; }
    // A call sees them with the share as its unit, on the mirrored grid.
    Jumps seen_by(const Option& o) const {
        return o.is_call ? Jumps{intensity * growth(), -(mean + deviation * deviation), deviation} : *this;
    }
};

// The spot falls to the share `kept` of itself, and then by `amount`.
struct Payment {
    double time, amount, kept = 1;

    bool pays() const { return amount > 0 || kept < 1; }
    void add(const Payment& other) {
        amount += other.amount;
        kept *= other.kept;
    }
    double spot_after(double spot) const { return std::max(kept * spot - amount, 0.0); }
};

// Fills variances[step][node] from the times of the steps and a shift of the volatility. The logarithm of a
// node's spot over today's is the step's middle plus the node's offset. Each end has so many `outer` nodes.
using LocalVariance =
    std::function<void(int steps, int nodes, int outer, const double* times, const double* middles,
                       const double* offsets, double shift, double* variances)>;

struct Market {
    // Times this close, as a share of the expiry, are one: 0.1 + 0.2 is not after 0.3.
    static constexpr double SAME_TIME = 1e-12;

    Curve rate, yield, vol;
    std::vector<Payment> dividends;  // in order
    bool is_american = true;
    bool is_stepped = false;             // even where the integral equation would serve
    std::vector<double> exercise_dates;  // otherwise; in order, and besides the expiry
    Jumps jumps;
    // With this, `vol` only sets the pace of the steps, and all options share their spot, expiry and rates.
    LocalVariance local;
    double local_error = 0;        // what its interpolation may cost a price
    std::vector<double> restarts;  // the times at which it jumps
    double least_width = 0;        // of the grid, in the logarithm of the spot for each unit of x
    double least_reach = 0;        // of its ends, under local volatility

    static bool is_today(double t, const Option& o) { return t <= SAME_TIME * o.expiry; }
    static bool is_within(double t, const Option& o) {
        return !is_today(t, o) && t < o.expiry * (1 - SAME_TIME);
    }
    static bool is_at_expiry(double t, const Option& o) {
        return !is_today(t, o) && !is_within(t, o) && t <= o.expiry * (1 + SAME_TIME);
    }

    Payment paid_if(bool (*condition)(double, const Option&), const Option& o) const {
        Payment sum{0, 0};
        for (const Payment& dividend : dividends)
            if (condition(dividend.time, o)) sum.add(dividend);
        return sum;
    }

    // Proportional dividends are point masses of the yield. This is their sum up to t, and at it.
    double fallen(const Option& o, double t) const {
        double sum = 0;
        for (const auto [time, amount, kept] : dividends)
            if (kept < 1 && is_within(time, o) && time <= t + SAME_TIME * o.expiry) sum -= std::log(kept);
        return sum;
    }

    bool pays_in_life(const Option& o) const {
        return paid_if(is_within, o).pays() || paid_if(is_at_expiry, o).pays();
    }
    bool has_dates_in_life(const Option& o) const {
        return std::any_of(exercise_dates.begin(), exercise_dates.end(),
                           [&](double t) { return is_within(t, o); });
    }
    bool allows_exercise_today(const Option& o) const {
        return is_american || o.expiry == 0 || (!exercise_dates.empty() && is_today(exercise_dates[0], o));
    }
    bool has_model() const { return local || jumps.intensity > 0; }
    bool varies(const Option& o) const {
        return rate.varies_before(o.expiry) || yield.varies_before(o.expiry) || vol.varies_before(o.expiry);
    }
    // Nothing depends on the date.
    bool is_flat_for(const Option& o) const {
        return is_american && !has_model() && !varies(o) && !pays_in_life(o);
    }
    // Under local volatility the option's own shifts the model, and not the pace.
    double variance(const Option& o, double t) const { return vol.square_integral(t, local ? 0 : o.vol); }
    double variance_to_knot(const Option& o, size_t k) const {
        return vol.square_integral_before(k + 1, local ? 0 : o.vol);
    }
};

}  // namespace ncp
