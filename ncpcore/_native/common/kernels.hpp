// The vectorised kernels, as one table of functions for each instruction set.
#pragma once
#include <cstddef>

namespace ncp {

// Of march.hpp, splitting.hpp and integral.hpp, which most modules need not include.
struct Timetable;
struct Batch;
struct SplitStage;
struct IntegralRule;
struct FlatPut;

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

constexpr int ROOT_TERMS = 20, ROW_MULTIPLE = 4;

// Writes phi for n points, and its gradient unless `da` is null. It may be called from several threads at
// once.
using OwnPhi = void (*)(void* context, ptrdiff_t n, const double* a, const double* b, double* phi, double* da,
                        double* db);

struct Function {
    int family;
    double p, theta, alpha, mu;
    int whole_power;          // p where it is a small whole number, else 0
    double root[ROOT_TERMS];  // ((1 + u)^(1/p) - 1) / u on [0, 1], as a polynomial in 2u - 1
    OwnPhi own = nullptr;     // a user's, in place of all the above
    void* context = nullptr;
};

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
    double (*absolute_dot)(ptrdiff_t n, const double* x, const double* y);
    // A principal pivot on a matrix stored by rows, whose sides are multiples of ROW_MULTIPLE.
    void (*exchange)(int height, int width, double* rows, int pivot);
    void (*march)(const Timetable&, const Batch&, double* scratch);
    void (*split)(const SplitStage&, const double* values, double* history, double* scratch);
    // Each put comes with its boundary on the coarser rule. Newton's method ends at a step below `accuracy`.
    void (*find_boundaries)(const IntegralRule&, FlatPut*, ptrdiff_t count, double accuracy, double* scratch);
    void (*value_puts)(const IntegralRule&, FlatPut*, ptrdiff_t count);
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
