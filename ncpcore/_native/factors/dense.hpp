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

// Calls body(size) with the size as a constant, and returns true, if it is from LEAST to MOST. Short loops of
// unknown length cost more in mispredicted branches than in arithmetic.
template <int LEAST, int MOST, class Body>
bool with_constant(int size, Body body) {
    if constexpr (MOST < LEAST) {
        return false;
    } else {
        if (size < MOST) return with_constant<LEAST, MOST - 1>(size, body);
        if (size == MOST) body(std::integral_constant<int, MOST>());
        return size == MOST;
    }
}

template <class Body>
bool with_narrow_width(int width, Body body) {
    return with_constant<2, 8>(width, body);
}

}  // namespace ncp
