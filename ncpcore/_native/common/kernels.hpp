// The vectorised kernels, as one table of functions for each instruction set.
#pragma once
#include <cstddef>

namespace ncp {

enum Family {
    FISCHER_BURMEISTER,
    PHI_1,
    PHI_2,
    PHI_3,
    PHI_4,
    REGULARIZED,
    SMOOTHED,
    MINIMUM,
    IMPLICIT_LAGRANGIAN
};

// EQUATION is the root of 2 psi that has the sign of -min(a, b): what Newton's method drives to zero.
enum Quantity { PHI, PSI, EQUATION };

constexpr int ROOT_TERMS = 20;

struct Function {
    int family;
    double p, theta, alpha, mu;
    int whole_power;          // p where it is a small whole number, else 0
    double root[ROOT_TERMS];  // ((1 + u)^(1/p) - 1) / u on [0, 1], as a polynomial in 2u - 1
};

// Time stepping for a batch of options, each brought to the form of a put on a grid whose first and last
// nodes do not diffuse. Arrays have a row for each option. `times` rises from the expiry's end.
struct Marching {
    int nodes, steps;
    const double* times;
};

// u_s = u_xx / 2 for s in [0, 1], u >= exp(-rate t) - spot exp(-decay t + width x), where t = 1 - s.
// The exercise region must be one interval at the low end.
struct PlainPuts : Marching {
    const double *x, *down, *up;  // the grid, and the weights of a node's neighbours in u_xx / 2
    const double* parameters;     // spot, rate, decay, width
    double* centre;               // out: u at the middle node and its neighbours
};

// u_s = down (u[i-1] - u[i]) + up (u[i+1] - u[i]) + source, with u >= level - slope * shape.
struct GeneralPuts : Marching {
    const double *down, *up, *shape, *source;  // `source` may be null
    const double *level, *slope;               // for each step
    double last_step;                          // the one that led from `older` to `values`; 0 if none
    double *values, *older;                    // in and out
};

constexpr int MOST_LANES = 8, INTERLEAVED = 4;
// The scratch that either kind needs for each node, in doubles.
constexpr int SCRATCH_PER_NODE = (3 * INTERLEAVED + 1) * MOST_LANES;

struct Kernels {
    const char* name;
    // Partial derivatives are skipped where `da` or `dx` is null.
    void (*evaluate)(const Function&, int quantity, ptrdiff_t n, const double* a, const double* b,
                     double* value, double* da, double* db);
    double (*merit)(const Function&, ptrdiff_t n, const double* a, const double* b);
    void (*box_equation)(const Function&, ptrdiff_t n, const double* x, const double* f, const double* lower,
                         const double* upper, double* value, double* dx, double* df);
    double (*box_residual)(ptrdiff_t n, const double* x, const double* f, const double* lower,
                           const double* upper);
    // y += factor * x
    void (*add_multiple)(ptrdiff_t n, double factor, const double* x, double* y);
    double (*dot)(ptrdiff_t n, const double* x, const double* y);
    void (*march_plain)(const PlainPuts&, ptrdiff_t first, ptrdiff_t end, double* scratch);
    void (*march_general)(const GeneralPuts&, ptrdiff_t first, ptrdiff_t end, double* scratch);
};

extern const Kernels baseline_kernels, avx2_kernels, avx512_kernels;

// The tables that this processor can run, from the narrowest; null past the last.
inline const Kernels* supported_kernels(int index) {
    if (index == 0) return &baseline_kernels;
#if defined(__x86_64__)
    if (index == 1 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return &avx2_kernels;
    if (index == 2 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        return &avx512_kernels;
#endif
    return nullptr;
}

}  // namespace ncp
