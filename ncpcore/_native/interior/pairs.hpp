// All that the interior-point method keeps complementary: the bounds and the curved cones together.
#pragma once
#include "bounds.hpp"
#include "curved.hpp"

namespace ncp {

class Pairs {
public:
    Bounds bounds;
    Curved cones;
    // Set by `measure`: the mean product, and the sum of each side's duals.
    double gap = 0, dual_sums[2] = {};

    Pairs(const ScaledProblem& problem, Frames& frames)
        : bounds(problem), cones(problem, frames), n(problem.n) {}

    double count(int side) const { return bounds.counts[side] + cones.counts[side]; }
    double count() const { return count(0) + count(1); }

    Direction new_direction() const {
        Direction d;
        d.x.resize(n);
        for (auto* part : {&d.slack, &d.dual}) part->resize(bounds.size());
        for (auto* part : {&d.scaled_x, &d.scaled_dual, &d.cone_dual}) part->resize(cones.dual.size());
        return d;
    }

    // Also takes the duals off `residual`, which holds F.
    void measure(const double* x, double* residual) {
        Totals totals;
        bounds.measure(residual, totals);
        cones.measure(x, residual, totals);
        gap = totals.products / std::max(count(), 1.0);
        std::copy_n(totals.duals, 2, dual_sums);
    }

    double gap_after(const Direction& d, const Steps& steps) const {
        double change = 0;
        for (int s : {0, 1})
            change +=
                steps.of[s] * (d.by_slack[s] + steps.of[!s] * d.by_both[s]) + steps.of[!s] * d.by_dual[s];
        return std::max(gap + change / std::max(count(), 1.0), 0.0);
    }

    // Also sets the frames, in which the Newton system then stands. Returns false if x has none.
    bool add_to_diagonal(const double* x, double* shifts) {
        bounds.add_to_diagonal(shifts);
        return cones.add_to_diagonal(x, shifts);
    }

    // Each `aim` adds its part to the right side of the Newton system.
    void aim_at_zero(Direction& d) const {
        d.is_predictor = true;
        cones.aim_at_zero(d);
    }

    // At `centre`, less `weight` times the second-order error of the predictor.
    void aim(Direction& d, double centre, const Direction& predictor, double weight, double* right) {
        d.is_predictor = false;
        bounds.aim(d, centre, predictor, weight, right);
        cones.aim(d, centre, predictor, weight, right);
    }

    // Gondzio's corrector: pulls the products that a longer step would leave far from `centre` towards it.
    void aim_better(Direction& d, double centre, const Direction& base, const Steps& longer, double* right) {
        d.is_predictor = false;
        bounds.aim_better(d, centre, base, longer, right);
        cones.aim_better(d, centre, base, longer, right);
    }

    // From d.x, finds the rest of the direction, and the steps that end on the boundary.
    Steps complete(Direction& d) {
        for (int s : {0, 1}) d.by_slack[s] = d.by_dual[s] = d.by_both[s] = d.rates[s] = 0;
        d.is_predictor ? bounds.complete<true>(d) : bounds.complete<false>(d);
        cones.complete(d);
        return {{1 / d.rates[0], 1 / d.rates[1]}};
    }

    // Stops short of the boundary. A curved one gets more room, since a point near it can hardly turn.
    Steps choose_steps(Direction& d, const Steps& longest) const {
        constexpr double KEPT = 0.05, MOST_SHARE = 0.9999;
        const Steps full = longest.capped();
        const double share = cones.frames.empty() ? MOST_SHARE : 0.8 + 0.19 * full.least();
        cones.adopt(d);
        return bounds.shortened(d, longest.times(share).capped(), full, KEPT * gap_after(d, full));
    }

    // Takes the duals that a step would lead to off `residual`.
    void subtract_duals(const Direction& d, const Steps& steps, double* residual) const {
        bounds.subtract_duals(d, steps, residual);
        cones.subtract_duals(d, steps, residual);
    }

    // Returns how many bounds changed their mind about closing.
    int move(const Direction& d, const Steps& steps) {
        cones.move(d, steps);
        return bounds.move(d, steps);
    }

private:
    int n;
};

}  // namespace ncp
