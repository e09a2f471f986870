// Prices at other spots, read from the grids of an option's own spot.
#pragma once
#include "pricer.hpp"

namespace ncp {

class Ladders {
public:
    // Both arrays have so many `rungs` for each option. A price is left alone where the grid does not serve.
    Ladders(Pricer& pricer, ptrdiff_t rungs, const double* spots, double* prices)
        : pricer(pricer), market(pricer.market), rungs(rungs), spots(spots), prices(prices) {}

    void price(const std::vector<Option>& options) {
        std::vector<Gridded> active;
        for (size_t k = 0; k < options.size(); ++k) {
            const Option o = pricer.prepared(options[k]);
            if (!(o.spot > 0 && o.strike > 0) || choose_method(o, market).method != GRID) continue;
            if (pricer.flat.takes(o)) continue;
            Gridded own(o, market, k);
            double furthest = -1;
            for (ptrdiff_t m = 0; m < rungs; ++m)
                if (is_near(own, m)) furthest = std::max(furthest, distance(own, m));
            if (furthest < 0) continue;
            own.cohort.hold_ladder(furthest);
            active.push_back(own);
        }
        std::sort(active.begin(), active.end());
        refine(std::move(active), options.size());
    }

private:
    // Beyond that level, or that many widths out, rungs are cheaper on grids of their own. A local
    // volatility has been probed only near the spot.
    static constexpr int FINEST_LEVEL = 5;
    static constexpr double FURTHEST = 12, FURTHEST_LOCAL = 3;
    Pricer& pricer;
    const Market& market;
    ptrdiff_t rungs;
    const double* spots;
    double* prices;

    double spot_of(const Gridded& own, ptrdiff_t rung) const {
        return market.paid_if(market.is_today, own.option).spot_after(spots[own.index * rungs + rung]);
    }

    // From the option's spot, in widths. Dividends stretch it.
    double distance(const Gridded& own, ptrdiff_t rung) const {
        const Payment paid = market.paid_if(market.is_within, own.option);
        return std::abs(std::log(paid.spot_after(spot_of(own, rung)) / paid.spot_after(own.option.spot))) /
               own.width;
    }

    bool is_near(const Gridded& own, ptrdiff_t rung) const {
        const double widths = distance(own, rung);
        return widths <= (market.local ? FURTHEST_LOCAL : FURTHEST) && widths * own.width < 2;
    }

    // By the polynomial in the spot through the nearest nodes.
    static double read(const Option& o, const Profile& profile, double spot) {
        constexpr int STENCIL = 6;
        const double place = std::log(spot / o.spot) / (o.sign() * profile.width);
        const int above = std::upper_bound(profile.x, profile.x + profile.nodes, place) - profile.x;
        const int first = std::clamp(above - STENCIL / 2, 0, profile.nodes - STENCIL);
        double nodes[STENCIL], values[STENCIL];
        for (int k = 0; k < STENCIL; ++k) {
            nodes[k] = o.spot * std::exp(o.sign() * profile.width * profile.x[first + k]);
            values[k] = profile.at(first + k) * (o.is_call ? nodes[k] : o.strike);
        }
        // Neville's scheme.
        for (int order = 1; order < STENCIL; ++order)
            for (int k = 0; k + order < STENCIL; ++k)
                values[k] += (values[k + 1] - values[k]) * (spot - nodes[k]) / (nodes[k + order] - nodes[k]);
        return values[0];
    }

    void refine(std::vector<Gridded> active, size_t count) {
        using namespace pricing::ladder;
        std::vector<double> plain(count * rungs), extrapolated(count * rungs), errors(count);
        for (int level = 0; level <= FINEST_LEVEL && !active.empty(); ++level) {
            pricer.grids.values(active, level, [&](const Gridded& own, const Profile& profile) {
                double& error = errors[own.index] = 0;
                for (ptrdiff_t m = 0, at = own.index * rungs; m < rungs; ++m, ++at) {
                    if (!is_near(own, m)) continue;
                    const double fine = read(own.option, profile, spot_of(own, m));
                    const double correction = (fine - std::exchange(plain[at], fine)) / 3;
                    const double change =
                        fine + correction - std::exchange(extrapolated[at], fine + correction);
                    error = std::max({error, LAST * std::abs(change), CORRECTION * std::abs(correction)});
                }
            });
            const auto is_done = [&](const Gridded& own) {
                if (level < 2 || !(errors[own.index] <= own.option.tol)) return false;
                for (ptrdiff_t m = 0, at = own.index * rungs; m < rungs; ++m, ++at)
                    if (is_near(own, m)) prices[at] = within_limits(own.option, spots[at], extrapolated[at]);
                return true;
            };
            active.erase(std::remove_if(active.begin(), active.end(), is_done), active.end());
        }
    }

    double within_limits(Option o, double spot, double price) const {
        Value v{price};
        o.spot = spot;
        keep_within_limits(v, o, market);
        return v.price;
    }
};

}  // namespace ncp
