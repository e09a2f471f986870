// Prices puts and calls on one factor. With the payoff g, the value u solves the obstacle problem
//
//     min(-u_t - variance / 2 S^2 u_SS - (rate - yield) S u_S + rate u - jumps,  u - g) = 0.
//
// A formula serves where one will do, and in a flat market the integral equation of Andersen, Lake and
// Offengenden (2016). Else each time step is a tridiagonal LCP (Brennan and Schwartz, 1977), and finer and
// finer grids are extrapolated. common/march.hpp and common/integral.hpp have the forms that the kernels
// solve, and settings.hpp the numbers.
#pragma once
#include "flat.hpp"
#include "grids.hpp"

namespace ncp {

// Richardson's, for errors of the second order. Across the boundary only the price extrapolates.
inline Value extrapolated(const GridValue& coarse, const GridValue& fine) {
    Value v = fine;
    if (fine.is_exercised) return v;
    v.price += (fine.price - coarse.price) / 3;
    if (coarse.is_exercised) return v;
    v.delta += (fine.delta - coarse.delta) / 3;
    v.gamma += (fine.gamma - coarse.gamma) / 3;
    v.theta += (fine.theta - coarse.theta) / 3;
    return v;
}

// What holds in any model. Returns whether the option is exercised at once.
inline bool keep_within_limits(Value& v, const Option& o, const Market& market) {
    const double rounding = 1e-13 * std::max(o.spot, o.strike), sign = o.sign();
    // Only an American call can be exercised ahead of today's dividend.
    const Payment todays = market.is_american ? Payment{} : market.paid_if(market.is_today, o);
    Option now = o;
    now.spot = todays.spot_after(o.spot);
    const bool is_exercised =
        market.allows_exercise_today(o) && now.intrinsic() > 0 && v.price <= now.intrinsic() + rounding;
    if (is_exercised) v = {now.intrinsic(), -sign * todays.kept, 0, 0, v.error};
    v.price = std::max(v.price, 0.0);
    v.delta = -sign * std::max(-sign * v.delta, 0.0) + 0.0;
    v.gamma = std::max(v.gamma, 0.0);
    v.error = std::max(v.error, rounding);
    // Where nothing depends on the date, a right that lasts longer is worth no less.
    const bool is_timeless =
        market.is_american && !market.local && !market.varies(o) && !market.pays_in_life(o);
    v.theta = o.expiry == 0 ? 0 : is_timeless ? std::min(v.theta, 0.0) : v.theta;
    return is_exercised;
}

class Pricer {
public:
    const Market& market;
    Grids grids;
    FlatPricer flat;
    // Under local volatility, today's at the spot.
    double local_vol = 0;

    Pricer(const Machine& machine, const Market& market, Interrupt& interrupt)
        : market(market), grids(machine, market, interrupt), flat(machine, market, interrupt) {}

    // After today's dividend, and with its tolerance.
    Option prepared(Option o) const {
        using namespace pricing::tolerance;
        o.spot = market.paid_if(market.is_today, o).spot_after(o.spot);
        if (!(o.tol > 0))
            o.tol = std::min(DEFAULT_TOL, LOOSEST_DEFAULT * std::max(o.strike, NEARLY_ZERO * o.spot));
        o.tol = std::max(o.tol, TIGHTEST * std::max(o.spot, o.strike));
        return o;
    }

    static Option off_zero(Option o) {
        const double least = NEARLY_ZERO * std::max({o.spot, o.strike, 1e-100});
        o.spot = std::max(o.spot, least);
        o.strike = std::max(o.strike, least);
        return o;
    }

    int finest_level() const { return Grid::FINEST_LEVEL - (market.has_model() ? 2 : 0); }

    // No grid would do better than this share of the strike.
    static bool is_kept(const FlatOption& own) {
        return own.value.error <= std::max(own.option.tol, 1e-8 * own.option.strike);
    }

    // With `is_rough`, from the two coarsest levels alone.
    std::vector<Value> price(const std::vector<Option>& options, bool is_rough = false) {
        std::vector<Value> values(options.size());
        std::vector<Gridded> gridded;
        std::vector<FlatOption> flats;
        for (size_t k = 0; k < options.size(); ++k) {
            const Option o = prepared(options[k]);
            const auto [method, error] = choose_method(o, market);
            if (method != GRID) {
                values[k] = by_formula(method, o, market);
                values[k].error = error;
            } else if (flat.takes(o)) {
                flats.push_back({o, int(k)});
            } else {
                gridded.emplace_back(off_zero(o), market, k);
            }
        }
        flat.refine(flats, is_rough ? 1 : Rules::FINEST_LEVEL);
        for (const FlatOption& own : flats) {
            if (is_rough ? own.value.error < HUGE_VAL : is_kept(own))
                values[own.index] = own.value;
            else
                gridded.emplace_back(off_zero(own.option), market, own.index);
        }
        std::sort(gridded.begin(), gridded.end());
        refine(gridded, values, is_rough ? 1 : finest_level());
        for (const Gridded& own : gridded) {
            mend(values[own.index], prepared(options[own.index]), own.option);
            values[own.index].error += own.cohort.truncation_error(own.option, market) + market.local_error;
        }
        for (size_t k = 0; k < options.size(); ++k) {
            values[k].theta += diffusion_theta(values[k], prepared(options[k]));
            const double kept = market.paid_if(market.is_today, options[k]).kept;
            values[k].delta *= kept;
            values[k].gamma *= kept * kept;
            keep_within_limits(values[k], options[k], market);
        }
        return values;
    }

private:
    // A spot or strike of zero is priced as this share of the other.
    static constexpr double NEARLY_ZERO = 1e-7;

    // The time derivative that the equation of Black and Scholes gives.
    double diffusion_theta(const Value& v, const Option& o) const {
        const double rate = market.rate.at(0) + o.rate, yield = market.yield.at(0) + o.yield;
        const double vol = market.local ? local_vol : market.vol.at(0) + o.vol;
        return rate * v.price - (rate - yield) * o.spot * v.delta -
               vol * vol / 2 * o.spot * (o.spot * v.gamma);
    }

    void mend(Value& v, const Option& o, const Option& marched) const {
        v.price += v.delta * (o.spot - marched.spot);
        v.error += marched.strike - o.strike;
        if (!market.is_flat_for(o)) return;
        const Value floor = by_formula(FIXED_DATE, o, market);
        if (v.price < floor.price) v = {floor.price, floor.delta, floor.gamma, 0, v.error};
    }

    void refine(std::vector<Gridded> active, std::vector<Value>& values, int finest) {
        struct Progress {
            GridValue coarse;
            double price = 0, change = 0, weight = 1;
        };
        std::vector<Progress> progress(active.size());
        for (int level = 0; !active.empty(); ++level) {
            const std::vector<GridValue> results = grids.values(active, level);
            size_t kept = 0;
            for (size_t k = 0; k < active.size(); ++k) {
                Progress own = progress[k];
                double onward = 1;
                if (level > 0) {
                    Value v = extrapolated(own.coarse, results[k]);
                    const double earlier = level > 2 ? own.change : 0;
                    own.change = std::abs(v.price - std::exchange(own.price, v.price));
                    v.error =
                        std::max(v.error, estimate(own.change, earlier, std::abs(v.price - results[k].price),
                                                   v.price, level, active[k]));
                    onward = level == finest ? 0
                             : level < 2     ? 1
                                             : onward_share(v.error, active[k].option.tol);
                    if (onward < 1) values[active[k].index].add(own.weight * (1 - onward), v);
                }
                own.coarse = results[k];
                own.weight *= onward;
                if (onward == 0) continue;
                active[kept] = active[k];
                progress[kept++] = own;
            }
            active.erase(active.begin() + kept, active.end());
        }
    }

    // Two extrapolated prices can agree by chance. So the estimate also heeds the change before, the
    // extrapolation's own correction, and a share of the price: more where boundaries hop from node to node.
    double estimate(double change, double earlier, double correction, double price, int level,
                    const Gridded& own) const {
        using namespace pricing::estimate;
        const Option& o = own.option;
        const bool hops = own.cohort.exercise == ANYWHERE;
        const double noise =
            hops ? std::ldexp(HOPPING_SHARE * price, -2 * level)
                 : LEAST_SHARE * std::min({price, 0.3 * o.spot, 0.3 * o.strike}) / std::pow(6.0, level);
        // Next to today's boundary the grids converge more slowly.
        const double distance =
            (price - o.sign() * (o.strike - o.spot)) / (NEAR_BOUNDARY * o.strike * own.width);
        const double nearness = hops                              ? 1
                                : own.cohort.exercise == AT_DATES ? 0
                                                                  : 1 / (1 + distance * distance);
        // So do the finer grids everywhere, on which the errors that extrapolate well are gone; and all
        // grids under a local volatility that is not smooth.
        const double last = LAST + (LAST_NEAR_BOUNDARY - LAST) * (level > 3 || market.local ? 1 : nearness);
        // Jumps of nearly one size land between the nodes, with an error that does not extrapolate.
        // Nor does that of a boundary which comes and goes at the knots of a curve.
        const bool are_sharp =
            market.jumps.intensity > 0 && market.jumps.deviation < SHARP * own.width / (1 << level);
        const double doubt = are_sharp || level > 3 || own.cohort.breaks_key ? 2 : 1;
        return std::max({last * change, EARLIER * earlier, doubt * CORRECTION * correction, noise});
    }
};

}  // namespace ncp
