// Josephy's Newton method on a stack of small dense problems. Each step finds y in the set K with
//
//     F(x) + (J(x) + shift I)(y - x)  in the negated normal cone of K at y,
//
// and a nonmonotone search (Grippo, Lampariello and Lucidi, 1986) shortens the way from x to y.
//
// Where the search is stuck, as in a local minimum of the merit, implicit steps in pseudo-time follow x' = -F
// until the merit is lower than it was there.
#pragma once
#include <numeric>

#include "common/stagnation.hpp"
#include "confirmation.hpp"
#include "linearization.hpp"

namespace ncp {

// The lengths that one search tries.
class StepLength {
public:
    double length = 1;

    bool halves() {
        length /= 2;
        return ++halvings < MOST_HALVINGS;
    }

    // From a flat start a step can be too long by any power of ten, and the merit may not show it. So once F
    // has changed far more than its tangent allows, the logarithm is bisected for a moderate change. True
    // while so.
    bool brackets(double change) {
        if (halvings || ++bisections > MOST_BISECTIONS) return false;
        if (change > EXPLOSION)
            too_long = length;
        else if (change < SLIGHT && 1.2 * length < too_long)
            too_short = length;
        else
            return false;
        length = too_short ? std::sqrt(too_short) * std::sqrt(too_long) : length * std::min(length, 0.25);
        return true;
    }

private:
    static constexpr int MOST_HALVINGS = 10, MOST_BISECTIONS = 20;
    static constexpr double EXPLOSION = 10, SLIGHT = 0.1;
    double too_long = 0, too_short = 0;
    int halvings = 0, bisections = 0;
};

class DenseNewton {
public:
    Items s;
    Tolerances tolerances;
    long most_steps = 0;
    const double* probe_direction = nullptr;
    // Optional bounds that keep F defined. A free unknown that they keep positive moves in its logarithm.
    const double *least = nullptr, *most = nullptr;
    // For each item.
    int* endings = nullptr;
    double *residuals = nullptr, *excesses = nullptr;

    void run(const Machine& machine) {
        s.allocate(machine);
        states.assign(s.count, {});
        for (int member = 0; member < s.threads; ++member) workers.push_back({Linearization(s), {}});
        List all(s.count);
        std::iota(all.begin(), all.end(), 0);
        List open = s.select(all, [&](ptrdiff_t k, int) {
            residuals[k] = s.region(k).residual(s.alone, s.x[k], s.f[k]);
            return (s.region(k).is_valid() && residuals[k] < HUGE_VAL) || end(k, UNDEFINED);
        });
        while (!open.empty()) {
            s.differentiate(s.select(open, [&](ptrdiff_t k, int) { return states[k].needs_jacobian; }));
            open = s.select(open, [&](ptrdiff_t k, int member) { return aim(k, workers[member]); });
            search(open);
            open = s.select(open, [&](ptrdiff_t k, int member) { return goes_on(k, workers[member]); });
        }
        const List passed = s.select(all, [&](ptrdiff_t k, int) { return endings[k] == PASSED; });
        if (tolerances.tol >= 0) return;
        for (ptrdiff_t k : passed) endings[k] = NEAR;
        for (ptrdiff_t k : Confirmation(s, tolerances, probe_direction).passing(passed, excesses))
            endings[k] = PASSED;
    }

private:
    // Shifts of the Jacobian, as multiples of the residual. The first keeps x from drifting along a line of
    // solutions, such as the ray of an economy's prices; the others make an unsolvable LCP solvable.
    static constexpr double SHIFTS[] = {0.001, 1, 30};
    // The search compares with the largest of so many merits, and asks for Armijo's share SIGMA of the
    // decrease.
    static constexpr int MEMORY = 5;
    static constexpr double SIGMA = 1e-4;
    // Pseudo-time begins once the merit has not fallen by PROGRESS in so many steps.
    static constexpr int PATIENCE = 10;
    static constexpr double PROGRESS = 0.9;
    // New units are taken once the Jacobian's largest entry has drifted by this factor, or the merit has
    // fallen by its square. Each change forgets the search's history, so there is a limit.
    static constexpr double DRIFT = 10;
    static constexpr int MOST_SCALINGS = 12;
    // After a short step that cuts the merit by this factor, the next needs no new Jacobian.
    static constexpr double CHORD_GAIN = 1e6;
    // Of a logarithm's change. The cap grows after each full step, so that distant solutions are reached.
    static constexpr double FIRST_CAP = 0.5, CAP_GROWTH = 1.3, LARGEST_CAP = 4;
    // The shift in pseudo-time is the inverse of its step.
    static constexpr double FIRST_FLOW_SHIFT = 2, LARGEST_FLOW_SHIFT = 1e6, FLOW_GAIN = 0.75, FLOW_LOSS = 2.5;
    static constexpr int MOST_FLOW_STEPS = 40;

    struct State {
        double merit = 0, recent[MEMORY] = {}, cap = FIRST_CAP;
        Stagnation stagnation{PROGRESS};
        StepLength search;
        double flow_shift = 0;  // positive while in pseudo-time
        int steps = 0, failed_searches = 0, scalings = 0, flow_steps = 0;
        bool has_moved = true, needs_jacobian = true, has_passed = false;
    };
    struct Worker {
        Linearization model;
        UsualVerdict verdict;
    };
    std::vector<State> states;
    std::vector<Worker> workers;

    bool end(ptrdiff_t k, Ending ending) {
        endings[k] = ending;
        return false;
    }

    double excess(ptrdiff_t k, Worker& worker) {
        const JudgedPoint point{s.region(k), {s.n, s.jacobian[k]}, s.x[k], s.f[k], nullptr};
        return excesses[k] = worker.verdict.excess(s.alone, tolerances, point, residuals[k]);
    }

    bool is_at_aim(ptrdiff_t k) const { return excesses[k] <= tolerances.goal(); }

    // With a fresh Jacobian. False if the item has ended; otherwise it has a target.
    bool aim(ptrdiff_t k, Worker& worker) {
        State& own = states[k];
        own.needs_jacobian = false;
        // A point that passes gets one step more, for the last digits.
        const bool had_passed = own.has_passed;
        own.has_passed = excess(k, worker) <= 1;
        if (is_at_aim(k) || (own.has_passed && (had_passed || own.steps >= most_steps)))
            return end(k, PASSED);
        if (own.steps >= most_steps) return end(k, OUT_OF_STEPS);
        if (std::exchange(own.has_moved, false)) choose_units(k, worker.model);
        const double size = std::sqrt(own.merit), unknowns = worker.model.largest_unknown(k);
        if (size <= tolerances.rounding * unknowns) return end(k, own.has_passed ? PASSED : NEAR);
        if (!own.flow_shift && own.stagnation.steps < PATIENCE) {
            for (; own.failed_searches < int(std::size(SHIFTS)); ++own.failed_searches) {
                const double share = least && !own.failed_searches ? 0 : SHIFTS[own.failed_searches];
                if (worker.model.solve(k, share * std::min(size, 1.0))) return true;
            }
        }
        if (own.has_passed) return end(k, PASSED);
        if (size <= tolerances.of_terms * unknowns) return end(k, NEAR);
        return (!least && aim_in_pseudo_time(k, worker.model)) || end(k, STUCK);
    }

    void choose_units(ptrdiff_t k, Linearization& model) {
        State& own = states[k];
        if (least) {
            model.make_relative(k);
        } else if (own.steps == 0) {
            model.equilibrate(k);
        } else {
            const double entry = model.largest_derivative(k), size = model.largest_unknown(k);
            const bool has_drifted =
                entry * DRIFT < 1 || entry > DRIFT || std::max(size, std::sqrt(own.merit)) * DRIFT < 1;
            if (!has_drifted || own.flow_shift || own.scalings == MOST_SCALINGS) return;
            ++own.scalings;
            model.equilibrate(k);
        }
        own.merit = model.merit(k, s.x[k], s.f[k]);
        std::fill_n(own.recent, MEMORY, own.merit);
        if (!least || own.steps == 0) own.stagnation.mark = own.merit;
    }

    // A step that is too long for an unstable F goes against the flow.
    bool aim_in_pseudo_time(ptrdiff_t k, Linearization& model) {
        State& own = states[k];
        if (!own.flow_shift) own.flow_shift = FIRST_FLOW_SHIFT;
        for (; own.flow_steps < MOST_FLOW_STEPS && own.flow_shift < LARGEST_FLOW_SHIFT;
             own.flow_shift *= FLOW_LOSS) {
            if (!model.solve(k, own.flow_shift)) continue;
            double slope = 0;
            for (int i = 0; i < s.n; ++i)
                slope += s.rows[k][i] * s.f[k][i] * (s.target[k][i] - s.x[k][i]) / s.columns[k][i];
            if (slope < 0) return ++own.flow_steps;
        }
        return false;
    }

    void place_trial(ptrdiff_t k) {
        const double *x = s.x[k], *target = s.target[k], t = states[k].search.length, cap = states[k].cap;
        for (int i = 0; i < s.n; ++i) {
            double value = t == 1 ? target[i] : x[i] + t * (target[i] - x[i]);
            if (least && least[i] >= 0 && x[i] > 0 && s.lower[k][i] == -HUGE_VAL && s.upper[k][i] == HUGE_VAL)
                value = x[i] * std::exp(t * std::clamp(target[i] / x[i] - 1, -cap, cap));
            s.trial[k][i] = least ? std::clamp(value, least[i], most[i])
                                  : std::clamp(value, s.lower[k][i], s.upper[k][i]);
        }
    }

    void search(List open) {
        for (ptrdiff_t k : open) {
            states[k].search = {};
            place_trial(k);
        }
        while (!open.empty()) {
            s.ask(VALUE, open, s.trial, s.trial_f);
            open = s.select(open, [&](ptrdiff_t k, int member) {
                State& own = states[k];
                Linearization& model = workers[member].model;
                if (least || own.has_passed || !own.search.brackets(model.change(k))) {
                    const double merit = model.merit(k, s.trial[k], s.trial_f[k]);
                    const double reference = *std::max_element(own.recent, own.recent + MEMORY);
                    if (own.flow_shift ? merit < HUGE_VAL
                                       : merit <= reference - SIGMA * own.search.length * own.merit)
                        return accept(k, merit), false;
                    if (own.has_passed || !own.search.halves()) return false;
                }
                return place_trial(k), true;
            });
        }
    }

    void accept(ptrdiff_t k, double merit) {
        State& own = states[k];
        std::copy_n(s.trial[k], s.n, s.x[k]);
        std::copy_n(s.trial_f[k], s.n, s.f[k]);
        residuals[k] = s.region(k).residual(s.alone, s.x[k], s.f[k]);
        own.needs_jacobian = merit * CHORD_GAIN > own.merit;
        own.recent[own.steps++ % MEMORY] = own.merit = merit;
        own.has_moved = true;
        own.failed_searches = 0;
        own.cap = own.search.length == 1 ? std::min(own.cap * CAP_GROWTH, LARGEST_CAP) : FIRST_CAP;
        own.flow_shift *= own.search.length == 1 ? FLOW_GAIN : FLOW_LOSS;
        if (own.stagnation.note(merit) && std::exchange(own.flow_shift, 0))
            std::fill_n(own.recent, MEMORY, merit);
    }

    // After a search. The last Jacobian may serve to judge the new point, and for the next step.
    bool goes_on(ptrdiff_t k, Worker& worker) {
        State& own = states[k];
        if (!own.has_moved) {
            own.needs_jacobian = !std::equal(s.x[k], s.x[k] + s.n, s.taken_at[k]);
            own.failed_searches += !own.needs_jacobian;
            own.flow_shift *= FLOW_LOSS;
            return true;
        }
        const Functions& caller = s.functions;
        if (caller.report &&
            caller.report(caller.context, s.x[k], s.f[k], residuals[k], own.merit, own.search.length))
            throw Interrupted();
        const bool is_fresh = Confirmation::is_fresh(s, k);
        own.needs_jacobian |= !is_fresh;
        if (!is_fresh && tolerances.tol < 0) return true;
        return excess(k, worker) > 1 || !(is_at_aim(k) || own.has_passed) || end(k, PASSED);
    }
};

}  // namespace ncp
