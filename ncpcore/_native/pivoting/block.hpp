#pragma once
#include "dense_lu.hpp"
#include "problem.hpp"

namespace ncp {

// Newton's method on min(x, F): guess the unknowns that are off their bounds, solve for them, and swap
// all that come out wrong (Judice and Pires).
class BlockPivoting {
public:
    std::vector<double> x, f;

    void start(const Machine& machine, const DenseBoxProblem& p, const double* x0) {
        const int n = p.m.n;
        x.assign(x0, x0 + n);
        f.resize(n);
        place.resize(n);
        p.m.affine(machine, x.data(), p.q, f.data());
        for (int i = 0; i < n; ++i)
            place[i] = x[i] <= p.lower[i] && f[i] >= 0   ? AT_LOWER
                       : x[i] >= p.upper[i] && f[i] <= 0 ? AT_UPPER
                                                         : BETWEEN;
        fewest_wrong = n + 1;
    }

    int step(const Machine& machine, const DenseBoxProblem& p) {
        if (!factor_free_block(machine, p) || !correct(machine, p)) return BREAKDOWN;
        int wrong = count_wrong(machine, p);
        // Refinement matters only at the end, or where rounding may be what keeps the guess from settling.
        if (wrong >= fewest_wrong || wrong <= FEW) {
            for (int pass = 0; pass < REFINEMENTS && (pass == 0 || !is_settled()); ++pass)
                if (!correct(machine, p)) return BREAKDOWN;
            wrong = count_wrong(machine, p);
        }
        place.swap(next_place);
        if (wrong == 0) return COMPLEMENTARY;
        patience = wrong < fewest_wrong ? PATIENCE : patience - 1;
        fewest_wrong = std::min(fewest_wrong, wrong);
        return patience < 0 ? BREAKDOWN : PIVOTING;
    }

private:
    // A small shift of the diagonal makes a rank-deficient block solvable; refinement takes it out again.
    static constexpr double SHIFT = 1e-11, NOISE = 1e-14;
    static constexpr int PATIENCE = 4, REFINEMENTS = 2, FEW = 1;
    std::vector<Place> place, next_place;
    std::vector<int> free;
    std::vector<double> rhs;
    DenseLU factors;
    int fewest_wrong = 0, patience = 0;

    // Each correction is smaller than the last by its own share of x, so the next would be below rounding.
    bool is_settled() const {
        for (size_t a = 0; a < free.size(); ++a)
            if (!(std::abs(rhs[a]) <= 1e-8 * std::abs(x[free[a]]))) return false;
        return true;
    }

    bool is_noise(const DenseBoxProblem& p, int i) const {
        double terms = std::abs(p.q[i]);
        p.m.for_row(i, [&](int j, double value) { terms += std::abs(value * x[j]); });
        return std::abs(f[i]) <= NOISE * terms;
    }

    int count_wrong(const Machine& machine, const DenseBoxProblem& p) {
        next_place = place;
        int wrong = 0;
        for (int i = 0; i < p.m.n; ++i) {
            if (place[i] == BETWEEN) {
                next_place[i] = x[i] < p.lower[i] ? AT_LOWER : x[i] > p.upper[i] ? AT_UPPER : BETWEEN;
            } else if (p.lower[i] < p.upper[i]) {
                f[i] = p.m.row_times(machine, i, x.data()) + p.q[i];
                if ((place[i] == AT_LOWER ? -f[i] : f[i]) > 0 && !is_noise(p, i)) next_place[i] = BETWEEN;
            }
            wrong += next_place[i] != place[i];
        }
        return wrong;
    }

    bool factor_free_block(const Machine& machine, const DenseBoxProblem& p) {
        free.clear();
        for (int i = 0; i < p.m.n; ++i) {
            if (place[i] == BETWEEN)
                free.push_back(i);
            else
                x[i] = place[i] == AT_LOWER ? p.lower[i] : p.upper[i];
        }
        const int k = free.size();
        double* block = factors.entries(k);
        rhs.resize(k);
        for (int a = 0; a < k; ++a) {
            const double* row = p.m.values + ptrdiff_t(free[a]) * p.m.n;
            for (int b = 0; b < k; ++b) block[size_t(a) * k + b] = row[free[b]];
            block[size_t(a) * k + a] *= 1 + SHIFT;
        }
        return factors.factor(machine);
    }

    bool correct(const Machine& machine, const DenseBoxProblem& p) {
        const int k = free.size();
        bool failed = false;
        for (int a = 0; a < k; ++a) rhs[a] = p.m.row_times(machine, free[a], x.data()) + p.q[free[a]];
        factors.solve(machine, rhs.data());
        for (int a = 0; a < k; ++a) failed |= !std::isfinite(x[free[a]] -= rhs[a]);
        return !failed;
    }
};

}  // namespace ncp
