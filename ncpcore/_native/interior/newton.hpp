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
    double regularisation = 1e-9;
    bool is_sharp = false;          // whether the factors have turned to more digits
    double latest_miss = HUGE_VAL;  // the error of a solve before refinement, over the error wanted
    int factorisations = 0, solves = 0;

    NewtonSystem(const ScaledProblem& problem, const Frames& frames, Interrupt& interrupt)
        : shifts(problem.n), problem(problem), matrix(problem.matrix, frames), interrupt(interrupt) {}

    // Also whenever the problem's matrix changes.
    void use(Preconditioner& other) {
        inverse = &other;
        is_loaded = false;
        if (is_sharp) inverse->sharpen();  // a Jacobian with another pattern comes with other factors
    }

    double relative_cost() const { return inverse->relative_cost(); }

    void clear_shifts(double value = 0) {
        std::fill(shifts.begin(), shifts.end(), value);
        for (int i : problem.fixed) shifts[i] = HUGE_VAL;
    }

    // Each side is regularised in proportion to the size of its F over that of its unknowns.
    void weigh_sides(double ratio) {
        weights[0] = std::clamp(ratio, 1e-6, 1e6);
        weights[1] = 1 / weights[0];
    }

    // After useless factors. Returns false if the regularisation is as large as the matrix already.
    bool strengthen() { return (regularisation *= 100) < 1; }

    // With more digits the factors are stable at far less regularisation.
    bool sharpen() {
        if (is_sharp || !inverse->sharpen()) return false;
        regularisation = 1e-13;
        return is_sharp = true;
    }

    // Whether no amount of regularisation gives accurate solves.
    bool is_cornered() const { return misses >= 2; }

    void factor(const Machine& machine, double amount) {
        for (auto* buffer : {&padded, &floors}) buffer->resize(problem.n);
        for (int i = 0; i < problem.n; ++i) {
            const double added = amount * weights[problem.side[i]];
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
    void refine(const Machine& machine, const double* b, double* x, double target,
                int most_steps = MOST_STEPS) {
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
        constexpr double MOST = 1e-6, MISS = 5, BAD_MISS = 100;
        const double least = is_sharp ? 1e-18 : 1e-14;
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
        const double error = improve(machine, x, target, MOST_STEPS);
        // What even exact factors would leave.
        const double noise = 1e-14 * std::max(largest_entry(b, problem.n), largest_entry(x, problem.n));
        misses = error > MISS * target && error > noise ? misses + 1 : 0;
        if (bias > 10 * rounding) {
            regularisation = std::max(regularisation / 10, least);
        } else if (error > target && rounding > std::max(bias, noise) && regularisation < MOST) {
            if (error > BAD_MISS * target) return USELESS;
            regularisation *= 10;
        }
        return error < HUGE_VAL ? REFINED : USELESS;
    }

private:
    static constexpr int MOST_STEPS = 8, MOST_ROUGH_STEPS = 150;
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
        if (inverse->is_rough()) most_steps = MOST_ROUGH_STEPS;
        const double error =
            refinement.improve(machine, matrix, shifts.data(), *inverse, x, target, most_steps);
        count_solves(refinement.steps);
        return error;
    }
};

}  // namespace ncp
