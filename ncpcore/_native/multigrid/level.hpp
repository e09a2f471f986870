// One level of a multigrid hierarchy, and the sweeps on it.
#pragma once
#include <type_traits>

#include "ordering.hpp"
#include "transfers.hpp"

namespace ncp {

struct Level {
    // Each row holds the entries swept before it, then the diagonal, then those swept after it.
    Csr a;
    Buffer<int> diagonal;
    Buffer<double> inverse_diagonal;
    Colouring colouring;
    StencilRows stencil_rows;

    Transfers transfers;  // to and from the next coarser level

    // In the present Newton system: the inverse diagonal, or zero for a row and column that are out.
    Buffer<double> relaxation;
    // Rows that may differ from the whole matrix's Galerkin operator: below the top, `a` is truncated in
    // place.
    Flags is_altered;

    // The cycle's right side, correction and residual.
    Buffer<double> b, e, r;

    int size() const { return a.rows; }

    // Returns false unless every diagonal entry is positive. Coarsening needs stencil rows that share their
    // diagonal too.
    bool arrange(int threads, bool allows_own_diagonals) {
        colouring = Colouring(a, threads);
        diagonal.resize(size());
        const int missing = sum_blocks(size(), threads, [&](int begin, int end) {
            int count = 0;
            for (int i = begin; i < end; ++i) count += !arrange_row(i);
            return count;
        });
        if (missing == 0) stencil_rows.find(a, diagonal.data(), threads, allows_own_diagonals);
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

    // out = A x in these rows. Those whose `needed` is zero get zero; null means all.
    void multiply(int begin, int end, const double* x, const double* needed, double* out) const {
        stencil_rows.visit<1>(
            begin, end, [&](int i) { out[i] = needed && needed[i] == 0 ? 0 : row_times(i, x); },
            [&](int first, int count) { sum_run(first, count, a.start[first], 1, x, needed, out); });
    }

    // A sweep from x = 0, which needs half of each row; the other half then gives the residual.
    void presmooth(int threads, const double* rhs, double* x) const {
        const double* factors = relaxation.data();
        const auto single = [&](int i) {
            a.prefetch(i);
            x[i] = factors[i] == 0 ? 0 : (rhs[i] - before(i, x)) * factors[i];
        };
        sweep<1>(threads, true, single, [=](int i) { return rhs[i]; }, factors, unlimited, x);
    }

    void presmoothed_residual(int threads, const double* x, double* residual) const {
        const auto single = [&](int i) {
            a.prefetch(i);
            residual[i] = relaxation[i] == 0 ? 0 : -after(i, x);
        };
        const auto run = [&](int first, int count) {
            sum_run(first, count, diagonal[first] + 1, -1, x, relaxation.data(), residual);
        };
        for_blocks(size(), threads,
                   [&](int begin, int end) { stencil_rows.visit<1>(begin, end, single, run); });
    }

    void postsmooth(int threads, const double* rhs, double* x) const {
        const double* factors = relaxation.data();
        const auto single = [&](int i) {
            a.prefetch(i, -1);
            if (factors[i] != 0) x[i] = (rhs[i] - before(i, x) - after(i, x)) * factors[i];
        };
        sweep<-1>(threads, false, single, [=](int i) { return rhs[i]; }, factors, unlimited, x);
    }

    // Projected Gauss-Seidel for A x + q, over all rows.
    template <int direction>
    void project_sweep(int threads, const double* q, const double* lower, const double* upper,
                       double* x) const {
        const auto single = [&](int i) {
            a.prefetch(i, direction);
            const double rest =
                direction > 0 ? -q[i] - after(i, x) - before(i, x) : -q[i] - before(i, x) - after(i, x);
            x[i] = std::min(upper[i], std::max(lower[i], rest * inverse_diagonal[i]));
        };
        // A branch, since along a run it is predicted and so leaves the chain from row to row.
        const auto limit = [=](int i, double value) {
            if (__builtin_expect(value > lower[i] && value < upper[i], true)) return value;
            return value <= lower[i] ? lower[i] : value >= upper[i] ? upper[i] : lower[i];
        };
        sweep<direction>(
            threads, false, single, [=](int i) { return -q[i]; }, inverse_diagonal.data(), limit, x);
    }

private:
    static constexpr auto unlimited = [](int, double value) { return value; };

    // The run's entries from `from` on, times x and `sign`.
    void sum_run(int first, int count, int from, double sign, const double* x, const double* needed,
                 double* out) const {
        StencilSum sum(count, out + first);
        const int own = stencil_rows.has_own_diagonals && from <= diagonal[first] ? diagonal[first] : -1;
        for (int k = from; k < a.start[first + 1]; ++k)
            if (k != own) sum.add(sign * a.value[k], x + a.index[k]);
        sum.finish();
        for (int m = 0, step = a.row_size(first); own >= 0 && m < count; ++m)
            out[first + m] += sign * a.value[own + m * step] * x[first + m];
        if (!needed) return;
#pragma omp simd
        for (int i = first; i < first + count; ++i) out[i] = needed[i] == 0 ? 0 : out[i];
    }

    // x_i = limit(i, (right(i) - the row's other terms) * factors_i). In a run, only the term of the row just
    // swept is left to a scalar loop.
    template <int direction, class Single, class Right, class Limit>
    void sweep(int threads, bool is_from_zero, Single single, Right right, const double* factors, Limit limit,
               double* x) const {
        const auto run = [&](int first, int count) {
            const int last_entry = is_from_zero ? diagonal[first] : a.start[first + 1];
            double chained = 0, sums[StencilRows::LONGEST];
            int piece = count;  // no other term may reach into the rows that are swept together
            for (int k = a.start[first]; k < last_entry; ++k) {
                const int behind = direction * (first - a.index[k]);
                if (behind == 1) chained = a.value[k];
                if (behind > 1) piece = std::min(piece, behind);
            }
            for (int done = 0, size; done < count; done += size) {
                size = std::min(piece, count - done);
                const int shift = direction > 0 ? done : count - done - size, low = first + shift;
                StencilSum sum(size, sums);
                for (int k = a.start[first]; k < last_entry; ++k)
                    if (a.index[k] != first && a.index[k] != first - direction)
                        sum.add(a.value[k], x + a.index[k] + shift);
                sum.finish();
                int i = direction > 0 ? low : low + size - 1;
                double latest = chained == 0 ? 0 : x[i - direction];
                int left = size;
                if constexpr (std::is_same_v<const Limit, decltype(unlimited)>) {
                    // Two rows at a time, so that only the second waits for the rows before.
                    for (; left > 1; left -= 2, i += 2 * direction) {
                        const int j = i + direction;
                        const double own = (right(i) - sums[i - low]) * factors[i];
                        const double link = chained * factors[i];
                        const double next = (right(j) - sums[j - low] - chained * own) * factors[j];
                        x[i] = own - link * latest;
                        x[j] = latest = next + chained * factors[j] * link * latest;
                    }
                }
                for (; left > 0; --left, i += direction)
                    x[i] = latest =
                        limit(i, (right(i) - sums[i - low]) * factors[i] - chained * factors[i] * latest);
            }
        };
        colouring.for_ranges<direction>(
            threads, [&](int begin, int end) { stencil_rows.visit<direction>(begin, end, single, run); });
    }

    bool arrange_row(int i) {
        int* index = a.index.data();
        double* value = a.value.data();
        const auto swap = [&](int k, int m) {
            std::swap(index[k], index[m]);
            std::swap(value[k], value[m]);
        };
        const int64_t own = colouring.rank(i);
        int low = a.start[i], high = a.start[i + 1];
        for (int k = low; k < high; ++k)
            if (colouring.rank(index[k]) < own) swap(k, low++);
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
