// One level of a multigrid hierarchy for a system with B components at each node.
//
// The cycle runs in single precision, a node to a vector register. Coarse operators come from the exact
// blocks.
#pragma once
#include "multigrid/ordering.hpp"

namespace ncp {

typedef float Quad __attribute__((vector_size(16)));
typedef float LooseQuad __attribute__((vector_size(16), aligned(4), may_alias));

// By columns.
template <class Real, int B>
struct NodeBlock {
    Real at[B * B];

    void add(double factor, const NodeBlock& other) {
        for (int k = 0; k < B * B; ++k) at[k] += factor * other.at[k];
    }
};

template <int B>
struct NodeLevel {
    using Exact = NodeBlock<double, B>;
    using Rounded = NodeBlock<float, B>;

    // Each row holds the nodes swept before it, then itself, then those swept after it. It has no values.
    Csr pattern;
    Buffer<int> diagonal;
    Colouring colouring;
    Buffer<Exact> exact;
    Buffer<Rounded> rounded;
    // The columns of each diagonal block's inverse, and 1 or 0 for each component. One that is out has zeros.
    Buffer<Quad> inverses, masks;
    Transfer interpolation, restriction;  // the same for every component
    Buffer<Quad> b, x, residual;

    int size() const { return pattern.rows; }

    // After the pattern is set.
    void arrange(int threads) {
        colouring = Colouring(pattern, threads);
        diagonal.resize(size());
        for_blocks(size(), threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                int *first = &pattern.index[pattern.start[i]],
                    *last = first + (pattern.start[i + 1] - pattern.start[i]);
                std::sort(first, last, [&](int j, int k) { return colouring.rank(j) < colouring.rank(k); });
                diagonal[i] = std::find(first, last, i) - pattern.index.data();
            }
        });
        exact.resize(pattern.entries());
        // A column is loaded as four numbers, so the last block needs room after it.
        rounded.resize(pattern.entries() + 1);
        rounded.back() = {};
        inverses.resize(size_t(B) * size());
        masks.assign(size(), Quad{1, 1, B > 2, 0});
        for (auto* part : {&b, &x, &residual}) part->resize(size());
    }

    void round_row(int i) {
        for (int k = pattern.start[i]; k < pattern.start[i + 1]; ++k)
            std::copy_n(exact[k].at, B * B, rounded[k].at);
    }

    // By Gauss and Jordan. A component whose pivot vanishes is left out.
    void invert_diagonal(int i) {
        Exact m = exact[diagonal[i]];
        double largest = 0;
        for (int c = 0; c < B; ++c) largest = std::max(largest, m.at[c * B + c]);
        for (int c = 0; c < B; ++c) {
            const double pivot = m.at[c * B + c];
            const double inverse = masks[i][c] != 0 && pivot > 1e-10 * largest ? 1 / pivot : 0;
            m.at[c * B + c] = 1;
            for (int j = 0; j < B; ++j) m.at[j * B + c] *= inverse;
            for (int r = 0; r < B; ++r) {
                if (r == c) continue;
                const double factor = m.at[c * B + r];
                m.at[c * B + r] = 0;
                for (int j = 0; j < B; ++j) m.at[j * B + r] -= factor * m.at[j * B + c];
            }
        }
        for (int c = 0; c < B; ++c) {
            Quad& column = inverses[size_t(i) * B + c] = Quad{};
            for (int r = 0; r < B; ++r) column[r] = m.at[c * B + r];
        }
    }

    // From x = 0: a sweep needs half of each row, and the other half then gives the residual.
    void presmooth(int threads) {
        colouring.forward(
            threads, [&](int i) { x[i] = relaxed(i, b[i] - part_of_row(pattern.start[i], diagonal[i])); });
    }

    void find_presmoothed_residual(int threads) {
        for_blocks(size(), threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i)
                residual[i] = -part_of_row(diagonal[i] + 1, pattern.start[i + 1]) * masks[i];
        });
    }

    void postsmooth(int threads) {
        colouring.backward(threads, [&](int i) {
            const Quad earlier = part_of_row<-1>(pattern.start[i], diagonal[i]);
            x[i] = relaxed(i, b[i] - earlier - part_of_row<-1>(diagonal[i] + 1, pattern.start[i + 1]));
        });
    }

    void multiply_exactly(int threads, const double* v, double* image) const {
        for_blocks(size(), threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                double sums[B] = {};
                for (int k = pattern.start[i]; k < pattern.start[i + 1]; ++k) {
                    __builtin_prefetch(exact.data() + k + 32);
                    const double *own = v + size_t(pattern.index[k]) * B, *block = exact[k].at;
                    for (int r = 0; r < B; ++r) {
                        double sum = block[r] * own[0];
                        for (int c = 1; c < B; ++c) sum += block[c * B + r] * own[c];
                        sums[r] += sum;
                    }
                }
                std::copy_n(sums, B, image + size_t(i) * B);
            }
        });
    }

private:
    // Lanes beyond B hold nothing of use.
    template <int direction = 1>
    Quad part_of_row(int begin, int end) const {
        Quad sum = {};
        for (int k = begin; k < end; ++k) {
            __builtin_prefetch(rounded.data() + k + 64 * direction);
            const Quad v = x[pattern.index[k]];
            Quad own = *reinterpret_cast<const LooseQuad*>(rounded[k].at) * v[0];
            for (int c = 1; c < B; ++c)
                own += *reinterpret_cast<const LooseQuad*>(rounded[k].at + c * B) * v[c];
            sum += own;
        }
        return sum;
    }

    Quad relaxed(int i, Quad v) const {
        Quad result = inverses[size_t(i) * B] * v[0];
        for (int c = 1; c < B; ++c) result += inverses[size_t(i) * B + c] * v[c];
        return result;
    }
};

}  // namespace ncp
