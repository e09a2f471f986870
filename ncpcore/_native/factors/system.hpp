// Solves with M + diag(shifts), through factors that may be of a more regular matrix, or inexact.
#pragma once
#include <memory>

#include "wide_factors.hpp"

namespace ncp {

// Something that nearly inverts M + diag(shifts).
struct Preconditioner {
    virtual ~Preconditioner() = default;
    virtual void prepare(const Machine&, const FactorInput&, Interrupt&) = 0;
    virtual void apply(const double* b, double* x) = 0;
    // The cost of `prepare` in units of `apply`, roughly.
    virtual double relative_cost() const { return 10; }
    // Turns to more digits from the next `prepare` on. Returns false if there are none to be had.
    virtual bool sharpen() { return false; }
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
        if (wide) return wide->factor(input, interrupt);
        factors.factor(machine, input, interrupt);
    }

    bool sharpen() override {
        constexpr double MOST_OPERATIONS = 2e9;  // a few seconds for each factorisation
        if (wide || plan.operations > MOST_OPERATIONS) return false;
        wide = std::make_unique<WideFactors>(plan, assembly);
        return true;
    }

    void apply(const double* b, double* x) override {
        if (wide) return wide->solve(b, x);
        factors.solve(b, x, is_transposed);
    }

    // Products run about ten times as fast as sweeps, and a solve comes with passes over vectors.
    double relative_cost() const override {
        return 1 + 0.1 * plan.operations / (4.0 * plan.entries + 30.0 * plan.n);
    }

private:
    const Analysis& plan;
    const Assembly& assembly;
    std::unique_ptr<WideFactors> wide;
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

// Refinement by generalised conjugate residuals, which removes a few bad directions of the factors in as
// many steps, where plain refinement would crawl.
class Refinement {
public:
    Buffer<double> residual;
    int steps = 0;  // taken by the latest `improve`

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
        double error = largest_entry(residual.data(), n),
               mark = machine.dot(n, residual.data(), residual.data());
        int idle = 0;
        for (steps = 0; steps < most_steps && idle < patience && error > target && error < HUGE_VAL;
             ++steps) {
            if (int(moves.size()) == steps) {
                moves.emplace_back(n);
                images.emplace_back(n);
            }
            double *move = moves[steps].data(), *image = images[steps].data();
            inverse.apply(residual.data(), move);
            multiply(machine, matrix, shifts, move, image);
            const double before = machine.dot(n, image, image);
            for (int k = 0; k < steps; ++k) {
                const double overlap = machine.dot(n, image, images[k].data()) / squares[k];
                machine.kernels->add_multiple(n, -overlap, images[k].data(), image);
                machine.kernels->add_multiple(n, -overlap, moves[k].data(), move);
            }
            squares.resize(steps + 1);
            squares[steps] = steps ? machine.dot(n, image, image) : before;
            if (!(squares[steps] > 1e-20 * before && squares[steps] < HUGE_VAL)) break;
            const double length = machine.dot(n, residual.data(), image) / squares[steps];
            if (!(std::abs(length) < LONGEST)) break;
            machine.kernels->add_multiple(n, length, move, x);
            machine.kernels->add_multiple(n, -length, image, residual.data());
            error = largest_entry(residual.data(), n);
            const double square = machine.dot(n, residual.data(), residual.data());
            idle = square < mark / 4 ? 0 : idle + 1;
            if (idle == 0) mark = square;
        }
        return error;
    }

private:
    // A longer step follows a null vector of a singular matrix, and gains only rounding.
    static constexpr double LONGEST = 1e6;
    std::vector<Buffer<double>> moves, images;
    std::vector<double> squares;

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
