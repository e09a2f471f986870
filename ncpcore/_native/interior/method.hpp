// A primal-dual interior-point method for F(x) = A x + q = the duals of the set, slack * dual -> 0.
//
// The Newton system is regularised (Friedlander and Orban). x stays inside its set, so a nonlinear F can be
// linearised at every iterate.
#pragma once
#include "search.hpp"
#include "start.hpp"

namespace ncp {

// Where the best choice differs between bounds and curved cones. Sizes are in scaled units.
struct Habits {
    double least_margin;  // of the start from the boundary
    // How far x may go before it is pulled back. On cones, a large x or F also rounds the other's digits
    // away.
    double reach;
};
constexpr Habits ON_BOUNDS{0.1, 3e3};
constexpr Habits ON_CONES{1, 300};

class InteriorPoint {
public:
    ScaledProblem problem;
    Frames frames;
    NewtonSystem system;
    Pairs pairs;
    Buffer<double> x, f;
    double infeasibility = 0;  // the largest entry of F less the duals
    int undecided = 0;         // pairs that the latest step swayed
    Steps steps{};

    InteriorPoint(const GivenProblem& given, const CurvedCones& cones, Interrupt& interrupt)
        : problem(given, cones),
          frames(cones),
          system(problem, frames, interrupt),
          pairs(problem, frames),
          x(problem.n),
          f(problem.n),
          n(problem.n),
          residual(n),
          search(n, frames, pairs, system) {}

    // Mehrotra's start: the point that balances F against its distance from the bounds, moved well inside.
    void start(const Machine& machine) {
        // Only sizes matter here, so the factors may as well be safe.
        constexpr double REGULARISATION = 1e-6;
        for (int i = 0; i < n; ++i) x[i] = problem.clipped(i, 0);
        evaluate(machine);
        system.clear_shifts();
        for (int i : pairs.bounds.unknown) system.shifts[i] = 1;
        frames.decompose(x.data());
        frames.for_coordinates([&](int k, int, int) { system.shifts[k] = 1; });
        balance(machine, REGULARISATION);
        begin_inside(machine, {habits.least_margin, habits.least_margin});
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

    // For iterates that have outgrown their start. Too large a one would cost the solution's digits.
    void start_further_out(const Machine& machine) {
        constexpr double GROWTH = 100, AMPLE = 1e6;
        std::array<double, 2> sizes = {1, 1};
        for (int i = 0; i < n; ++i) sizes[problem.side[i]] = std::max(sizes[problem.side[i]], std::abs(x[i]));
        for (double& size : sizes) size = std::max(std::min(GROWTH * size, AMPLE), 0.1 * size);
        reach = std::max({reach, 100 * sizes[0], 100 * sizes[1]});
        begin_inside(machine, sizes);
    }

    // For iterates that have converged but for their last digits, which a large x has rounded away.
    void start_nearer_in(const Machine& machine) {
        reach = std::min(reach, habits.reach) / 10;
        for (int i = 0; i < n; ++i) x[i] = problem.clipped(i, 0);
        evaluate(machine);
        begin_inside(machine, {1, 1});
    }

    // Where x is far beyond the reach, the pull holds it back from solutions that lie further out, or are not
    // attained, and is itself the infeasibility that remains. Returns whether the pull was eased.
    bool ease_pull() {
        if (!(largest_unknown > 3 * reach)) return false;
        reach *= 30;
        return true;
    }

    // For a nonlinear F, from an x and an F that the caller has set.
    void start_here(double its_reach) {
        reach = its_reach;
        centre_duals(pairs, x.data(), f.data());
        begin();
    }

    void evaluate(const Machine& machine) {
        problem.matrix.affine(machine, x.data(), problem.q.data(), f.data());
    }

    // For a nonlinear F: finds the direction and `steps`. Returns false if there is none.
    bool propose(const Machine& machine) {
        may_split = false;
        // F's curvature feeds the infeasibility, and the gap must wait for it.
        least_centring = std::clamp(0.1 * infeasibility / pace(pairs.gap), LEAST_CENTRING, 0.9);
        return factor_here(machine) && find_checked_steps(machine);
    }

    // For a linear F: moves, and sets `f`. Returns false if there is no direction.
    //
    // Where a product costs about as much as the factors, F at the step's end is the direction's only check,
    // for as long as the directions pass it with ease.
    bool step(const Machine& machine) {
        may_split = problem.has_sides;
        least_centring = LEAST_CENTRING;
        if (!factor_here(machine)) return false;
        if (is_worth_trusting() && find_direction(machine, false) && choose_steps() &&
            holds_at_end(machine)) {
            const auto [end, f_at_end] = search.idle_vectors();
            std::swap(x, end);
            std::swap(f, f_at_end);
            undecided = pairs.move(direction, steps);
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
        return problem.clipped(i, x[i] + t * steps.of[problem.side[i]] * direction.x[i]);
    }

    // For a nonlinear F, which has the value `trial_f` there: whether that point is an improvement.
    // The duals take up what F's curvature adds to the infeasibility (Andersen and Ye), where they can.
    bool is_acceptable(double t, const double* trial_f) {
        // F's curvature may undo the step's gain, as long as the infeasibility lags by no more than this.
        constexpr double MOST_LAG = 10;
        // A dual that takes up curvature may raise its pair's product to this multiple of the gap.
        constexpr double MOST_PRODUCT = 30;
        const Steps shorter = steps.times(t);
        for (int i = 0; i < n; ++i) right[i] = problem.is_fixed(i) ? 0 : trial_f[i];
        pairs.subtract_duals(direction, shorter, right.data());
        const double gap = pairs.gap_after(direction, shorter),
                     left = 1 - (1 - search.kept) * shorter.least();
        absorbed.resize(pairs.bounds.size());
        for (int i = 0; i < n; ++i) right[i] -= left * residual[i];
        pairs.bounds.absorb(direction, shorter, MOST_PRODUCT * gap, right.data(), absorbed.data());
        for (int i = 0; i < n; ++i) right[i] += left * residual[i];
        if (largest_entry(right.data(), n) <= MOST_LAG * pace(gap)) return true;
        const auto square = [](const Buffer<double>& v) {
            return std::inner_product(v.begin(), v.end(), v.begin(), 0.0);
        };
        return square(right) <= (1 - 0.1 * (1 - search.kept) * shorter.least()) * square(residual);
    }

    // The caller then sets `f`, and calls `measure`.
    void move(double t) {
        for (int i = 0; i < n; ++i) x[i] = trial(i, t);
        steps = steps.times(t);
        undecided = pairs.move(direction, steps);
        for (size_t k = 0; k < absorbed.size(); ++k) pairs.bounds.dual[k] += absorbed[k];
    }

    void measure() {
        double all = 0, second = 0, members = 0, largest = 0;
        for (int i = 0; i < n; ++i) {
            residual[i] = f[i];
            largest = std::max(largest, std::abs(x[i]));
            all += std::abs(x[i]);
            second += std::abs(x[i]) * problem.side[i];
            members += problem.side[i];
        }
        for (int i : problem.fixed) residual[i] = 0;
        largest_unknown = largest;
        pairs.measure(x.data(), residual.data());
        infeasibility = largest_entry(residual.data(), n);
        double sums[2] = {all - second, second}, counts[2] = {n - members, members};
        for (const Frames::Block& block : frames.blocks) {  // its size is that of its spectral values
            const int s = problem.side[block.start];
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
            typical[s] = std::max(mean, 1e-6);
        }
        if (problem.has_sides) system.weigh_sides(typical[1] / typical[0]);
    }

    // The typical size of x times that of F.
    double size() const { return typical[0] * typical[1]; }
    double relative_gap() const { return pairs.gap / size(); }
    double relative_infeasibility() const { return infeasibility / std::max(typical[0], typical[1]); }
    // The typical size of a side's F over that of its unknowns.
    double dual_ratio(int s) const { return problem.has_sides ? typical[!s] / typical[s] : 1; }
    // How far the infeasibility has fallen behind the gap since the start.
    double lag() const { return infeasibility / std::max(lead * pairs.gap, 1e-300); }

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
        frames.compose(errors, [&](const Frames::Block&, int i) { return std::max(values[i], 0.0); });
        frames.for_coordinates([&](int k, int, int) { errors[k] -= x[k] * problem.columns[k]; });
        return largest_entry(errors, n);
    }

private:
    int n;
    const Habits habits = frames.empty() ? ON_BOUNDS : ON_CONES;
    static constexpr double LEAST_CENTRING = 1e-6;
    static constexpr double ROUNDING = 1e-15;  // of F, for each unit of x: the scaled entries are near 1
    Buffer<double> residual;
    Buffer<double> absorbed;  // by each bound's dual, at the latest trial point
    DirectionSearch search;
    Direction& direction = search.direction;
    Buffer<double>& right = search.right;  // scratch, once a step is chosen
    double typical[2] = {1, 1};            // of each side's unknowns, and of the other side's duals
    double largest_unknown = 0;
    double lead = 1;  // the infeasibility over the gap at the start
    // The path is that of F + pull x, where pull = gap / reach^2. Solutions that stretch to infinity would
    // otherwise draw x out along them, until its rounding swamped the data.
    double reach = habits.reach;
    double least_centring = 0;
    bool may_split = false;  // whether the sides may take steps of their own

    // The infeasibility that keeps pace with a gap, for a nonlinear F. At a multiple root x closes in only by
    // a root of the gap, and so does what the curvature leaves after a step.
    double pace(double gap) const { return std::max({lead * gap, 0.1 * std::sqrt(gap), 1e-300}); }

    bool factor_here(const Machine& machine) {
        if (largest_unknown > 30 * reach) reach *= 10;  // the data insist
        system.clear_shifts(pairs.gap / (reach * reach));
        if (!pairs.add_to_diagonal(x.data(), system.shifts.data())) return false;
        search.claim_buffers();
        system.factor(machine, system.regularisation);
        return true;
    }

    bool find_checked_steps(const Machine& machine) {
        while (!find_direction(machine, true)) {
            if (!system.strengthen()) return false;
            system.factor(machine, system.regularisation);
        }
        return choose_steps();
    }

    bool is_worth_trusting() const {
        constexpr double EASE = 0.1;
        const bool is_cheap =
            frames.empty() && (problem.is_separable || !may_split) && system.relative_cost() < 4;
        return is_cheap && system.latest_miss <= EASE;
    }

    // Whether F changes over the step as the Newton system says. Leaves x and F in the idle vectors.
    bool holds_at_end(const Machine& machine) {
        double *end = search.idle_vectors().first.data(), *f_at_end = search.idle_vectors().second.data();
        for (int i = 0; i < n; ++i) end[i] = trial(i, 1);
        problem.matrix.affine(machine, end, problem.q.data(), f_at_end);
        const double *d = direction.x.data(), *shifts = system.shifts.data();
        const double error = largest_of(n, [&](size_t i) {
            const double own = steps.of[problem.side[i]], others = steps.of[!problem.side[i]];
            const double foreseen =
                others * (right[i] - shifts[i] * d[i]) + (own - others) * problem.diagonal[i] * d[i];
            return shifts[i] == HUGE_VAL ? 0 : f_at_end[i] - f[i] - foreseen;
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
        lead = infeasibility / std::max(pairs.gap, 1e-300);
    }

    // An error in a solve returns as infeasibility, which should fall as the gap does.
    double wanted_error() const {
        const double by_gap = 0.01 * std::min(relative_gap(), 1e-2) * std::min(typical[0], typical[1]);
        const double noise = ROUNDING * std::max({typical[0], typical[1], 0.3 * largest_unknown});
        return std::max({0.05 * infeasibility, by_gap, noise});
    }

    // Returns false if the factors are of no use.
    bool find_direction(const Machine& machine, bool checks) {
        const bool is_feasible = infeasibility <= ROUNDING * largest_unknown;
        const Standpoint here{x.data(), f.data(),       residual.data(), infeasibility, lead,
                              reach,    least_centring, wanted_error(),  may_split,     is_feasible};
        return search.find(machine, here, checks);
    }

    bool choose_steps() {
        steps = pairs.choose_steps(direction, search.longest);
        if (steps.of[0] != steps.of[1] && !(may_split && is_split_harmless()))
            steps = Steps::both(steps.least());
        // The gap has a second-order term, which a long step can let win.
        for (int cuts = 0; cuts < 8 && pairs.gap_after(direction, steps) > 2 * pairs.gap; ++cuts)
            steps = steps.times(0.7);
        return steps.least() > 0;
    }

    // Unequal steps leave a residual through each side's own block of the matrix.
    bool is_split_harmless() const {
        constexpr double MOST_LAG = 100;
        const double in_pace = MOST_LAG * lead * pairs.gap_after(direction, steps);
        const double allowed = std::max((1 - steps.least()) * infeasibility, in_pace);
        const double difference = std::abs(steps.of[0] - steps.of[1]);
        if (difference * problem.own_block_norm * largest_entry(direction.x.data(), n) <= allowed)
            return true;
        for (int i = 0; i < n; ++i) {
            if (problem.is_fixed(i)) continue;
            const int s = problem.side[i];
            const double own = problem.own_product(i, direction.x.data());
            const double left = (1 - (1 - search.kept) * steps.of[!s]) * residual[i];
            if (std::abs(left + (steps.of[s] - steps.of[!s]) * own) > allowed) return false;
        }
        return true;
    }
};

}  // namespace ncp
