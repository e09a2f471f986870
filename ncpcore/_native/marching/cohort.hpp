// How wide an option's grid must be, and which options can share one.
#pragma once
#include <tuple>

#include "common/march.hpp"
#include "formulas.hpp"
#include "nodes.hpp"

namespace ncp {

// The logarithm of the spot at the grid's middle, over today's and without cash dividends. The grid follows
// the median; under local volatility, which moves that, it follows the forward.
inline double log_growth(const Option& o, const Market& market, double t) {
    const double carry =
        market.rate.integral(t, o.rate) - market.yield.integral(t, o.yield) - market.fallen(o, t);
    return carry - market.jumps.compensation() * t -
           (market.local ? 0 : o.sign() * market.variance(o, t) / 2);
}

// What options must have in common to share a schedule.
struct Cohort {
    double expiry = 0;     // 0 for the plain schedule, which suits any expiry without an event before it
    int widening = 0;      // the grid is 2 to this power times the spot's deviation
    int widened_from = 0;  // but only from this dividend on, counted from 1
    int outer_nodes = 0;   // at each end of the coarsest grid
    bool is_call = false;  // only under a model
    Exercise exercise = BELOW_A_BOUNDARY;
    size_t breaks_key = 0;
    bool has_ladder = false;  // the grid then does not narrow towards today

    Cohort() = default;

    Cohort(const Option& o, const Market& market) {
        for (double time : breaks(o, market)) breaks_key = 31 * breaks_key + std::hash<double>()(time);
        const bool has_events = market.paid_if(market.is_within, o).pays() || market.has_dates_in_life(o) ||
                                market.vol.varies_before(o.expiry) || breaks_key;
        if (has_events || market.has_model() || market.least_width > 0) expiry = o.expiry;
        is_call = market.has_model() && o.is_call;
        exercise = market.is_american ? where_exercised(o, market) : AT_DATES;
        choose_width(o, market);
        choose_outer_nodes(o, market);
    }

    auto fields() const {
        return std::tie(expiry, widening, widened_from, outer_nodes, is_call, exercise, breaks_key,
                        has_ladder);
    }
    bool operator<(const Cohort& other) const { return fields() < other.fields(); }
    bool operator==(const Cohort& other) const { return fields() == other.fields(); }

    // For spots up to so many widths from the option's. Rounding lets more options share a cohort.
    void hold_ladder(double widths) {
        constexpr int ROUNDED_TO = 3;
        const double reach = Grid::end_with(outer_nodes) + widths;
        while (Grid::end_with(outer_nodes) < reach) outer_nodes += ROUNDED_TO;
        if (exercise == BETWEEN_BOUNDARIES) exercise = ANYWHERE;
        has_ladder = true;
    }

    // Knots at which a curve steps so far that the best time to exercise may be just there.
    static std::vector<double> breaks(const Option& o, const Market& market) {
        using namespace pricing::stepping;
        std::vector<double> times;
        for (const Curve* curve : {&market.rate, &market.yield})
            for (size_t k = 0; k < curve->knots.size() && market.is_american; ++k)
                if (market.is_within(curve->knots[k], o) &&
                    std::abs(curve->values[k + 1] - curve->values[k]) > LARGE_STEP &&
                    turns_exercise(o, market, curve->knots[k]))
                    times.push_back(curve->knots[k]);
        const Curve& vol = market.vol;
        for (size_t k = 0; k < vol.knots.size() && market.is_american && !market.local; ++k) {
            const auto [low, high] = std::minmax(vol.values[k], vol.values[k + 1]);
            if (market.is_within(vol.knots[k], o) && high > LARGE_RATIO * low) times.push_back(vol.knots[k]);
        }
        return times;
    }

    // Holds the diffusion, the usual number of jumps, and one large one.
    static double base_width(const Option& o, const Market& market) {
        const double variance = market.variance(o, o.expiry);
        if (!(market.jumps.intensity > 0)) return std::max(std::sqrt(variance), market.least_width);
        const auto [intensity, mean, deviation] = market.jumps.seen_by(o);
        const double count = intensity * o.expiry;
        const double usual = std::sqrt(variance + count * (mean * mean + deviation * deviation)) +
                             count * std::abs(mean) / HALF_WIDTH;
        return std::max({usual, (std::abs(mean) + 4.5 * deviation) / HALF_WIDTH, market.least_width, 1e-3});
    }

    // What the grid's ends can cost: the chance to get there, times the time value that they lack.
    double truncation_error(const Option& o, const Market& market) const {
        // Twice the normal tail beyond HALF_WIDTH, times the most time value for each unit of deviation.
        constexpr double BY_DIFFUSION = 4e-8 * 0.5;
        const double width = base_width(o, market),
                     reach = std::ldexp(width, widening) * Grid::end_with(outer_nodes);
        const double by_jumps = market.jumps.intensity > 0 ? chance_to_pass(reach, o, market) : 0;
        const double discount = std::exp(-market.rate.integral(o.expiry, o.rate)),
                     share = std::exp(-market.yield.integral(o.expiry, o.yield));
        return (BY_DIFFUSION * std::min(width, 2.0) + by_jumps + overshoot_at_dividends(o, market)) *
               std::max(o.strike * std::max(discount, 1.0), o.spot * std::max(share, 1.0));
    }

private:
    // For the put that the option is, waiting loses rate * strike - yield * spot. So there is a second
    // boundary only with yield < rate < 0. It matters little to a spot above the point at which the two would
    // meet.
    static Exercise where_exercised(const Option& o, const Market& market) {
        const auto range = [&](bool of_yield) {
            const auto [least, most] = (of_yield ? market.yield : market.rate).range_before(o.expiry);
            return std::pair(least + (of_yield ? o.yield : o.rate), most + (of_yield ? o.yield : o.rate));
        };
        const auto [least_rate, most_rate] = range(o.is_call);
        const auto [least_yield, most_yield] = range(!o.is_call);
        if (least_rate >= 0 || least_yield >= std::min(most_rate, 0.0)) return BELOW_A_BOUNDARY;
        const double moneyness = o.is_call ? o.strike / o.spot : o.spot / o.strike;
        const bool is_above =
            most_yield < 0 && moneyness * moneyness > std::min(least_rate / most_yield, 1.0);
        return is_above && !market.has_model() ? BETWEEN_BOUNDARIES : ANYWHERE;
    }

    // Whether what waiting loses changes its sign, or most of its size, at some spot that is in reach by
    // then.
    static bool turns_exercise(const Option& o, const Market& market, double t) {
        using namespace pricing::stepping;
        constexpr int SAMPLES = 4;
        const double after = std::nextafter(t, HUGE_VAL),
                     reach = market.has_model() ? HUGE_VAL : DEVIATIONS * std::sqrt(market.variance(o, t));
        const double lowest = o.is_call ? o.strike / (o.spot * std::exp(log_growth(o, market, t)))
                                        : (o.spot - market.paid_if(market.is_within, o).amount) *
                                              std::exp(log_growth(o, market, t)) / o.strike;
        const double deepest = std::max(lowest * std::exp(-reach), 0.0);
        const auto loss = [&](double time, double moneyness) {
            const double rate = market.rate.at(time) + o.rate, yield = market.yield.at(time) + o.yield;
            return o.is_call ? yield - rate * moneyness : rate - yield * moneyness;
        };
        for (int k = 0; k <= SAMPLES; ++k) {
            const double moneyness = 1 + (std::min(deepest, 1.0) - 1) * k / SAMPLES;
            const double least = std::min(loss(t, moneyness), loss(after, moneyness)),
                         most = std::max(loss(t, moneyness), loss(after, moneyness));
            if (most > 0 && least < MOST_KEPT * most) return true;
        }
        return false;
    }

    // A dividend spreads what is left of the spot, and can carry it past the grid's ends. Values there are
    // extrapolated as if the strike were well inside, so the overshoot counts by the chance that it is not.
    double overshoot_at_dividends(const Option& o, const Market& market) const {
        if (!market.pays_in_life(o)) return 0;
        const double variance = market.variance(o, o.expiry);
        const double base_reach = base_width(o, market) * Grid::end_with(outer_nodes);
        const double log_strike = std::log(o.strike / o.spot) - log_growth(o, market, o.expiry);
        double paid = 0, total = 0;
        int count = 0;
        for (const auto [time, amount, kept] : market.dividends) {
            if (!market.is_within(time, o)) continue;
            paid += amount / o.spot * std::exp(-log_growth(o, market, time));
            const bool is_widened = ++count >= widened_from || market.has_model();
            const double reach = std::ldexp(base_reach, is_widened ? widening : 0),
                         so_far = market.variance(o, time);
            const double before = std::sqrt(so_far), after = std::sqrt(std::max(variance - so_far, 0.0));
            for (double side : {-1.0, 1.0}) {
                const double end = std::max(1 - paid, LOWEST_SHARE) * std::exp(side * reach);
                const double passes = normal(-side * std::log(end + paid) / before);
                const double matters = normal(side * (log_strike - std::log(end)) / after + after / 2);
                // Not a number only without variance, where the spot stays at the grid's middle.
                total += std::fmax(passes * matters * std::min(before * (end + paid), end), 0);
            }
        }
        return total;
    }

    // That Merton's process ever gets so far from the grid's middle: Chernoff's bound, by Doob's inequality.
    static double chance_to_pass(double reach, const Option& o, const Market& market) {
        const auto [intensity, mean, deviation] = market.jumps.seen_by(o);
        const double variance = market.variance(o, o.expiry);
        double chance = 0;
        for (double side : {-1.0, 1.0}) {
            double least = 0;
            for (double tilt = 4 / reach; tilt < 200 / reach; tilt *= 1.25) {
                const double by_jump = std::expm1(tilt * (side * mean + tilt * deviation * deviation / 2));
                const double cumulant = variance * tilt * tilt / 2 + intensity * o.expiry * by_jump;
                least = std::min(least, std::max(cumulant, 0.0) - tilt * reach);
            }
            chance += std::exp(least);
        }
        return chance;
    }

    void choose_outer_nodes(const Option& o, const Market& market) {
        using namespace pricing::grid;
        if (!market.has_model()) return;
        const double width = base_width(o, market);
        for (; outer_nodes < MOST_OUTER_NODES; ++outer_nodes) {
            const double reach = width * Grid::end_with(outer_nodes);
            const bool holds_all =
                market.local ? reach >= market.least_reach : chance_to_pass(reach, o, market) <= RARE;
            const double next = std::ldexp(width, widening) * Grid::end_with(outer_nodes + 1);
            if (holds_all || next > HALF_WIDTH * LARGEST_WIDTH) break;
        }
    }

    // What is left of the spot after large dividends is spread more widely.
    void choose_width(const Option& o, const Market& market) {
        const double width = base_width(o, market),
                     reach = std::exp(pricing::grid::DIVIDEND_DEVIATIONS * std::min(width, LARGEST_WIDTH));
        double paid = 0, needed = width;
        int count = 0;
        for (const auto [time, amount, kept] : market.dividends) {
            if (!market.is_within(time, o)) continue;
            ++count;
            paid += amount / o.spot * std::exp(-log_growth(o, market, time));
            const double middle = std::max(1 - paid, LOWEST_SHARE), high = std::max(reach - paid, middle);
            const double low = std::max(1 / reach - paid, std::min(1 / reach, LOWEST_SHARE) * middle);
            needed = std::max(needed, std::log(std::max(high / middle, middle / low)) / HALF_WIDTH);
            if (needed > width && !widened_from) widened_from = count;
        }
        if (needed > width) widening = std::ceil(std::log2(needed / width));
        while (std::ldexp(width, widening) > LARGEST_WIDTH) --widening;
        if (widening <= 0) widened_from = 0;
    }
};

}  // namespace ncp
