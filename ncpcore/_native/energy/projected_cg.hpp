// Projected conjugate gradients for a box LCP with M symmetric and semidefinite, that is, for
//
//     minimise x'Mx / 2 + q'x      subject to      lower <= x <= upper.
//
// A step minimises over a preconditioned direction and the last step, and is then projected. Once the active
// set rests that is the method of Hestenes and Stiefel (1952); while it moves, the momentum is kept all the
// same. Every step lowers the energy.
#pragma once
#include <array>
#include <cmath>

#include "common/interrupt.hpp"
#include "common/storage.hpp"
#include "common/threaded.hpp"

namespace ncp {

// A few entries of a vector that is otherwise zero.
struct Entries {
    std::vector<int> places;
    std::vector<double> values;

    void clear() {
        places.clear();
        values.clear();
    }
    void add(int i, double value) {
        places.push_back(i);
        values.push_back(value);
    }
};

struct BoxPoint {
    Buffer<double> x, f, lower, upper;

    int size() const { return x.size(); }
    void resize(int n) {
        for (auto* part : {&x, &f, &lower, &upper}) part->resize(n);
    }
    double clipped(int i, double value) const { return std::min(upper[i], std::max(lower[i], value)); }
    bool is_held(int i) const {
        return ((x[i] <= lower[i]) & (f[i] >= 0)) | ((x[i] >= upper[i]) & (f[i] <= 0));
    }
};

// The matrix, with a preconditioner.
struct PreconditionedMatrix {
    virtual ~PreconditionedMatrix() = default;
    // A direction z along which the energy falls at first, and M z.
    virtual void propose(const Machine&, const BoxPoint&, double* z, double* image) = 0;
    // image += M v
    virtual void add_image(const Entries& v, double* image) = 0;
    // Whether that costs less than a whole product.
    virtual bool has_columns() const { return true; }
};

class ProjectedCG {
public:
    BoxPoint point;
    Buffer<double> step, step_image;  // the last step, and M times it
    bool has_momentum = false;
    double worst = HUGE_VAL;  // the largest F of an unknown that is not held, after the latest step

    void resize(int n) {
        point.resize(n);
        for (auto* part : {&step, &step_image, &z, &z_image, &trial}) part->resize(n);
    }

    // Returns false if no step lowers the energy: at a solution, or where M is indefinite.
    bool advance(const Machine& machine, PreconditionedMatrix& matrix) {
        threads = machine.threads;
        matrix.propose(machine, point, z.data(), z_image.data());
        if (!has_momentum) forget_step();
        if (has_momentum && matrix.has_columns()) confine_step(matrix);
        const auto [slope, curvature, old_slope, old_curvature, overlap] = products();
        if (!(slope < 0 && curvature > 0 && curvature < HUGE_VAL)) return has_momentum = false;
        const double share = old_curvature > 0 ? overlap / old_curvature : 0,
                     rest = curvature - share * overlap;
        if (has_momentum && old_curvature > 0 && rest > DEPENDENT * curvature) {
            const double along = (share * old_slope - slope) / rest;
            const double plain_gain = slope / curvature * slope / 2;
            if (try_step(matrix, along, -old_slope / old_curvature - share * along, GAIN_KEPT * plain_gain))
                return true;
        }
        double length = -slope / curvature;
        for (int count = 0; count < MOST_HALVINGS; ++count, length /= 2)
            if (try_step(matrix, length, 0, -SUFFICIENT_DECREASE * length * slope))
                return has_momentum = true;
        return has_momentum = false;
    }

private:
    // The last step is left out where it accounts for all but this share of the direction's curvature.
    static constexpr double DEPENDENT = 1e-12;
    // Projection may cost some of the gain, but what is left should be this share of a plain step's.
    static constexpr double GAIN_KEPT = 0.5;
    // Armijo's rule for a plain step. After so many halvings it is below the rounding of x.
    static constexpr double SUFFICIENT_DECREASE = 1e-3;
    static constexpr int MOST_HALVINGS = 60;
    Buffer<double> z, z_image, trial;
    std::vector<Entries> clipped_by_block;
    Entries clipped;
    int threads = 1;

    void forget_step() {
        std::fill(step.begin(), step.end(), 0.0);
        std::fill(step_image.begin(), step_image.end(), 0.0);
        clipped.clear();
    }

    // Unknowns that the last step put on a bound stay there, unless the direction takes them off.
    void confine_step(PreconditionedMatrix& matrix) {
        Entries stopped;
        for (int i : clipped.places) {
            if (i >= point.size() || z[i] != 0 || step[i] == 0) continue;
            stopped.add(i, -step[i]);
            step[i] = 0;
        }
        matrix.add_image(stopped, step_image.data());
    }

    // f.z, z.Mz, f.s, s.Ms and s.Mz, with s the last step.
    std::array<double, 5> products() const {
        using Sums = std::array<double, 5>;
        const double *f = point.f.data(), *s = step.data(), *of_s = step_image.data();
        const double *own = z.data(), *of_own = z_image.data();
        const auto block = [=](ptrdiff_t begin, ptrdiff_t end) {
            double slope = 0, curvature = 0, old_slope = 0, old_curvature = 0, overlap = 0;
#pragma omp simd reduction(+ : slope, curvature, old_slope, old_curvature, overlap)
            for (ptrdiff_t i = begin; i < end; ++i) {
                slope += f[i] * own[i];
                curvature += own[i] * of_own[i];
                old_slope += f[i] * s[i];
                old_curvature += s[i] * of_s[i];
                overlap += s[i] * of_own[i];
            }
            return Sums{slope, curvature, old_slope, old_curvature, overlap};
        };
        return reduce_blocks(point.size(), threads, block, [](Sums total, const Sums& part) {
            for (size_t k = 0; k < total.size(); ++k) total[k] += part[k];
            return total;
        });
    }

    // Takes the projected step if it lowers the energy by `gain`. Overwrites the last step either way.
    bool try_step(PreconditionedMatrix& matrix, double along, double onward, double gain) {
        const int n = point.size();
        double *x = point.x.data(), *f = point.f.data(), *s = step.data(), *image = step_image.data();
        // Room for every row, so that the threads do not allocate.
        clipped_by_block.resize(std::max<ptrdiff_t>(block_count(n), 1));
        for (Entries& own : clipped_by_block) {
            own.clear();
            own.places.reserve(BLOCK);
            own.values.reserve(BLOCK);
        }
        for_blocks(n, threads, [&](int begin, int end) {
            Entries& own = clipped_by_block[begin / BLOCK];
            for (int i = begin; i < end; ++i) {
                s[i] = along * z[i] + onward * s[i];
                image[i] = along * z_image[i] + onward * image[i];
                trial[i] = point.clipped(i, x[i] + s[i]);
                if (trial[i] == x[i] + s[i]) continue;
                own.add(i, (trial[i] - x[i]) - s[i]);
                s[i] = trial[i] - x[i];
            }
        });
        clipped.clear();
        for (const Entries& own : clipped_by_block)
            for (size_t k = 0; k < own.places.size(); ++k) clipped.add(own.places[k], own.values[k]);
        if (!clipped.places.empty()) {
            matrix.add_image(clipped, image);
            const double change = sum_blocks(n, threads, [=](int begin, int end) {
                double sum = 0;
#pragma omp simd reduction(+ : sum)
                for (int i = begin; i < end; ++i) sum += s[i] * (f[i] + image[i] / 2);
                return sum;
            });
            if (!(change <= -gain)) return false;
        }
        point.x.swap(trial);
        worst = max_blocks(n, threads, [&](int begin, int end) {
            const double *now = point.x.data(), *lower = point.lower.data(), *upper = point.upper.data();
            double largest = 0;
#pragma omp simd reduction(max : largest)
            for (int i = begin; i < end; ++i) {
                f[i] += image[i];
                const double too_high = now[i] > lower[i] ? f[i] : 0, too_low = now[i] < upper[i] ? -f[i] : 0;
                const double own = too_high > too_low ? too_high : too_low;
                largest = own > largest ? own : largest;
            }
            return largest;
        });
        return true;
    }
};

// The method, with the means to pass a point in and out.
class Minimiser {
public:
    virtual ~Minimiser() = default;

    // From x, at which F is f: at most so many steps, or until the error has fallen by `reduction`.
    // Overwrites x, and returns the steps taken. With `resumes`, x is that of the last call, and the momentum
    // is kept.
    int run(const Machine& machine, double* x, const double* f, const double* lower, const double* upper,
            bool resumes, int most_steps, double reduction, Interrupt& interrupt) {
        method.has_momentum &= resumes;
        PreconditionedMatrix& matrix = load(machine, x, f, lower, upper);
        const BoxPoint& point = method.point;
        double first = 0;
        for (int i = 0; i < point.size(); ++i)
            first = std::max(first, point.is_held(i) ? 0 : std::abs(point.f[i]));
        int steps = 0;
        while (steps < most_steps && method.advance(machine, matrix)) {
            ++steps;
            if (method.worst <= reduction * first) break;
            interrupt.after_work(500.0 * point.size());
        }
        store(x, lower, upper);
        return steps;
    }

protected:
    ProjectedCG method;

    virtual PreconditionedMatrix& load(const Machine&, const double* x, const double* f, const double* lower,
                                       const double* upper) = 0;
    virtual void store(double* x, const double* lower, const double* upper) = 0;
};

}  // namespace ncp
