// What the dense panels of a supernodal factor are worked with: BLAS, or unrolled loops.
#pragma once
#include <type_traits>

namespace ncp {

struct Blas {
    void (*dgemm)(char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*,
                  int*);
    void (*dgemv)(char*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*);

    // c = keep c - a b'
    void subtract_product(int m, int n, int k, const double* a, int a_step, const double* b, double keep,
                          double* c, int c_step) const {
        char plain = 'N', transposed = 'T';
        double minus_one = -1;
        dgemm(&plain, &transposed, &m, &n, &k, &minus_one, const_cast<double*>(a), &a_step,
              const_cast<double*>(b), &n, &keep, c, &c_step);
    }

    // y = keep y - a x, or with a'
    void subtract_image(char form, int m, int n, const double* a, int a_step, const double* x, double keep,
                        double* y) const {
        int one = 1;
        double minus_one = -1;
        dgemv(&form, &m, &n, &minus_one, const_cast<double*>(a), &a_step, const_cast<double*>(x), &one, &keep,
              y, &one);
    }
};

// Calls body(width) with the width as a constant, and returns true, if it is from 2 to WIDEST. Loops of
// unknown length over so few columns cost more in wrongly foreseen branches than in arithmetic.
template <int WIDEST = 8, class Body>
bool with_narrow_width(int width, Body body) {
    if constexpr (WIDEST < 2) {
        return false;
    } else {
        if (width < WIDEST) return with_narrow_width<WIDEST - 1>(width, body);
        if (width == WIDEST) body(std::integral_constant<int, WIDEST>());
        return width == WIDEST;
    }
}

}  // namespace ncp
