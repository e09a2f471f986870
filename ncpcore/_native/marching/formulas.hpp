// Closed forms, and the bounds that say when one is good enough.
#pragma once
#include "market.hpp"

namespace ncp {

inline double normal(double z) { return 0.5 * std::erfc(-z * M_SQRT1_2); }
inline double density(double z) { return std::exp(-z * z / 2) * (M_2_SQRTPI * M_SQRT1_2 / 2); }

// With constant terms. A call is the put with spot and strike, and rate and yield, swapped.
struct Put {
    double spot, strike, expiry, rate, yield, vol;

    // With the mean terms of the option's life.
    static Put of(const Option& o, const Market& market) {
        const bool varies = market.varies(o);
        const double rate =
            varies ? market.rate.integral(o.expiry, o.rate) / o.expiry : market.rate.at(0) + o.rate;
        const double yield =
            varies ? market.yield.integral(o.expiry, o.yield) / o.expiry : market.yield.at(0) + o.yield;
        const double vol =
            varies ? std::sqrt(market.variance(o, o.expiry) / o.expiry) : market.vol.at(0) + o.vol;
        return o.is_call ? Put{o.strike, o.spot, o.expiry, yield, rate, vol}
                         : Put{o.spot, o.strike, o.expiry, rate, yield, vol};
    }

    double deviation() const { return vol * std::sqrt(expiry); }
    bool has_terms_of(const Put& other) const {
        return vol == other.vol && expiry == other.expiry && rate == other.rate && yield == other.yield;
    }

    // A price is homogeneous in spot and strike, which turns the put's derivatives into the call's.
    Value as_call(Value v) const {
        const double ratio = strike > 0 ? spot / strike : 0;
        v.delta = strike > 0 ? v.price / strike - ratio * v.delta : 0;
        v.gamma = ratio * (ratio * v.gamma);
        return v;
    }

    // Right in the limits of zero variance, spot and strike.
    Value european(double t) const {
        const double spread = vol * std::sqrt(t), share = std::exp(-yield * t),
                     cash = strike * std::exp(-rate * t);
        const double moneyness = spot * share == cash ? 0 : std::log(spot * share) - std::log(cash);
        const double d1 = (moneyness == 0 ? 0 : moneyness / spread) + spread / 2, held = share * normal(-d1);
        const double gamma = share * density(d1) / (spot * spread);
        return {std::max(cash * normal(spread - d1) - spot * held, 0.0), -held,
                std::isfinite(gamma) ? gamma : 0};
    }

    // The best of three European puts: for the expiry, for now, and for the best date at zero volatility.
    Value best_fixed_date() const {
        const double carry = rate - yield, turning = std::log(rate * strike / (yield * spot)) / carry;
        Value best = european(expiry);
        if (strike - spot > best.price) best = {strike - spot, -1, 0};
        if (!(turning > 0 && turning < expiry)) return best;
        Value interior = european(turning);
        // That date moves with the spot, which gives the price a curvature.
        interior.gamma += interior.delta * yield / (carry * spot);
        return interior.price > best.price ? interior : best;
    }

    // The most that early exercise can add: it earns rate * strike - yield * spot while spot < strike.
    double premium_bound(double most_rate, double least_yield, double least_rate) const {
        const double income = std::max({most_rate, most_rate - least_yield, 0.0});
        return income * strike * expiry * std::exp(std::max(-least_rate, 0.0) * expiry);
    }

    // Its `error` is the most by which it exceeds this put: what its rule would collect after the expiry.
    Value perpetual() const {
        if (!(rate > 0)) return {0, 0, 0, 0, HUGE_VAL};
        const double variance = vol * vol, drift = rate - yield - variance / 2;
        const double root = std::sqrt(drift * drift + 2 * rate * variance);
        const double power = drift > 0 ? (drift + root) / variance : 2 * rate / (root - drift);
        const double distance = std::max(std::log(spot / strike) + std::log1p(1 / power), 0.0);
        const double price = strike / (1 + power) * std::exp(-power * distance);
        Value v{price, -power * price / spot, power * (power + 1) * price / spot / spot};
        if (!std::isfinite(v.price + v.delta + v.gamma + distance)) return {0, 0, 0, 0, HUGE_VAL};
        if (distance == 0) return {strike - spot, -1, 0};
        const double near = (distance - root * expiry) / deviation(),
                     far = (distance + root * expiry) / deviation();
        // The normal tail beyond `far` over its density, by Laplace's fraction where both underflow.
        const double mills =
            far < 30 ? normal(-far) / density(far) : 1 / (far + 1 / (far + 2 / (far + 3 / far)));
        v.error = price * std::abs(normal(near) - density(near) * mills);
        if (!(v.error >= 0)) v.error = HUGE_VAL;
        return v;
    }
};

// At zero volatility: the best date on the spot's one path. Today's dividend has been paid.
inline Value certain_value(const Option& o, const Market& market) {
    enum Kind { KNOT, DIVIDEND, DATE };
    struct Event {
        double time;
        Kind kind;
        double amount, kept = 1;
    };
    std::vector<Event> events{{o.expiry, DATE, 0}};
    for (const auto [time, amount, kept] : market.dividends)
        if (market.is_within(time, o) || market.is_at_expiry(time, o))
            events.push_back({market.is_within(time, o) ? time : o.expiry, DIVIDEND, amount, kept});
    for (double time : market.exercise_dates)
        if (market.is_within(time, o)) events.push_back({time * (1 + market.SAME_TIME / 2), DATE, 0});
    for (const Curve* curve : {&market.rate, &market.yield})
        for (double time : curve->knots)
            if (time < o.expiry) events.push_back({time, KNOT, 0});
    std::sort(events.begin(), events.end(), [](const Event& a, const Event& b) {
        return std::pair(a.time, a.kind) < std::pair(b.time, b.kind);
    });
    // Today's worth of the strike and of the share, if handed over at `now`; and the latter's slope in the
    // spot.
    double now = 0, cash = o.strike, discount = 1, share = o.spot, slope = 1;
    Value best;
    const auto consider = [&](double strike_worth, double factor) {
        const double price = o.sign() * (strike_worth - share * factor);
        if (price > best.price) best = {price, -o.sign() * slope * factor};
    };
    if (market.allows_exercise_today(o)) consider(cash, 1);
    for (const Event& event : events) {
        const double length = event.time - now, middle = now + length / 2;
        const double rate = market.rate.at(middle) + o.rate, yield = market.yield.at(middle) + o.yield;
        const double turning = std::log(rate * cash / (yield * share)) / (rate - yield);
        if (market.is_american && turning > 0 && turning < length)
            consider(cash * std::exp(-rate * turning), std::exp(-yield * turning));
        now = event.time;
        discount *= std::exp(-rate * length);
        cash = o.strike * discount;
        share *= std::exp(-yield * length);
        slope *= std::exp(-yield * length);
        if (market.is_american) consider(cash, 1);
        share = std::max(event.kept * share - event.amount * discount, 0.0);
        slope *= event.kept;
        if (share == 0 && event.amount > 0) slope = 0;
        if (market.is_american || event.kind == DATE) consider(cash, 1);
    }
    return best;
}

enum Method { FIXED_DATE, PERPETUAL, EUROPEAN, CERTAIN, GRID };

inline Value by_formula(Method method, const Option& o, const Market& market) {
    if (method == CERTAIN) return certain_value(o, market);
    const Put put = Put::of(o, market);
    const Value v = method == FIXED_DATE  ? put.best_fixed_date()
                    : method == PERPETUAL ? put.perpetual()
                                          : put.european(put.expiry);
    return o.is_call ? put.as_call(v) : v;
}

struct Choice {
    Method method;
    double error;  // of a formula
};

// A formula replaces the grid where it is provably within a small share of the tolerance.
inline Choice choose_method(const Option& o, const Market& market) {
    using namespace pricing::formula;
    if (o.expiry == 0) return {FIXED_DATE, 0};
    if (market.has_model()) return {GRID, 0};
    const Put put = Put::of(o, market);
    const double deviation = put.deviation(),
                 ceiling = put.strike * std::exp(std::max(-put.rate, 0.0) * put.expiry);
    const bool pays = market.pays_in_life(o);
    if (!market.is_american && !pays && !market.has_dates_in_life(o)) return {EUROPEAN, 0};
    if (market.is_american && !pays && !market.varies(o)) {
        double doubt = std::min(put.premium_bound(put.rate, put.yield, put.rate), 2 * ceiling * deviation);
        if (doubt > 0) doubt = std::min(doubt, ceiling - put.best_fixed_date().price);
        if (put.spot == 0 || put.strike == 0 || doubt <= 0) return {FIXED_DATE, 0};
        const double gap = put.perpetual().error, error = std::min(gap, doubt);
        const bool needs_grid =
            error > SHARE * o.tol && deviation > NEARLY_CERTAIN && deviation < LARGEST_DEVIATION;
        return {needs_grid ? GRID : gap < doubt ? PERPETUAL : FIXED_DATE, error};
    }
    if (deviation <= NEARLY_CERTAIN) return {CERTAIN, std::max(o.spot, o.strike) * deviation};
    if (pays) return {GRID, 0};
    const auto range = [&](bool of_yield) {
        const auto [least, most] = (of_yield ? market.yield : market.rate).range_before(o.expiry);
        return std::pair(least + (of_yield ? o.yield : o.rate), most + (of_yield ? o.yield : o.rate));
    };
    const double premium =
        put.premium_bound(range(o.is_call).second, range(!o.is_call).first, range(o.is_call).first);
    return {premium <= SHARE * o.tol ? EUROPEAN : GRID, premium};
}

}  // namespace ncp
