// Finds a step's direction from factors that are ready: Mehrotra's predictor and corrector, and then
// Gondzio's further correctors.
#pragma once
#include "newton.hpp"
#include "pairs.hpp"

namespace ncp {

// The iterate, and what is asked of a direction from there.
struct Standpoint {
    const double *x, *f, *residual;     // the residual is F less the duals
    double infeasibility, lead, reach;  // as in InteriorPoint
    double least_centring, wanted_error;
    bool may_split;    // whether the sides may take steps of their own
    bool is_feasible;  // but for rounding
};

class DirectionSearch {
public:
    Direction direction;
    Buffer<double> right;  // of the Newton system that gave it
    Steps longest{};       // to the boundary
    double kept = 0;       // the share of the infeasibility that it leaves

    DirectionSearch(int n, Frames& frames, Pairs& pairs, NewtonSystem& system)
        : right(n), n(n), frames(frames), pairs(pairs), system(system) {}

    void claim_buffers() {
        for (Direction* d : {&direction, &other})
            if (d->x.empty()) *d = pairs.new_direction();
        other_right.resize(n);
    }

    void release_buffers() {
        direction = {};
        other = {};
        other_right = Buffer<double>();
    }

    // Two vectors that are idle until the next search.
    std::pair<Buffer<double>&, Buffer<double>&> idle_vectors() { return {other.x, other_right}; }

    // Returns false if the factors are of no use.
    bool find(const Machine& machine, const Standpoint& given, bool checks) {
        // Of the infeasibility, in a step. It bends a cone's path far more than it moves a bound's.
        const double most_kept = frames.empty() ? 0.3 : 0;
        at = given;
        Direction& predictor = other;
        // To chase rounding would send x far along nearly free directions, and cut every step short.
        const double rounding = at.is_feasible;
        for (int i = 0; i < n; ++i) right[i] = rounding * at.residual[i] - at.f[i];
        frames.enter(right.data());
        pairs.aim_at_zero(predictor);
        const Steps predicted = solve_for(machine, predictor).capped();
        const double ratio =
            std::min(pairs.gap_after(predictor, predicted) / std::max(pairs.gap, 1e-300), 1.0);
        const double centre = pairs.gap * std::max(at.least_centring, ratio * ratio * ratio);
        // Where the problem has no interior, x runs off if the infeasibility falls faster than the gap.
        kept = std::min(most_kept, at.lead * centre / std::max(at.infeasibility, 1e-300));
        kept = std::max(kept, rounding);
        pull = centre / (at.reach * at.reach);
        // After a short predictor its second-order term is far too large.
        pairs.aim(direction, centre, predictor, std::min(1.0, 5 * predicted.least()), fresh_right_side());
        system.solve_roughly(right.data(), direction.x.data());
        if (checks) {
            const auto quality = system.check(machine, right.data(), direction.x.data(), at.wanted_error);
            if (quality == NewtonSystem::USELESS) return false;
            is_refining = quality == NewtonSystem::REFINED;
        }
        longest = completed(direction);
        correct(machine, centre);
        return true;
    }

private:
    int n;
    Frames& frames;
    Pairs& pairs;
    NewtonSystem& system;
    Standpoint at{};
    Direction other;
    Buffer<double> other_right;
    double pull = 0;           // the path is that of F + pull x
    bool is_refining = false;  // whether the latest direction needed refinement, so that the next will too

    double* fresh_right_side() {
        const double share = kept, weight = pull;
        for (int i = 0; i < n; ++i) right[i] = share * at.residual[i] - at.f[i] - weight * at.x[i];
        frames.enter(right.data());
        return right.data();
    }

    Steps completed(Direction& d) {
        const Steps own = pairs.complete(d);
        return at.may_split ? own : Steps::both(own.least());
    }

    // For the direction that has just been aimed. Only the corrector is always checked.
    Steps solve_for(const Machine& machine, Direction& d) {
        system.solve_roughly(right.data(), d.x.data());
        if (is_refining) system.refine(machine, right.data(), d.x.data(), at.wanted_error);
        return completed(d);
    }

    // Further correctors pay where steps are short, and a solve costs little beside a factorisation.
    void correct(const Machine& machine, double centre) {
        constexpr double AMBITION = 0.25, LEAST_GAIN = 0.02;
        const double cost = system.relative_cost();
        // On bounds, many correctors can spare a whole factorisation.
        const bool is_dear = cost > 50 && frames.empty();
        const int most = is_dear ? 10 : 1 + (cost > 2) + (cost > 6) + (cost > 20);
        const double long_enough = is_dear ? 0.99 : frames.empty() ? 0.8 : 0.9;
        for (int count = 0; count < most && longest.least() < long_enough; ++count) {
            const Steps now = longest.capped();
            const double target = std::max(centre, 0.1 * pairs.gap_after(direction, now));
            std::swap(right, other_right);  // the better direction keeps its right side
            pairs.aim_better(other, target, direction, longest.capped(AMBITION), fresh_right_side());
            const Steps better = solve_for(machine, other), then = better.capped();
            if (!(then.sum() > now.sum() + LEAST_GAIN && then.least() > 0.9 * now.least()))
                return std::swap(right, other_right);
            std::swap(direction, other);
            longest = better;
        }
    }
};

}  // namespace ncp
