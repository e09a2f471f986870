// Tucker's principal pivot transform of a small LCP: F = M x + q, solved for the free x and the other F.
// Freeing or holding one unknown is an update of rank one, where new factors would cost many.
#pragma once
#include "common/storage.hpp"
#include "dense_lu.hpp"
#include "problem.hpp"

namespace ncp {

class Tableau {
public:
    // Above this order it leaves the fastest cache, and factors by BLAS win.
    static constexpr int LARGEST = 56;

    void start(const DenseBoxProblem& p) {
        n = p.m.n;
        height = padded(n), width = padded(n + 1);
        if (entries.size() < size_t(height) * width) entries.resize(size_t(height) * width);
        std::fill(row(n - 1), row(height), 0.0);
        for (int i = 0; i < n; ++i) {
            double* own = row(i);
            std::fill_n(own + width - ROW_MULTIPLE, ROW_MULTIPLE, 0.0);
            for (int j = 0; j < n; ++j) own[j] = p.m.values[i * n + j];
            own[n] = p.q[i];
        }
        freed = 0;
    }

    // False at a pivot that a well-conditioned P-matrix would not have. The tableau is then of no more use.
    bool follow(const Machine& machine, const DenseBoxProblem& p, const Place* place) {
        const Set wanted = where([&](int i) { return place[i] == BETWEEN; });
        for (Set left = wanted ^ freed; left; left &= left - 1) {
            const int i = first_of(left);
            const double diagonal = p.m.values[i * n + i], pivot = row(i)[i];
            const double size = freed >> i & 1 ? pivot * diagonal : pivot / diagonal;
            if (!(diagonal > 0 && 1 < GROWTH * size && size < GROWTH)) return false;
            machine.kernels->exchange(height, width, entries.data(), i);
        }
        freed = wanted;
        return true;
    }

    // The free x and the other F, from the x that are held.
    void read(double* x, double* f) {
        for (int i = 0; i < n; ++i) f[i] = row(i)[n];
        for (Set left = where([&](int j) { return x[j] != 0; }) & ~freed; left; left &= left - 1)
            for (int i = 0, j = first_of(left); i < n; ++i) f[i] += row(i)[j] * x[j];
        for (Set left = freed; left; left &= left - 1) x[first_of(left)] = f[first_of(left)];
    }

    // Multiplies by the inverse of M's block on the free unknowns.
    void solve(const std::vector<int>& free, double* b) {
        const int k = free.size();
        double given[LARGEST];
        std::copy_n(b, k, given);
        for (int a = 0; a < k; ++a) {
            double sum = 0;
            for (int c = 0; c < k; ++c) sum += row(free[a])[free[c]] * given[c];
            b[a] = sum;
        }
    }

private:
    using Set = uint64_t;  // a bit for each unknown
    // A pivot further from 1 than this would cost the tableau too many digits, so factors take over.
    static constexpr double GROWTH = 1e5;
    int n = 0, height = 0, width = 0;
    Buffer<double> entries;  // by rows, each ending in its constant
    Set freed = 0;

    static int padded(int size) { return (size + ROW_MULTIPLE - 1) / ROW_MULTIPLE * ROW_MULTIPLE; }
    static int first_of(Set set) { return __builtin_ctzll(set); }
    double* row(int i) { return entries.data() + i * width; }

    template <class Test>
    Set where(Test test) const {
        Set set = 0;
        for (int i = 0; i < n; ++i) set |= Set(test(i)) << i;
        return set;
    }
};

}  // namespace ncp
