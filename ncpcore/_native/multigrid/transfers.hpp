// Takes vectors between a level and the next coarser one.
//
// Along a regular mesh every second point is coarse, so the rows of both transfers come in runs too.
#pragma once
#include "stencil_rows.hpp"

namespace ncp {

inline double transfer_row(const Transfer& m, int i, const double* x) {
    m.prefetch(i);
    return sparse_dot(m.index.data(), m.value.data(), m.start[i], m.start[i + 1], x);
}

class Transfers {
public:
    Transfer up, down;
    Buffer<int> coarse_points;
    // Coarse rows whose every ingredient is that of the row before, two points further on.
    Repeats coarse_repeats{1, {}};

    // `split` has chosen the coarse points of `a`.
    template <class Split>
    void build(Split&& split, const Csr& a, const StencilRows& stencil_rows, int threads) {
        if (stencil_rows.exist()) {
            up_repeats.flags = flag_rows(a.rows, threads, [&](int i) { return i >= 2 && split.repeats(i); });
            for (int step = 0; step < split.reach(); ++step)
                up_repeats.flags = stencil_rows.surrounded(a, up_repeats.flags, threads);
        }
        up = split.interpolation(a.rows < SMALLEST_THREADED ? 1 : threads, up_repeats);
        coarse_points = std::move(split.coarse_points);
        down = transposed(up, coarse_points.size());
        if (!stencil_rows.exist() || up.rows == 0) return;
        const Flags is_steady = stencil_rows.surrounded(a, up_repeats.flags, threads);
        coarse_repeats.flags = flag_rows(down.rows, threads, [&](int i) {
            bool repeats = i > 0 && down.row_size(i) == down.row_size(i - 1);
            for (int k = down.start[i]; k < down.start[i + 1]; ++k) repeats &= is_steady[down.index[k]];
            return repeats;
        });
    }

    // coarse = down * fine, in the rows whose `needed` is not zero. The others get zero.
    void restrict(int threads, const double* fine, const double* needed, double* coarse) const {
        const auto single = [&](int i) { coarse[i] = needed[i] == 0 ? 0 : transfer_row(down, i, fine); };
        const auto run = [&](int first, int count) {
            sum_rows<2>(down, first, count, fine, coarse + first);
#pragma omp simd
            for (int i = first; i < first + count; ++i) coarse[i] = needed[i] == 0 ? 0 : coarse[i];
        };
        for_blocks(down.rows, threads,
                   [&](int begin, int end) { coarse_repeats.visit(begin, end, single, run); });
    }

    // store(i, value) for each row of up * coarse.
    template <class Store>
    void interpolate(int threads, const double* coarse, Store store) const {
        const auto single = [&](int i) { store(i, transfer_row(up, i, coarse)); };
        const auto run = [&](int first, int count) {
            double even[Repeats::LONGEST / 2], odd[Repeats::LONGEST / 2];
            const int pairs = count / 2;
            sum_rows<1>(up, first, pairs, coarse, even);
            sum_rows<1>(up, first + 1, pairs, coarse, odd);
#pragma omp simd
            for (int m = 0; m < pairs; ++m) {
                store(first + 2 * m, even[m]);
                store(first + 2 * m + 1, odd[m]);
            }
            if (count % 2) single(first + count - 1);
        };
        for_blocks(up.rows, threads, [&](int begin, int end) { up_repeats.visit(begin, end, single, run); });
    }

private:
    Repeats up_repeats{2, {}};

    template <class Test>
    static Flags flag_rows(int rows, int threads, Test test) {
        Flags flags(rows);
        for_blocks(rows, threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) flags[i] = test(i);
        });
        return flags;
    }

    // Row i of m times x, and its repeats, each STRIDE columns further on.
    template <int STRIDE>
    static void sum_rows(const Transfer& m, int i, int count, const double* x, double* out) {
        StencilSum<STRIDE> sum(count, out);
        for (int k = m.start[i]; k < m.start[i + 1]; ++k) sum.add(m.value[k], x + m.index[k]);
        sum.finish();
    }
};

}  // namespace ncp
