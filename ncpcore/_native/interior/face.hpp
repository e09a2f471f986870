// How a solution on cones answers a change in F: the Newton system of its face, in the frames of x - F.
#pragma once
#include "cones/framed_factors.hpp"

namespace ncp {

class Face {
public:
    // z is x - F. Its spectral values within `margin` of zero count as held there. `lower` is for the bounds.
    Face(const Machine& machine, const MatrixView& given, const CurvedCones& cones, const ConeLayout& layout,
         Preconditioner& inner, const double* z, const double* lower, double margin, Interrupt& interrupt)
        : matrix(given),
          frames(cones),
          framed(matrix, frames),
          factors(layout, frames, inner),
          shifts(given.n) {
        // For a matrix with entries near 1. Refinement takes it out again.
        constexpr double REGULARISATION = 1e-9;
        const int n = matrix.n;
        const std::vector<double> values = frames.decompose(z);
        const auto part = [=](double value) { return value > margin ? value : 0; };
        for (int i = 0; i < n; ++i) shifts[i] = z[i] - lower[i] > margin ? 0 : HUGE_VAL;
        frames.for_coordinates([&](int k, int i, int j) {
            const double inside = part(values[i]) + part(values[j]);
            shifts[k] = inside > 0 ? (part(-values[i]) + part(-values[j])) / inside : HUGE_VAL;
        });
        Buffer<double> padded(n), floors(n, REGULARISATION / 2), row_factors(n);
        for (int i = 0; i < n; ++i) padded[i] = shifts[i] + REGULARISATION;
        const bool is_symmetric = find_symmetrizer(matrix, row_factors.data(), false, cones.rings(n).data());
        const double* symmetrizer = is_symmetric ? row_factors.data() : nullptr;
        factors.prepare(machine, {matrix, padded.data(), floors.data(), symmetrizer, false}, interrupt);
    }

    // The change in x if F falls by b. Returns the largest residual, as a share of the right side.
    double solve(const Machine& machine, const double* b, double* x) {
        constexpr double EXACT = 1e-14;
        // Factors that are only a preconditioner need far more.
        constexpr int MOST_STEPS = 20, MOST_ROUGH_STEPS = 200;
        Buffer<double> right(b, b + matrix.n);
        frames.enter(right.data());
        for (int i = 0; i < matrix.n; ++i) right[i] = shifts[i] == HUGE_VAL ? 0 : right[i];
        const double size = largest_entry(right.data(), matrix.n);
        Refinement refinement;
        factors.apply(right.data(), x);
        refinement.measure(machine, framed, shifts.data(), right.data(), x);
        refinement.improve(machine, framed, shifts.data(), factors, x, EXACT * size,
                           factors.is_rough() ? MOST_ROUGH_STEPS : MOST_STEPS);
        const double error = refinement.measure(machine, framed, shifts.data(), right.data(), x);
        frames.leave(x);
        return size > 0 ? error / size : 0;
    }

private:
    MatrixView matrix;
    JordanFrames frames;
    FramedMatrix framed;
    FramedFactors factors;
    Buffer<double> shifts;
};

}  // namespace ncp
