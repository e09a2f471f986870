// Generalised conjugate residuals for A x = b (Eisenstat, Elman and Schultz, 1983).
//
// Each step takes a preconditioned residual, makes its image under A orthogonal to the earlier images by
// modified Gram-Schmidt, and minimises |b - A x| along it. The preconditioner may change from step to step.
#pragma once
#include <cassert>
#include <cmath>
#include <deque>

#include "storage.hpp"
#include "threaded.hpp"

namespace ncp {

// The latest directions of a Krylov method. Their storage is kept from one system to the next.
class SearchDirections {
public:
    struct Direction {
        Buffer<double> step, image;  // the latter is A times the former
        double square = 0;           // its length, squared, in the method's own norm
    };
    int count = 0;  // of the steps taken

    // Each new direction will be made conjugate to this many before it.
    void restart(int its_window) {
        window = its_window;
        count = 0;
    }

    int kept() const { return std::min(count, window); }
    // From the oldest that is kept.
    const Direction& earlier(int k) const {
        assert(0 <= k && k < kept());
        return slots[(count - kept() + k) % (window + size_t(1))];
    }

    Direction& next(int n) {
        const size_t slot = count % (window + size_t(1));
        if (slot == slots.size()) slots.emplace_back();
        slots[slot].step.resize(n);
        slots[slot].image.resize(n);
        return slots[slot];
    }

    // It is idle between two systems, and never moves.
    Direction& first_slot() { return slots[0]; }

private:
    std::deque<Direction> slots{1};
    int window = 0;
};

// After the caller has filled `directions.next(n)`: updates x and the residual. Returns false, and leaves
// both, if the direction is of no use.
inline bool gcr_step(const Machine& machine, int n, SearchDirections& directions, double* x,
                     double* residual) {
    // An image that orthogonalisation leaves so little of, in its square, is rounding.
    constexpr double DEPENDENT = 1e-20;
    // A longer step follows a null vector of a singular matrix, and gains only rounding.
    constexpr double LONGEST = 1e6;
    SearchDirections::Direction& own = directions.next(n);
    double *step = own.step.data(), *image = own.image.data();
    const auto add = [&](double factor, const double* from, double* to) {
        for_blocks(n, machine.threads, [&](int begin, int end) {
            machine.kernels->add_multiple(end - begin, factor, from + begin, to + begin);
        });
    };
    const double before = machine.dot(n, image, image);
    for (int k = 0; k < directions.kept(); ++k) {
        const SearchDirections::Direction& old = directions.earlier(k);
        const double overlap = machine.dot(n, image, old.image.data()) / old.square;
        add(-overlap, old.image.data(), image);
        add(-overlap, old.step.data(), step);
    }
    own.square = directions.kept() ? machine.dot(n, image, image) : before;
    if (!(own.square > DEPENDENT * before && own.square < HUGE_VAL)) return false;
    const double length = machine.dot(n, residual, image) / own.square;
    if (!(std::abs(length) < LONGEST)) return false;
    add(length, step, x);
    add(-length, image, residual);
    ++directions.count;
    return true;
}

}  // namespace ncp
