// One level of a multigrid hierarchy, and the sweeps on it.
#pragma once
#include "ordering.hpp"

namespace ncp {

struct Level {
    // Each row holds the entries swept before it, then the diagonal, then those swept after it.
    Csr a;
    Buffer<int> diagonal;
    Buffer<double> inverse_diagonal;
    Schedule schedule;

    // To and from the next coarser level.
    Transfer interpolation, restriction;
    Buffer<int> coarse_points;

    // In the present Newton system: the inverse diagonal, or zero for a row and column that are out.
    Buffer<double> relaxation;
    // Whether `a` is the Galerkin operator of the whole matrix. Below the top level it is truncated in place.
    bool is_whole = true;

    // The cycle's right side, correction and residual.
    Buffer<double> b, e, r;

    int size() const { return a.rows; }

    // Returns false unless every diagonal entry is positive.
    bool arrange(int threads) {
        schedule = Schedule(a, threads);
        diagonal.resize(size());
        const int missing = sum_blocks(size(), threads, [&](int begin, int end) {
            int count = 0;
            for (int i = begin; i < end; ++i) count += !arrange_row(i);
            return count;
        });
        return missing == 0 && invert_diagonal(threads);
    }

    bool invert_diagonal(int threads) {
        inverse_diagonal.resize(size());
        return 0 == sum_blocks(size(), threads, [&](int begin, int end) {
                   int bad = 0;
                   for (int i = begin; i < end; ++i) {
                       inverse_diagonal[i] = 1 / a.value[diagonal[i]];
                       bad += !(inverse_diagonal[i] > 0 && inverse_diagonal[i] < HUGE_VAL);
                   }
                   return bad;
               });
    }

    double row_times(int i, const double* x) const {
        a.prefetch(i);
        return sparse_dot(a.index.data(), a.value.data(), a.start[i], a.start[i + 1], x);
    }

    // The two halves of a row, each summed towards the diagonal: the newest value is needed last.
    double before(int i, const double* x) const {
        return sparse_dot(a.index.data(), a.value.data(), a.start[i], diagonal[i], x);
    }

    double after(int i, const double* x) const {
        double sum = 0;
        for (int k = a.start[i + 1] - 1; k > diagonal[i]; --k) sum += a.value[k] * x[a.index[k]];
        return sum;
    }

    // A sweep from x = 0, which needs half of each row; the other half then gives the residual.
    void presmooth(int threads, const double* rhs, double* x) const {
        schedule.forward(threads, [&](int i) {
            a.prefetch(i);
            x[i] = relaxation[i] == 0 ? 0 : (rhs[i] - before(i, x)) * relaxation[i];
        });
    }

    void presmoothed_residual(int threads, const double* x, double* residual) const {
        for_blocks(size(), threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                a.prefetch(i);
                residual[i] = relaxation[i] == 0 ? 0 : -after(i, x);
            }
        });
    }

    void postsmooth(int threads, const double* rhs, double* x) const {
        schedule.backward(threads, [&](int i) {
            a.prefetch(i, -1);
            if (relaxation[i] != 0) x[i] = (rhs[i] - before(i, x) - after(i, x)) * relaxation[i];
        });
    }

private:
    bool arrange_row(int i) {
        int* index = a.index.data();
        double* value = a.value.data();
        const auto swap = [&](int k, int m) {
            std::swap(index[k], index[m]);
            std::swap(value[k], value[m]);
        };
        const int64_t own = schedule.rank(i);
        int low = a.start[i], high = a.start[i + 1];
        for (int k = low; k < high; ++k)
            if (schedule.rank(index[k]) < own) swap(k, low++);
        diagonal[i] = low;
        for (int k = low; k < high; ++k)
            if (index[k] == i) {
                swap(k, low);
                return true;
            }
        return false;
    }
};

}  // namespace ncp
