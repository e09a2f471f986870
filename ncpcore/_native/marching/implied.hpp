// Implied volatilities: a closed-form guess, secant steps on the coarse grids, and a last few on the full
// price.
#pragma once
#include "pricer.hpp"

namespace ncp {

constexpr double LARGEST_VOL = 10;
enum Outcome { FOUND, TOO_LOW, NO_TIME_VALUE, EXPIRED, TOO_HIGH, MISSING, INFINITE };

struct Implied {
    Outcome outcome = FOUND;
    double vol = NAN, limit = 0;  // the price that was too near or out of reach
};

// Safeguarded secants on the root of the time value, which is nearly linear where the option leaves its
// floor.
class VolSearch {
public:
    double vol;
    int index;

    VolSearch(const Option& o, const Market& market, double price, double floor, int index)
        : index(index), floor(floor), target(std::sqrt(price - floor)) {
        guess(o, market, price);
    }

    // The grids that follow have another root, but nearly the same slope.
    void begin_again() {
        low = 0;
        high = HUGE_VAL;
        steps = 0;
    }

    bool is_out_of_reach() const { return low >= LARGEST_VOL; }

    // Takes the price at `vol`, and moves on. Returns whether the new `vol` is likely within `accuracy`.
    bool advance(double price, double accuracy) {
        using namespace pricing::implied;
        const double miss = std::sqrt(std::max(price - floor, 0.0)) - target;
        const bool is_flat = miss <= -target * (1 - 1e-3);
        (miss < 0 ? low : high) = vol;
        if (miss == 0 || is_out_of_reach() || ++steps > MOST_STEPS) return true;
        const double secant = (miss - last_miss) / (vol - last_vol), moved = std::abs(vol - last_vol);
        const bool is_measured = steps > 1 && !is_flat && !was_flat && secant > 0 && secant < HUGE_VAL;
        if (is_measured) slope = secant;
        is_slope_known |= is_measured;
        last_vol = vol;
        last_miss = miss;
        was_flat = is_flat;
        const double next = vol - miss / slope;
        if (is_flat || !(next > low && next < std::min({high, 2 * vol, LARGEST_VOL})) ||
            (steps > PATIENCE && steps % 2)) {
            vol = high < HUGE_VAL ? (low + high) / 2 : std::min((steps > 2 ? 2 : 1.2) * vol, LARGEST_VOL);
            return high - low <= accuracy * std::min(vol, 1.0);
        }
        const double step = std::abs(next - vol);
        vol = next;
        const double left = is_measured && step < moved / 3 ? std::min(step / moved, LEFT)
                            : is_slope_known && steps == 1  ? LEFT
                                                            : 1;
        return left * step <= accuracy * std::min(vol, 1.0);
    }

private:
    double floor, target, slope = 1, low = 0, high = HUGE_VAL, last_vol = 0, last_miss = 0;
    int steps = 0;
    bool was_flat = false, is_slope_known = false;

    // The European volatility that gives the same time value, on the spot less its dividends.
    void guess(Option o, const Market& market, double price) {
        using namespace pricing::implied;
        for (const auto [time, amount, kept] : market.dividends)
            if (market.is_within(time, o) || market.is_at_expiry(time, o))
                o.spot = std::max(kept * o.spot - amount * std::exp(-market.rate.integral(time, o.rate)),
                                  0.05 * o.spot);
        Put put = Put::of(o, market);
        put.vol = 0;
        const double own_floor = put.european(put.expiry).price;
        const double wanted =
            std::log(price - (floor + own_floor) / 2 > 0 ? price - (floor + own_floor) / 2 : price - floor);
        double vega = 0;
        put.vol = USUAL;
        for (int count = 0; count < 12; ++count) {
            const Value v = put.european(put.expiry);
            const double time_value = v.price - own_floor;
            vega = v.gamma * put.spot * put.spot * put.vol * put.expiry;
            const double step =
                time_value > 0 && vega > 0 ? (wanted - std::log(time_value)) * time_value / vega : put.vol;
            put.vol = std::min(put.vol + std::clamp(step, -0.6 * put.vol, put.vol), LARGEST_VOL);
            if (std::abs(step) < 1e-2 * put.vol) break;
        }
        vol = put.vol > 0 ? put.vol : USUAL;
        slope = vega > 0 ? vega / (2 * target) : target / vol;
    }
};

inline std::vector<Implied> implied_vols(Pricer& pricer, std::vector<Option> options, const double* prices) {
    using namespace pricing::implied;
    std::vector<Implied> results(options.size());
    std::vector<VolSearch> searches;
    for (Option& o : options) o.vol = 0;
    const std::vector<Value> floors = pricer.price(options);
    for (size_t k = 0; k < options.size(); ++k) {
        const double floor = results[k].limit = floors[k].price,
                     rounding = 1e-13 * std::max(options[k].spot, options[k].strike);
        Outcome& outcome = results[k].outcome;
        if (!std::isfinite(prices[k]))
            outcome = std::isnan(prices[k]) ? MISSING : INFINITE;
        else if (prices[k] < floor - rounding)
            outcome = TOO_LOW;
        else if (options[k].expiry == 0)
            outcome = EXPIRED;
        else if (prices[k] <= floor + rounding)
            outcome = NO_TIME_VALUE;
        if (outcome == FOUND)
            searches.emplace_back(pricer.prepared(options[k]), pricer.market, prices[k], floor, k);
    }
    for (bool is_rough : {true, false}) {
        std::vector<VolSearch*> active;
        for (VolSearch& search : searches) {
            search.begin_again();
            active.push_back(&search);
        }
        while (!active.empty()) {
            std::vector<Option> trials;
            for (const VolSearch* search : active) {
                trials.push_back(options[search->index]);
                trials.back().vol = search->vol;
            }
            const std::vector<Value> values = pricer.price(trials, is_rough);
            size_t kept = 0;
            for (size_t k = 0; k < active.size(); ++k) {
                const double tightening =
                    trials[k].tol > 0 ? std::min(trials[k].tol / (1e-5 * trials[k].strike), 1.0) : 1;
                results[active[k]->index].limit = values[k].price;
                if (!active[k]->advance(values[k].price,
                                        is_rough ? ROUGH : FINE * std::max(tightening, 1e-4)))
                    active[kept++] = active[k];
            }
            active.resize(kept);
        }
    }
    for (const VolSearch& search : searches) {
        results[search.index].outcome = search.is_out_of_reach() ? TOO_HIGH : FOUND;
        results[search.index].vol = search.is_out_of_reach() ? NAN : search.vol;
    }
    return results;
}

}  // namespace ncp
