// A vector of LANES doubles. Everything in this folder has internal linkage and avoids the standard
// library's templates: the linker could otherwise hand a wide copy to code that runs on any processor.
#pragma once
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#if defined(__x86_64__)
#include <immintrin.h>
#endif

#define INLINED __attribute__((always_inline))
#define INLINE inline INLINED

namespace {

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * LANES), aligned(8)));

constexpr uint64_t SIGN_BIT = uint64_t(1) << 63;

INLINE vec all(double x) { return x - vec{}; }
INLINE vec abs(vec x) { return (vec)((bits)x & ~SIGN_BIT); }
INLINE vec with_sign(vec size, vec sign) { return (vec)((bits)abs(size) | ((bits)sign & SIGN_BIT)); }

#if LANES == 8
INLINE vec max(vec a, vec b) { return _mm512_maskz_max_pd(0xff, a, b); }
INLINE vec min(vec a, vec b) { return _mm512_maskz_min_pd(0xff, a, b); }
INLINE vec sqrt(vec x) { return _mm512_maskz_sqrt_pd(0xff, x); }
INLINE vec load_some(const double* p, int count) { return _mm512_maskz_loadu_pd((1 << count) - 1, p); }
INLINE void store_some(double* p, int count, vec x) { _mm512_mask_storeu_pd(p, (1 << count) - 1, x); }

// The divider is the bottleneck at this width; refining the 14-bit estimate is twice as fast.
// It needs a normal, finite, positive argument.
INLINE vec quick_sqrt(vec x) {
    const vec estimate = _mm512_maskz_rsqrt14_pd(0xff, x), root = x * estimate, e = 1.0 - root * estimate;
    return root + root * e * (0.5 + e * (0.375 + e * 0.3125));
}
#else
INLINE vec max(vec a, vec b) { return a > b ? a : b; }
INLINE vec min(vec a, vec b) { return a < b ? a : b; }
#if LANES == 4
INLINE vec sqrt(vec x) { return _mm256_sqrt_pd(x); }
#elif defined(__x86_64__)
INLINE vec sqrt(vec x) { return _mm_sqrt_pd(x); }
#else
INLINE vec sqrt(vec x) { return vec{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])}; }
#endif
INLINE vec load_some(const double* p, int count) {
    const auto entry = [=](int k) INLINED { return k < count ? p[k] : 0.0; };
#if LANES == 4
    return vec{entry(0), entry(1), entry(2), 0};
#else
    return vec{entry(0), 0};
#endif
}
INLINE void store_some(double* p, int count, vec x) {
    for (int k = 0; k < LANES; ++k)
        if (k < count) p[k] = x[k];
}
INLINE vec quick_sqrt(vec x) { return sqrt(x); }
#endif

// Lanes from `count` on are zero. Not through memcpy, which GCC splits into halves that then stall the load.
INLINE vec load(const double* p, int count = LANES) {
    return count < LANES ? load_some(p, count) : *reinterpret_cast<const vec*>(p);
}

INLINE void store(double* p, int count, vec x) {
    if (count < LANES) return store_some(p, count, x);
    *reinterpret_cast<vec*>(p) = x;
}

INLINE bool any_below(vec a, vec b) {
#if LANES == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ);
#elif LANES == 4
    return _mm256_movemask_pd((vec)(a < b));
#else
    return (a[0] < b[0]) | (a[1] < b[1]);
#endif
}

INLINE vec positive(vec x) { return max(vec{}, x); }

template <class Combine>
INLINE double across_lanes(vec x, Combine combine) {
#if LANES == 8
    x = combine(x, vec{x[4], x[5], x[6], x[7], x[0], x[1], x[2], x[3]});
    x = combine(x, vec{x[2], x[3], x[0], x[1], x[6], x[7], x[4], x[5]});
    return combine(x, vec{x[1], x[0], x[3], x[2], x[5], x[4], x[7], x[6]})[0];
#elif LANES == 4
    x = combine(x, vec{x[2], x[3], x[0], x[1]});
    return combine(x, vec{x[1], x[0], x[3], x[2]})[0];
#else
    return combine(x, vec{x[1], x[0]})[0];
#endif
}

INLINE double lane_sum(vec x) {
    return across_lanes(x, [](vec a, vec b) { return a + b; });
}
INLINE double lane_max(vec x) {
    return across_lanes(x, [](vec a, vec b) { return max(a, b); });
}

// body(i, count) for every vector of an array; only the last may be short.
template <class Body>
INLINE void for_vectors(ptrdiff_t n, Body body) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) body(i, LANES);
    if (i < n) body(i, int(n - i));
}

}  // namespace
