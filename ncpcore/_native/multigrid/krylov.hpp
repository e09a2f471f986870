// Multigrid-preconditioned conjugate directions on a hierarchy's top level: conjugate gradients for a
// symmetric matrix, truncated conjugate residuals otherwise.
#pragma once
#include <utility>

#include "hierarchy.hpp"

namespace ncp {

class Krylov {
public:
    Buffer<double> solution, residual;
    int cycles = 0;
    double first_norm = 0, norm = 0;  // of the residual over the diagonal

    // For the step that takes `f` to zero in the rows that are in.
    void start(const Hierarchy& hierarchy, const double* f) {
        const Level& level = hierarchy.levels[hierarchy.top];
        solution.resize(level.size());
        residual.resize(level.size());
        cycles = 0;
        norm = first_norm = std::sqrt(sum_blocks(level.size(), hierarchy.threads, [&](int begin, int end) {
            double square = 0;
#pragma omp simd reduction(+ : square)
            for (int i = begin; i < end; ++i) {
                const double right = -f[i];
                solution[i] = 0;
                residual[i] = level.relaxation[i] == 0 ? 0 : right;
                square += std::pow(residual[i] * level.relaxation[i], 2);
            }
            return square;
        }));
    }

    // One cycle. False when the direction is unusable, as with an indefinite matrix.
    bool advance(Hierarchy& hierarchy, const Kernels* kernels) {
        const Level& level = hierarchy.levels[hierarchy.top];
        const int n = level.size(), slots = hierarchy.symmetric ? 2 : SLOTS,
                  kept = std::min(cycles, slots - 1);
        Direction& own = directions[cycles % slots];
        own.step.resize(n);
        own.image.resize(n);
        double *step = own.step.data(), *image = own.image.data();
        const auto old = [&](int k) -> const Direction& { return directions[(cycles - 1 - k) % slots]; };
        const auto test = [&](const Direction& d) { return (hierarchy.symmetric ? d.step : d.image).data(); };
        hierarchy.cycle(hierarchy.top, residual.data(), step, image);
        // Block by block, so that each vector comes from memory once for the sums and once for the update.
        const auto block_sums = [&](int begin, int end) {
            level.multiply(begin, end, step, level.relaxation.data(), image);
            const auto dot = [&](const double* a, const double* b) {
                return kernels->dot(end - begin, a + begin, b + begin);
            };
            Sums sums{dot(test(own), image), dot(test(own), residual.data()), {}};
            for (int k = 0; k < kept; ++k) sums.overlaps[k] = dot(test(old(k)), image);
            return sums;
        };
        Sums sums = sum_blocks(n, hierarchy.threads, block_sums);
        own.curvature = sums.curvature;
        for (int k = 0; k < kept; ++k) {
            const double share = sums.overlaps[k] / old(k).curvature;
            own.curvature -= share * std::exchange(sums.overlaps[k], share);
        }
        const double length = sums.slope / own.curvature;
        if (!(own.curvature > 1e-14 * sums.curvature && sums.curvature > 0 && std::isfinite(length)))
            return false;
        norm = std::sqrt(sum_blocks(n, hierarchy.threads, [&](int begin, int end) {
            for (int k = 0; k < kept; ++k) {
                kernels->add_multiple(end - begin, -sums.overlaps[k], &old(k).step[begin], step + begin);
                kernels->add_multiple(end - begin, -sums.overlaps[k], &old(k).image[begin], image + begin);
            }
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
    struct Sums {
        double curvature, slope, overlaps[SLOTS - 1];

        Sums operator+(Sums other) const {
            other.curvature += curvature;
            other.slope += slope;
            for (int k = 0; k < SLOTS - 1; ++k) other.overlaps[k] += overlaps[k];
            return other;
        }
    };
    struct Direction {
        Buffer<double> step, image;
        double curvature = 0;
    } directions[SLOTS];
};

}  // namespace ncp
