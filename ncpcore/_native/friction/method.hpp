// Solves a friction problem: find reactions y in the second-order cones K with
//
//     v = W y + q,      v + (|v_T|, 0, 0) in K, and orthogonal to y
//
// for each contact (De Saxce and Feng, 1998); contacts.hpp has the scaling. Projected Gauss-Seidel sweeps go
// on for as long as they are cheaper, and Newton's steps of alart_curnier.hpp follow.
#pragma once
#include <utility>

#include "alart_curnier.hpp"
#include "pivoting/dense_lu.hpp"

namespace ncp {

class FrictionMethod {
public:
    // The latest point that was judged, with its F.
    std::vector<double> y, f;
    double residual = 0, excess = 0;
    long steps = 0;
    bool is_solved = false;
    AlartCurnier newton;

    // The start is in the scaled variables, and may be outside the cones.
    FrictionMethod(const Contacts& contacts, const Machine& machine, const Tolerances& tolerances,
                   const double* constants, const double* start)
        : y(contacts.n),
          f(contacts.n),
          newton(contacts, machine),
          c(contacts),
          machine(machine),
          tolerances(tolerances),
          q(contacts.n) {
        for (int i = 0; i < c.n; ++i) q[i] = c.scales[i] * constants[i];
        if (start) c.region().project(machine, start, y.data());
        judge();
        is_solved = excess <= 1;
        first = swept = y;
    }

    // Up to `most` sweeps. False once the changes have not halved in `patience` of them, or a point has
    // passed.
    bool sweep(long patience, long most) {
        bool is_fast = true;
        for (long count = 1, next_look = 1; count <= most && is_fast && !is_solved; ++count) {
            const double change = sweep_once();
            ++steps;
            of_sweeps.note(change);
            is_fast = of_sweeps.steps < patience && change > 0;
            if (count < next_look && count < most && is_fast) continue;
            next_look = count + 1 + count / 4;
            y = swept;
            judge();
        }
        if (!is_fast) of_sweeps.steps = 0;
        return is_fast && !is_solved;
    }

    // Each of these returns whether the Newton system is set up for another step. The first try is from the
    // start: slow sweeps end where the function, and so the smoothing, is small long before the contacts are
    // right.
    bool begin_newton() {
        newton.start(q.data(), tries ? swept : first,
                     tries % 2 ? FIRST_CARE * std::pow(CARE_GROWTH, tries / 2) : 0);
        ++tries;
        newton.project(y.data());
        return newton.linearize();
    }

    bool take_step(const double* solution) {
        newton.advance(solution);
        newton.project(y.data());
        ++steps;
        judge();
        return !is_solved && newton.linearize();
    }

    bool take_dense_step() {
        double* entries = factors.entries(c.n);
        std::fill_n(entries, size_t(c.n) * c.n, 0.0);
        for (int i = 0; i < c.n; ++i)
            for (int k = c.starts[i]; k < c.starts[i + 1]; ++k)
                entries[size_t(i) * c.n + c.columns[k]] = newton.matrix[k];
        if (!factors.factor(machine)) return false;
        std::vector<double> solution = newton.right;
        factors.solve(machine, solution.data());
        return take_step(solution.data());
    }

private:
    // Every other try is a careful one.
    static constexpr double FIRST_CARE = 0.003, CARE_GROWTH = 1.5;
    const Contacts& c;
    const Machine machine;
    const Tolerances tolerances;
    std::vector<double> q, first, swept;
    UsualVerdict verdict;
    DenseLU factors;
    Stagnation of_sweeps{0.5};
    long tries = 0;

    // A point that passes gets one more chance to reach the aim.
    void judge() {
        const bool had_passed = steps > 0 && excess <= 1;
        c.matrix().affine(machine, y.data(), q.data(), f.data());
        c.add_sliding(f.data());
        residual = c.residual(y.data(), f.data());
        excess = verdict.excess(machine, tolerances, {c.region(), c.matrix(), y.data(), f.data(), q.data()},
                                residual);
        if (excess <= 1 && tolerances.tol < 0)
            excess = std::max(excess, c.roughness_excess(y.data(), f.data(), q.data()));
        is_solved = excess <= (had_passed ? 1 : tolerances.goal());
    }

    // Returns the sum of the squared changes, weighted as an energy.
    double sweep_once() {
        const MatrixView W = c.matrix();
        double change = 0;
        for (int at = 0; at < c.n; at += c.dim) {
            double z[3] = {};
            for (int k = 0, i = at; k < c.dim; ++k, ++i) {
                z[k] = swept[i] - c.rho[i] * (W.row_times(machine, i, swept.data()) + q[i]);
                if (k > 0) continue;
                z[0] = std::max(z[0], 0.0);
                change += std::pow(z[0] - std::exchange(swept[at], z[0]), 2) / c.rho[at];
                if (z[0] == 0) break;
            }
            const double slip = c.tangential_size(z), share = slip > z[0] ? z[0] / slip : 1;
            for (int k = 1; k < c.dim; ++k)
                change +=
                    std::pow(share * z[k] - std::exchange(swept[at + k], share * z[k]), 2) / c.rho[at + k];
        }
        return std::sqrt(change);
    }
};

}  // namespace ncp
