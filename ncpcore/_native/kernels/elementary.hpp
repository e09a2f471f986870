// Logarithms and exponentials of vectors, to a few units in the last place.
#pragma once
#include "simd.hpp"

namespace {

constexpr double LN2_HIGH = 0x1.62e42fee00000p-1, LN2_LOW = 0x1.a39ef35793c76p-33;

// Even and odd terms run side by side, which halves the latency of Horner's rule.
template <int TERMS>
INLINE vec polynomial(const double (&c)[TERMS], vec x) {
    static_assert(TERMS % 2 == 0);
    const vec square = x * x;
    vec even = all(c[TERMS - 2]), odd = all(c[TERMS - 1]);
#pragma GCC unroll 16
    for (int k = TERMS - 4; k >= 0; k -= 2) {
        even = even * square + c[k];
        odd = odd * square + c[k + 1];
    }
    return even + odd * x;
}

// log(y) for a normal y > 0. The caller gives y - 1 too, which it may know more exactly than y.
INLINE vec log_of(vec y, vec y_minus_one) {
    static constexpr double ATANH[] = {2.0,      2.0 / 3,  2.0 / 5,  2.0 / 7,  2.0 / 9,
                                       2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19};
    const uint64_t one = 0x3ff0000000000000, root_of_half = 0x3fe6a09e667f3bcd;
    const bits biased = ((bits)y + (one - root_of_half)) >> 52;
    const vec exponent = (vec)(biased | 0x4330000000000000) - (0x1p52 + 1023);
    const vec mantissa = (vec)((bits)y - (biased << 52) + one);
    const vec fraction = exponent == 0.0 ? y_minus_one : mantissa - 1.0;
    const vec s = fraction / (2.0 + fraction);
    return exponent * M_LN2 + s * polynomial(ATANH, s * s);
}

INLINE vec log(vec y) { return log_of(y, y - 1.0); }

struct Exponential {
    vec value, minus_one;
};

// Arguments are clamped to +-700.
INLINE Exponential exponential(vec x) {
    static constexpr double TAYLOR[] = {1.0,          1.0 / 2,       1.0 / 6,        1.0 / 24,
                                        1.0 / 120,    1.0 / 720,     1.0 / 5040,     1.0 / 40320,
                                        1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600};
    const double rounder = 0x1.8p52 + 1023;
    x = min(all(700), max(all(-700), x));
    const vec shifted = x * M_LOG2E + rounder, k = shifted - rounder;
    const vec r = x - k * LN2_HIGH - k * LN2_LOW;
    const vec scale = (vec)((bits)shifted << 52), tail = r * polynomial(TAYLOR, r);
    return {scale * tail + scale, scale * tail + (scale - 1.0)};
}

INLINE vec exp(vec x) { return exponential(x).value; }

// exp(x) for x <= 0, cut to zero well before products with it become subnormal, which is slow.
INLINE vec decay(vec x) { return x < -230.0 ? vec{} : exp(max(all(-230), x)); }

}  // namespace
