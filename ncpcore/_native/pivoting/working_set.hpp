// Solves one dense box LCP again and again, for new q and bounds, on factors that it keeps.
//
// The unknowns that were off their bounds when the factors were made are the basis B. Tucker's principal
// pivot transform on B exchanges their x and F: with y = (x_B, F_N) and v = (F_B, x_N), it is y = y0 + T v.
// Only the unknowns that have since changed sides move their v. They form the working set W, and a small LCP
// in T[W, W] gives their moves. W grows until no other y breaks its condition. A column of T is computed when
// it is first needed, and kept. This is the Schur-complement update of active-set methods (Gill, Murray,
// Saunders and Wright).
#pragma once
#include <tuple>

#include "box_lcp.hpp"

namespace ncp {

class WorkingSet {
public:
    std::vector<double> x, f, terms;  // |M| |x|

    explicit WorkingSet(const MatrixView& matrix)
        : is_saddle(!(matrix.least_diagonal() > 0)), n(matrix.n), by_columns(size_t(n) * n) {
        for (int i = 0; i < n; ++i)
            matrix.for_row(i, [&](int j, double value) { by_columns[size_t(j) * n + i] = value; });
        // Beyond this, block pivoting from scratch costs less; or on a saddle point the interior-point
        // method.
        most_members = std::min(n / 6, 100) + (is_saddle ? 50 : std::min(n / 6, 16));
    }

    void start(const Machine& machine, const DenseBoxProblem& problem, const double* x0) {
        p = problem;
        if (x.empty() || !std::equal(x0, x0 + n, x.data())) {
            x.assign(x0, x0 + n);
            multiply(machine);
        }
        add_constants();
        rounds = 0;
    }

    // From x to the solution. Called again, it refines that. False if the solution is far, or was not found.
    bool advance(const Machine& machine) {
        if (is_basic.empty() || !list_members()) {
            // Dependent constraints make a basis singular. Their multipliers can join the working set
            // instead.
            if (!refactor(machine, false) && !(is_saddle && refactor(machine, true))) return false;
            list_members();
        }
        y0 = f;
        respond(machine, y0.data());
        for (int i : basis) y0[i] += x[i];
        y = y0;
        moves.clear();
        for (add_violators(); members.size() > moves.size();) {
            if (int(members.size()) > most_members) return false;
            if (solve_reduced(machine, 0, y))
                add_violators();
            else if (!solve_reduced(machine, RAY_SHIFT, far) || !add_blockers())
                return false;
        }
        take_solution();
        multiply(machine);
        add_constants();
        ++rounds;
        return true;
    }

    void forget_factors() { is_basic.clear(); }

private:
    // In the small LCP, the move of v_i within its bounds complements y_i - target.
    struct Member {
        int i;
        double lower, upper, target;
    };
    enum Listing : char { NO_SIDE = 0, LOWER_SIDE = 1, UPPER_SIDE = 2, BOTH_SIDES = 3 };
    // What is left of an unknown after a correction has cancelled it to this share is rounding.
    static constexpr double CANCELLED = 1e-6;
    // Where the small LCP has no solution, this shift gives a far point, which shows the unknowns that block
    // its ray.
    static constexpr double RAY_SHIFT = 1e-8;

    const bool is_saddle;
    int n, most_members, rounds = 0;
    DenseBoxProblem p;
    std::vector<double> by_columns, product, y0, y, far, moves, rhs, reduced, reduced_q, lower, upper;
    std::vector<std::vector<double>> transform;
    std::vector<int> basis;
    std::vector<char> is_basic, listed;
    std::vector<Member> members;
    DenseLU factors;
    BoxLcp small;

    const double* column(int j) const { return &by_columns[size_t(j) * n]; }
    bool is_between(int i) const { return p.lower[i] < x[i] && x[i] < p.upper[i]; }

    void add_constants() {
        f.resize(n);
        for (int i = 0; i < n; ++i) f[i] = product[i] + p.q[i];
    }

    void multiply(const Machine& machine) {
        product.assign(n, 0.0);
        terms.assign(n, 0.0);
        for (int j = 0; j < n; ++j) {
            if (x[j] == 0) continue;
            const double *own = column(j), factor = x[j];
            double* __restrict sizes = terms.data();
            add_multiple(machine, n, factor, own, product.data());
            for (int i = 0; i < n; ++i) sizes[i] += std::abs(factor * own[i]);
        }
    }

    bool refactor(const Machine& machine, bool omits_multipliers) {
        basis.clear();
        is_basic.resize(n);
        for (int i = 0; i < n; ++i)
            if ((is_basic[i] = is_between(i) && !(omits_multipliers && column(i)[i] == 0)))
                basis.push_back(i);
        const size_t k = basis.size();
        double* block = factors.entries(k);
        for (size_t b = 0; b < k; ++b)
            for (size_t a = 0; a < k; ++a) block[a * k + b] = column(basis[b])[basis[a]];
        transform.assign(n, {});
        rhs.resize(k);
        if (!factors.factor(machine)) forget_factors();
        return !is_basic.empty();
    }

    // From a change in F to the change in y, once x_B has moved so as to undo that in F_B.
    void respond(const Machine& machine, double* change) {
        for (size_t a = 0; a < basis.size(); ++a) rhs[a] = -change[basis[a]];
        factors.solve(machine, rhs.data());
        for (size_t a = 0; a < basis.size() && int(basis.size()) < n; ++a)
            if (rhs[a] != 0) add_multiple(machine, n, rhs[a], column(basis[a]), change);
        for (size_t a = 0; a < basis.size(); ++a) change[basis[a]] = rhs[a];
    }

    const double* transformed(const Machine& machine, int j) {
        std::vector<double>& own = transform[j];
        if (own.empty()) {
            is_basic[j] ? own.assign(n, 0.0) : own.assign(column(j), column(j) + n);
            if (is_basic[j]) own[j] = -1;
            respond(machine, own.data());
        }
        return own.data();
    }

    void add(int i, Listing side) {
        if (!is_basic[i] || p.lower[i] == p.upper[i]) side = BOTH_SIDES;
        if (listed[i] & side) return;
        listed[i] |= side;
        if (is_basic[i])
            members.push_back({i, side & UPPER_SIDE ? -HUGE_VAL : 0, side & LOWER_SIDE ? HUGE_VAL : 0,
                               side & LOWER_SIDE ? p.lower[i] : p.upper[i]});
        else
            members.push_back({i, p.lower[i] - x[i], p.upper[i] - x[i], 0});
    }

    // Those that x has on another side than the factors have. False if new factors would pay.
    bool list_members() {
        members.clear();
        listed.assign(n, NO_SIDE);
        for (size_t i = 0; i < is_basic.size(); ++i)
            if (is_basic[i] != is_between(i)) add(i, x[i] <= p.lower[i] ? LOWER_SIDE : UPPER_SIDE);
        return int(members.size()) <= 2 + most_members / 2;
    }

    bool is_too_low(int i, double value) const {
        return is_basic[i] ? value < p.lower[i] : value < 0 && x[i] < p.upper[i];
    }
    bool is_too_high(int i, double value) const {
        return is_basic[i] ? value > p.upper[i] : value > 0 && x[i] > p.lower[i];
    }

    void add_violators() {
        for (int i = 0; i < n; ++i) {
            if (is_too_low(i, y[i])) add(i, LOWER_SIDE);
            if (is_too_high(i, y[i])) add(i, UPPER_SIDE);
        }
    }

    // The small LCP has no solution, and `far` lies along its ray. As in a ratio test, those that would block
    // the way there first must join. False if there are none.
    bool add_blockers() {
        std::vector<std::tuple<double, int, Listing>> blockers;
        const auto consider = [&](int i, Listing side, double limit) {
            if (!(listed[i] & side)) blockers.emplace_back((limit - y[i]) / (far[i] - y[i]), i, side);
        };
        for (int i = 0; i < n; ++i) {
            if (is_too_low(i, far[i])) consider(i, LOWER_SIDE, is_basic[i] ? p.lower[i] : 0);
            if (is_too_high(i, far[i])) consider(i, UPPER_SIDE, is_basic[i] ? p.upper[i] : 0);
        }
        std::sort(blockers.begin(), blockers.end());
        blockers.resize(std::min(blockers.size(), 2 + members.size() / 2));
        for (const auto& [share, i, side] : blockers) add(i, side);
        std::fill(moves.begin(), moves.end(), 0.0);
        return !blockers.empty();
    }

    // With `shift` times each column's size added to the diagonal.
    bool solve_reduced(const Machine& machine, double shift, std::vector<double>& out) {
        const int k = members.size();
        reduced.resize(size_t(k) * k);
        for (auto* own : {&reduced_q, &lower, &upper, &moves}) own->resize(k);
        for (int b = 0; b < k; ++b) {
            const double* own = transformed(machine, members[b].i);
            for (int a = 0; a < k; ++a) reduced[size_t(a) * k + b] = own[members[a].i];
            if (shift) reduced[size_t(b) * k + b] += shift * std::sqrt(dot(machine, n, own, own));
            reduced_q[b] = y0[members[b].i] - members[b].target;
            lower[b] = members[b].lower;
            upper[b] = members[b].upper;
        }
        const DenseBoxProblem problem{{k, reduced.data()}, reduced_q.data(), lower.data(), upper.data()};
        if (!small.solve(machine, problem, moves.data())) return false;
        moves = small.x;
        out = y0;
        for (int b = 0; b < k; ++b)
            if (moves[b] != 0)
                add_multiple(machine, n, moves[b], transformed(machine, members[b].i), out.data());
        return true;
    }

    void take_solution() {
        for (int i : basis) {
            const double value = std::abs(y[i]) < CANCELLED * std::abs(x[i]) && rounds ? 0 : y[i];
            x[i] = std::clamp(value, p.lower[i], p.upper[i]);
        }
        for (size_t a = 0; a < members.size(); ++a) {
            const auto [i, low, high, target] = members[a];
            if (is_basic[i] && (moves[a] != 0 || low == -high))
                x[i] = target;
            else if (!is_basic[i])
                x[i] = moves[a] <= low    ? p.lower[i]
                       : moves[a] >= high ? p.upper[i]
                                          : std::clamp(x[i] + moves[a], p.lower[i], p.upper[i]);
        }
    }
};

}  // namespace ncp
