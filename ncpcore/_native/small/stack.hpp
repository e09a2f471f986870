// What the solvers of many small problems share.
#pragma once
#include "verdict/usual.hpp"

namespace ncp {

// NEAR is for a point at rounding level that only the full verdict can judge.
enum Ending { PASSED, NEAR, STUCK, OUT_OF_STEPS, UNDEFINED };

// Each item's array; with a stride of zero, all have the same.
struct Strided {
    const double* first = nullptr;
    ptrdiff_t stride = 0;

    const double* operator[](ptrdiff_t item) const { return first + item * stride; }
};

inline bool are_finite(size_t n, const double* v) {
    double poison = 0;
#pragma omp simd reduction(+ : poison)
    for (size_t i = 0; i < n; ++i) poison += 0 * v[i];
    return poison == 0;
}

// Calls body(k, member) for items of order n, in tasks that are worth a thread.
template <class Body>
void for_items(ptrdiff_t count, int n, int threads, Body body) {
    const ptrdiff_t size = 1 + 4 * BLOCK / (64 + ptrdiff_t(n) * n);
    for_tasks_of_members((count + size - 1) / size, threads, [&](ptrdiff_t task, int member) {
        for (ptrdiff_t k = task * size; k < std::min(count, (task + 1) * size); ++k) body(k, member);
    });
}

}  // namespace ncp
