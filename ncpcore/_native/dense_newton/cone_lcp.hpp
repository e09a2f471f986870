// A small dense LCP on cones: y in the cones, with f + A (y - x) in their dual and orthogonal to y.
//
// By Newton's method on Robinson's normal map H(z) = f + A (P(z) - x) + z - P(z). The projection P is
// smoothed after Chen, Harker, Kanzow and Smale, by a mu that falls with H.
#pragma once
#include "pivoting/dense_lu.hpp"
#include "verdict/usual.hpp"

namespace ncp {

// (t + sqrt(t^2 + 4 mu^2)) / 2 and its divided differences, without cancellation.
struct SmoothPlus {
    double mu;

    double root(double t) const { return std::sqrt(t * t + 4 * mu * mu); }
    double operator()(double t) const { return t >= 0 ? (t + root(t)) / 2 : 2 * mu * mu / (root(t) - t); }
    double divided_difference(double s, double t) const {
        return ((*this)(s) + (*this)(t)) / (root(s) + root(t));
    }
};

class ConeLcp {
public:
    std::vector<double> y;

    // The data are about 1. True if H is below `wanted`, or at least far below `residual`, the one at x.
    bool solve(const Machine& machine, const ConeProduct& product, const double* matrix, const double* start,
               const double* value, double residual, double wanted) {
        cones = &product, A = matrix, x = start, f = value, n = product.size();
        for (auto* own : {&y, &z, &h, &step, &trial, &move}) own->resize(n);
        for (int i = 0; i < n; ++i) z[i] = x[i] - f[i];
        double mu = std::min(residual, 1.0), size = mu;
        for (int count = 0; count < MOST_STEPS; ++count) {
            if (count && normal_map(machine, z.data(), 0) <= wanted) return true;
            mu = std::min(mu, CENTRING * size * std::sqrt(std::min(size, 1.0)));
            const double before = normal_map(machine, z.data(), mu);
            if (!find_step(machine, mu)) break;
            double length = 2;
            do {
                length /= 2;
                for (int i = 0; i < n; ++i) trial[i] = z[i] - length * step[i];
                size = normal_map(machine, trial.data(), mu);
            } while (!(size <= std::max((1 - 1e-4 * length) * before, mu)) && length > SHORTEST);
            if (length <= SHORTEST) break;
            z.swap(trial);
            size = std::max(size, mu);
        }
        return normal_map(machine, z.data(), 0) <= 0.1 * residual;
    }

private:
    static constexpr int MOST_STEPS = 40;
    // mu is at most this share of the residual, and less near the end. A step below SHORTEST gives up.
    static constexpr double CENTRING = 0.2, SHORTEST = 1e-3;
    const ConeProduct* cones = nullptr;
    const double *A = nullptr, *x = nullptr, *f = nullptr;
    int n = 0;
    std::vector<double> z, h, step, trial, move, jacobian;
    DenseLU factors;

    // The root mean square of H; also sets y and h.
    double normal_map(const Machine& machine, const double* point, double mu) {
        if (mu == 0) cones->project(machine, point, y.data());
        for (int k = 0; k < cones->count && mu > 0; ++k) smooth(k, point, {mu}, nullptr);
        for (int i = 0; i < n; ++i) move[i] = y[i] - x[i];
        for (int i = 0; i < n; ++i)
            h[i] = (f[i] + dot(machine, n, A + i * n, move.data())) + (point[i] - y[i]);
        return std::sqrt(dot(machine, n, h.data(), h.data()) / n);
    }

    // H' = A P' + I - P'
    bool find_step(const Machine& machine, double mu) {
        double* matrix = factors.entries(n);
        for (int k = 0; k < cones->count; ++k) {
            const int at = cones->starts[k], size = cones->starts[k + 1] - at;
            jacobian.assign(size * size, 0.0);
            smooth(k, z.data(), {mu}, jacobian.data());
            for (int j = 0; j < size; ++j) {
                const double* column = &jacobian[j * size];
                for (int i = 0; i < n; ++i)
                    matrix[i * n + at + j] = dot(machine, size, A + i * n + at, column);
                for (int i = 0; i < size; ++i) matrix[(at + i) * n + at + j] += (i == j) - column[i];
            }
        }
        if (!factors.factor(machine)) return false;
        step = h;
        factors.solve(machine, step.data());
        return true;
    }

    // Cone k's part of y, and its symmetric derivative unless that is null.
    void smooth(int k, const double* point, SmoothPlus plus, double* derivative) {
        const int at = cones->starts[k], size = cones->starts[k + 1] - at, kind = cones->kinds[k];
        if (kind == SECOND_ORDER) return smooth_second_order(size, point + at, plus, &y[at], derivative);
        if (kind == SEMIDEFINITE) return smooth_semidefinite(size, point + at, plus, &y[at], derivative);
        for (int i = 0; i < size; ++i) {
            const double t = point[at + i];
            y[at + i] = kind == FREE ? t : plus(t);
            if (derivative) derivative[i * size + i] = kind == FREE ? 1 : plus.divided_difference(t, t);
        }
    }

    static void smooth_second_order(int size, const double* v, SmoothPlus plus, double* out,
                                    double* derivative) {
        double norm = 0;
        for (int i = 1; i < size; ++i) norm += v[i] * v[i];
        norm = std::sqrt(norm);
        const double low = v[0] - norm, high = v[0] + norm, across = plus.divided_difference(low, high);
        out[0] = (plus(low) + plus(high)) / 2;
        for (int i = 1; i < size; ++i) out[i] = across * v[i];
        if (!derivative) return;
        const double along_low = (plus.divided_difference(low, low) - across) / 2,
                     along_high = (plus.divided_difference(high, high) - across) / 2;
        const auto axis = [&](int i, double sign) { return i == 0 ? 1 : norm > 0 ? sign * v[i] / norm : 0; };
        for (int i = 0; i < size; ++i)
            for (int j = 0; j < size; ++j)
                derivative[i * size + j] = (i == j) * across + along_low * axis(i, -1) * axis(j, -1) +
                                           along_high * axis(i, 1) * axis(j, 1);
    }

    // In the orthonormal basis of the eigenvectors' symmetric products, the derivative is diagonal.
    void smooth_semidefinite(int size, const double* v, SmoothPlus plus, double* out,
                             double* derivative) const {
        const Spectrum spectrum(cones->dsyevd, size, [&](int i) { return v[i]; });
        std::vector<double> basis(size);
        std::fill_n(out, size, 0.0);
        for (int a = 0; a < spectrum.order; ++a)
            for (int b = derivative ? 0 : a; b <= a; ++b) {
                const double *p = spectrum.vector(a), *q = spectrum.vector(b);
                for (int j = 0, place = 0; j < spectrum.order; ++j)
                    for (int i = 0; i <= j; ++i)
                        basis[place++] =
                            (p[i] * q[j] + q[i] * p[j]) * (i == j ? 1 : M_SQRT2) * (a == b ? 0.5 : M_SQRT1_2);
                const double weight = plus.divided_difference(spectrum.values[a], spectrum.values[b]);
                for (int i = 0; i < size; ++i) {
                    if (a == b) out[i] += plus(spectrum.values[a]) * basis[i];
                    for (int j = 0; j < size && derivative; ++j)
                        derivative[i * size + j] += weight * basis[i] * basis[j];
                }
            }
    }
};

}  // namespace ncp
