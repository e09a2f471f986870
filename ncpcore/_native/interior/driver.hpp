// Runs the interior-point method until something happens that Python should know of.
#pragma once
#include "curved_finish.hpp"
#include "flat_finish.hpp"

namespace ncp {

enum InteriorEvent { PAUSED, NEAR_SOLUTION, JAMMED, STUCK };

// Counts the steps since a value last fell by a tenth.
struct Idleness {
    double mark = HUGE_VAL;
    int steps = 0;

    void note(double value) {
        steps = value < 0.9 * mark ? 0 : steps + 1;
        if (steps == 0) mark = value;
    }
};

class InteriorDriver {
public:
    const CurvedCones cones;
    InteriorPoint method;
    std::unique_ptr<Finish> finish;
    std::vector<double> records;  // the residual, the merit and the length of each step not yet collected
    Buffer<double> best;          // the iterate with the least natural residual
    bool has_converged = false;   // whether some iterate was a solution, but for its last digits

    InteriorDriver(const GivenProblem& given, const CurvedCones& given_cones, Interrupt& interrupt)
        : cones(given_cones), method(given, cones, interrupt) {
        if (cones.list.empty()) {
            finish = std::make_unique<FlatFinish>(method);
        } else {
            finish = std::make_unique<CurvedFinish>(method, cones);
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
            if (const int event = review(tol); event != PAUSED) return event;
            if (is_jammed() && restarts < MOST_RESTARTS) return JAMMED;
        }
        return PAUSED;
    }

    // After a step, once F is known.
    int review(double tol) {
        // Steps in which none of the gap, the infeasibility and the residual need fall.
        constexpr int PATIENCE = 15;
        constexpr double CONVERGED = 1e-6;
        method.measure();
        const double residual = method.natural_residual(), merit = method.pairs.gap + method.infeasibility;
        if (!(merit < HUGE_VAL)) return give_up();
        records.insert(records.end(), {residual, merit, method.steps.least()});
        latest_residual = residual;
        has_converged |= merit < CONVERGED;
        if (residual < least_residual) {
            least_residual = residual;
            best.resize(method.x.size());
            std::copy(method.x.begin(), method.x.end(), best.begin());
        }
        course.residual.note(residual);
        course.gap.note(method.pairs.gap);
        course.infeasibility.note(method.infeasibility);
        if (method.system.is_cornered() && method.system.sharpen()) course.infeasibility.steps = 0;
        // A cone's small spectral values, unlike a bound's slack, are lost in the rounding of its large ones.
        const double least_gap = cones.list.empty() ? 1e-30 : 1e-16;
        const bool is_exhausted = method.pairs.count() && method.relative_gap() < least_gap;
        const int idle = std::min({course.gap.steps, course.infeasibility.steps, course.residual.steps});
        if (idle >= PATIENCE || is_exhausted) return give_up();
        return residual <= tol || is_time_to_finish() ? NEAR_SOLUTION : PAUSED;
    }

    // On curved cones, an iterate that meets `tol` is only projected: Newton's steps there often fail.
    void finish_iterate(const Machine& machine, int most_rounds, double tol) {
        const bool is_enough = !cones.list.empty() && latest_residual <= tol;
        // This, and the verdict that follows, would otherwise be the peak of a solve's memory.
        method.release_scratch();
        finish->from_iterate(machine, is_enough ? 0 : most_rounds, tol, is_stuck && !is_enough);
        finish->release_scratch();
        method.release_scratch();
    }

    void restart(const Machine& machine) {
        has_converged ? method.start_nearer_in(machine) : method.start_further_out(machine);
        course = {};
        ++restarts;
    }

    // After STUCK, with no point that passes. Returns whether more steps may help.
    bool resume() {
        if (!has_converged || restarts >= MOST_RESTARTS || !method.ease_pull()) return false;
        course = {};
        ++restarts;
        is_stuck = false;
        return true;
    }

private:
    static constexpr int MOST_RESTARTS = 2;
    // Since the latest start.
    struct Course {
        Idleness gap, infeasibility, residual;
        int short_steps = 0;     // in a row
        double size_before = 0;  // of the iterate, when those began
        double next_finish = HUGE_VAL;
    } course;
    std::unique_ptr<FramedFactors> framed;
    double least_residual = HUGE_VAL;
    double latest_residual = HUGE_VAL;
    int restarts = 0;
    bool is_stuck = false;

    int give_up() {
        is_stuck = true;
        return STUCK;
    }

    // The signs of a problem with no solution, or with one far larger than the start.
    bool is_jammed() {
        constexpr double SHORT = 0.2;
        course.short_steps = method.steps.least() < SHORT ? course.short_steps + 1 : 0;
        if (course.short_steps <= 1) course.size_before = method.size();
        const bool is_exploding = course.short_steps >= 2 && method.pairs.gap > 100 * course.gap.mark;
        const bool is_growing = course.short_steps >= 5 && method.size() > 10 * course.size_before;
        const bool is_crawling = course.short_steps >= 12;
        const bool is_lagging =
            course.infeasibility.steps >= 3 && method.lag() > 1e4 && method.relative_infeasibility() > 1e-10;
        return is_exploding || is_growing || is_crawling || is_lagging;
    }

    // A try costs more than a step, so it waits until hardly any pair changes its mind.
    bool is_time_to_finish() {
        // Relative gaps: for a first try, for one however the pairs stand, and the gain between two.
        constexpr double SMALL = 1e-5, TINY = 1e-11, GAIN = 1e-2;
        // A cone does not say which of its values are in doubt.
        constexpr double SMALL_ON_CONES = 1e-7;
        if (method.pairs.count() == 0) return true;
        const double gap = method.relative_gap();
        const bool is_decided = method.undecided <= 2 + 5e-5 * method.pairs.count();
        if (!cones.list.empty() && gap > SMALL_ON_CONES) return false;
        if (gap > course.next_finish || gap > (is_decided ? SMALL : TINY)) return false;
        course.next_finish = GAIN * gap;
        return true;
    }
};

}  // namespace ncp
