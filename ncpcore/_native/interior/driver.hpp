// Runs the interior-point method until something happens that Python should know of.
#pragma once
#include "box_polishing.hpp"
#include "common/stagnation.hpp"
#include "cone_polishing.hpp"

namespace ncp {

enum InteriorEvent { STEPPING, NEAR_SOLUTION, JAMMED, STALLED };

class InteriorDriver {
public:
    const CurvedCones cones;
    InteriorPoint method;
    std::unique_ptr<Polishing> polishing;
    std::vector<double> records;  // the residual, the merit and the length of each step not yet collected
    Buffer<double> best;          // the iterate with the least natural residual
    bool has_converged = false;   // whether some iterate was a solution, but for its last digits

    InteriorDriver(const GivenProblem& given, const CurvedCones& given_cones, const ipm::Options& options,
                   Interrupt& interrupt)
        : cones(given_cones), method(given, cones, options, interrupt) {
        if (cones.list.empty()) {
            polishing = std::make_unique<BoxPolishing>(method);
        } else {
            polishing = std::make_unique<ConePolishing>(method, cones);
        }
    }

    // With cones, `inverse` is for the pattern of `layout`.
    void use(Preconditioner& inverse, const ConeLayout* layout) {
        if (layout) framed = std::make_unique<FramedFactors>(*layout, method.frames, inverse);
        method.system.use(layout ? *framed : inverse);
    }

    // Linear steps. A natural residual of `tol` is near enough a solution.
    int advance(const Machine& machine, int most_steps, double tol) {
        for (int count = 0; count < most_steps; ++count) {
            if (!method.step(machine)) return give_up();
            if (const int event = review(tol); event != STEPPING) return event;
            if (is_jammed() && restarts < ipm::MOST_RESTARTS) return JAMMED;
        }
        return STEPPING;
    }

    // After a step, once F is known.
    int review(double tol) {
        method.measure();
        const double residual = method.natural_residual(), merit = method.pairs.mu + method.infeasibility;
        if (!(merit < HUGE_VAL)) return give_up();
        records.insert(records.end(), {residual, merit, method.steps.least()});
        latest_residual = residual;
        has_converged |= merit < ipm::CONVERGED;
        if (residual < least_residual) {
            least_residual = residual;
            best.resize(method.x.size());
            std::copy(method.x.begin(), method.x.end(), best.begin());
        }
        phase.residual.note(residual);
        phase.mu.note(method.pairs.mu);
        phase.infeasibility.note(method.infeasibility);
        if (method.system.has_inaccurate_solves() && method.system.extend_precision())
            phase.infeasibility.steps = 0;
        const bool is_exhausted = method.pairs.count() && method.relative_mu() < method.by_set.least_mu;
        const long idle = std::min({phase.mu.steps, phase.infeasibility.steps, phase.residual.steps});
        if (idle >= ipm::PATIENCE || is_exhausted) return give_up();
        return residual <= tol || is_time_to_polish() ? NEAR_SOLUTION : STEPPING;
    }

    // On curved cones, an iterate that meets `tol` is only projected: Newton's steps there often fail.
    void polish_iterate(const Machine& machine, int most_rounds, double tol) {
        const bool is_enough = !cones.list.empty() && latest_residual <= tol;
        // This, and the verdict that follows, would otherwise be the peak of a solve's memory.
        method.release_scratch();
        polishing->from_iterate(machine, is_enough ? 0 : most_rounds, tol, has_stalled && !is_enough);
        polishing->release_scratch();
        method.release_scratch();
    }

    void restart(const Machine& machine) {
        has_converged ? method.start_nearer_in(machine) : method.start_further_out(machine);
        phase = {};
        ++restarts;
    }

    // After STALLED, with no point that passes. Returns whether more steps may help.
    bool resume() {
        if (!has_converged || restarts >= ipm::MOST_RESTARTS || !method.weaken_tikhonov_term()) return false;
        phase = {};
        ++restarts;
        has_stalled = false;
        return true;
    }

private:
    // Since the latest start.
    struct Phase {
        Stagnation mu{ipm::PROGRESS}, infeasibility{ipm::PROGRESS}, residual{ipm::PROGRESS};
        int short_steps = 0;     // in a row
        double size_before = 0;  // of the iterate, when those began
        double next_polishing = HUGE_VAL;
    } phase;
    std::unique_ptr<FramedFactors> framed;
    double least_residual = HUGE_VAL;
    double latest_residual = HUGE_VAL;
    int restarts = 0;
    bool has_stalled = false;

    int give_up() {
        has_stalled = true;
        return STALLED;
    }

    bool is_jammed() {
        phase.short_steps = method.steps.least() < ipm::SHORT_STEP ? phase.short_steps + 1 : 0;
        if (phase.short_steps <= 1) phase.size_before = method.size();
        const bool is_exploding = phase.short_steps >= ipm::STEPS_IF_EXPLODING &&
                                  method.pairs.mu > ipm::EXPLODING_MU * phase.mu.mark;
        const bool is_growing = phase.short_steps >= ipm::STEPS_IF_GROWING &&
                                method.size() > ipm::GROWING_SIZE * phase.size_before;
        const bool is_crawling = phase.short_steps >= ipm::STEPS_IF_CRAWLING;
        const bool is_lagging = phase.infeasibility.steps >= ipm::STEPS_IF_LAGGING &&
                                method.lag() > ipm::JAMMED_LAG &&
                                method.relative_infeasibility() > ipm::JAMMED_INFEASIBILITY;
        return is_exploding || is_growing || is_crawling || is_lagging;
    }

    bool is_time_to_polish() {
        if (method.pairs.count() == 0) return true;
        const double mu = method.relative_mu();
        const bool is_decided =
            method.indicator_changes <= ipm::FEW_CHANGES + ipm::FEW_CHANGES_A_PAIR * method.pairs.count();
        if (!cones.list.empty() && mu > ipm::POLISH_ON_CONES) return false;
        if (mu > phase.next_polishing || mu > (is_decided ? ipm::POLISH_IF_DECIDED : ipm::POLISH_ANYWAY))
            return false;
        phase.next_polishing = ipm::POLISH_AGAIN * mu;
        return true;
    }
};

}  // namespace ncp
