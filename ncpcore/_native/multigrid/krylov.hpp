// Solves the Newton system on a hierarchy's top level, with a cycle as the preconditioner: by conjugate
// gradients for a symmetric matrix, and otherwise by truncated GCR.
#pragma once
#include "common/gcr.hpp"
#include "hierarchy.hpp"

namespace ncp {

class Krylov {
public:
    Buffer<double> solution, residual;
    double first_norm = 0, norm = 0;  // of the residual over the diagonal

    // For the step that takes `f` to zero in the rows that are in.
    void start(const Hierarchy& hierarchy, const double* f) {
        const Level& level = hierarchy.levels[hierarchy.top];
        solution.resize(level.size());
        residual.resize(level.size());
        directions.restart(hierarchy.symmetric ? 1 : amg::GCR_WINDOW);
        norm = first_norm = norm_after(
            level, hierarchy.threads, [](int, int) {},
            [&](int i) {
                const double right = -f[i];
                solution[i] = 0;
                residual[i] = level.relaxation[i] == 0 ? 0 : right;
            });
    }

    // One cycle. False when the direction is unusable, as with an indefinite matrix.
    bool advance(Hierarchy& hierarchy, const Machine& machine) {
        const Level& level = hierarchy.levels[hierarchy.top];
        Direction& own = directions.next(level.size());
        hierarchy.cycle(hierarchy.top, residual.data(), own.step.data(), own.image.data());
        if (hierarchy.symmetric) return cg_step(level, machine, own);
        for_blocks(level.size(), machine.threads, [&](int begin, int end) {
            level.multiply(begin, end, own.step.data(), level.relaxation.data(), own.image.data());
        });
        if (!gcr_step(machine, level.size(), directions, solution.data(), residual.data())) return false;
        norm = norm_after(level, machine.threads, [](int, int) {}, [](int) {});
        return true;
    }

    // The first direction's storage, which is idle between two systems.
    Buffer<double>& spare(bool second) {
        return second ? directions.first_slot().image : directions.first_slot().step;
    }

private:
    using Direction = SearchDirections::Direction;
    struct Sums {
        double curvature, slope, overlap;

        Sums operator+(Sums other) const {
            return {other.curvature + curvature, other.slope + slope, other.overlap + overlap};
        }
    };
    SearchDirections directions;

    // Calls on_block(begin, end) and then on_row(i) first, so that each vector comes from memory once.
    template <class OnBlock, class OnRow>
    double norm_after(const Level& level, int threads, OnBlock on_block, OnRow on_row) {
        return std::sqrt(sum_blocks(level.size(), threads, [&](int begin, int end) {
            on_block(begin, end);
            double square = 0;
#pragma omp simd reduction(+ : square)
            for (int i = begin; i < end; ++i) {
                on_row(i);
                square += std::pow(residual[i] * level.relaxation[i], 2);
            }
            return square;
        }));
    }

    // In two passes over memory: one for the sums, and one for the update.
    bool cg_step(const Level& level, const Machine& machine, Direction& own) {
        double *step = own.step.data(), *image = own.image.data();
        const Direction* last = directions.kept() ? &directions.earlier(0) : nullptr;
        const Sums sums = sum_blocks(level.size(), machine.threads, [&](int begin, int end) {
            level.multiply(begin, end, step, level.relaxation.data(), image);
            const auto dot = [&](const double* a, const double* b) {
                return machine.kernels->dot(end - begin, a + begin, b + begin);
            };
            return Sums{dot(step, image), dot(step, residual.data()),
                        last ? dot(last->step.data(), image) : 0};
        });
        const double share = last ? sums.overlap / last->square : 0;
        own.square = sums.curvature - share * sums.overlap;
        const double length = sums.slope / own.square;
        if (!(own.square > amg::DEPENDENT * sums.curvature && sums.curvature > 0 && std::isfinite(length)))
            return false;
        const auto conjugate = [&](int begin, int end) {
            if (!last) return;
            machine.kernels->add_multiple(end - begin, -share, &last->step[begin], step + begin);
            machine.kernels->add_multiple(end - begin, -share, &last->image[begin], image + begin);
        };
        norm = norm_after(level, machine.threads, conjugate, [&, step, image, length](int i) {
            solution[i] += length * step[i];
            residual[i] -= length * image[i];
        });
        ++directions.count;
        return true;
    }
};

}  // namespace ncp
