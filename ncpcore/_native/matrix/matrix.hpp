// A read-only view of a dense or CSR matrix, and the passes over it that every solver shares.
#pragma once
#include <cmath>

#include "common/storage.hpp"
#include "common/threaded.hpp"

namespace ncp {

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
        if (!starts) return machine.kernels->dot(n, values + ptrdiff_t(i) * n, x);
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

    // M x + q as if in twice the precision (Ogita, Rump and Oishi's Dot2).
    void precise_affine(const double* x, const double* q, double* out) const {
        for (int i = 0; i < n; ++i) {
            double sum = q[i], lost = 0;
            for_row(i, [&](int j, double value) {
                const volatile double product = value * x[j];  // must not be fused into the sum
                const double next = sum + product, added = next - sum;
                lost += std::fma(value, x[j], -product) + ((sum - (next - added)) + (product - added));
                sum = next;
            });
            out[i] = sum + lost;
        }
    }

    // |M| |x|
    void absolute_product(const Machine& machine, const double* x, double* out) const {
        for_blocks(n, machine.threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                double sum = 0;
                for_row(i, [&](int j, double value) { sum += std::abs(value * x[j]); });
                out[i] = sum;
            }
        });
    }

    // Factors that bring each column's largest entry to 1 and each row's absolute sum to 1. Rows go
    // first, so the column factors do not depend on how the rows were scaled.
    void equilibrate(const Machine& machine, double* row_scale, double* column_scale) const {
        const auto inverse = [](double size, double otherwise) {
            return size > 1e-300 ? 1 / size : otherwise;
        };
        std::fill_n(column_scale, n, 0.0);
        double largest = 0;
        for (int i = 0; i < n; ++i) {
            double size = 0;
            for_row(i, [&](int, double value) { size = std::max(size, std::abs(value)); });
            largest = std::max(largest, size);
            const double factor = inverse(size, 0);
            for_row(i, [&](int j, double value) {
                column_scale[j] = std::max(column_scale[j], std::abs(value) * factor);
            });
        }
        for (int j = 0; j < n; ++j) column_scale[j] = inverse(column_scale[j], 1);
        absolute_product(machine, column_scale, row_scale);
        for (int i = 0; i < n; ++i) row_scale[i] = inverse(row_scale[i], inverse(largest, 1));
    }

    void projected_sweep(const Machine& machine, const double* step, const double* q, const double* lower,
                         const double* upper, double* x) const {
        for (int i = 0; i < n; ++i)
            x[i] = std::min(upper[i], std::max(lower[i], x[i] - step[i] * (row_times(machine, i, x) + q[i])));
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

    // The mirror of each entry off a CSR matrix's diagonal, without a search: row j's are met in order.
    std::vector<double> mirrors() const {
        std::vector<double> found(starts[n]);
        std::vector<int> next(starts, starts + n);
        for (int i = 0; i < n; ++i) {
            for (int k = starts[i]; k < starts[i + 1] && columns[k] < i; ++k) {
                const int j = columns[k];
                int& m = next[j];
                while (m < starts[j + 1] && columns[m] < i) ++m;
                if (m == starts[j + 1] || columns[m] != i) continue;
                found[k] = values[m];
                found[m++] = values[k];
            }
        }
        return found;
    }

    // Finds factors, of either sign, by which the rows must be multiplied to make the matrix symmetric.
    // They spread along a spanning forest, whose roots get 1 or -1; every other entry then checks them.
    // With `only_skew`, only pairs of entries with opposite signs count. Row twins[i] gets the factor of row
    // i.
    bool find_symmetrizer(double* factors, bool only_skew = false, const int* twins = nullptr) const {
        // Rounding gathers along the forest's paths. Convection is symmetric only under far wider factors.
        constexpr double MISMATCH = 1e-11, WIDEST = 1e60;
        std::fill_n(factors, n, 0.0);
        const std::vector<double> known = starts ? mirrors() : std::vector<double>();
        std::vector<int> queue;
        queue.reserve(n);
        bool holds = true;
        for (size_t root = 0, head = 0; root < size_t(n) && holds; ++root) {
            if (factors[root] != 0) continue;
            const size_t first = head;
            factors[root] = 1;
            queue.push_back(root);
            for (; head < queue.size() && holds; ++head) {
                const int i = queue[head];
                const auto link = [&](int j, double wanted) {
                    if (factors[j] == 0) {
                        factors[j] = wanted;
                        queue.push_back(j);
                        holds = std::abs(wanted) < WIDEST && std::abs(wanted) > 1 / WIDEST;
                    } else {
                        holds = std::abs(wanted - factors[j]) <= MISMATCH * std::abs(factors[j]);
                    }
                };
                if (twins) link(twins[i], factors[i]);
                int k = starts ? starts[i] - 1 : 0;
                for_row(i, [&](int j, double value) {
                    ++k;
                    if (value == 0 || j == i || !holds) return;
                    const double ratio = value / (starts ? known[k] : mirror(i, j));
                    if (!only_skew || (ratio < 0 && ratio > -HUGE_VAL)) link(j, factors[i] * ratio);
                });
            }
            // The larger group is the positive one, in whatever order the unknowns come.
            const auto tree = queue.begin() + first;
            const auto negatives = std::count_if(tree, queue.end(), [&](int i) { return factors[i] < 0; });
            if (2 * negatives > queue.end() - tree)
                std::for_each(tree, queue.end(), [&](int i) { factors[i] *= -1; });
        }
        return holds;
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
            return std::abs(value - other) > 1e-12 * std::abs(value);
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
