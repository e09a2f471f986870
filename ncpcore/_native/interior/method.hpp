// A primal-dual interior-point method for a monotone F(x) = A x + q on bounds and symmetric cones.
//
// Write the set as s(x) in K, where s(x) = S x - b holds the slacks of the bounds and the cones' unknowns.
// With duals z in K, the Jordan product o and its identity e, the central path is
//
//     F(x) + tau x - S'z = 0,      s o z = mu e,      tau = mu / radius^2.
//
// The Tikhonov term tau x keeps x from running out along a ray of solutions until its rounding swamps the
// data. The infeasibility is the largest entry of F(x) - S'z. In the scaling W of Nesterov and Todd (1997),
// with lambda = W z = W^-1 s, a Newton step towards sigma mu reduces to
//
//     (A + S'W^-2 S + (tau + delta) I) dx = -F(x) - tau x + S'W^-1 (lambda \ (sigma mu e - second-order
//     term)).
//
// W^-2 is z / s for a bound, and diagonal in a cone's Jordan frame. The regularisation delta (Friedlander and
// Orban, 2012) lets the factors exist in any order, and refinement takes it out again. The start and sigma
// are Mehrotra's (1992), with Gondzio's (1996) further correctors. Where A is skew between a primal and a
// dual part of x, each part may take a step of its own length.
//
// x stays inside its set, so a nonlinear F can be linearised at every iterate. settings.hpp has the numbers.
#pragma once
#include <cassert>

#include "search.hpp"
#include "start.hpp"

namespace ncp {

class InteriorPoint {
public:
    ScaledProblem problem;
    JordanFrames frames;
    NewtonSystem system;
    Pairs pairs;
    Buffer<double> x, f;
    double infeasibility = 0;   // the largest entry of F less the duals
    int indicator_changes = 0;  // of the pairs, in the latest step
    Steps steps{};
    const ipm::BySet by_set = frames.empty() ? ipm::ON_BOUNDS : ipm::ON_CONES;

    InteriorPoint(const GivenProblem& given, const CurvedCones& cones, const ipm::Options& options,
                  Interrupt& interrupt)
        : problem(given, cones),
          frames(cones),
          system(problem, frames, options, interrupt),
          pairs(problem, frames),
          x(problem.n),
          f(problem.n),
          n(problem.n),
          options(options),
          residual(n),
          search(n, options, by_set, frames, pairs, system) {}

    // Mehrotra's start: the point that balances F against its distance from the bounds, moved well inside.
    void start(const Machine& machine) {
        for (int i = 0; i < n; ++i) x[i] = problem.clipped(i, 0);
        evaluate(machine);
        system.clear_shifts();
        for (int i : pairs.bounds.unknown) system.shifts[i] = 1;
        frames.decompose(x.data());
        frames.for_coordinates([&](int k, int, int) { system.shifts[k] = 1; });
        balance(machine, ipm::START_REGULARISATION);
        begin_inside(machine, {by_set.least_margin, by_set.least_margin});
    }

    // Free unknowns that their own rows define, as totals are, follow the others. A nonlinear F may be
    // monotone only where they do.
    void satisfy_definitions(const Machine& machine) {
        bool exists = false;
        for (int i = 0; i < n; ++i) {
            const bool is_free = problem.lower[i] == -HUGE_VAL && problem.upper[i] == HUGE_VAL;
            const bool is_defined = is_free && !problem.is_curved(i) && problem.matrix.entry(i, i) > 0;
            system.shifts[i] = is_defined ? 0 : HUGE_VAL;
            exists |= is_defined;
        }
        if (exists) balance(machine, system.regularisation);
    }

    // For iterates that have outgrown their start.
    void start_further_out(const Machine& machine) {
        std::array<double, 2> sizes = {1, 1};
        for (int i = 0; i < n; ++i) sizes[problem.part[i]] = std::max(sizes[problem.part[i]], std::abs(x[i]));
        for (double& size : sizes)
            size = std::max(std::min(ipm::RESTART_GROWTH * size, ipm::AMPLE_START),
                            ipm::LEAST_RESTART_SHARE * size);
        radius = std::max(radius, ipm::RADIUS_OVER_START * std::max(sizes[0], sizes[1]));
        begin_inside(machine, sizes);
    }

    // For iterates that have converged but for their last digits, which a large x has rounded away.
    void start_nearer_in(const Machine& machine) {
        radius = std::min(radius, by_set.radius) / ipm::RADIUS_STEP;
        for (int i = 0; i < n; ++i) x[i] = problem.clipped(i, 0);
        evaluate(machine);
        begin_inside(machine, {1, 1});
    }

    // Where x is far beyond the radius, the term holds it back from solutions that lie further out, or are
    // not attained, and is itself the infeasibility that remains. Returns whether it was weakened.
    bool weaken_tikhonov_term() {
        if (!(largest_unknown > ipm::OUTSIDE * radius)) return false;
        radius *= ipm::RADIUS_RELIEF;
        return true;
    }

    // For a nonlinear F, from an x and an F that the caller has set.
    void start_here(double its_radius) {
        radius = its_radius;
        centre_duals(pairs, x.data(), f.data());
        begin();
    }

    void evaluate(const Machine& machine) {
        problem.matrix.affine(machine, x.data(), problem.q.data(), f.data());
    }

    // For a nonlinear F: finds the direction and `steps`. Returns false if there is none.
    bool propose(const Machine& machine) {
        may_split = false;
        least_centring = std::clamp(ipm::CENTRING_BY_LAG * infeasibility / pace(pairs.mu),
                                    ipm::LEAST_CENTRING, ipm::MOST_CENTRING);
        return factor_here(machine) && find_checked_steps(machine);
    }

    // For a linear F: moves, and sets `f`. Returns false if there is no direction.
    //
    // Where a product costs about as much as the factors, F at the step's end is the direction's only check,
    // for as long as the directions pass it with ease.
    bool step(const Machine& machine) {
        may_split = problem.has_parts;
        least_centring = ipm::LEAST_CENTRING;
        if (!factor_here(machine)) return false;
        if (is_worth_trusting() && find_direction(machine, false) && choose_steps() &&
            holds_at_end(machine)) {
            const auto [end, f_at_end] = search.idle_vectors();
            std::swap(x, end);
            std::swap(f, f_at_end);
            indicator_changes = pairs.move(direction, steps);
            return true;
        }
        if (!find_checked_steps(machine)) return false;
        move(1);
        evaluate(machine);
        return true;
    }

    // Between steps: frees what the next one overwrites anyway.
    void release_scratch() {
        search.release_buffers();
        system.release_scratch();
    }

    // Where the share `t` of the steps leads.
    double trial(int i, double t) const {
        return problem.clipped(i, x[i] + t * steps.of[problem.part[i]] * direction.x[i]);
    }

    // For a nonlinear F, which has the value `trial_f` there: whether that point is an improvement.
    // The duals take up what F's curvature adds to the infeasibility (Andersen and Ye, 1999), where they can.
    bool is_acceptable(double t, const double* trial_f) {
        const Steps shorter = steps.times(t);
        for (int i = 0; i < n; ++i) right[i] = problem.is_fixed(i) ? 0 : trial_f[i];
        pairs.subtract_duals(direction, shorter, right.data());
        const double mu = pairs.mu_after(direction, shorter), left = 1 - (1 - search.kept) * shorter.least();
        absorbed.resize(pairs.bounds.size());
        for (int i = 0; i < n; ++i) right[i] -= left * residual[i];
        pairs.bounds.absorb(direction, shorter, ipm::MOST_PRODUCT * mu, right.data(), absorbed.data());
        for (int i = 0; i < n; ++i) right[i] += left * residual[i];
        if (largest_entry(right.data(), n) <= ipm::MOST_LAG * pace(mu)) return true;
        const auto square = [](const Buffer<double>& v) {
            return std::inner_product(v.begin(), v.end(), v.begin(), 0.0);
        };
        return square(right) <=
               (1 - ipm::SUFFICIENT_DECREASE * (1 - search.kept) * shorter.least()) * square(residual);
    }

    // The caller then sets `f`, and calls `measure`.
    void move(double t) {
        for (int i = 0; i < n; ++i) x[i] = trial(i, t);
        steps = steps.times(t);
        indicator_changes = pairs.move(direction, steps);
        for (size_t k = 0; k < absorbed.size(); ++k) pairs.bounds.dual[k] += absorbed[k];
    }

    void measure() {
        double all = 0, second = 0, members = 0, largest = 0;
        for (int i = 0; i < n; ++i) {
            residual[i] = f[i];
            largest = std::max(largest, std::abs(x[i]));
            all += std::abs(x[i]);
            second += std::abs(x[i]) * problem.part[i];
            members += problem.part[i];
        }
        for (int i : problem.fixed) residual[i] = 0;
        largest_unknown = largest;
        pairs.measure(x.data(), residual.data());
        infeasibility = largest_entry(residual.data(), n);
        double sums[2] = {all - second, second}, counts[2] = {n - members, members};
        for (const JordanFrames::Block& block : frames.blocks) {  // its size is that of its spectral values
            const int s = problem.part[block.start];
            double squares = 0;
            for (int k = block.start; k < block.end(); ++k) {
                squares += x[k] * x[k];
                sums[s] -= std::abs(x[k]);
            }
            sums[s] += std::sqrt(squares * block.rank);
            counts[s] += block.rank - block.size;
        }
        for (int s : {0, 1}) {
            const double mean = (sums[s] + pairs.dual_sums[!s]) / std::max(counts[s] + pairs.count(!s), 1.0);
            typical[s] = std::max(mean, ipm::LEAST_TYPICAL);
        }
        if (problem.has_parts) system.weigh_parts(typical[1] / typical[0]);
    }

    // The typical size of x times that of F.
    double size() const { return typical[0] * typical[1]; }
    double relative_mu() const { return pairs.mu / size(); }
    double relative_infeasibility() const { return infeasibility / std::max(typical[0], typical[1]); }
    // The typical size of a part's F over that of its unknowns.
    double dual_ratio(int s) const { return problem.has_parts ? typical[!s] / typical[s] : 1; }
    // How far the infeasibility has fallen behind mu since the start.
    double lag() const { return infeasibility / std::max(first_ratio * pairs.mu, 1e-300); }

    // In the caller's units. It takes over the frames, which the next step sets again.
    double natural_residual() {
        const auto on_bounds = [&](size_t i) {
            const double above = (x[i] - problem.lower[i]) * problem.columns[i];
            const double below = (x[i] - problem.upper[i]) * problem.columns[i], own = f[i] / problem.rows[i];
            const double raised = below > own ? below : own;
            return above < raised ? above : raised;
        };
        if (frames.empty()) return largest_of(n, on_bounds);
        double* errors = right.data();
        for (int i = 0; i < n; ++i) errors[i] = on_bounds(i);
        frames.for_coordinates([&](int k, int, int) { errors[k] = x[k] * problem.columns[k] - errors[k]; });
        const std::vector<double> values = frames.decompose(errors);
        frames.compose(errors, [&](const JordanFrames::Block&, int i) { return std::max(values[i], 0.0); });
        frames.for_coordinates([&](int k, int, int) { errors[k] -= x[k] * problem.columns[k]; });
        return largest_entry(errors, n);
    }

private:
    int n;
    const ipm::Options options;
    Buffer<double> residual;
    Buffer<double> absorbed;  // by each bound's dual, at the latest trial point
    DirectionSearch search;
    Direction& direction = search.direction;
    Buffer<double>& right = search.right;  // scratch, once a step is chosen
    double typical[2] = {1, 1};            // of each part's unknowns, and of the other part's duals
    double largest_unknown = 0;
    double first_ratio = 1;         // the infeasibility over mu at the start
    double radius = by_set.radius;  // of the Tikhonov term
    double least_centring = 0;
    bool may_split = false;  // whether the parts may take steps of their own

    // The infeasibility that keeps pace with mu, for a nonlinear F.
    double pace(double mu) const {
        return std::max({first_ratio * mu, ipm::ROOT_PACE * std::sqrt(mu), 1e-300});
    }

    bool factor_here(const Machine& machine) {
        if (largest_unknown > ipm::FAR_OUTSIDE * radius) radius *= ipm::RADIUS_STEP;
        system.clear_shifts(pairs.mu / (radius * radius));
        if (!pairs.add_to_diagonal(x.data(), system.shifts.data())) return false;
        search.claim_buffers();
        system.factor(machine, system.regularisation);
        return true;
    }

    bool find_checked_steps(const Machine& machine) {
        while (!find_direction(machine, true)) {
            if (!system.raise_regularisation()) return false;
            system.factor(machine, system.regularisation);
        }
        return choose_steps();
    }

    bool is_worth_trusting() const {
        const bool is_cheap = frames.empty() && (problem.is_separable || !may_split) &&
                              system.relative_cost() < ipm::CHEAP_FACTORS;
        return is_cheap && system.latest_miss <= ipm::EASY_ERROR;
    }

    // Whether F changes over the step as the Newton system says. Leaves x and F in the idle vectors.
    bool holds_at_end(const Machine& machine) {
        double *end = search.idle_vectors().first.data(), *f_at_end = search.idle_vectors().second.data();
        for (int i = 0; i < n; ++i) end[i] = trial(i, 1);
        problem.matrix.affine(machine, end, problem.q.data(), f_at_end);
        const double *d = direction.x.data(), *shifts = system.shifts.data();
        const double error = largest_of(n, [&](size_t i) {
            const double own = steps.of[problem.part[i]], others = steps.of[!problem.part[i]];
            const double predicted =
                others * (right[i] - shifts[i] * d[i]) + (own - others) * problem.diagonal[i] * d[i];
            return shifts[i] == HUGE_VAL ? 0 : f_at_end[i] - f[i] - predicted;
        });
        system.latest_miss = error / (steps.least() * wanted_error());
        return system.latest_miss <= 1;
    }

    // One Newton step for F, with the shifts that are set.
    void balance(const Machine& machine, double regularisation) {
        search.claim_buffers();
        for (int i = 0; i < n; ++i) right[i] = -f[i];
        frames.enter(right.data());
        system.factor(machine, regularisation);
        system.solve_roughly(right.data(), direction.x.data());
        frames.leave(direction.x.data());
        if (largest_entry(direction.x.data(), n) == HUGE_VAL) return;
        for (int i = 0; i < n; ++i) x[i] += direction.x[i];
        evaluate(machine);
    }

    void begin_inside(const Machine& machine, std::array<double, 2> least_margins) {
        move_inside(problem, pairs, x.data(), f.data(), least_margins);
        evaluate(machine);
        begin();
    }

    void begin() {
        measure();
        first_ratio = infeasibility / std::max(pairs.mu, 1e-300);
    }

    double wanted_error() const {
        const double by_mu =
            ipm::ERROR_BY_MU * std::min(relative_mu(), ipm::ERROR_MU_CAP) * std::min(typical[0], typical[1]);
        const double noise =
            ipm::ROUNDING * std::max({typical[0], typical[1], ipm::ERROR_BY_LARGEST * largest_unknown});
        return std::max({ipm::ERROR_BY_INFEASIBILITY * infeasibility, by_mu, noise});
    }

    // Returns false if the factors are of no use.
    bool find_direction(const Machine& machine, bool checks) {
        const bool is_feasible = infeasibility <= ipm::ROUNDING * largest_unknown;
        const Iterate here{x.data(), f.data(),       residual.data(), infeasibility, first_ratio,
                           radius,   least_centring, wanted_error(),  may_split,     is_feasible};
        return search.find(machine, here, checks);
    }

    bool choose_steps() {
        steps = pairs.choose_steps(direction, search.longest, options.step_fraction);
        if (steps.of[0] != steps.of[1] && !(may_split && is_split_harmless()))
            steps = Steps::both(steps.least());
        for (int cuts = 0; cuts < ipm::MOST_STEP_CUTS; ++cuts) {
            if (!(pairs.mu_after(direction, steps) > ipm::MOST_MU_GROWTH * pairs.mu)) break;
            steps = steps.times(ipm::STEP_CUT);
        }
        assert(!(steps.of[0] > 1 || steps.of[1] > 1));
        return steps.least() > 0;
    }

    // Unequal steps leave a residual through each part's own block of the matrix.
    bool is_split_harmless() const {
        const double in_pace = ipm::MOST_LAG_IF_SPLIT * first_ratio * pairs.mu_after(direction, steps);
        const double allowed = std::max((1 - steps.least()) * infeasibility, in_pace);
        const double difference = std::abs(steps.of[0] - steps.of[1]);
        if (difference * problem.own_block_norm * largest_entry(direction.x.data(), n) <= allowed)
            return true;
        for (int i = 0; i < n; ++i) {
            if (problem.is_fixed(i)) continue;
            const int s = problem.part[i];
            const double own = problem.own_product(i, direction.x.data());
            const double left = (1 - (1 - search.kept) * steps.of[!s]) * residual[i];
            if (std::abs(left + (steps.of[s] - steps.of[!s]) * own) > allowed) return false;
        }
        return true;
    }
};

}  // namespace ncp
