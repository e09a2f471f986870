// Whole solves of box LCPs, from the start to the verdict: one, a stack of them, or one after another.
#pragma once
#include "pivoting/lemke_howson.hpp"
#include "pivoting/working_set.hpp"
#include "stack.hpp"

namespace ncp {

enum LcpMethod { NO_METHOD, THE_START, BLOCK_PIVOTING, LEMKE_HOWSON, WORKING_SET };

struct LcpOutcome {
    int method = NO_METHOD;  // the one whose point passed
    long steps = 0;
    double start_residual = 0, residual = 0, excess = 0;
};

class SmallLcp {
public:
    // As `Auto` would begin. `x` comes with a start inside the bounds, and the matrix may be sparse.
    LcpOutcome solve(const Machine& machine, const Tolerances& tolerances, const DenseBoxProblem& p,
                     double* x, double* f) {
        pivoting.block.wants_all_digits = true;
        const bool is_solved = judge(machine, tolerances, p, x, f) <= 1;
        outcome.start_residual = outcome.residual;
        outcome.steps = 0;
        outcome.method = is_solved ? THE_START : pivot(machine, p, x, f);
        if (outcome.method > THE_START && judge(machine, tolerances, p, x, f) > 1) outcome.method = NO_METHOD;
        return outcome;
    }

    // For an item of a stack, where Python costs most: also by Lemke's method. `x` may be outside the bounds.
    Ending solve_item(const Machine& machine, const Tolerances& tolerances, const DenseBoxProblem& p,
                      double* x, double* f, double& residual) {
        const int n = p.m.n;
        const Region region{n, p.lower, p.upper};
        const auto is_within = [&](double limit) {
            const double excess = judge(machine, tolerances, p, x, f);
            residual = outcome.residual;
            return excess <= limit;
        };
        if (!region.is_valid() || !are_finite(n, x) || !are_finite(n, p.q)) return UNDEFINED;
        region.project(machine, x, x);
        std::copy_n(p.q, n, f);
        if (ConeProduct::largest(n, x) > 0 && is_within(1)) return PASSED;
        pivoting.block.wants_all_digits = false;
        const bool has_ended = pivot(machine, p, x, f);
        if (has_ended && is_within(tolerances.goal())) return PASSED;
        if (!are_finite(size_t(n) * n, p.m.values)) return UNDEFINED;
        if (!has_ended) {
            if (n > LARGEST_ON_A_PATH || !pivoting.by_lemke(machine, p)) return STUCK;
            std::copy_n(pivoting.x.data(), n, x);
            if (is_within(1)) return PASSED;
        }
        // From there, block pivoting with refinement removes the rounding that a tableau has gathered.
        pivoting.block.wants_all_digits = true;
        if (pivoting.by_blocks(machine, p, x, f)) std::copy_n(pivoting.x.data(), n, x);
        return is_within(1) ? PASSED : STUCK;
    }

private:
    static constexpr int LARGEST_PIVOTED_BLINDLY = 30, PIVOTS_A_ROW = 200;  // the first as in thresholds.py
    // A longer path would keep Ctrl-C waiting.
    static constexpr int LARGEST_ON_A_PATH = 200;
    BoxLcp pivoting;
    LemkeHowson game;
    UsualVerdict verdict;
    LcpOutcome outcome;
    std::vector<double> entries;

    // Sets f, and returns the excess.
    double judge(const Machine& machine, const Tolerances& tolerances, const DenseBoxProblem& p,
                 const double* x, double* f) {
        const Region region{p.m.n, p.lower, p.upper};
        p.m.affine_rows(machine, 0, p.m.n, x, p.q, f);
        outcome.residual = region.box_residual(x, f);
        return outcome.excess =
                   verdict.excess(machine, tolerances, {region, p.m, x, f, p.q}, outcome.residual);
    }

    // Returns the method that has moved x to its end, if any has.
    LcpMethod pivot(const Machine& machine, const DenseBoxProblem& p, double* x, const double* f) {
        const int n = p.m.n;
        if (n <= LARGEST_ON_A_PATH && game.start(p)) {
            if (game.advance(machine, PIVOTS_A_ROW * n, outcome.steps) != COMPLEMENTARY) return NO_METHOD;
            for (int i = 0; i < n; ++i) x[i] = std::max(game.x[i], 0.0);
            return LEMKE_HOWSON;
        }
        if (n > LARGEST_PIVOTED_BLINDLY && !(p.m.least_diagonal() > 0)) return NO_METHOD;
        if (!pivoting.by_blocks(machine, dense(p), x, f)) return NO_METHOD;
        std::copy_n(pivoting.x.data(), n, x);
        outcome.steps = pivoting.pivots;
        return BLOCK_PIVOTING;
    }

    DenseBoxProblem dense(const DenseBoxProblem& p) {
        if (!p.m.starts) return p;
        const size_t n = p.m.n;
        entries.assign(n * n, 0.0);
        for (size_t i = 0; i < n; ++i)
            p.m.for_row(i, [&](int j, double value) { entries[i * n + j] = value; });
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

    LcpOutcome solve(const Machine& machine, const Tolerances& tolerances, const DenseBoxProblem& p,
                     const double* x0) {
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
            if (judge() <= (is_first ? tolerances.goal() : 1)) outcome.method = WORKING_SET;
        }
        if (outcome.method) {
            failures = std::max(failures - 1, 0);
        } else {
            method.forget_factors();
            rest = (1 << (failures = std::min(failures + 1, MOST_FAILURES))) - 2;
        }
        return outcome;
    }

    // After a problem that had no solution to find.
    void forgive() { failures = rest = 0; }

private:
    // Where it keeps failing, it is tried ever more rarely, so that little is lost against a cold solve.
    static constexpr int MOST_ROUNDS = 3, MOST_FAILURES = 6;
    int failures = 0, rest = 0;
    UsualVerdict verdict;
};

}  // namespace ncp
