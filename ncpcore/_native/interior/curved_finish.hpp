// Ends on the boundary of curved cones, by Newton's method on the normal map.
//
// An interior point is off the solution by the root of its gap, since x and F can still turn. Plain Newton
// steps mend that where no spectral value is in doubt. Where some stay in doubt for as long as the
// interior-point method can go on, a smoothing method takes over its path.
#pragma once
#include "finish.hpp"
#include "normal_map.hpp"

namespace ncp {

class CurvedFinish : public Finish {
public:
    CurvedFinish(InteriorPoint& method, const CurvedCones& cones)
        : Finish(method.problem.n),
          method(method),
          problem(method.problem),
          n(problem.n),
          map(method, cones),
          correction(n) {}

    void from_iterate(const Machine& machine, int most_rounds, double tol, bool is_last) override {
        const Pairs& pairs = method.pairs;
        Buffer<double>& duals = map.z = pairs.cones.dual;
        pairs.bounds.for_pairs([&](const Bounds::Run&, size_t k, int i) { duals[i] = pairs.bounds.dual[k]; });
        for (int s : {0, 1}) map.balance[s] = method.dual_ratio(s);
        for (int i = 0; i < n; ++i) map.z[i] = method.x[i] - duals[i] / map.balance[problem.side[i]];
        if (is_last) follow_path(machine, tol);
        settle(machine, most_rounds, tol);
    }

    void guess_from(const Machine& machine, const double* point) override {
        for (int i = 0; i < n; ++i) x[i] = point[i] / problem.columns[i];
        problem.matrix.affine(machine, x.data(), problem.q.data(), correction.data());
        for (int i = 0; i < n; ++i) {
            const bool is_free = problem.lower[i] < 0 && !problem.is_curved(i);
            map.z[i] = x[i] - (is_free ? 0 : correction[i] / map.balance[problem.side[i]]);
        }
    }

    // Each round factors once, and steps with those factors for as long as that gains quickly.
    void settle(const Machine& machine, int most_rounds, double tol) override {
        constexpr int MOST_PASSES = 6;
        // As shares of the terms: at which to stop, and below which a setback is rounding.
        constexpr double DONE = 1e-14, CLEAN = 1e-12;
        // For each unit of the residual. It keeps a step from running along nearly free directions.
        constexpr double DAMPING = 0.1;
        constexpr double QUICK = 0.2, BLOWN_UP = 100;
        Errors now = map.evaluate(machine);
        keep(now);
        const auto is_done = [&] { return now.share <= DONE || now.natural <= 0.1 * tol; };
        for (int round = 0, setbacks = 0; round < most_rounds && !is_done(); ++round) {
            const double before = best.size;
            if (!(now.size < BLOWN_UP * before)) break;
            map.factor(machine, DAMPING * now.size, REGULARISATION);
            for (int pass = 0; pass < MOST_PASSES && !is_done(); ++pass) {
                const double previous = now.size;
                base = map.z;
                map.find_correction(machine, FORCING * now.size, correction);
                now = try_point(machine, 1, 0);
                if (now.size < best.size) keep(now);
                if (pass > 0 && !(now.size < previous)) now = try_point(machine, 0, 0);
                if (!(now.size < QUICK * previous)) break;
            }
            setbacks += !(now.size < before / 2);
            if (setbacks > (now.share > CLEAN)) break;
        }
        map.z = best_z;
    }

private:
    using Errors = NormalMap::Errors;
    // The share of the residual that a solve may leave.
    static constexpr double FORCING = 1e-3;
    static constexpr double REGULARISATION = 1e-8;
    InteriorPoint& method;
    const ScaledProblem& problem;
    int n;
    NormalMap map;
    Buffer<double> base, correction, tangent, best_z;
    Errors best{};

    void keep(const Errors& errors) {
        best = errors;
        best_z = map.z;
        x = map.x;
        error = errors.share;
    }

    Errors try_point(const Machine& machine, double corrected, double onward) {
        for (int i = 0; i < n; ++i)
            map.z[i] =
                base[i] + (corrected ? corrected * correction[i] : 0) + (onward ? onward * tangent[i] : 0);
        return map.evaluate(machine);
    }

    // Lowers the root of mu for as long as the residual can be kept in step with it.
    void follow_path(const Machine& machine, double tol) {
        // The root must halve within PATIENCE steps.
        constexpr int MOST_STEPS = 80, PATIENCE = 12;
        // From further away than this, in scaled units, the path is not found.
        constexpr double NEAR = 1e-2;
        // The residual may always be this multiple of the root.
        constexpr double LEAST_WIDTH = 10;
        // Where cones fade gradually to zero, the path bends along nearly free directions. Damping keeps the
        // steps off those, and rises for as long as the root cannot be cut.
        constexpr double LEAST_DAMPING = 1e-9, MOST_DAMPING = 1e-4;
        double root = std::sqrt(method.pairs.gap), mark = root, damping = LEAST_DAMPING;
        map.mu = root * root;
        tangent.resize(n);
        Errors now = map.evaluate(machine);
        const double width = std::max(now.size / root, LEAST_WIDTH);
        // Roughly what a scaled 1 is in the caller's units.
        const double unit = largest_entry(problem.columns.data(), n) + now.natural / now.size;
        for (int count = 0, idle = 0; count < MOST_STEPS && idle < PATIENCE && now.size < NEAR; ++count) {
            if (width * root < std::max(0.01 * map.noise, 0.01 * tol / unit)) break;
            const double before = now.size;
            base = map.z;
            map.factor(machine, damping, REGULARISATION);
            map.find_correction(machine, FORCING * before, correction);
            map.find_tangent(machine, FORCING * before, tangent);
            const bool has_advanced = advance(machine, width, root, now);
            if (!has_advanced && !recentre(machine, now) && damping == MOST_DAMPING) break;
            damping = std::clamp(has_advanced ? damping / 10 : damping * 10, LEAST_DAMPING, MOST_DAMPING);
            idle = root < mark / 2 ? 0 : idle + 1;
            if (idle == 0) mark = root;
        }
        map.mu = 0;
    }

    // Takes the boldest cut in the root that leaves the residual within `width` times it, if there is one.
    bool advance(const Machine& machine, double width, double& root, Errors& now) {
        for (double cut : {0.01, 0.1, 0.3, 0.6, 0.85}) {
            map.mu = std::pow(cut * root, 2);
            const Errors there = try_point(machine, 1, 1 - cut);
            if (!(there.size <= std::max(width * cut * root, 10 * map.noise))) continue;
            root *= cut;
            now = there;
            return true;
        }
        map.mu = root * root;
        return false;
    }

    bool recentre(const Machine& machine, Errors& now) {
        for (double length = 1; length > 1e-3; length /= 3) {
            const Errors there = try_point(machine, length, 0);
            if (!(there.size < (1 - 0.1 * length) * now.size)) continue;
            now = there;
            return true;
        }
        map.z = base;
        return false;
    }
};

}  // namespace ncp
