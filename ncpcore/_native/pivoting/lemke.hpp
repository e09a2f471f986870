// Lemke's (1965) method with the lexicographic rule, for a dense LCP with bounds and equations. It follows
// the solutions of F = M x + q + t d, one pivot a piece, from a large t down to zero.
#pragma once
#include "problem.hpp"

namespace ncp {

// Variables 0..n-1 are x, n..2n-1 are F, and 2n is t. The tableau gives each basic variable's slope
// along each of the n + 1 others, by columns. The lexicographic perturbation is that of the first basis.
class Lemke {
public:
    std::vector<double> x;

    void start(const Machine& machine, const DenseBoxProblem& problem, const double* covering) {
        p = problem;
        n = p.m.n;
        tableau.assign(size_t(n) * (n + 1), 0.0);
        value.assign(2 * n + 1, 0.0);
        basic.resize(n);
        where.resize(2 * n + 1);
        nonbasic.resize(n + 1);
        place.resize(n);
        for (int i = 0; i < n; ++i) {
            place[i] = p.lower[i] > -HUGE_VAL ? AT_LOWER : p.upper[i] < HUGE_VAL ? AT_UPPER : BETWEEN;
            value[i] = place[i] == AT_LOWER ? p.lower[i] : place[i] == AT_UPPER ? p.upper[i] : 0;
            p.m.for_row(i, [&](int j, double entry) { column(j)[i] = entry; });
            basic[i] = n + i;
            where[n + i] = i;
            nonbasic[i] = i;
            where[i] = ~i;
        }
        nonbasic[n] = 2 * n;
        where[2 * n] = ~n;
        p.m.affine(machine, value.data(), p.q, &value[n]);
        state = eliminate_equations(machine) ? cover(machine, covering) : BREAKDOWN;
        x.assign(value.begin(), value.begin() + n);
    }

    int advance(const Machine& machine, long most, long& pivots) {
        for (pivots = 0; state == PIVOTING && pivots < most; ++pivots) state = step(machine);
        x.assign(value.begin(), value.begin() + n);
        return state;
    }

private:
    // Shares: of its column, below which a pivot is rounding; and of a step, within which two rows tie.
    static constexpr double SMALLEST_PIVOT = 1e-10, TIE = 1e-11;
    DenseBoxProblem p;
    int n = 0, entering = 0, state = PIVOTING;
    double direction = 1;
    std::vector<double> tableau, value, first_sign;
    std::vector<int> basic, nonbasic, first_basis, ties;
    std::vector<int> where;  // a basic variable's row, or the complement of a nonbasic one's column
    std::vector<Place> place;

    double* column(int c) { return &tableau[size_t(c) * n]; }

    double lowest(int v) const {
        if (v < n) return p.lower[v];
        if (v == 2 * n) return 0;
        return place[v - n] == AT_UPPER || p.lower[v - n] == p.upper[v - n] ? -HUGE_VAL : 0;
    }

    double highest(int v) const {
        if (v < n) return p.upper[v];
        return v == 2 * n || place[v - n] == AT_LOWER || p.lower[v - n] == p.upper[v - n] ? HUGE_VAL : 0;
    }

    void move(int v, double distance) {
        const double* slope = column(~where[v]);
        for (int r = 0; r < n; ++r) value[basic[r]] += distance * slope[r];
        value[v] += distance;
    }

    void exchange(const Machine& machine, int r, int c) {
        double* own = column(c);
        const double inverse = 1 / own[r];
        for (int k = 0; k <= n; ++k) {
            double* other = column(k);
            if (k == c || other[r] == 0) continue;
            const double factor = -other[r] * inverse;
            machine.kernels->add_multiple(n, factor, own, other);
            other[r] = factor;
        }
        for (int i = 0; i < n; ++i) own[i] *= inverse;
        own[r] = inverse;
        std::swap(basic[r], nonbasic[c]);
        where[basic[r]] = r;
        where[nonbasic[c]] = ~c;
    }

    // Makes the free unknowns basic and their equations nonbasic, by complete pivoting. False if their
    // block is singular.
    bool eliminate_equations(const Machine& machine) {
        std::vector<int> rows;
        for (int i = 0; i < n; ++i)
            if (place[i] == BETWEEN) rows.push_back(i);
        for (std::vector<int> columns = rows; !rows.empty(); rows.pop_back(), columns.pop_back()) {
            size_t best_row = 0, best_column = 0;
            double largest = 0;
            for (size_t c = 0; c < columns.size(); ++c)
                for (size_t r = 0; r < rows.size(); ++r)
                    if (const double size = std::abs(column(columns[c])[rows[r]]); size > largest) {
                        largest = size;
                        best_row = r;
                        best_column = c;
                    }
            if (largest < 1e-3 * SMALLEST_PIVOT) return false;
            std::swap(rows[best_row], rows.back());
            std::swap(columns[best_column], columns.back());
            const int r = rows.back(), c = columns.back();
            move(c, -value[n + r] / column(c)[r]);
            value[n + r] = 0;
            exchange(machine, r, c);
        }
        return true;
    }

    // Raises t until every F has its sign, and swaps it for the last to get there.
    int cover(const Machine& machine, const double* covering) {
        first_basis.clear();
        first_sign.clear();
        int last = -1;
        double needed = 0;
        for (int r = 0; r < n; ++r) {
            if (place[r] == BETWEEN || p.lower[r] == p.upper[r]) continue;
            first_basis.push_back(n + r);
            first_sign.push_back(place[r] == AT_LOWER ? 1 : -1);
            column(n)[r] = first_sign.back() * covering[r];
            const double shortfall = -value[n + r] / column(n)[r];
            if (shortfall > 0 && shortfall >= needed) {
                needed = shortfall;
                last = r;
            }
        }
        if (last < 0) return COMPLEMENTARY;
        move(2 * n, needed);
        value[n + last] = 0;
        exchange(machine, last, n);
        enter_partner_of(n + last);
        return PIVOTING;
    }

    void enter_partner_of(int v) {
        entering = v < n ? v + n : v - n;
        direction = place[v % n] == AT_LOWER ? 1 : -1;
    }

    // Among tied rows, the one that blocks first when the first basis is perturbed by e, e^2, ...
    // Row -1 stands for the entering variable's other bound, which the perturbation does not move.
    int break_tie(const double* slope) {
        for (size_t k = 0; k < first_basis.size() && ties.size() > 1; ++k) {
            const int at = where[first_basis[k]];
            const auto delay = [&](int r) {
                const double shift = r < 0 ? 0 : at >= 0 ? double(at == r) : -column(~at)[r];
                return r < 0 ? 0 : -first_sign[k] * shift / (direction * slope[r]);
            };
            double least = HUGE_VAL;
            for (int r : ties) least = std::min(least, delay(r));
            const double limit = least + 1e2 * TIE * (1 + std::abs(least));
            const auto end =
                std::remove_if(ties.begin(), ties.end(), [&](int r) { return delay(r) > limit; });
            if (end != ties.begin()) ties.erase(end, ties.end());
        }
        return ties[0];
    }

    int step(const Machine& machine) {
        const int c = ~where[entering];
        const double* slope = column(c);
        double steepest = 0, size = 0;
        for (int r = 0; r < n; ++r) {
            steepest = std::max(steepest, std::abs(slope[r]));
            size = std::max(size, std::abs(value[basic[r]]));
            if (!std::isfinite(slope[r] + value[basic[r]])) return BREAKDOWN;
        }
        const auto blocks = [&](int r) {
            return std::abs(slope[r]) > SMALLEST_PIVOT * std::max(steepest, 1e-3);
        };
        const auto bound = [&](int r) {
            return direction * slope[r] < 0 ? lowest(basic[r]) : highest(basic[r]);
        };
        const auto distance = [&](int r) {
            return std::max(0.0, (bound(r) - value[basic[r]]) / (direction * slope[r]));
        };
        const double span = highest(entering) - lowest(entering), slack = 1e-2 * TIE * size;
        double reach = span;  // the longest step that leaves no bound by more than rounding
        for (int r = 0; r < n; ++r)
            if (blocks(r)) reach = std::min(reach, distance(r) * (1 + TIE) + slack / std::abs(slope[r]));
        if (reach == HUGE_VAL) return RAY;
        ties.clear();
        if (span <= reach) ties.push_back(-1);
        for (int r = 0; r < n; ++r)
            if (blocks(r) && distance(r) <= reach) ties.push_back(r);
        if (ties.empty()) return BREAKDOWN;
        const bool ends = std::count(ties.begin(), ties.end(), where[2 * n]);
        const int r = ends ? where[2 * n] : break_tie(slope), leaving = r < 0 ? entering : basic[r];
        const bool falls = (r < 0 ? direction : direction * slope[r]) < 0;
        move(entering, direction * (r < 0 ? span : distance(r)));
        value[leaving] = falls ? lowest(leaving) : highest(leaving);
        if (leaving < n) place[leaving] = falls ? AT_LOWER : AT_UPPER;
        if (r >= 0) exchange(machine, r, c);
        if (ends) return COMPLEMENTARY;
        enter_partner_of(leaving);
        return PIVOTING;
    }
};

}  // namespace ncp
