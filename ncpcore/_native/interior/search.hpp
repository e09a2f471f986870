// Finds a step's direction from factors that are ready: Mehrotra's predictor and corrector, and then
// Gondzio's further correctors.
#pragma once
#include "newton.hpp"
#include "pairs.hpp"

namespace ncp {

// The iterate, and what is asked of a direction from there.
struct Iterate {
    const double *x, *f, *residual;             // the residual is F less the duals
    double infeasibility, first_ratio, radius;  // as in InteriorPoint
    double least_centring, wanted_error;
    bool may_split;    // whether the parts may take steps of their own
    bool is_feasible;  // but for rounding
};

class DirectionSearch {
public:
    Direction direction;
    Buffer<double> right;  // of the Newton system that gave it
    Steps longest{};       // to the boundary
    double kept = 0;       // the share of the infeasibility that it leaves

    DirectionSearch(int n, const ipm::Options& options, const ipm::BySet& by_set, JordanFrames& frames,
                    Pairs& pairs, NewtonSystem& system)
        : right(n), n(n), options(options), by_set(by_set), frames(frames), pairs(pairs), system(system) {}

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
    bool find(const Machine& machine, const Iterate& given, bool checks) {
        at = given;
        Direction& predictor = other;
        // To chase rounding would send x far along nearly free directions, and cut every step short.
        const double rounding = at.is_feasible;
        for (int i = 0; i < n; ++i) right[i] = rounding * at.residual[i] - at.f[i];
        frames.enter(right.data());
        pairs.aim_predictor(predictor);
        const Steps predicted = solve_for(machine, predictor).capped();
        const double ratio = std::min(pairs.mu_after(predictor, predicted) / std::max(pairs.mu, 1e-300), 1.0);
        const double sigma_mu = pairs.mu * std::max(at.least_centring, ratio * ratio * ratio);
        // Where the problem has no interior, x groups off if the infeasibility falls faster than mu.
        kept = std::min(by_set.most_kept, at.first_ratio * sigma_mu / std::max(at.infeasibility, 1e-300));
        kept = std::max(kept, rounding);
        tikhonov = sigma_mu / (at.radius * at.radius);
        pairs.aim_corrector(direction, sigma_mu, predictor,
                            std::min(1.0, ipm::SECOND_ORDER_WEIGHT * predicted.least()), fresh_right_side());
        system.solve_roughly(right.data(), direction.x.data());
        if (checks) {
            const auto quality = system.check(machine, right.data(), direction.x.data(), at.wanted_error);
            if (quality == NewtonSystem::USELESS) return false;
            is_refining = quality == NewtonSystem::REFINED;
        }
        longest = completed(direction);
        correct(machine, sigma_mu);
        return true;
    }

private:
    int n;
    const ipm::Options options;
    const ipm::BySet by_set;
    JordanFrames& frames;
    Pairs& pairs;
    NewtonSystem& system;
    Iterate at{};
    Direction other;
    Buffer<double> other_right;
    double tikhonov = 0;       // tau, at the mu that is aimed at
    bool is_refining = false;  // whether the latest direction needed refinement, so that the next will too

    double* fresh_right_side() {
        const double share = kept, weight = tikhonov;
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
    void correct(const Machine& machine, double sigma_mu) {
        const double cost = system.relative_cost();
        const bool is_dear = cost > ipm::DEAR_FACTORS && frames.empty();
        int most = 1;
        for (double threshold : ipm::CORRECTOR_COSTS) most += cost > threshold;
        if (is_dear) most = ipm::CORRECTORS_IF_DEAR;
        if (options.most_correctors >= 0) most = options.most_correctors;
        const double long_enough = is_dear ? ipm::LONG_STEP_IF_DEAR : by_set.long_step;
        for (int count = 0; count < most && longest.least() < long_enough; ++count) {
            const Steps now = longest.capped();
            const double target = std::max(sigma_mu, ipm::LEAST_TARGET * pairs.mu_after(direction, now));
            std::swap(right, other_right);  // the better direction keeps its right side
            pairs.aim_gondzio_corrector(other, target, direction, longest.capped(ipm::AMBITION),
                                        fresh_right_side());
            const Steps better = solve_for(machine, other), then = better.capped();
            if (!(then.sum() > now.sum() + ipm::LEAST_GAIN &&
                  then.least() > ipm::LEAST_SHARE_KEPT * now.least()))
                return std::swap(right, other_right);
            std::swap(direction, other);
            longest = better;
        }
    }
};

}  // namespace ncp
