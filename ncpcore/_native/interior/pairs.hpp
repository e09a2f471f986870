// All that the interior-point method keeps complementary: the bounds and the curved cones together.
#pragma once
#include "bounds.hpp"
#include "cone_pairs.hpp"

namespace ncp {

class Pairs {
public:
    Bounds bounds;
    ConePairs cones;
    // Set by `measure`: the mean product, and the sum of each part's duals.
    double mu = 0, dual_sums[2] = {};

    Pairs(const ScaledProblem& problem, JordanFrames& frames)
        : bounds(problem), cones(problem, frames), n(problem.n) {}

    double count(int part) const { return bounds.counts[part] + cones.counts[part]; }
    double count() const { return count(0) + count(1); }

    Direction new_direction() const {
        Direction d;
        d.x.resize(n);
        for (auto* buffer : {&d.slack, &d.dual}) buffer->resize(bounds.size());
        for (auto* buffer : {&d.scaled_x, &d.scaled_dual, &d.cone_dual}) buffer->resize(cones.dual.size());
        return d;
    }

    // Also takes the duals off `residual`, which holds F.
    void measure(const double* x, double* residual) {
        Totals totals;
        bounds.measure(residual, totals);
        cones.measure(x, residual, totals);
        mu = totals.products / std::max(count(), 1.0);
        std::copy_n(totals.duals, 2, dual_sums);
    }

    double mu_after(const Direction& d, const Steps& steps) const {
        double change = 0;
        for (int s : {0, 1})
            change +=
                steps.of[s] * (d.by_slack[s] + steps.of[!s] * d.by_both[s]) + steps.of[!s] * d.by_dual[s];
        return std::max(mu + change / std::max(count(), 1.0), 0.0);
    }

    // Also sets the frames, in which the Newton system then stands. Returns false if x has none.
    bool add_to_diagonal(const double* x, double* shifts) {
        bounds.add_to_diagonal(shifts);
        return cones.add_to_diagonal(x, shifts);
    }

    // Each `aim` adds its share to the right side of the Newton system.
    void aim_predictor(Direction& d) const {
        d.is_predictor = true;
        cones.aim_predictor(d);
    }

    // At `sigma_mu`, less `weight` times the second-order error of the predictor.
    void aim_corrector(Direction& d, double sigma_mu, const Direction& predictor, double weight,
                       double* right) {
        d.is_predictor = false;
        bounds.aim_corrector(d, sigma_mu, predictor, weight, right);
        cones.aim_corrector(d, sigma_mu, predictor, weight, right);
    }

    // Gondzio's corrector: pulls the products that a longer step would leave far from `sigma_mu` towards it.
    void aim_gondzio_corrector(Direction& d, double sigma_mu, const Direction& base, const Steps& longer,
                               double* right) {
        d.is_predictor = false;
        bounds.aim_gondzio_corrector(d, sigma_mu, base, longer, right);
        cones.aim_gondzio_corrector(d, sigma_mu, base, longer, right);
    }

    // From d.x, finds the rest of the direction, and the steps that end on the boundary.
    Steps complete(Direction& d) {
        for (int s : {0, 1}) d.by_slack[s] = d.by_dual[s] = d.by_both[s] = d.rates[s] = 0;
        d.is_predictor ? bounds.complete<true>(d) : bounds.complete<false>(d);
        cones.complete(d);
        return {{1 / d.rates[0], 1 / d.rates[1]}};
    }

    // Goes at most this fraction of the way to the boundary.
    Steps choose_steps(Direction& d, const Steps& longest, double fraction) const {
        const Steps full = longest.capped();
        if (!cones.frames.empty())
            fraction = std::min(fraction, ipm::CONE_FRACTION + ipm::CONE_FRACTION_BONUS * full.least());
        cones.adopt(d);
        return bounds.shortened(d, longest.times(fraction).capped(), full,
                                ipm::BLOCKING_PRODUCT * mu_after(d, full));
    }

    // Takes the duals that a step would first_ratio to off `residual`.
    void subtract_duals(const Direction& d, const Steps& steps, double* residual) const {
        bounds.subtract_duals(d, steps, residual);
        cones.subtract_duals(d, steps, residual);
    }

    // Returns how many of the bounds' indicators changed.
    int move(const Direction& d, const Steps& steps) {
        cones.move(d, steps);
        return bounds.move(d, steps);
    }

private:
    int n;
};

}  // namespace ncp
