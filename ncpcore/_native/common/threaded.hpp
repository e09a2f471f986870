// The kernels of one instruction set, spread over threads.
#pragma once
#include "kernels.hpp"
#include "parallel.hpp"

namespace ncp {

struct Machine {
    const Kernels* kernels;
    int threads;

    static double* offset(double* optional, ptrdiff_t i) { return optional ? optional + i : nullptr; }

    void evaluate(const Function& function, int quantity, ptrdiff_t n, const double* a, const double* b,
                  double* value, double* da, double* db) const {
        for_blocks(n, threads, [&](ptrdiff_t i, ptrdiff_t end) {
            kernels->evaluate(function, quantity, end - i, a + i, b + i, offset(value, i), offset(da, i),
                              offset(db, i));
        });
    }

    double merit(const Function& function, ptrdiff_t n, const double* a, const double* b) const {
        return sum_blocks(n, threads, [&](ptrdiff_t i, ptrdiff_t end) {
            return kernels->merit(function, end - i, a + i, b + i);
        });
    }

    // Returns half the sum of squares of `value`.
    double box_equation(const Function& function, ptrdiff_t n, const double* x, const double* f,
                        const double* lower, const double* upper, double* value, double* dx,
                        double* df) const {
        return sum_blocks(n, threads, [&](ptrdiff_t i, ptrdiff_t end) {
            kernels->box_equation(function, end - i, x + i, f + i, lower + i, upper + i, value + i,
                                  offset(dx, i), offset(df, i));
            return kernels->dot(end - i, value + i, value + i) / 2;
        });
    }

    double box_residual(ptrdiff_t n, const double* x, const double* f, const double* lower,
                        const double* upper) const {
        return max_blocks(n, threads, [&](ptrdiff_t i, ptrdiff_t end) {
            return kernels->box_residual(end - i, x + i, f + i, lower + i, upper + i);
        });
    }

    double dot(ptrdiff_t n, const double* x, const double* y) const {
        return sum_blocks(n, threads,
                          [&](ptrdiff_t i, ptrdiff_t end) { return kernels->dot(end - i, x + i, y + i); });
    }
};

// For vectors that may be very short. Below this length a loop in place beats a call of the vector kernel.
constexpr int SHORTEST_FOR_KERNEL = 8;

inline void add_multiple(const Machine& machine, int n, double factor, const double* x, double* y) {
    if (n >= SHORTEST_FOR_KERNEL) return machine.kernels->add_multiple(n, factor, x, y);
    for (int i = 0; i < n; ++i) y[i] += factor * x[i];
}

inline double dot(const Machine& machine, int n, const double* x, const double* y) {
    if (n >= SHORTEST_FOR_KERNEL) return machine.kernels->dot(n, x, y);
    double sum = 0;
    for (int i = 0; i < n; ++i) sum += x[i] * y[i];
    return sum;
}

}  // namespace ncp
