// Multigrid-preconditioned conjugate directions on a hierarchy's top level: conjugate gradients for a
// symmetric matrix, truncated conjugate residuals otherwise.
#pragma once
#include "hierarchy.hpp"

namespace ncp {

class Krylov {
public:
    Buffer<double> solution, residual;
    int cycles = 0;
    double first_norm = 0, norm = 0;  // of the residual over the diagonal

    // The caller has filled `residual`, with zeros in the rows that are out.
    void start(const Hierarchy& hierarchy) {
        const Level& level = hierarchy.levels[hierarchy.top];
        solution.resize(level.size());
        cycles = 0;
        norm = first_norm = std::sqrt(sum_blocks(level.size(), hierarchy.threads, [&](int begin, int end) {
            double square = 0;
#pragma omp simd reduction(+ : square)
            for (int i = begin; i < end; ++i) {
                solution[i] = 0;
                square += std::pow(residual[i] * level.relaxation[i], 2);
            }
            return square;
        }));
    }

    // One cycle. False when the direction is unusable, as with an indefinite matrix.
    bool advance(Hierarchy& hierarchy, const Machine& machine) {
        const Level& level = hierarchy.levels[hierarchy.top];
        const int n = level.size(), slots = hierarchy.symmetric ? 2 : SLOTS, threads = hierarchy.threads;
        Direction& own = directions[cycles % slots];
        own.step.resize(n);
        own.image.resize(n);
        double *step = own.step.data(), *image = own.image.data();
        hierarchy.cycle(hierarchy.top, residual.data(), step, image);
        for_blocks(n, threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i)
                image[i] = level.relaxation[i] == 0 ? 0 : level.row_times(i, step);
        });
        const auto test = [&](const Direction& d) {
            return hierarchy.symmetric ? d.step.data() : d.image.data();
        };
        for (int k = std::max(0, cycles - slots + 1); k < cycles; ++k) {
            const Direction& old = directions[k % slots];
            const double overlap = machine.dot(n, test(old), image) / old.curvature;
            for_blocks(n, threads, [&](int i, int end) {
                machine.kernels->add_multiple(end - i, -overlap, &old.step[i], step + i);
                machine.kernels->add_multiple(end - i, -overlap, &old.image[i], image + i);
            });
        }
        own.curvature = machine.dot(n, test(own), image);
        const double length = machine.dot(n, test(own), residual.data()) / own.curvature;
        if (!(own.curvature > 0 && std::isfinite(length))) return false;
        norm = std::sqrt(sum_blocks(n, threads, [&](int begin, int end) {
            double square = 0;
#pragma omp simd reduction(+ : square)
            for (int i = begin; i < end; ++i) {
                solution[i] += length * step[i];
                residual[i] -= length * image[i];
                square += std::pow(residual[i] * level.relaxation[i], 2);
            }
            return square;
        }));
        ++cycles;
        return true;
    }

    // The first direction's storage, which is idle between two systems.
    Buffer<double>& spare(bool second) { return second ? directions[0].image : directions[0].step; }

private:
    static constexpr int SLOTS = 4;
    struct Direction {
        Buffer<double> step, image;
        double curvature = 0;
    } directions[SLOTS];
};

}  // namespace ncp
