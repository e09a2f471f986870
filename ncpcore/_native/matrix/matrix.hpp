// A read-only view of a dense or CSR matrix, and the passes over it that every solver shares.
#pragma once
#include <cmath>

#include "common/storage.hpp"
#include "common/threaded.hpp"

namespace ncp {

// By this share an entry may differ from its mirror and count as equal. Assembly leaves rounding that is not
// the same on both sides, and a symmetrizer gathers more along its links.
constexpr double SYMMETRY_TOLERANCE = 1e-10;

struct MatrixView {
    int n = 0;
    const double* values = nullptr;
    const int* starts = nullptr;  // null for a dense matrix, stored by rows
    const int* columns = nullptr;

    template <class Visit>
    void for_row(int i, Visit visit) const {
        if (starts) {
            for (int k = starts[i]; k < starts[i + 1]; ++k) visit(columns[k], values[k]);
        } else {
            const double* row = values + ptrdiff_t(i) * n;
            for (int j = 0; j < n; ++j) visit(j, row[j]);
        }
    }

    double row_times(const Machine& machine, int i, const double* x) const {
        if (!starts) return dot(machine, n, values + ptrdiff_t(i) * n, x);
        double sum = 0;
        for (int k = starts[i]; k < starts[i + 1]; ++k) sum += values[k] * x[columns[k]];
        return sum;
    }

    void affine_rows(const Machine& machine, int begin, int end, const double* x, const double* q,
                     double* out) const {
        if (!starts) {
            for (int i = begin; i < end; ++i) out[i] = row_times(machine, i, x) + q[i];
            return;
        }
        for (ptrdiff_t i = begin, k = starts[begin]; i < end; ++i) {
            double even = q[i], odd = 0;
            const ptrdiff_t last = starts[i + 1];
            __builtin_prefetch(values + k + 256);
            __builtin_prefetch(columns + k + 256);
            for (; k + 1 < last; k += 2) {
                even += values[k] * x[columns[k]];
                odd += values[k + 1] * x[columns[k + 1]];
            }
            if (k < last) {
                even += values[k] * x[columns[k]];
                ++k;
            }
            out[i] = even + odd;
        }
    }

    void affine(const Machine& machine, const double* x, const double* q, double* out) const {
        for_blocks(n, machine.threads,
                   [&](int begin, int end) { affine_rows(machine, begin, end, x, q, out); });
    }

    // M x + q as if in twice the precision (Dot2 of Ogita, Rump and Oishi, 2005).
    void precise_affine(const double* x, const double* q, double* out) const {
        for (int i = 0; i < n; ++i) {
            double sum = q[i], lost = 0;
            for_row(i, [&](int j, double value) {
                if (x[j] == 0) return;                         // as most are, at a solution
                const volatile double product = value * x[j];  // must not be fused into the sum
                const double next = sum + product, added = next - sum;
                lost += std::fma(value, x[j], -product) + ((sum - (next - added)) + (product - added));
                sum = next;
            });
            out[i] = sum + lost;
        }
    }

    double row_terms(const Machine& machine, int i, const double* x) const {
        if (!starts && n >= SHORTEST_FOR_KERNEL)
            return machine.kernels->absolute_dot(n, values + ptrdiff_t(i) * n, x);
        double sum = 0;
        for_row(i, [&](int j, double value) { sum += std::abs(value * x[j]); });
        return sum;
    }

    // |M| |x|
    void absolute_product(const Machine& machine, const double* x, double* out) const {
        for_blocks(n, machine.threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) out[i] = row_terms(machine, i, x);
        });
    }

    // Both M x + q and |M| |x|, in one pass over a CSR matrix.
    void affine_and_terms(const Machine& machine, const double* x, const double* q, double* out,
                          double* terms) const {
        for_blocks(n, machine.threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                double sum = q[i], size = 0;
                for (int k = starts[i]; k < starts[i + 1]; ++k) {
                    const double term = values[k] * x[columns[k]];
                    sum += term;
                    size += std::abs(term);
                }
                out[i] = sum;
                terms[i] = size;
            }
        });
    }

    void projected_sweep(const Machine& machine, const double* step, const double* q, const double* lower,
                         const double* upper, double* x, bool backwards) const {
        for (int k = 0; k < n; ++k) {
            const int i = backwards ? n - 1 - k : k;
            x[i] = std::min(upper[i], std::max(lower[i], x[i] - step[i] * (row_times(machine, i, x) + q[i])));
        }
    }

    // Labels each unknown with the first of its connected component, by union and find. `labels` comes with
    // each unknown's own index, or that of an earlier one which it belongs with.
    void label_components(int* labels) const {
        const auto root = [&](int i) {
            while (labels[i] != i) i = labels[i] = labels[labels[i]];
            return i;
        };
        for (int i = 0, joined = 0; i < n && joined < n - 1; ++i) {
            int own = root(i);
            for_row(i, [&](int j, double value) {
                const int other = labels[j] == own || value == 0 ? own : root(j);
                if (other == own) return;
                labels[std::max(own, other)] = std::min(own, other);
                own = std::min(own, other);
                ++joined;
            });
        }
        for (int i = 0; i < n; ++i) labels[i] = labels[labels[i]];
    }

    // Of a CSR matrix: whether each row lists its columns once, in order, and within the matrix.
    bool has_sorted_rows() const {
        for (int i = 0; i < n; ++i)
            for (int k = starts[i], last = -1; k < starts[i + 1]; last = columns[k++])
                if (columns[k] <= last || columns[k] >= n) return false;
        return true;
    }

    // CSR with sorted rows only.
    double entry(int i, int j) const {
        const int *end = columns + starts[i + 1], *found = std::lower_bound(columns + starts[i], end, j);
        return found != end && *found == j ? values[found - columns] : 0;
    }

    double mirror(int i, int j) const { return starts ? entry(j, i) : values[ptrdiff_t(j) * n + i]; }

    double least_diagonal() const {
        double least = HUGE_VAL;
        for (int i = 0; i < n; ++i) least = std::min(least, mirror(i, i));
        return least;
    }

    // Whether holds(i, j, k, m) for all of a CSR matrix's entries: k is the place of (i, j), and m that of
    // (j, i), or -1. Of two mirrors only one is visited. There is no search, since a row's mirrors are met in
    // order.
    template <class Holds>
    bool all_pairs(Holds holds) const {
        // A dense row is met from the short ones, which keeps both in cache. Others are met from later rows.
        constexpr int DENSE_ROW = 256;
        Buffer<char> is_dense(n);
        for (int i = 0; i < n; ++i) is_dense[i] = starts[i + 1] - starts[i] >= DENSE_ROW;
        const auto is_visited = [dense = is_dense.data()](int i, int j) {
            return dense[i] == dense[j] ? j <= i : dense[j];
        };
        Buffer<int> next(starts, starts + n);
        // Row j's entries before column i that were not met have no mirror, unless row j visits them.
        const auto passes = [&](int j, int i) {
            for (int& m = next[j]; m < starts[j + 1] && columns[m] < i; ++m) {
                if (!is_visited(j, columns[m]) && !holds(j, columns[m], m, -1)) return false;
            }
            return true;
        };
        for (int i = 0; i < n; ++i) {
            for (int k = starts[i], end = starts[i + 1]; k < end; ++k) {
                const int j = columns[k];
                if (!is_visited(i, j)) continue;
                const auto is_next = [&] { return next[j] < starts[j + 1] && columns[next[j]] == i; };
                if (j != i && !is_next() && !passes(j, i)) return false;
                if (!holds(i, j, k, j == i ? k : is_next() ? next[j]++ : -1)) return false;
            }
        }
        for (int j = 0; j < n; ++j)
            if (!passes(j, n)) return false;
        return true;
    }

    // From a sample of rows: the size of the entries whose mirror has the other sign, over the diagonal's.
    double skew_share() const {
        constexpr int SAMPLES = 500;
        double sum = 0, count = 0;
        for (int i = 0; i < n; i += 1 + n / SAMPLES, ++count) {
            const double own = std::abs(mirror(i, i));
            double skew = 0;
            for_row(i, [&](int j, double value) {
                if (j == i || value == 0) return;
                const double product = -(value / own) * (mirror(i, j) / std::abs(mirror(j, j)));
                if (product > 0) skew += std::sqrt(product);
            });
            sum += std::min(skew, 10.0);
        }
        return sum / std::max(count, 1.0);
    }

    // From a sample of rows: the positive entries off the diagonal over the negative ones, in any scaling.
    double positive_share() const {
        constexpr int SAMPLES = 500;
        double positive = 0, negative = 0;
        for (int k = 0; k < std::min(n, SAMPLES); ++k) {
            // The golden ratio keeps the sample out of step with any mesh.
            const int i = n <= SAMPLES ? k : int(std::fmod(k * 0.6180339887498949, 1.0) * n);
            const double own = std::abs(mirror(i, i));
            for_row(i, [&](int j, double value) {
                if (j == i || value == 0) return;
                const double size = std::sqrt(std::abs(value / own * (mirror(i, j) / mirror(j, j))));
                (value > 0 ? positive : negative) += size;
            });
        }
        return positive > 0 ? positive / negative : 0;
    }

    bool is_symmetric() const {
        const auto differ = [](double value, double other) {
            return std::abs(value - other) > SYMMETRY_TOLERANCE * std::abs(value);
        };
        if (!starts) {
            for (int i = 0; i < n; ++i)
                for (int j = 0; j < i; ++j)
                    if (differ(mirror(i, j), mirror(j, i))) return false;
            return true;
        }
        // Row j's entries beyond the diagonal are met in their order, so none needs a search.
        Buffer<int> next(n);
        const auto passes_zeros = [&](int j, int before) {
            for (int& m = next[j]; m < starts[j + 1] && columns[m] < before; ++m)
                if (values[m] != 0) return false;
            return true;
        };
        for (int i = 0; i < n; ++i) {
            int k = starts[i];
            for (; k < starts[i + 1] && columns[k] < i; ++k) {
                const int j = columns[k];
                if (!passes_zeros(j, i)) return false;
                const bool has_mirror = next[j] < starts[j + 1] && columns[next[j]] == i;
                if (differ(values[k], has_mirror ? values[next[j]++] : 0)) return false;
            }
            next[i] = k + (k < starts[i + 1] && columns[k] == i);
        }
        for (int j = 0; j < n; ++j)
            if (!passes_zeros(j, n)) return false;
        return true;
    }
};

}  // namespace ncp
