// Products of orthants, second-order cones, PSD cones and free blocks.
//
// All results come from the residual r(x, y) = x - P(x - y), which is symmetric in x and y on a
// self-dual cone. It is formed around the smaller argument, so that the larger cannot round it away.
#pragma once
#include <cmath>

#include "common/threaded.hpp"
#include "extended.hpp"

namespace ncp {

enum ConeKind { NONNEGATIVE, SECOND_ORDER, SEMIDEFINITE, FREE };

using Eigensolver = void (*)(char*, char*, int*, double*, int*, double*, double*, int*, int*, int*, int*);

// A symmetric matrix's eigenvalues and vectors, from its scaled upper triangle stored by columns.
struct Spectrum {
    int order;
    std::vector<double> values, vectors;

    template <class Entry>
    Spectrum(Eigensolver dsyevd, int size, Entry entry)
        : order(int(std::sqrt(2.0 * size))), values(order), vectors(size_t(order) * order) {
        double poison = 0;
        for (int j = 0, k = 0; j < order; ++j)
            for (int i = 0; i <= j; ++i, ++k)
                poison += 0 * (vectors[size_t(j) * order + i] = entry(k) * (i == j ? 1 : M_SQRT1_2));
        int length = 1 + 6 * order + 2 * order * order, integers = 3 + 5 * order, failed = poison != 0;
        std::vector<double> work(length);
        std::vector<int> integer_work(integers);
        char want = 'V', upper = 'U';
        if (!failed)
            dsyevd(&want, &upper, &order, vectors.data(), &order, values.data(), work.data(), &length,
                   integer_work.data(), &integers, &failed);
        if (failed) std::fill(values.begin(), values.end(), NAN);
    }

    const double* vector(int k) const { return &vectors[size_t(k) * order]; }

    // out -= the projection of the matrix on the cone
    void subtract_positive_part(const Kernels& kernels, double* out) const {
        std::vector<double> column(order);
        for (int j = 0; j < order; out += ++j) {
            std::fill_n(column.begin(), j + 1, 0.0);
            for (int k = 0; k < order; ++k)
                if (!(values[k] <= 0))
                    kernels.add_multiple(j + 1, values[k] * vector(k)[j], vector(k), column.data());
            for (int i = 0; i <= j; ++i) out[i] -= column[i] * (i == j ? 1 : M_SQRT2);
        }
    }
};

struct ConeProduct {
    int count = 0;
    const int *kinds = nullptr, *starts = nullptr;
    Eigensolver dsyevd = nullptr;
    bool has_semidefinite = false;

    int size() const { return starts[count]; }

    static double largest(int n, const double* v) {
        double size = 0;
#pragma omp simd reduction(max : size)
        for (int i = 0; i < n; ++i) size = std::max(size, std::abs(v[i]));
        return size;
    }

    // Sums body(kind, start, size) over the cones. LAPACK has threads of its own, and allocates.
    template <class Body>
    double sum_cones(const Machine& machine, Body body) const {
        constexpr int BATCH = 512;
        const int threads = has_semidefinite || size() < SMALLEST_THREADED ? 1 : machine.threads;
        std::vector<double> sums((count + BATCH - 1) / BATCH);
        for_tasks(sums.size(), threads, [&](int task) {
            double sum = 0;
            for (int k = task * BATCH; k < std::min(count, (task + 1) * BATCH); ++k)
                sum += body(kinds[k], starts[k], starts[k + 1] - starts[k]);
            sums[task] = sum;
        });
        double total = 0;
        for (double sum : sums) total += sum;
        return total;
    }

    // The verdict uses extended precision; an iteration that only steers by the residual need not.
    template <class Real = Extended>
    void residual(const Machine& machine, const double* x, const double* y, double* r) const {
        sum_cones(machine, [&](int kind, int at, int n) {
            const double *small = x + at, *big = y + at;
            if (kind == FREE) {
                std::copy_n(big, n, r + at);
            } else if (kind == NONNEGATIVE) {
                for (int i = 0; i < n; ++i) r[at + i] = std::min(small[i], big[i]);
            } else {
                const double of_x = largest(n, small), of_y = largest(n, big);
                if (of_x > of_y) std::swap(small, big);
                if (kind == SECOND_ORDER) {
                    second_order_residual<Real>(n, small, big, std::max(of_x, of_y), r + at);
                    return 0.0;
                }
                std::copy_n(small, n, r + at);
                Spectrum(dsyevd, n, [&](int k) {
                    return small[k] - big[k];
                }).subtract_positive_part(*machine.kernels, r + at);
            }
            return 0.0;
        });
    }

    void project(const Machine& machine, const double* v, double* out) const {
        sum_cones(machine, [&](int kind, int at, int n) {
            const double* z = v + at;
            double* p = out + at;
            if (kind == SEMIDEFINITE) {
                std::fill_n(p, n, 0.0);
                Spectrum(dsyevd, n, [&](int k) { return z[k]; }).subtract_positive_part(*machine.kernels, p);
                for (int i = 0; i < n; ++i) p[i] = 0 - p[i];
            } else if (kind == SECOND_ORDER) {
                const double scale = safe_scale(largest(n - 1, z + 1));
                Extended square;
                for (int i = 1; i < n; ++i) square = square + Extended(scale * z[i]) * (scale * z[i]);
                const double norm = double(sqrt(square)) / scale,
                             axis = std::max(0.5 * z[0] + 0.5 * norm, 0.0);
                const double weight = norm <= z[0] ? 1 : axis == 0 ? 0 : axis / norm;
                p[0] = norm <= z[0] ? z[0] : axis;
                for (int i = 1; i < n; ++i) p[i] = weight * z[i];
            } else {
                for (int i = 0; i < n; ++i) p[i] = kind == FREE ? z[i] : std::max(z[i], 0.0);
            }
            return 0.0;
        });
    }

    // The implicit Lagrangian and its partial gradients. With r1 = r(x, alpha y), r2 = r(alpha x, y),
    //   alpha psi = <(alpha y - x)+, (x - y / alpha)+> + (|r1|^2 + |r2|^2) / 2 - <r1, r2> / alpha.
    // The first term, the overlap, is summed over the two spectral frames, where no term is negative.
    double implicit_lagrangian(const Machine& machine, double alpha, const double* x, const double* y,
                               double* dx, double* dy) const {
        const double inverse = 1 / alpha;
        return inverse * sum_cones(machine, [&](int kind, int at, int n) {
                   const double *a = x + at, *b = y + at;
                   double *r1 = dy + at, *r2 = dx + at, sum = 0;
                   if (kind == SECOND_ORDER) {
                       sum = second_order_overlap(alpha, n, a, b, r1, r2);
                   } else if (kind == SEMIDEFINITE) {
                       sum = semidefinite_overlap(*machine.kernels, alpha, n, a, b, r1, r2);
                   } else {
                       for (int i = 0; i < n; ++i) {
                           r1[i] = kind == FREE ? alpha * b[i] : std::min(alpha * b[i], a[i]);
                           r2[i] = kind == FREE ? b[i] : std::min(b[i], alpha * a[i]);
                           sum += (alpha * b[i] - r1[i]) * (a[i] - r2[i] * inverse);
                       }
                   }
#pragma omp simd reduction(+ : sum)
                   for (int i = 0; i < n; ++i) {
                       const double first = r1[i], second = r2[i];
                       sum += 0.5 * (first * first + second * second) - first * second * inverse;
                       r1[i] = first - second * inverse;
                       r2[i] = second - first * inverse;
                   }
                   return sum;
               });
    }

    // The positive part of (axis, tail) in a second-order cone: (head, weight * tail).
    struct PositivePart {
        double high, low, inverse_norm, head, weight;
        PositivePart(double axis, double square) {
            const double norm = std::sqrt(square);
            high = std::max(axis + norm, 0.0);
            low = std::max(axis - norm, 0.0);
            inverse_norm = norm > 0 ? 1 / norm : 0;
            head = (high + low) / 2;
            weight = low > 0 ? 1 : high / 2 * inverse_norm;
        }
    };

    static double second_order_overlap(double alpha, int n, const double* x, const double* y,
                                       double* __restrict r1, double* __restrict r2) {
        double u_square = 0, v_square = 0, apart = 0, together = 0;
#pragma omp simd reduction(+ : u_square, v_square)
        for (int i = 1; i < n; ++i) {
            const double u = alpha * y[i] - x[i], v = alpha * x[i] - y[i];
            u_square += u * u;
            v_square += v * v;
        }
        const PositivePart pu(alpha * y[0] - x[0], u_square), pv(alpha * x[0] - y[0], v_square);
        r1[0] = alpha * y[0] - pu.head;
        r2[0] = alpha * x[0] - pv.head;
#pragma omp simd reduction(+ : apart, together)
        for (int i = 1; i < n; ++i) {
            const double u = alpha * y[i] - x[i], v = alpha * x[i] - y[i];
            r1[i] = alpha * y[i] - pu.weight * u;
            r2[i] = alpha * x[i] - pv.weight * v;
            const double du = u * pu.inverse_norm, dv = v * pv.inverse_norm;
            apart += (du - dv) * (du - dv);
            together += (du + dv) * (du + dv);
        }
        if (u_square == 0 || v_square == 0) apart = together = 2;
        return (together * (pu.high * pv.high + pu.low * pv.low) +
                apart * (pu.high * pv.low + pu.low * pv.high)) /
               (8 * alpha);
    }

    double semidefinite_overlap(const Kernels& kernels, double alpha, int n, const double* x, const double* y,
                                double* r1, double* r2) const {
        const Spectrum u(dsyevd, n, [&](int k) { return alpha * y[k] - x[k]; });
        const Spectrum v(dsyevd, n, [&](int k) { return alpha * x[k] - y[k]; });
        for (int k = 0; k < n; ++k) {
            r1[k] = alpha * y[k];
            r2[k] = alpha * x[k];
        }
        u.subtract_positive_part(kernels, r1);
        v.subtract_positive_part(kernels, r2);
        double sum = 0;
        for (int i = 0; i < u.order; ++i)
            for (int j = 0; j < u.order; ++j)
                if (u.values[i] > 0 && v.values[j] > 0)
                    sum += u.values[i] * v.values[j] *
                           std::pow(kernels.dot(u.order, u.vector(i), v.vector(j)), 2);
        return sum / alpha;
    }
};

}  // namespace ncp
