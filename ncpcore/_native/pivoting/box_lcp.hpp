// A small box LCP, by the pivoting methods in turn. It keeps its buffers, so the next problem allocates
// nothing.
#pragma once
#include "block.hpp"
#include "lemke.hpp"
#include "matrix/equilibration.hpp"

namespace ncp {

class BoxLcp {
public:
    std::vector<double> x;
    long pivots = 0;
    BlockPivoting block;

    bool solve(const Machine& machine, const DenseBoxProblem& p, const double* x0,
               const double* f0 = nullptr) {
        return by_blocks(machine, p, x0, f0) || by_lemke(machine, p);
    }

    bool by_blocks(const Machine& machine, const DenseBoxProblem& p, const double* x0, const double* f0) {
        block.start(machine, p, x0, f0);
        int end = PIVOTING;
        for (pivots = 0; end == PIVOTING && pivots < MOST_BLOCK_PIVOTS; ++pivots)
            end = block.step(machine, p);
        x.resize(p.m.n);
        for (int i = 0; i < p.m.n; ++i) x[i] = std::min(std::max(block.x[i], p.lower[i]), p.upper[i]);
        return end == COMPLEMENTARY;
    }

    bool by_lemke(const Machine& machine, const DenseBoxProblem& p) {
        const int n = p.m.n;
        rows.resize(n);
        columns.resize(n);
        natural_units(machine, p.m, rows.data(), columns.data());
        source.clear();
        for (int i = 0; i < n; ++i) source.push_back(i);
        start_lemke(machine, p);
        if (lemke.advance(machine, 0, pivots) == BREAKDOWN) {  // the block of the equations is singular
            for (int i = 0; i < n; ++i)
                if (is_free(p, i)) source.push_back(i);
            start_lemke(machine, p);
        }
        if (lemke.advance(machine, PIVOTS_A_ROW * n, pivots) != COMPLEMENTARY) return false;
        x.assign(n, 0.0);
        for (size_t a = 0; a < source.size(); ++a) x[source[a]] += (int(a) < n ? 1 : -1) * lemke.x[a];
        for (int i = 0; i < n; ++i) {
            const bool is_split = int(source.size()) > n && is_free(p, i);
            x[i] = !is_split && x[i] <= lower[i]   ? p.lower[i]
                   : !is_split && x[i] >= upper[i] ? p.upper[i]
                                                   : std::clamp(x[i] * columns[i], p.lower[i], p.upper[i]);
        }
        return true;
    }

private:
    // Block pivoting settles within a few pivots, or not at all.
    static constexpr int MOST_BLOCK_PIVOTS = 50, PIVOTS_A_ROW = 20;
    Lemke lemke;
    std::vector<double> rows, columns, matrix, q, lower, upper, covering;
    // Of each of Lemke's unknowns. One that is listed twice is the difference of two positive ones.
    std::vector<int> source;

    static bool is_free(const DenseBoxProblem& p, int i) {
        return p.lower[i] == -HUGE_VAL && p.upper[i] == HUGE_VAL;
    }

    // On an equilibrated copy, since its tolerances have units.
    void start_lemke(const Machine& machine, const DenseBoxProblem& p) {
        const int n = p.m.n, size = source.size();
        const auto sign = [&](int a) { return a < n ? 1.0 : -1.0; };
        matrix.resize(size_t(size) * size);
        for (auto* own : {&q, &lower, &upper}) own->resize(size);
        covering.assign(size, 1.0);
        for (int a = 0; a < size; ++a) {
            const int i = source[a];
            const double *row = p.m.values + ptrdiff_t(i) * n, weight = sign(a) * rows[i];
            for (int b = 0; b < size; ++b)
                matrix[size_t(a) * size + b] = weight * row[source[b]] * sign(b) * columns[source[b]];
            q[a] = weight * p.q[i];
            lower[a] = size > n && is_free(p, i) ? 0 : p.lower[i] / columns[i];
            upper[a] = p.upper[i] / columns[i];
        }
        lemke.start(machine, {{size, matrix.data()}, q.data(), lower.data(), upper.data()}, covering.data());
    }
};

}  // namespace ncp
