// A number as the sum of two doubles, with twice their digits on any processor. `long double` is only a
// double on many.
#pragma once
#include <cmath>

namespace ncp {

struct Extended {
    double high, low;

    Extended(double high = 0, double low = 0) : high(high), low(low) {}
    explicit operator double() const { return high + low; }

    // Knuth's, without error.
    static Extended sum(double a, double b) {
        const double total = a + b, from_b = total - a;
        return {total, (a - (total - from_b)) + (b - from_b)};
    }

    friend Extended operator+(Extended a, Extended b) {
        const Extended highs = sum(a.high, b.high);
        return sum(highs.high, highs.low + (a.low + b.low));
    }

    friend Extended operator-(Extended a, Extended b) { return a + Extended(-b.high, -b.low); }

    friend Extended operator*(Extended a, Extended b) {
        const double product = a.high * b.high;
        return {product, std::fma(a.high, b.high, -product) + (a.high * b.low + a.low * b.high)};
    }

    friend Extended operator/(Extended a, Extended b) {
        const double quotient = a.high / b.high;
        return sum(quotient, double(a - b * quotient) / b.high);
    }

    friend Extended sqrt(Extended a) {
        const double root = std::sqrt(a.high);
        return root > 0 ? sum(root, double(a - Extended(root) * root) / (2 * root)) : root;
    }
};

// A power of two that brings numbers of this size to where their squares neither overflow nor vanish.
inline double safe_scale(double size) { return size > 0x1p400 ? 0x1p-600 : size < 0x1p-400 ? 0x1p600 : 1; }

// r = small - P(small - big) on a second-order cone, where big has the largest entry, of that `size`. The
// spectral values of small - big are those of -big plus a change that is computed on its own.
template <class Real>
void second_order_residual(int n, const double* small, const double* big, double size, double* r) {
    using std::sqrt;
    const double scale = safe_scale(size);
    Real big_square = 0, growth = 0;
    for (int i = 1; i < n; ++i) {
        const Real s = scale * small[i], b = scale * big[i];
        big_square = big_square + b * b;
        growth = growth + s * (s - (b + b));
    }
    Real square = 0;
    for (int i = 1; i < n; ++i) {
        const Real difference = Real(scale * small[i]) - scale * big[i];
        square = square + difference * difference;
    }
    const Real big_norm = sqrt(big_square), norm = sqrt(square), small_axis = scale * small[0],
               big_axis = scale * big[0];
    const Real change = double(norm + big_norm) > 0 ? growth / (norm + big_norm) : 0;
    const Real high = (big_norm - big_axis) + (small_axis + change), low = small_axis - big_axis - norm;
    if (double(low) >= 0 || double(high) <= 0) {
        for (int i = 0; i < n; ++i) r[i] = double(low) >= 0 ? big[i] : small[i];
        return;
    }
    r[0] = double(small_axis - high * 0.5) / scale;
    const Real weight = double(norm) > 0 ? high / (norm + norm) : 0;
    for (int i = 1; i < n; ++i)
        r[i] = double(Real(scale * small[i]) - weight * (Real(scale * small[i]) - scale * big[i])) / scale;
}

}  // namespace ncp
