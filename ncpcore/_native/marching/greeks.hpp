// Derivatives in the volatility and the rate, by small bumps with the method, the grid and the steps frozen.
//
// The march is smooth in its inputs, so nothing is gained by a large bump, which would cross the boundary.
#pragma once
#include <array>

#include "pricer.hpp"

namespace ncp {

enum Greek { VEGA_AND_RHO, VANNA_AND_VOLGA };
using Pair = std::array<double, 2>;

class Bumps {
public:
    Bumps(Pricer& pricer, Greek greek) : pricer(pricer), market(pricer.market), greek(greek) {}

    std::vector<Pair> slopes(const std::vector<Option>& options) {
        std::vector<Pair> results(options.size());
        std::vector<Gridded> active;
        std::vector<FlatOption> flats;
        for (size_t k = 0; k < options.size(); ++k) {
            const Option o = pricer.prepared(options[k]);
            const Method method = choose_method(o, market).method;
            if (method == GRID) {
                if (pricer.flat.takes(o))
                    flats.push_back({o, int(k)});
                else
                    active.emplace_back(pricer.off_zero(o), market, k);
                continue;
            }
            Value values[POINTS];
            for (int point = 0; point < POINTS; ++point)
                values[point] = by_formula(method, bumped(o, point), market);
            results[k] = differences(o, values);
        }
        bump_flat(flats, results, active);
        std::sort(active.begin(), active.end());
        refine(std::move(active), results);
        for (size_t k = 0; k < options.size() && greek == VANNA_AND_VOLGA; ++k)
            results[k][0] *= market.paid_if(market.is_today, options[k]).kept;
        return results;
    }

private:
    Pricer& pricer;
    const Market& market;
    Greek greek;

    static constexpr int POINTS = 3;

    static double rate_step(const Option& o) { return 1e-6 / std::max(o.expiry, 1.0); }

    // A second difference needs a step that averages over the cells.
    double vol_step(const Option& o) const {
        const double vol = o.expiry > 0 ? std::sqrt(market.variance(o, o.expiry) / o.expiry) : 0;
        return (greek == VEGA_AND_RHO ? 1e-5 : 2e-2) * std::max(vol, 1e-3);
    }

    Option bumped(Option o, int point) const {
        if (greek == VEGA_AND_RHO) {
            if (point == 1) o.vol += vol_step(o);
            if (point == 2) o.rate += rate_step(o);
            return o;
        }
        // The points straddle the option, unless that would take a volatility below zero.
        const double step = vol_step(o),
                     room = market.local ? step : market.vol.range_before(o.expiry).first + o.vol;
        o.vol += point * step - std::min(room, step);
        return o;
    }

    Pair differences(const Option& o, const Value* v) const {
        const double step = vol_step(o);
        if (greek == VEGA_AND_RHO)
            return {(v[1].price - v[0].price) / step, (v[2].price - v[0].price) / rate_step(o)};
        return {(v[2].delta - v[0].delta) / (2 * step),
                (v[0].price - 2 * v[1].price + v[2].price) / (step * step)};
    }

    // On the level that the price needed. Those on which the integral equation fails go to the grids.
    void bump_flat(std::vector<FlatOption>& flats, std::vector<Pair>& results, std::vector<Gridded>& failed) {
        pricer.flat.refine(flats, Rules::FINEST_LEVEL);
        std::vector<FlatOption> all;
        for (const FlatOption& own : flats)
            for (int point = 0; point < POINTS; ++point)
                all.push_back({bumped(own.option, point), own.index, {}, std::max(own.level, 1)});
        pricer.flat.price_on_levels(all);
        for (size_t k = 0; k < flats.size(); ++k) {
            Value values[POINTS];
            for (int point = 0; point < POINTS; ++point) values[point] = all[k * POINTS + point].value;
            const Pair own = results[flats[k].index] = differences(flats[k].option, values);
            if (!Pricer::is_kept(flats[k]) || !std::isfinite(own[0] + own[1]))
                failed.emplace_back(pricer.off_zero(flats[k].option), market, flats[k].index);
        }
    }

    // As a share of the default.
    static double tightening(const Option& o) { return std::min(o.tol / (1e-5 * o.strike), 1.0); }

    // How far two grids may differ, in units of the accuracy wanted.
    double allowed_difference(double delta, bool are_coarsest) const {
        using namespace pricing::greeks;
        if (greek == VANNA_AND_VOLGA) return are_coarsest ? 1 : LATER;
        if (delta < NEARLY_EXERCISED) return are_coarsest ? 0 : 1;
        return are_coarsest ? COARSEST : LATER;
    }

    bool agree(const Option& o, const Pair& coarse, const Pair& fine, double allowed) const {
        using namespace pricing::greeks;
        const double allowance = std::sqrt(tightening(o)) * allowed, unit = std::min(o.spot, o.strike);
        const auto is_near = [&](int k, double floor) {
            return std::abs(fine[k] - coarse[k]) <= allowance * std::max(SHARE * std::abs(fine[k]), floor);
        };
        if (greek == VEGA_AND_RHO) return is_near(0, FLOOR * unit) && is_near(1, FLOOR * unit);
        return is_near(0, 30 * FLOOR) && is_near(1, 30 * FLOOR * unit);
    }

    // By option and point.
    std::vector<GridValue> bumped_values(const std::vector<Gridded>& options, int level) const {
        const size_t n = POINTS;
        std::vector<Gridded> all;
        all.reserve(n * options.size());
        for (const Gridded& own : options) {
            for (size_t point = 0; point < n; ++point) {
                all.push_back(own);
                all.back().option = bumped(own.frozen, point);
            }
        }
        // Otherwise a bump changes the schedule, and so needs a march of its own.
        if (!market.has_model() && market.vol.knots.empty()) return pricer.grids.values(all, level);
        std::vector<GridValue> values(all.size());
        for (size_t point = 0; point < n; ++point) {
            std::vector<Gridded> some;
            for (size_t k = point; k < all.size(); k += n) some.push_back(all[k]);
            const std::vector<GridValue> own = pricer.grids.values(some, level);
            for (size_t k = 0; k < own.size(); ++k) values[k * n + point] = own[k];
        }
        return values;
    }

    void refine(std::vector<Gridded> active, std::vector<Pair>& results) {
        using namespace pricing::greeks;
        const int first = greek == VANNA_AND_VOLGA;
        std::vector<Pair> coarse(active.size());
        for (int level = first; !active.empty(); ++level) {
            const std::vector<GridValue> values = bumped_values(active, level);
            size_t kept = 0;
            for (size_t k = 0; k < active.size(); ++k) {
                Value own[POINTS];
                bool is_exercised = false;
                for (int point = 0; point < POINTS; ++point) {
                    own[point] = values[k * POINTS + point];
                    is_exercised |= values[k * POINTS + point].is_exercised;
                }
                const Pair fine = differences(active[k].frozen, own);
                for (int m : {0, 1}) results[active[k].index][m] = fine[m] + (fine[m] - coarse[k][m]) / 3;
                // The caller leaves out what is exercised, so a grid that says otherwise is too coarse.
                const Option& o = active[k].frozen;
                const double allowed = allowed_difference(own[0].delta, level == first + 1);
                const bool is_done = level > first && !is_exercised && agree(o, coarse[k], fine, allowed);
                if (is_done || level == FINEST + (tightening(o) < 0.1)) continue;
                active[kept] = active[k];
                coarse[kept++] = fine;
            }
            active.erase(active.begin() + kept, active.end());
        }
    }
};

}  // namespace ncp
