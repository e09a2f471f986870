// Polishing on a box: fixes the unknowns whose bounds look active, and solves for the others.
//
// The regularised solves move the interior point as little as they can. Where solutions are not unique it
// therefore stays inside their face, and no vertex need be found (Mehrotra and Ye, 1993).
#pragma once
#include "polishing.hpp"

namespace ncp {

class BoxPolishing : public Polishing {
public:
    explicit BoxPolishing(InteriorPoint& method)
        : Polishing(method.problem.n),
          method(method),
          problem(method.problem),
          system(method.system),
          n(problem.n),
          held(n) {}

    void from_iterate(const Machine& machine, int most_rounds, double tol, bool) override {
        const bool is_settled = method.relative_mu() < ipm::box::SETTLED_MU;
        if (is_settled && late_tries++ > 0) system.extend_precision();
        guess();
        settle(machine, most_rounds, tol);
        if (is_settled && !is_clean) vary_regularisation(machine);
    }

    void guess_from(const Machine& machine, const double* point) override {
        claim_scratch();
        for (int i = 0; i < n; ++i) x[i] = problem.clipped(i, point[i] / problem.columns[i]);
        evaluate(machine, false);
        for (int i = 0; i < n; ++i) {
            const double noise = ipm::CLEAN * terms[i];
            const bool is_low = x[i] == problem.lower[i] && f[i] > -noise;
            held[i] = is_low ? 1 : x[i] == problem.upper[i] && f[i] < noise ? -1 : 0;
        }
    }

    void settle(const Machine& machine, int most_rounds, double) override {
        const double amount =
            std::min(ipm::POLISHING_REGULARISATION,
                     (system.has_extended_precision ? 1 : ipm::POLISHING_RAISE) * system.regularisation);
        claim_scratch();
        for (int round = 0, before = INT_MAX; round < most_rounds; ++round) {
            const int wrong = solve_on_face(machine, amount, ipm::box::MOST_REFINEMENTS);
            if (wrong == 0 || (wrong > before / 2 && wrong > 2)) break;
            before = wrong;
        }
        tidy(machine);
    }

    void release_scratch() override {
        for (auto* buffer : {&f, &terms, &move}) *buffer = Buffer<double>();
    }

private:
    InteriorPoint& method;
    const ScaledProblem& problem;
    NewtonSystem& system;
    int n, late_tries = 0;
    bool is_clean = false;
    Buffer<double> f, terms, move;
    std::vector<signed char> held;  // 1 at the lower bound, -1 at the upper

    bool is_free(int i) const { return !held[i] && !problem.is_fixed(i); }

    // Claimed late, they take the memory that the steps have given up.
    void claim_scratch() {
        for (auto* buffer : {&f, &terms, &move}) buffer->resize(n);
    }

    // Keeps the point with the least natural residual.
    void vary_regularisation(const Machine& machine) {
        const double norm = largest_entry(problem.q.data(), n);
        Buffer<double> best = x;
        double least = natural_residual(machine), its_error = error;
        for (double amount : ipm::box::LAST_REGULARISATIONS) {
            const bool is_gentle = amount > ipm::POLISHING_REGULARISATION;
            if (least <= ipm::box::ROUNDING_LEVEL * norm || !(is_gentle || system.has_extended_precision))
                break;
            guess();
            solve_on_face(machine, amount, is_gentle ? 0 : ipm::box::MOST_REFINEMENTS);
            tidy(machine);
            if (is_clean) return;
            if (const double residual = natural_residual(machine); residual < least)
                best = x, least = residual, its_error = error;
        }
        x = std::move(best);
        error = least <= ipm::box::PROMISING * norm ? std::min(its_error, ipm::USABLE) : its_error;
    }

    double natural_residual(const Machine& machine) {
        problem.matrix.affine(machine, x.data(), problem.q.data(), f.data());
        return largest_of(n, [&](size_t i) { return x[i] - problem.clipped(i, x[i] - f[i]); });
    }

    void guess() {
        const Bounds& bounds = method.pairs.bounds;
        std::copy(method.x.begin(), method.x.end(), x.begin());
        std::fill(held.begin(), held.end(), 0);
        bounds.for_pairs([&](const Bounds::Group& group, size_t k, int i) {
            const bool is_nearer = bounds.slack[k] <= (problem.upper[i] - problem.lower[i]) / 2;
            if (bounds.looks_active[k] && is_nearer) held[i] = group.sign;
        });
    }

    // Sets f, and returns the largest error of an equation: as a share of its terms, and as it is.
    std::pair<double, double> evaluate(const Machine& machine, bool is_precise) {
        problem.matrix.affine_and_terms(machine, x.data(), problem.q.data(), f.data(), terms.data());
        if (is_precise) problem.matrix.precise_affine(x.data(), problem.q.data(), f.data());
        double share = 0, size = 0;
        for (int i = 0; i < n; ++i) {
            terms[i] += std::abs(problem.q[i]) + ipm::LEAST_TERMS;
            if (!is_free(i)) continue;
            size = std::max(size, std::abs(f[i]));
            if (!(std::abs(f[i]) <= share * terms[i])) share = std::abs(f[i]) / terms[i];
        }
        return {share, size};
    }

    // Returns how many unknowns it then moved to the other set.
    int solve_on_face(const Machine& machine, double regularisation, int most_refinements) {
        for (int i = 0; i < n; ++i) {
            if (held[i]) x[i] = held[i] > 0 ? problem.lower[i] : problem.upper[i];
            system.shifts[i] = is_free(i) ? 0 : HUGE_VAL;
        }
        system.factor(machine, regularisation);
        bool is_precise = late_tries > 0;
        auto [share, size] = evaluate(machine, is_precise);
        for (int pass = 0; pass < ipm::box::MOST_PASSES && share > ipm::box::DONE; ++pass) {
            for (int i = 0; i < n; ++i) f[i] = is_free(i) ? -f[i] : 0;
            system.solve_roughly(f.data(), move.data());
            // The first pass only shows whether the guess is worth more.
            if (pass > 0)
                system.refine(machine, f.data(), move.data(), ipm::FORCING * size, most_refinements);
            for (int i = 0; i < n; ++i) x[i] += move[i];
            is_precise |= pass >= ipm::box::PLAIN_PASSES;
            const auto [next_share, next_size] = evaluate(machine, is_precise);
            const bool has_gained = next_share < share / ipm::box::GAIN || next_size < size / ipm::box::GAIN;
            share = next_share;
            size = next_size;
            if (pass == 0 ? count_wrong(ipm::PLAINLY_WRONG, false)
                          : !has_gained && (is_precise || share <= ipm::CLEAN))
                break;
        }
        error = share;
        return count_wrong(
            std::clamp(ipm::NOISE_MARGIN * share, ipm::CLEAN / ipm::NOISE_MARGIN, ipm::PLAINLY_WRONG), true);
    }

    void tidy(const Machine& machine) {
        for (int i = 0; i < n; ++i) x[i] = problem.clipped(i, x[i]);
        is_clean = false;
        for (double noise : ipm::box::NOISE_LEVELS)
            is_clean = is_clean || (error <= ipm::USABLE && remove_noise(machine, noise));
        is_clean |= error <= ipm::box::DONE * ipm::NOISE_MARGIN;
    }

    // A row whose terms should all be zero passes componentwise only if they are. _run/polishing.py sees to
    // that with more care but at more cost; so what is plainly noise goes here, if no row then suffers.
    bool remove_noise(const Machine& machine, double noise) {
        for (int i = 0; i < n; ++i) move[i] = std::abs(x[i]) < noise ? problem.clipped(i, 0) : x[i];
        problem.matrix.affine_and_terms(machine, move.data(), problem.q.data(), f.data(), terms.data());
        for (int i = 0; i < n; ++i) {
            const bool is_wrong = f[i] > 0 ? move[i] > problem.lower[i] : move[i] < problem.upper[i];
            if (is_wrong && std::abs(f[i]) > ipm::CLEAN * terms[i]) return false;
        }
        std::swap(x, move);
        return true;
    }

    // Free unknowns beyond a bound, and held ones that F pulls away, by more than the share `slack`.
    int count_wrong(double slack, bool mends) {
        int wrong = 0;
        for (int i = 0; i < n; ++i) {
            const double beyond = x[i] - problem.clipped(i, x[i]);
            const double fault = held[i] ? -held[i] * f[i] : std::abs(beyond);
            const double size = held[i] ? terms[i] : std::abs(x[i]) + ipm::box::LEAST_UNKNOWN;
            if (!(fault > slack * size)) continue;
            ++wrong;
            if (!mends) break;
            error = std::max(error, fault / size);
            held[i] = held[i] ? 0 : beyond < 0 ? 1 : -1;
        }
        return wrong;
    }
};

}  // namespace ncp
