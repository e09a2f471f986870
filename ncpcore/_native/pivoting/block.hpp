// Block principal pivoting (Judice and Pires, 1994) for the dense box LCP
//
//     F = M x + q,      F >= 0 where x < upper,      F <= 0 where x > lower.
//
// It is Newton's method on min(x, F): guess the unknowns that are off their bounds, solve F = 0 for them, and
// swap all that come out wrong.
#pragma once
#include <utility>

#include "common/stagnation.hpp"
#include "tableau.hpp"

namespace ncp {

class BlockPivoting {
public:
    std::vector<double> x, f;
    bool wants_all_digits = true;  // a Newton step does not

    // `f0` is F at x0, if that is known.
    void start(const Machine& machine, const DenseBoxProblem& p, const double* x0,
               const double* f0 = nullptr) {
        const int n = p.m.n;
        x.assign(x0, x0 + n);
        f.resize(n);
        place.resize(n);
        next_place.resize(n);
        if (f0)
            std::copy_n(f0, n, f.data());
        else
            p.m.affine(machine, x.data(), p.q, f.data());
        for (int i = 0; i < n; ++i) {
            const bool is_low = (x[i] <= p.lower[i]) & (f[i] >= 0),
                       is_high = (x[i] >= p.upper[i]) & (f[i] <= 0);
            place[i] = Place(BETWEEN - is_low + (is_high & !is_low));
        }
        of_wrong = {1};
        if ((has_tableau = n <= Tableau::LARGEST)) tableau.start(p);
    }

    int step(const Machine& machine, const DenseBoxProblem& p) {
        hold(p);
        int wrong;
        if ((has_tableau = has_tableau && tableau.follow(machine, p, place.data()))) {
            tableau.read(x.data(), f.data());
            wrong = count_wrong(p);
        } else {
            if (!factor_free_block(machine, p) || !correct(machine, p)) return BREAKDOWN;
            wrong = recount_wrong(machine, p);
        }
        // Refinement matters only at the end, or where rounding may be what keeps the guess from settling.
        if (wrong >= of_wrong.mark || (has_tableau ? wrong == 0 && wants_all_digits : wrong <= FEW)) {
            for (int pass = 0; pass < REFINEMENTS && (pass == 0 || !is_settled()); ++pass)
                if (!correct(machine, p)) return BREAKDOWN;
            wrong = recount_wrong(machine, p);
        }
        place.swap(next_place);
        if (wrong == 0) return COMPLEMENTARY;
        of_wrong.note(wrong);
        return of_wrong.steps > PATIENCE ? BREAKDOWN : PIVOTING;
    }

private:
    // A small shift of the diagonal makes a rank-deficient block solvable; refinement takes it out again.
    static constexpr double SHIFT = 1e-11, NOISE = 1e-14;
    // The method can cycle, so it yields after so many steps without fewer wrong unknowns.
    static constexpr int PATIENCE = 4;
    // With FEW wrong ones, rounding may be the cause, and the solve is refined.
    static constexpr int REFINEMENTS = 2, FEW = 1;
    std::vector<Place> place, next_place;
    std::vector<int> free, held;
    std::vector<double> rhs;
    DenseLU factors;
    Tableau tableau;  // in their place, while it can be trusted
    bool has_tableau = false, is_listed = false;
    Stagnation of_wrong{1};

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

    // Without branches, whose outcomes are as good as random.
    int count_wrong(const DenseBoxProblem& p) {
        int wrong = 0;
        for (int i = 0; i < p.m.n; ++i) {
            const int own = place[i], is_pulled = ((1 - own) * f[i] < 0) & (p.lower[i] < p.upper[i]);
            const int move =
                (own == BETWEEN) * ((x[i] > p.upper[i]) - (x[i] < p.lower[i])) + is_pulled * (1 - own);
            next_place[i] = Place(own + move);
            wrong += move != 0;
        }
        return wrong;
    }

    // From the data, and without those that are wrong only by rounding.
    int recount_wrong(const Machine& machine, const DenseBoxProblem& p) {
        for (int i : held) {
            f[i] = dot(machine, p.m.n, row(p, i), x.data()) + p.q[i];
            if ((1 - place[i]) * f[i] < 0 && is_noise(p, i)) f[i] = 0;
        }
        return count_wrong(p);
    }

    static const double* row(const DenseBoxProblem& p, int i) { return p.m.values + ptrdiff_t(i) * p.m.n; }

    // Those that are to be held are on their bounds, or beyond.
    void hold(const DenseBoxProblem& p) {
        for (int i = 0; i < p.m.n; ++i) x[i] = std::min(std::max(x[i], p.lower[i]), p.upper[i]);
        is_listed = false;
    }

    void list_places() {
        if (std::exchange(is_listed, true)) return;
        const int n = place.size();
        int count = 0;
        free.resize(n);
        held.resize(n);
        for (int i = 0; i < n; ++i) {
            free[count] = held[i - count] = i;
            count += place[i] == BETWEEN;
        }
        free.resize(count);
        held.resize(n - count);
        rhs.resize(n);
    }

    bool factor_free_block(const Machine& machine, const DenseBoxProblem& p) {
        list_places();
        const int k = free.size();
        double* block = factors.entries(k);
        for (int a = 0; a < k; ++a) {
            const double* own = row(p, free[a]);
            for (int b = 0; b < k; ++b) block[size_t(a) * k + b] = own[free[b]];
            block[size_t(a) * k + a] *= 1 + SHIFT;
        }
        return factors.factor(machine);
    }

    bool correct(const Machine& machine, const DenseBoxProblem& p) {
        list_places();
        const int k = free.size();
        bool failed = false;
        for (int a = 0; a < k; ++a) rhs[a] = dot(machine, p.m.n, row(p, free[a]), x.data()) + p.q[free[a]];
        has_tableau ? tableau.solve(free, rhs.data()) : factors.solve(machine, rhs.data());
        for (int a = 0; a < k; ++a) failed |= !std::isfinite(x[free[a]] -= rhs[a]);
        return !failed;
    }
};

}  // namespace ncp
