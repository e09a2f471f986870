// Solves with M + diag(shifts), through factors that may be of a more regular matrix, or inexact.
#pragma once
#include <memory>

#include "common/gcr.hpp"
#include "common/stagnation.hpp"
#include "extended_factors.hpp"

namespace ncp {

// Something that nearly inverts M + diag(shifts).
struct Preconditioner {
    virtual ~Preconditioner() = default;
    virtual void prepare(const Machine&, const FactorInput&, Interrupt&) = 0;
    virtual void apply(const double* b, double* x) = 0;
    // The cost of `prepare` in units of `apply`, roughly.
    virtual double relative_cost() const { return 10; }
    // Turns to more digits from the next `prepare` on. Returns false if there are none to be had.
    virtual bool extend_precision() { return false; }
    // Whether it leaves so much out that refinement must do the work of an iterative solver.
    virtual bool is_rough() const { return false; }
};

class SparseFactors : public Preconditioner {
public:
    Factors factors;
    bool is_transposed = false;

    SparseFactors(const Analysis& plan, const Assembly& assembly, const Blas& blas)
        : factors(plan, assembly, blas), plan(plan), assembly(assembly) {}

    void prepare(const Machine& machine, const FactorInput& input, Interrupt& interrupt) override {
        if (extended) return extended->factor(input, interrupt);
        factors.factor(machine, input, interrupt);
    }

    bool extend_precision() override {
        if (extended || plan.operations > supernodal::MOST_EXTENDED_WORK) return false;
        extended = std::make_unique<ExtendedFactors>(plan, assembly);
        return true;
    }

    void apply(const double* b, double* x) override {
        if (extended) return extended->solve(b, x);
        factors.solve(b, x, is_transposed);
    }

    // Products run about ten times as fast as sweeps, and a solve comes with passes over vectors.
    double relative_cost() const override {
        return 1 + 0.1 * plan.operations / (4.0 * plan.entries + 30.0 * plan.n);
    }

private:
    const Analysis& plan;
    const Assembly& assembly;
    std::unique_ptr<ExtendedFactors> extended;
};

// The largest |value(i)|; infinite unless all are finite.
template <class Value>
double largest_of(size_t n, Value value) {
    // The values come first, in blocks, so that the search is vectorised even where they are not.
    constexpr size_t BLOCK = 128;
    double values[BLOCK], size = 0, poison = 0;
    for (size_t begin = 0; begin < n; begin += BLOCK) {
        const size_t count = std::min(BLOCK, n - begin);
        for (size_t k = 0; k < count; ++k) values[k] = std::abs(value(begin + k));
#pragma omp simd reduction(max : size) reduction(+ : poison)
        for (size_t k = 0; k < count; ++k) {
            size = values[k] > size ? values[k] : size;
            poison += 0 * values[k];
        }
    }
    return poison == 0 ? size : HUGE_VAL;
}

inline double largest_entry(const double* v, size_t n) {
    return largest_of(n, [=](size_t i) { return v[i]; });
}

// Iterative refinement by GCR, which removes a few bad directions of the factors in as
// many steps, where plain refinement would crawl.
class Refinement {
public:
    Buffer<double> residual;

    // Taken by the latest `improve`.
    int steps() const { return directions.count; }

    // Sets `residual` to b - (M + diag(shifts)) x, without the removed rows, and returns its largest entry.
    template <class Matrix>
    double measure(const Machine& machine, const Matrix& matrix, const double* shifts, const double* b,
                   const double* x) {
        residual.resize(matrix.n);
        double* out = residual.data();
        multiply_all_rows(machine, matrix, shifts, x, out);
        const auto store = [=](size_t i) { return out[i] = shifts[i] == HUGE_VAL ? 0 : b[i] - out[i]; };
        return largest_of(matrix.n, store);
    }

    // After `measure`. Returns the largest entry of the residual that is left.
    template <class Matrix>
    double improve(const Machine& machine, const Matrix& matrix, const double* shifts,
                   Preconditioner& inverse, double* x, double target, int most_steps) {
        // Steps in which the residual's norm may fail to halve.
        const int patience = 2 + most_steps / 4;
        const int n = matrix.n;
        const auto square = [&] { return machine.dot(n, residual.data(), residual.data()); };
        double error = largest_entry(residual.data(), n);
        Stagnation of_square{0.25, square()};
        directions.restart(most_steps);
        while (steps() < most_steps && of_square.steps < patience && error > target && error < HUGE_VAL) {
            SearchDirections::Direction& next = directions.next(n);
            inverse.apply(residual.data(), next.step.data());
            multiply(machine, matrix, shifts, next.step.data(), next.image.data());
            if (!gcr_step(machine, n, directions, x, residual.data())) break;
            error = largest_entry(residual.data(), n);
            of_square.note(square());
        }
        return error;
    }

private:
    SearchDirections directions;

    template <class Matrix>
    static void multiply_all_rows(const Machine& machine, const Matrix& matrix, const double* shifts,
                                  const double* x, double* out) {
        for (int i = 0; i < matrix.n; ++i) out[i] = shifts[i] == HUGE_VAL ? 0 : shifts[i] * x[i];
        matrix.affine(machine, x, out, out);
    }

    template <class Matrix>
    static void multiply(const Machine& machine, const Matrix& matrix, const double* shifts, const double* x,
                         double* out) {
        multiply_all_rows(machine, matrix, shifts, x, out);
        for (int i = 0; i < matrix.n; ++i) out[i] = shifts[i] == HUGE_VAL ? 0 : out[i];
    }
};

}  // namespace ncp
