// Derivative-free descent: x <- x - t (w grad_x psi + v grad_F psi), with the weights w and v free to
// change while t backtracks. Serves Chen, Gao and Pan (2009) and both algorithms of Pan and Chen.
#pragma once
#include <chrono>

#include "common/backtracking.hpp"
#include "cones/cones.hpp"
#include "slices.hpp"

namespace ncp {

// Writes F(x); a nonzero return stops the descent.
using MapCallback = int (*)(void* context, ptrdiff_t n, const double* x, double* out);

// The reference value for the next step, from this iterate's merit. NaN stops the descent.
using ReferenceCallback = double (*)(void* context, double merit);

enum DescentEnd { PAUSED, TARGET_MET, PAPER_RULE_MET, STEP_TOO_SMALL, MAP_RAISED };

struct DescentSettings {
    double shrink, smallest_step, decrease;
    double weight, weight_shrink;  // w starts at `weight`, and shrinks with every backtrack
    bool convex;                   // v = 1 - w, else 1
    bool decrease_by_gradient;     // require a decrease in |grad_x + grad_F|^2, else in the merit
    int memory, delay;             // as in Nonmonotone
    double merit_stop, gap_stop;   // the paper's rule, off when negative
    bool either_stops;
};

class Descent {
public:
    struct Point {
        std::vector<double> x, f;
        double merit = 0, residual = 0;
    };
    struct Record {
        double residual, merit, step, evaluations;
    };

    DescentSettings settings;
    Function function;
    const ConeProduct* cones = nullptr;               // with cones, psi is their implicit Lagrangian
    const double *lower = nullptr, *upper = nullptr;  // 0 and infinity, so their first block serves all
    const MatrixView* matrix = nullptr;
    const double* q = nullptr;
    MapCallback map = nullptr;
    void* context = nullptr;
    ReferenceCallback reference = nullptr;  // in place of the window of the settings
    void* reference_context = nullptr;
    std::vector<Record> records;
    long evaluations = 0;

    void start(const Machine& machine, ptrdiff_t size, const double* x, const double* f) {
        n = size;
        if (matrix && !cones) slices.load(*matrix);
        records.reserve(1024);
        merits.reserve(1024);
        for (Point& point : points) {
            point.x.assign(x, x + n);
            point.f.assign(f, f + n);
        }
        for (auto* buffer : {&dx, &df, &trial_dx, &trial_df}) buffer->resize(n);
        points[0].merit = merit(machine, points[0]);
        settle(machine, points[0]);
    }

    const Point& current() const { return points[now]; }
    const Point& best() const { return points[lowest]; }
    const Point& last_trial() const { return points[spare]; }

    int advance(const Machine& machine, long steps, double seconds, double target) {
        using Clock = std::chrono::steady_clock;
        const auto deadline = Clock::now() + std::chrono::duration<double>(seconds);
        const long between_clocks = n < 64 && !cones && !(context || reference || function.context) ? 64 : 1;
        for (long k = 1; !meets_paper_rule(machine); ++k) {
            if (k > steps || (k % between_clocks == 0 && k > 1 && Clock::now() > deadline)) return PAUSED;
            if (const int end = step(machine)) return end;
            if (current().residual <= target) return TARGET_MET;
        }
        return PAPER_RULE_MET;
    }

private:
    ptrdiff_t n = 0;
    Point points[3];
    int now = 0, lowest = 0, spare = 1;
    std::vector<double> dx, df, trial_dx, trial_df, merits;
    SlicedMatrix slices;

    void move_trial(ptrdiff_t begin, ptrdiff_t end, double t, double w) {
        const double v = settings.convex ? 1 - w : 1, *x = current().x.data();
        double* trial = points[spare].x.data();
#pragma omp simd
        for (ptrdiff_t i = begin; i < end; ++i) trial[i] = x[i] - t * (v * df[i] + w * dx[i]);
    }

    double merit(const Machine& machine, const Point& point) {
        if (!cones) return machine.merit(function, n, point.x.data(), point.f.data());
        return cones->implicit_lagrangian(machine, function.alpha, point.x.data(), point.f.data(),
                                          trial_dx.data(), trial_df.data());
    }

    // Takes the gradients and the residual of the point whose merit was computed last, and while
    // they are in the cache, the next step's first trial.
    void settle(const Machine& machine, Point& point) {
        const double *x = point.x.data(), *f = point.f.data();
        merits.push_back(point.merit);
        spare = 0;
        while (spare == now || spare == lowest) ++spare;
        if (cones) {
            dx.swap(trial_dx);
            df.swap(trial_df);
            cones->residual<double>(machine, x, f, trial_dx.data());
            point.residual = ConeProduct::largest(n, trial_dx.data());
            move_trial(0, n, 1, settings.weight);
        } else {
            point.residual = max_blocks(n, machine.threads, [&](ptrdiff_t i, ptrdiff_t end) {
                machine.kernels->evaluate(function, PSI, end - i, x + i, f + i, nullptr, &dx[i], &df[i]);
                move_trial(i, end, 1, settings.weight);
                return machine.kernels->box_residual(end - i, x + i, f + i, lower, upper);
            });
        }
    }

    bool meets_paper_rule(const Machine& machine) const {
        const bool merit_is_small = current().merit <= settings.merit_stop;
        if (settings.merit_stop < 0 || merit_is_small == settings.either_stops) return merit_is_small;
        return std::abs(machine.dot(n, current().x.data(), current().f.data())) <= settings.gap_stop;
    }

    StepRule rule(const Machine& machine) {
        const ptrdiff_t steps = merits.size() - 1;
        const ptrdiff_t window = std::clamp<ptrdiff_t>(steps - settings.delay, 0, settings.memory);
        const double level = reference ? reference(reference_context, current().merit)
                                       : *std::max_element(merits.end() - 1 - window, merits.end());
        double scale = current().merit;
        if (settings.decrease_by_gradient)
            scale = machine.dot(n, dx.data(), dx.data()) + 2 * machine.dot(n, dx.data(), df.data()) +
                    machine.dot(n, df.data(), df.data());
        return {level, 0, settings.decrease * scale, settings.shrink, settings.smallest_step};
    }

    int step(const Machine& machine) {
        Point& trial = points[spare];
        double weight = settings.weight;
        bool failed = false;
        const double length = backtrack(rule(machine), [&](double t) {
            if (t < 1)
                for_blocks(n, machine.threads,
                           [&](ptrdiff_t begin, ptrdiff_t end) { move_trial(begin, end, t, weight); });
            weight *= settings.weight_shrink;
            ++evaluations;
            if (matrix && !cones)  // block by block, so that the merit finds F in the cache
                return trial.merit = sum_blocks(n, machine.threads, [&](int i, int end) {
                           slices.affine_rows(machine, i, end, trial.x.data(), q, trial.f.data());
                           return machine.kernels->merit(function, end - i, &trial.x[i], &trial.f[i]);
                       });
            if (matrix)
                matrix->affine(machine, trial.x.data(), q, trial.f.data());
            else if ((failed = map(context, n, trial.x.data(), trial.f.data())))
                return -1.0;
            return trial.merit = std::abs(merit(machine, trial));
        });
        if (length == 0) return failed ? MAP_RAISED : STEP_TOO_SMALL;
        now = spare;
        settle(machine, trial);
        if (trial.residual < best().residual) lowest = now;
        records.push_back({trial.residual, trial.merit, length, double(evaluations)});
        return trial.merit == 0 ? STEP_TOO_SMALL : PAUSED;
    }
};

}  // namespace ncp
