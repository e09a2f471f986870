// Contacts with Coulomb friction: reactions r and velocities u = W r + q, two or three to a contact, normal
// first.
//
// With S = diag(1, mu, mu), the variables y = r / S and v = S u have the coefficient 1. The law is then that
// y and F = v + (|v_T|, 0, 0) are complementary on a second-order cone (De Saxce and Feng, 1998).
#pragma once
#include <numeric>
#include <stdexcept>

#include "verdict/usual.hpp"

namespace ncp {

// Nothing changes after construction, so solves may share one.
class Contacts {
public:
    int n, dim, count;
    std::vector<double> scales;  // S
    // S W S, in which the rows of a contact have one pattern, of whole blocks.
    std::vector<int> starts, columns;
    std::vector<double> values;
    std::vector<int> diagonal;  // each row's place on it
    // The inverse of a bound on the normal or the tangential block; and one that is alike in the caller's
    // units.
    std::vector<double> rho, common_rho;

    Contacts(const MatrixView& W, const double* mu, int dim)
        : n(W.n),
          dim(dim),
          count(n / dim),
          scales(n),
          diagonal(n),
          rho(n),
          common_rho(n),
          kinds(count, SECOND_ORDER),
          heads(count + 1),
          lower(n, -HUGE_VAL),
          upper(n, HUGE_VAL) {
        for (int i = 0; i < n; ++i) scales[i] = i % dim ? mu[i / dim] : 1;
        for (int c = 0; c <= count; ++c) heads[c] = c * dim;
        cones = {count, kinds.data(), heads.data()};
        dim == 2 ? copy_in_blocks<2>(W) : copy_in_blocks<3>(W);
        for (int at = 0; at < n; at += dim) find_rho(at);
    }
    Contacts(const Contacts&) = delete;

    MatrixView matrix() const { return {n, values.data(), starts.data(), columns.data()}; }
    Region region() const { return {n, lower.data(), upper.data(), &cones}; }

    double tangential_size(const double* v) const {
        return dim == 2 ? std::abs(v[1]) : std::sqrt(v[1] * v[1] + v[2] * v[2]);
    }

    // From v to F.
    void add_sliding(double* v) const {
        for (int at = 0; at < n; at += dim) v[at] += tangential_size(v + at);
    }

    // The natural residual r - P(r - u - (mu |u_T|, 0, 0)), in the caller's units. Its largest entry is
    // returned.
    double residual(const double* y, const double* f, double* errors = nullptr) const {
        double worst = 0, poison = 0;
        for (int at = 0; at < n; at += dim) {
            const double mu = scales[at + 1];
            double r[3] = {y[at]}, u[3] = {f[at]}, error[3];
            for (int k = 1; k < dim; ++k) r[k] = mu * y[at + k], u[k] = mu > 0 ? f[at + k] / mu : 0;
            contact_residual(mu, r, u, error);
            for (int k = 0; k < dim; ++k) {
                worst = std::max(worst, std::abs(error[k]));
                poison += 0 * error[k] + 0 * y[at + k] + 0 * f[at + k];
                if (errors) errors[at + k] = error[k];
            }
        }
        return poison == 0 ? worst : HUGE_VAL;
    }

    // The scaled variables magnify a contact's terms by mu^2, and so what the verdict allows. Where mu > 1,
    // the error must also be small as a velocity. This is the largest such error, over what it may be.
    double roughness_excess(const double* y, const double* f, const double* scaled_q) const {
        double worst = 0, load = 0;
        for (int at = 0; at < n; at += dim) {
            const double mu = scales[at + 1];
            double r[3] = {y[at] / common_rho[at]}, u[3] = {f[at]}, error[3];
            for (int i = at; i < at + dim; ++i)
                load = std::max(load, scales[i] > 0 ? std::abs(scaled_q[i] / scales[i]) : 0);
            if (mu <= 1) continue;
            for (int k = 1; k < dim; ++k) r[k] = mu * y[at + k] / common_rho[at], u[k] = f[at + k] / mu;
            contact_residual(mu, r, u, error);
            worst = std::max(worst, ConeProduct::largest(dim, error));
        }
        return worst > 0 ? worst / (ROUGH_ACCURACY * load) : 0;
    }

private:
    static constexpr double ROUGH_ACCURACY = 1e-8;
    std::vector<int> kinds, heads;
    std::vector<double> lower, upper;
    ConeProduct cones;

    // On the cone's surface it is formed by parts, so that a large r cannot round a small u away.
    static void contact_residual(double mu, const double* r, const double* u, double* error) {
        const double normal = r[0] - u[0], a = r[1] - u[1], b = r[2] - u[2], size = std::sqrt(a * a + b * b);
        if (mu * size <= -normal) return void(std::copy_n(r, 3, error));
        if (size <= mu * normal) return void(std::copy_n(u, 3, error));
        const double e[] = {a / size, b / size}, across = u[2] * e[0] - u[1] * e[1];
        const double along = (u[0] + mu * (u[1] * e[0] + u[2] * e[1])) / (1 + mu * mu);
        const double outward = (r[1] * e[0] + r[2] * e[1] - mu * r[0]) / (1 + mu * mu);
        error[0] = along - mu * outward;
        error[1] = (mu * along + outward) * e[0] - across * e[1];
        error[2] = (mu * along + outward) * e[1] + across * e[0];
    }

    template <int DIM>
    void copy_in_blocks(const MatrixView& W) {
        std::vector<int> place(count, -1), neighbours;
        starts.assign(1, 0);
        values.reserve(W.starts ? W.starts[n] : 0);
        columns.reserve(values.capacity());
        for (int c = 0; c < count; ++c) {
            neighbours.assign(1, c);
            place[c] = 0;
            for (int i = c * DIM; i < (c + 1) * DIM; ++i)
                W.for_row(i, [&](unsigned j, double value) {
                    if (value == 0 || place[j / DIM] == 0) return;
                    place[j / DIM] = 0;
                    neighbours.push_back(j / DIM);
                });
            std::sort(neighbours.begin(), neighbours.end());
            for (size_t k = 0; k < neighbours.size(); ++k) place[neighbours[k]] = k * DIM;
            const size_t width = DIM * neighbours.size(), end = values.size() + DIM * width;
            if (end > INT32_MAX)
                throw std::invalid_argument("W's blocks have more than 2,147,483,647 entries");
            values.resize(end);
            columns.resize(end);
            for (int i = c * DIM; i < (c + 1) * DIM; ++i) {
                const size_t first = starts.back();
                double *row = &values[first], weight = scales[i];
                for (int other : neighbours)
                    std::iota(&columns[first + place[other]], &columns[first + place[other]] + DIM,
                              other * DIM);
                W.for_row(i, [&](unsigned j, double value) {
                    if (value != 0) row[place[j / DIM] + j % DIM] = weight * value * scales[j];
                });
                diagonal[i] = first + place[c] + i % DIM;
                starts.push_back(first + width);
            }
            for (int other : neighbours) place[other] = -1;
        }
    }

    void find_rho(int at) {
        const double* first = &values[diagonal[at + 1]];
        double tangential = first[0];
        if (dim == 3) {
            const double* second = &values[diagonal[at + 2]];
            const double half_gap = (first[0] - second[0]) / 2, coupling = (first[1] + second[-1]) / 2;
            tangential = (first[0] + second[0]) / 2 + std::sqrt(half_gap * half_gap + coupling * coupling);
        }
        // A direction in which nothing can move borrows the other's size.
        const double normal = values[diagonal[at]],
                     larger = std::max(normal, tangential) > 0 ? std::max(normal, tangential) : 1;
        for (int k = 0; k < dim; ++k) {
            const double own = k ? tangential : normal;
            rho[at + k] = 1 / (own > 1e-12 * larger ? own : larger);
        }
        const double square = scales[at + 1] * scales[at + 1];
        common_rho[at] = tangential > 0 ? std::min(rho[at], square / tangential) : rho[at];
        for (int k = 1; k < dim; ++k) common_rho[at + k] = common_rho[at] / (tangential > 0 ? square : 1);
    }
};

}  // namespace ncp
