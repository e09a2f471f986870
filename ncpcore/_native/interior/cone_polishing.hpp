// Polishing on curved cones, by Newton's method on the normal map (Robinson, 1992).
//
// An interior point is off the solution by the root of mu, since x and F can still turn. Plain Newton
// steps mend that where no spectral value is in doubt. Where some stay in doubt for as long as the
// interior-point method can go on, a smoothing method takes over its path.
#pragma once
#include "common/stagnation.hpp"
#include "normal_map.hpp"
#include "polishing.hpp"

namespace ncp {

class ConePolishing : public Polishing {
public:
    ConePolishing(InteriorPoint& method, const CurvedCones& cones)
        : Polishing(method.problem.n),
          method(method),
          problem(method.problem),
          n(problem.n),
          map(method, cones),
          correction(n) {}

    void from_iterate(const Machine& machine, int most_rounds, double tol, bool is_last) override {
        const Pairs& pairs = method.pairs;
        Buffer<double>& duals = map.z = pairs.cones.dual;
        pairs.bounds.for_pairs(
            [&](const Bounds::Group&, size_t k, int i) { duals[i] = pairs.bounds.dual[k]; });
        for (int s : {0, 1}) map.balance[s] = method.dual_ratio(s);
        for (int i = 0; i < n; ++i) map.z[i] = method.x[i] - duals[i] / map.balance[problem.part[i]];
        if (is_last) follow_path(machine, tol);
        settle(machine, most_rounds, tol);
    }

    void guess_from(const Machine& machine, const double* point) override {
        for (int i = 0; i < n; ++i) x[i] = point[i] / problem.columns[i];
        problem.matrix.affine(machine, x.data(), problem.q.data(), correction.data());
        for (int i = 0; i < n; ++i) {
            const bool is_free = problem.lower[i] < 0 && !problem.is_curved(i);
            map.z[i] = x[i] - (is_free ? 0 : correction[i] / map.balance[problem.part[i]]);
        }
    }

    // Each round factors once, and steps with those factors for as long as that gains quickly.
    void settle(const Machine& machine, int most_rounds, double tol) override {
        Errors now = map.evaluate(machine);
        keep(now);
        const auto is_done = [&] {
            return now.share <= ipm::cone::DONE || now.natural <= ipm::cone::TOL_MARGIN * tol;
        };
        for (int round = 0, setbacks = 0; round < most_rounds && !is_done(); ++round) {
            const double before = best.size;
            if (!(now.size < ipm::cone::BLOWN_UP * before)) break;
            map.factor(machine, ipm::cone::DAMPING * now.size, ipm::POLISHING_REGULARISATION);
            for (int pass = 0; pass < ipm::cone::MOST_PASSES && !is_done(); ++pass) {
                const double previous = now.size;
                base = map.z;
                map.find_correction(machine, ipm::FORCING * now.size, correction);
                now = try_point(machine, 1, 0);
                if (now.size < best.size) keep(now);
                if (pass > 0 && !(now.size < previous)) now = try_point(machine, 0, 0);
                if (!(now.size < ipm::cone::QUICK * previous)) break;
            }
            setbacks += !(now.size < before / 2);
            if (setbacks > (now.share > ipm::CLEAN)) break;
        }
        map.z = best_z;
    }

private:
    using Errors = NormalMap::Errors;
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
        using namespace ipm::cone;
        double root = std::sqrt(method.pairs.mu), damping = LEAST_DAMPING;
        Stagnation of_root{0.5, root};
        map.mu = root * root;
        tangent.resize(n);
        Errors now = map.evaluate(machine);
        const double width = std::max(now.size / root, LEAST_WIDTH);
        // Roughly what a scaled 1 is in the caller's units.
        const double unit = largest_entry(problem.columns.data(), n) + now.natural / now.size;
        for (int count = 0; count < MOST_PATH_STEPS && of_root.steps < PATH_PATIENCE; ++count) {
            if (!(now.size < PATH_REACH)) break;
            if (width * root < std::max(PATH_END * map.noise, PATH_END * tol / unit)) break;
            const double before = now.size;
            base = map.z;
            map.factor(machine, damping, ipm::POLISHING_REGULARISATION);
            map.find_correction(machine, ipm::FORCING * before, correction);
            map.find_tangent(machine, ipm::FORCING * before, tangent);
            const bool has_advanced = advance(machine, width, root, now);
            if (!has_advanced && !recentre(machine, now) && damping == MOST_DAMPING) break;
            damping = std::clamp(has_advanced ? damping / DAMPING_STEP : damping * DAMPING_STEP,
                                 LEAST_DAMPING, MOST_DAMPING);
            of_root.note(root);
        }
        map.mu = 0;
    }

    // Takes the boldest cut in the root that leaves the residual within `width` times it, if there is one.
    bool advance(const Machine& machine, double width, double& root, Errors& now) {
        for (double cut : ipm::cone::ROOT_CUTS) {
            map.mu = std::pow(cut * root, 2);
            const Errors there = try_point(machine, 1, 1 - cut);
            if (!(there.size <= std::max(width * cut * root, ipm::NOISE_MARGIN * map.noise))) continue;
            root *= cut;
            now = there;
            return true;
        }
        map.mu = root * root;
        return false;
    }

    bool recentre(const Machine& machine, Errors& now) {
        for (double length = 1; length > ipm::cone::SHORTEST_RECENTRING; length /= 3) {
            const Errors there = try_point(machine, length, 0);
            if (!(there.size < (1 - ipm::SUFFICIENT_DECREASE * length) * now.size)) continue;
            now = there;
            return true;
        }
        map.z = base;
        return false;
    }
};

}  // namespace ncp
