// The normal map F(x) - balance (x - z), where x is the projection of z on the cones, smoothed by mu.
//
// x and x - z always share a frame, and their product is mu / balance. Their small spectral values are
// therefore exact, where those of an interior point drown in the rounding of the large ones.
#pragma once
#include "method.hpp"

namespace ncp {

class NormalMap {
public:
    // The largest residual: in scaled units, as a share of its terms, and in the caller's units.
    struct Errors {
        double size, share, natural;
    };
    Buffer<double> z, x;
    double mu = 0, balance[2] = {1, 1};  // the latter for each part
    double noise = 0;                    // the residual's rounding

    NormalMap(InteriorPoint& method, const CurvedCones& cones)
        : z(method.problem.n),
          x(z.size()),
          problem(method.problem),
          system(method.system),
          frames(method.frames),
          n(problem.n),
          probe(cones),
          residual(n),
          terms(n),
          right(n),
          move(n) {}

    Errors evaluate(const Machine& machine) {
        const std::vector<double> own = probe.decompose(z.data());
        for (int i = 0; i < n; ++i) x[i] = is_bounded(i) ? plus(z[i], i) : z[i];
        probe.compose(x.data(),
                      [&](const JordanFrames::Block& block, int i) { return plus(own[i], block.start); });
        problem.matrix.affine(machine, x.data(), problem.q.data(), residual.data());
        problem.matrix.absolute_product(machine, x.data(), terms.data());
        for (int i = 0; i < n; ++i) {
            residual[i] += (z[i] - x[i]) * balance_of(i);
            terms[i] += std::abs(problem.q[i]) + ipm::LEAST_TERMS;
        }
        for (const JordanFrames::Block& block : probe.blocks)
            std::fill_n(&terms[block.start], block.size, largest_entry(&terms[block.start], block.size));
        noise = ipm::ROUNDING * largest_entry(terms.data(), n);
        Errors errors{largest_entry(residual.data(), n), 0, 0};
        if (errors.size == HUGE_VAL) return {HUGE_VAL, HUGE_VAL, HUGE_VAL};
        for (int i = 0; i < n; ++i) {
            errors.share = std::max(errors.share, std::abs(residual[i]) / terms[i]);
            errors.natural = std::max(errors.natural, std::abs(residual[i]) / problem.rows[i]);
        }
        return errors;
    }

    // `damping` shortens the steps, as in the method of Levenberg and Marquardt. `regularisation` only serves
    // the factors, and refinement takes it out again.
    void factor(const Machine& machine, double damping, double regularisation) {
        const auto weight = [&](double first, double second, int k) {
            const double inside = plus(first, k) + plus(second, k),
                         outside = plus(-first, k) + plus(-second, k);
            return inside > 0 ? outside / inside : HUGE_VAL;
        };
        values = frames.decompose(z.data());
        for (int i = 0; i < n; ++i) system.shifts[i] = is_bounded(i) ? weight(z[i], z[i], i) : 0;
        frames.for_coordinates(
            [&](int k, int i, int j) { system.shifts[k] = weight(values[i], values[j], k); });
        for (int i = 0; i < n; ++i) system.shifts[i] = (system.shifts[i] + damping) * balance_of(i);
        system.factor(machine, regularisation);
    }

    // The change in z that removes the latest residual, up to `error`. The factors may be older.
    void find_correction(const Machine& machine, double error, Buffer<double>& dz) {
        for (int i = 0; i < n; ++i) right[i] = -residual[i];
        frames.enter(right.data());
        std::copy(residual.begin(), residual.end(), dz.begin());
        solve(machine, error, dz);
    }

    // The change in z as the root of mu falls to zero, at the z of the factors. Along the root, the path is
    // straight even where x and F both vanish.
    void find_tangent(const Machine& machine, double error, Buffer<double>& dz) {
        for (int i = 0; i < n; ++i) right[i] = is_bounded(i) ? plus(-z[i], i) : 0;
        frames.for_coordinates([&](int k, int i, int j) { right[k] = i == j ? plus(-values[i], k) : 0; });
        for (int i = 0; i < n; ++i) right[i] *= -2 * balance_of(i);
        std::fill(dz.begin(), dz.end(), 0.0);
        solve(machine, error, dz);
    }

private:
    const ScaledProblem& problem;
    NewtonSystem& system;
    JordanFrames& frames;
    int n;
    JordanFrames probe;  // for projections, since the factors stand in `frames`
    std::vector<double> values;
    Buffer<double> residual, terms, right, move;

    bool is_bounded(int i) const { return problem.lower[i] == 0; }
    double balance_of(int i) const { return balance[problem.part[i]]; }

    // The smoothed positive part of a spectral value of unknown i.
    double plus(double t, int i) const {
        if (mu == 0) return std::max(t, 0.0);
        const double product = mu / balance_of(i),
                     larger = (std::abs(t) + std::sqrt(t * t + 4 * product)) / 2;
        return t >= 0 ? larger : product / larger;
    }

    // On entry, dz holds the residual that the change should remove.
    void solve(const Machine& machine, double error, Buffer<double>& dz) {
        for (int i = 0; i < n; ++i) right[i] = system.shifts[i] == HUGE_VAL ? 0 : right[i];
        system.solve_roughly(right.data(), move.data());
        system.refine(machine, right.data(), move.data(), error);
        frames.leave(move.data());
        problem.matrix.affine(machine, move.data(), dz.data(), dz.data());
        for (int i = 0; i < n; ++i)
            dz[i] = move[i] - (is_bounded(i) || problem.is_curved(i) ? dz[i] / balance_of(i) : 0);
    }
};

}  // namespace ncp
