// The Newton system (A + diag(shifts)) d = b of the interior-point method, with A in the cones' frames.
//
// The factors are those of a matrix with a little more on its diagonal, which makes them exist whatever
// the rank. Refinement takes that out again as far as a step needs. Too much of it biases the solves, and
// too little lets their rounding grow; each check sees which it is, and moves the amount the other way.
#pragma once
#include "cones/framed_factors.hpp"
#include "problem.hpp"

namespace ncp {

class NewtonSystem {
public:
    Buffer<double> shifts;  // infinite for an unknown that is held fixed
    double regularisation;
    bool has_extended_precision = false;
    double latest_miss = HUGE_VAL;  // the error of a solve before refinement, over the error wanted
    int factorisations = 0, solves = 0;

    NewtonSystem(const ScaledProblem& problem, const JordanFrames& frames, const ipm::Options& options,
                 Interrupt& interrupt)
        : shifts(problem.n),
          regularisation(options.regularisation),
          most_refinements(options.most_refinements),
          problem(problem),
          matrix(problem.matrix, frames),
          interrupt(interrupt) {}

    // Also whenever the problem's matrix changes.
    void use(Preconditioner& other) {
        inverse = &other;
        is_loaded = false;
        if (has_extended_precision)
            inverse->extend_precision();  // a Jacobian with another pattern comes with other factors
    }

    double relative_cost() const { return inverse->relative_cost(); }

    void clear_shifts(double value = 0) {
        std::fill(shifts.begin(), shifts.end(), value);
        for (int i : problem.fixed) shifts[i] = HUGE_VAL;
    }

    // Each part is regularised in proportion to the size of its F over that of its unknowns.
    void weigh_parts(double ratio) {
        weights[0] = std::clamp(ratio, 1 / ipm::WIDEST_PART_WEIGHT, ipm::WIDEST_PART_WEIGHT);
        weights[1] = 1 / weights[0];
    }

    // After useless factors. Returns false if the regularisation is as large as the matrix already.
    bool raise_regularisation() { return (regularisation *= ipm::REGULARISATION_LEAP) < 1; }

    // Returns false if there are no more digits to be had.
    bool extend_precision() {
        if (has_extended_precision || !inverse->extend_precision()) return false;
        regularisation = ipm::EXTENDED_REGULARISATION;
        return has_extended_precision = true;
    }

    // Whether no amount of regularisation gives accurate solves.
    bool has_inaccurate_solves() const { return misses >= ipm::MISSES_BEFORE_EXTENDING; }

    void factor(const Machine& machine, double amount) {
        assert(inverse && "`use` comes first");
        for (auto* buffer : {&padded, &floors}) buffer->resize(problem.n);
        for (int i = 0; i < problem.n; ++i) {
            const double added = amount * weights[problem.part[i]];
            padded[i] = shifts[i] + added;
            floors[i] = added / 2;
        }
        const FactorInput input{problem.matrix, padded.data(), floors.data(), problem.symmetrizer(),
                                is_loaded};
        is_loaded = false;
        inverse->prepare(machine, input, interrupt);
        is_loaded = true;
        ++factorisations;
    }

    void solve_roughly(const double* b, double* x) {
        inverse->apply(b, x);
        count_solves(1);
    }

    // Improves the x that `solve_roughly` gave.
    void refine(const Machine& machine, const double* b, double* x, double target) {
        refine(machine, b, x, target, most_refinements);
    }

    void refine(const Machine& machine, const double* b, double* x, double target, int most_steps) {
        if (refinement.measure(machine, matrix, shifts.data(), b, x) > target)
            improve(machine, x, target, most_steps);
    }

    // `check` then needs new factors.
    void release_scratch() {
        refinement = {};
        for (auto* buffer : {&padded, &floors}) *buffer = Buffer<double>();
    }

    enum Quality { ACCURATE, REFINED, USELESS };

    // Refines too, and adapts the regularisation of the factors to come.
    Quality check(const Machine& machine, const double* b, double* x, double target) {
        const double least =
            has_extended_precision ? ipm::LEAST_EXTENDED_REGULARISATION : ipm::LEAST_REGULARISATION;
        const double first = refinement.measure(machine, matrix, shifts.data(), b, x);
        latest_miss = first / target;
        if (first == HUGE_VAL) return USELESS;
        if (first <= target) {
            misses = 0;
            return ACCURATE;
        }
        double bias = 0, rounding = 0;
        for (int i = 0; i < problem.n; ++i) {
            const double own = 2 * floors[i] * x[i];
            bias = std::max(bias, std::abs(own));
            rounding = std::max(rounding, std::abs(refinement.residual[i] - own));
        }
        const double error = improve(machine, x, target, most_refinements);
        const double noise =
            ipm::SOLVE_NOISE * std::max(largest_entry(b, problem.n), largest_entry(x, problem.n));
        misses = error > ipm::MISS * target && error > noise ? misses + 1 : 0;
        if (bias > ipm::REGULARISATION_STEP * rounding) {
            regularisation = std::max(regularisation / ipm::REGULARISATION_STEP, least);
        } else if (error > target && rounding > std::max(bias, noise) &&
                   regularisation < ipm::MOST_REGULARISATION) {
            if (error > ipm::BAD_MISS * target) return USELESS;
            regularisation *= ipm::REGULARISATION_STEP;
        }
        return error < HUGE_VAL ? REFINED : USELESS;
    }

private:
    const int most_refinements;
    const ScaledProblem& problem;
    FramedMatrix matrix;
    Preconditioner* inverse = nullptr;
    bool is_loaded = false;  // whether `inverse` has seen this matrix
    Interrupt& interrupt;
    Buffer<double> padded, floors;
    double weights[2] = {1, 1};
    int misses = 0;  // checks in a row that refinement could not satisfy
    Refinement refinement;

    void count_solves(int count) {
        solves += count;
        interrupt.after_work(100.0 * count * (problem.matrix.starts[problem.n] + problem.n));
    }

    double improve(const Machine& machine, double* x, double target, int most_steps) {
        if (inverse->is_rough()) most_steps = ipm::MOST_KRYLOV_STEPS;
        const double error =
            refinement.improve(machine, matrix, shifts.data(), *inverse, x, target, most_steps);
        count_solves(refinement.steps());
        return error;
    }
};

}  // namespace ncp
