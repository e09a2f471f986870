// Whole solves of box LCPs, from the start to the verdict: one, a stack of them, or one after another.
#pragma once
#include "pivoting/lemke_howson.hpp"
#include "pivoting/working_set.hpp"
#include "stack.hpp"

namespace ncp {

enum LcpMethod { NO_METHOD, THE_START, BLOCK_PIVOTING, LEMKE_HOWSON, LEMKE, WORKING_SET };

struct LcpOutcome {
    int method = NO_METHOD;  // the one whose point passed
    long steps = 0;
    double start_residual = 0, residual = 0, excess = 0;
};

class SmallLcp {
public:
    // As `Auto` would begin. `x` comes with a start inside the bounds, and the matrix may be sparse.
    LcpOutcome solve(const Machine& machine, const Tolerances& tolerances, const DenseBoxProblem& p, double* x,
                     double* f) {
        const int n = p.m.n;
        LcpOutcome outcome;
        const auto passes = [&] {
            p.m.affine(machine, x, p.q, f);
            const Region region{n, p.lower, p.upper};
            outcome.residual = region.residual(machine, x, f);
            outcome.excess = verdict.excess(machine, tolerances, {region, p.m, x, f, p.q}, outcome.residual);
            return outcome.excess <= 1;
        };
        if (passes()) outcome.method = THE_START;
        outcome.start_residual = outcome.residual;
        if (outcome.method) return outcome;
        if (game.start(p)) {
            const bool has_ended = game.advance(machine, PIVOTS_A_ROW * n, outcome.steps) == COMPLEMENTARY;
            for (int i = 0; i < n; ++i) x[i] = std::max(game.x[i], 0.0);
            if (has_ended && passes()) outcome.method = LEMKE_HOWSON;
        } else if (n <= LARGEST_PIVOTED_BLINDLY || p.m.least_diagonal() > 0) {
            const bool has_ended = pivoting.by_blocks(machine, dense(p), x);
            std::copy_n(pivoting.x.data(), n, x);
            outcome.steps = pivoting.pivots;
            if (has_ended && passes()) outcome.method = BLOCK_PIVOTING;
        }
        return outcome;
    }

    // For an item of a stack, where Python costs most: also by Lemke's method. `x` may be outside the bounds.
    Ending solve_item(const Machine& machine, const Tolerances& tolerances, const DenseBoxProblem& p, double* x,
                      double* f, double& residual) {
        const int n = p.m.n;
        const Region region{n, p.lower, p.upper};
        const auto passes = [&] {
            std::copy_n(pivoting.x.data(), n, x);
            p.m.affine(machine, x, p.q, f);
            residual = region.residual(machine, x, f);
            return verdict.excess(machine, tolerances, {region, p.m, x, f, p.q}, residual) <= 1;
        };
        if (!region.is_valid() || !are_finite(n, x)) return UNDEFINED;
        region.project(machine, x, x);
        const LcpOutcome outcome = solve(machine, tolerances, p, x, f);
        residual = outcome.residual;
        if (outcome.method) return PASSED;
        if (!are_finite(size_t(n) * n, p.m.values) || !are_finite(n, p.q)) return UNDEFINED;
        if (!pivoting.by_lemke(machine, p)) return STUCK;
        // Block pivoting from there removes the rounding that the tableau has gathered.
        return passes() || (pivoting.by_blocks(machine, p, x) && passes()) ? PASSED : STUCK;
    }

private:
    static constexpr int LARGEST_PIVOTED_BLINDLY = 30, PIVOTS_A_ROW = 200;  // the first as in thresholds.py
    BoxLcp pivoting;
    LemkeHowson game;
    UsualVerdict verdict;
    std::vector<double> entries;

    DenseBoxProblem dense(const DenseBoxProblem& p) {
        if (!p.m.starts) return p;
        const size_t n = p.m.n;
        entries.assign(n * n, 0.0);
        for (size_t i = 0; i < n; ++i) p.m.for_row(i, [&](int j, double value) { entries[i * n + j] = value; });
        return {{p.m.n, entries.data()}, p.q, p.lower, p.upper};
    }
};

// Each thread keeps one, so that a solve allocates nothing.
inline SmallLcp& own_small_lcp() {
    thread_local SmallLcp solver;
    return solver;
}

struct LcpStack {
    int n;
    Strided M, q, lower, upper;
    double *x, *f, *residuals;
    int* endings;

    void solve(const Machine& machine, const Tolerances& tolerances, ptrdiff_t begin, ptrdiff_t end) const {
        const Machine alone{machine.kernels, 1};
        std::vector<SmallLcp> solvers(machine.threads);
        for_items(end - begin, n, machine.threads, [&](ptrdiff_t place, int member) {
            const ptrdiff_t k = begin + place;
            const DenseBoxProblem p{{n, M[k]}, q[k], lower[k], upper[k]};
            endings[k] = solvers[member].solve_item(alone, tolerances, p, x + k * n, f + k * n, residuals[k]);
        });
    }
};

// The next LCP with the same matrix, from the last one's solution.
class WarmLcp {
public:
    WorkingSet method;

    explicit WarmLcp(const MatrixView& matrix) : method(matrix) {}

    LcpOutcome solve(const Machine& machine, const Tolerances& tolerances, const DenseBoxProblem& p, const double* x0) {
        const Region region{p.m.n, p.lower, p.upper};
        LcpOutcome outcome;
        if (rest > 0 && rest--) return outcome;
        const auto judge = [&] {
            const double *x = method.x.data(), *f = method.f.data();
            outcome.residual = region.residual(machine, x, f);
            const JudgedPoint point{region, p.m, x, f, p.q, method.terms.data()};
            return outcome.excess = verdict.excess(machine, tolerances, point, outcome.residual);
        };
        method.start(machine, p, x0);
        if (judge() <= 1) outcome.method = THE_START;
        outcome.start_residual = outcome.residual;
        while (!outcome.method && outcome.steps < MOST_ROUNDS && method.advance(machine)) {
            const bool is_first = outcome.steps++ == 0;
            if (judge() <= (is_first && tolerances.tol < 0 ? tolerances.aim : 1)) outcome.method = WORKING_SET;
        }
        if (outcome.method) {
            failures = std::max(failures - 1, 0);
        } else {
            method.forget_factors();
            rest = (1 << (failures = std::min(failures + 1, MOST_FAILURES))) / 4;
        }
        return outcome;
    }

private:
    // Where it keeps failing, it is tried ever more rarely, so that little is lost against a cold solve.
    static constexpr int MOST_ROUNDS = 3, MOST_FAILURES = 8;
    int failures = 0, rest = 0;
    UsualVerdict verdict;
};

}  // namespace ncp
