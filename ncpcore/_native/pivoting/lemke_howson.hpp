// Lemke and Howson's method for a two-player game with positive costs: M = [0 A; B 0] in some order, q < 0
// and x >= 0 (Cottle, Pang and Stone, The Linear Complementarity Problem, section 4.4).
//
// Each unknown is a label that starts a path, and every path ends at a solution. A few are very short, so
// each is tried for some pivots before longer ones are allowed (Codenotti, De Rossi and Pagan, 2008).
#pragma once
#include <numeric>
#include <utility>

#include "dense_lu.hpp"
#include "problem.hpp"

namespace ncp {

// One player's rows w - A y = -1, with the other's unknowns y. Variable i is w_i, and variable ~j is y_j.
// Of the basis's inverse only the columns that are no unit vectors are stored, so a small support is cheap.
class HalfTableau {
public:
    static constexpr int NONE = 1 << 30;
    int height = 0;
    std::vector<double> costs;  // A, by columns

    void restart() {
        basic.resize(height);
        std::iota(basic.begin(), basic.end(), 0);
        where = basic;
        values.assign(height, -1.0);
        stored.clear();
    }

    // Returns the variable that leaves. The first to enter rises until every w is feasible.
    int enter(const Machine& machine, int variable, bool is_first) {
        if (variable >= 0)
            column.assign(inverse_column(~where[variable]), inverse_column(~where[variable]) + height);
        else
            apply_inverse(machine, -1, &costs[size_t(~variable) * height]);
        const int r = blocking_row(is_first ? -1 : 1);
        if (r < 0) return NONE;
        const int leaving = std::exchange(basic[r], variable);
        if (variable >= 0) forget_column(variable, r);
        if (leaving >= 0) store_column(leaving, r);
        for (size_t k = 0; k < stored.size(); ++k) eliminate(machine, r, inverse_column(k));
        eliminate(machine, r, values.data());
        return leaving;
    }

    // Removes the rounding that the pivots have gathered.
    void refine(const Machine& machine) {
        std::vector<double> residual(height, -1.0);
        for (int r = 0; r < height; ++r) {
            if (basic[r] >= 0)
                residual[basic[r]] -= values[r];
            else
                add_multiple(machine, height, values[r], &costs[size_t(~basic[r]) * height], residual.data());
        }
        apply_inverse(machine, 1, residual.data());
        add_multiple(machine, height, 1, column.data(), values.data());
    }

    template <class Visit>
    void for_support(Visit visit) const {
        for (int r = 0; r < height; ++r)
            if (basic[r] < 0) visit(~basic[r], values[r]);
    }

private:
    // As in lemke.hpp.
    static constexpr double SMALLEST_PIVOT = 1e-11, TIE = 1e-11;
    std::vector<double> values, column, inverse;
    std::vector<int> basic, stored, ties;
    std::vector<int> where;  // a basic w's row, or the complement of a nonbasic one's place in `stored`

    double* inverse_column(size_t k) { return &inverse[k * height]; }

    void apply_inverse(const Machine& machine, double sign, const double* v) {
        column.resize(height);
        for (int r = 0; r < height; ++r) column[r] = basic[r] >= 0 ? sign * v[basic[r]] : 0;
        for (size_t k = 0; k < stored.size(); ++k)
            add_multiple(machine, height, sign * v[stored[k]], inverse_column(k), column.data());
    }

    void eliminate(const Machine& machine, int r, double* v) const {
        const double factor = v[r] / column[r];
        if (factor != 0) add_multiple(machine, height, -factor, column.data(), v);
        v[r] = factor;
    }

    void forget_column(int i, int r) {
        const int k = ~where[i];
        std::copy_n(inverse_column(stored.size() - 1), height, inverse_column(k));
        where[stored[k] = stored.back()] = ~k;
        stored.pop_back();
        where[i] = r;
    }

    void store_column(int i, int r) {
        where[i] = ~int(stored.size());
        stored.push_back(i);
        inverse.resize(std::max(inverse.size(), stored.size() * height));
        std::fill_n(inverse_column(~where[i]), height, 0.0);
        inverse_column(~where[i])[r] = 1;
    }

    // Keeps the tied rows whose `entry` over the entering column's is least.
    template <class Entry>
    void keep_least(double sign, Entry entry) {
        double least = HUGE_VAL, size = 0;
        for (int r : ties) least = std::min(least, sign * entry(r) / column[r]);
        for (int r : ties) size = std::max(size, std::abs(entry(r)));
        const auto is_later = [&](int r) {
            const double gap = (sign * entry(r) / column[r] - least) * std::abs(column[r]);
            return gap > TIE * (std::abs(entry(r)) + 1e-2 * size);
        };
        ties.erase(std::remove_if(ties.begin(), ties.end(), is_later), ties.end());
    }

    // By the lexicographic rule.
    int blocking_row(double sign) {
        double steepest = 0;
        for (double slope : column) steepest = std::max(steepest, std::abs(slope));
        ties.clear();
        for (int r = 0; r < height; ++r)
            if (sign * column[r] > (sign > 0 ? SMALLEST_PIVOT * steepest : 0)) ties.push_back(r);
        keep_least(sign, [&](int r) { return values[r]; });
        for (int i = 0; i < height && ties.size() > 1; ++i) {
            if (where[i] < 0)
                keep_least(sign, [&](int r) { return inverse_column(~where[i])[r]; });
            else
                ties.erase(std::remove(ties.begin(), ties.end(), where[i]), ties.end());
        }
        return ties.empty() ? -1 : ties[0];
    }
};

class LemkeHowson {
public:
    std::vector<double> x;

    // False if the problem is no such game. The matrix may be sparse.
    bool start(const DenseBoxProblem& p) {
        const int n = p.m.n;
        for (int i = 0; i < n; ++i)
            if (!(p.q[i] < 0 && p.lower[i] == 0 && p.upper[i] == HUGE_VAL)) return false;
        player.assign(n, 0);
        p.m.for_row(0, [&](int j, double value) { player[j] = value != 0; });
        if (player[0]) return false;
        place.resize(n);
        for (auto& own : strategies) own.clear();
        for (int i = 0; i < n; ++i) {
            place[i] = strategies[player[i]].size();
            strategies[player[i]].push_back(i);
        }
        x.assign(n, 0.0);
        units.resize(n);
        if (strategies[1].empty() || !read_costs(p, 0) || !read_costs(p, 1)) return false;
        paths = 0;
        longest = FIRST_LONGEST;
        start_path();
        return true;
    }

    int advance(const Machine& machine, long most, long& pivots) {
        int end = PIVOTING;
        for (pivots = 0; end == PIVOTING && pivots < most; ++pivots) end = step(machine);
        std::fill(x.begin(), x.end(), 0.0);
        for (int own : {0, 1}) {
            if (end == COMPLEMENTARY) halves[own].refine(machine);
            halves[own].for_support([&](int j, double value) {
                const int i = strategies[1 - own][j];
                x[i] = value * units[i];
            });
        }
        return end;
    }

private:
    // The pivots that a path may take. Once every label has been tried, each further path gets more.
    static constexpr double FIRST_LONGEST = 16, GROWTH = 1.25;
    HalfTableau halves[2];
    std::vector<int> strategies[2], player, place;
    std::vector<double> units;
    long paths = 0, length = 0;
    double longest = 0;
    int label = 0, side = 0, entering = 0;

    // In units where q is -1, and each column's largest cost is 1.
    bool read_costs(const DenseBoxProblem& p, int own) {
        HalfTableau& half = halves[own];
        const size_t height = half.height = strategies[own].size(), width = strategies[1 - own].size();
        half.costs.resize(height * width);
        for (int i : strategies[own]) {
            size_t positive = 0, nonzero = 0;
            const double weight = -1 / p.q[i];
            p.m.for_row(i, [&](int j, double value) {
                nonzero += value != 0;
                if (player[j] == own) return;
                positive += value > 0;
                half.costs[place[j] * height + place[i]] = weight * value;
            });
            if (positive != width || nonzero != width) return false;
        }
        for (size_t j = 0; j < width; ++j) {
            double *column = &half.costs[j * height], largest = 0;
#pragma omp simd reduction(max : largest)
            for (size_t i = 0; i < height; ++i) largest = std::max(largest, column[i]);
            const double unit = units[strategies[1 - own][j]] = 1 / largest;
            for (size_t i = 0; i < height; ++i) column[i] *= unit;
        }
        return true;
    }

    void start_path() {
        label = paths % x.size();
        if (paths++ >= long(x.size())) longest *= GROWTH;
        length = 0;
        for (auto& half : halves) half.restart();
        side = 1 - player[label];
        entering = ~place[label];
    }

    // A variable's complement is in the other half.
    int step(const Machine& machine) {
        const int leaving = halves[side].enter(machine, entering, length++ < 2);
        if (leaving == HalfTableau::NONE && paths > 2 * long(x.size())) return BREAKDOWN;
        if (leaving == (side == player[label] ? place[label] : ~place[label])) return COMPLEMENTARY;
        side = 1 - side;
        entering = ~leaving;
        if (leaving == HalfTableau::NONE || length >= longest) start_path();
        return PIVOTING;
    }
};

}  // namespace ncp
