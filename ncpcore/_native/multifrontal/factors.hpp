// Multifrontal Cholesky and LU on LAPACK. LU pivots only within a front, which is safe for the matrices
// of monotone problems; the caller checks the residual.
#pragma once
#include "common/storage.hpp"
#include "dissection.hpp"

namespace ncp {

struct DenseRoutines {
    void (*dpotrf)(char*, int*, double*, int*, int*);
    void (*dgetrf)(int*, int*, double*, int*, int*, int*);
    void (*dtrsm)(char*, char*, char*, char*, int*, int*, double*, double*, int*, double*, int*);
    void (*dsyrk)(char*, char*, int*, int*, double*, double*, int*, double*, double*, int*);
    void (*dgemm)(char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*,
                  int*);
};

// What depends on the pattern alone. Indices are places in the order of elimination.
struct Fronts {
    struct Front {
        int first, own;
        std::vector<int> border, children;
        size_t offset = 0;  // of its columns in the factor
        int size() const { return own + border.size(); }
    };
    std::vector<int> order, place;
    std::vector<Front> fronts;
    size_t entries = 0;
    double operations = 0;

    // Gives up, leaving `operations` infinite, once a Cholesky factor would pass `most_entries`.
    void analyse(const MatrixView& pattern, const std::vector<int>& last, double most_entries) {
        Dissection dissection(pattern, last);
        order = std::move(dissection.order);
        const std::vector<int>& starts = dissection.starts;
        std::vector<int> owner(pattern.n), seen(pattern.n, -1);
        place.resize(pattern.n);
        fronts.resize(starts.size() - 1);
        for (size_t s = 0; s < fronts.size(); ++s)
            for (int k = starts[s]; k < starts[s + 1]; ++k) {
                place[order[k]] = k;
                owner[k] = s;
            }
        for (int s = 0; s < int(fronts.size()); ++s) {
            Front& front = fronts[s];
            front.first = starts[s];
            front.own = starts[s + 1] - starts[s];
            const auto add = [&](int k) {
                if (k >= starts[s + 1] && seen[k] != s) {
                    seen[k] = s;
                    front.border.push_back(k);
                }
            };
            for (int k = starts[s]; k < starts[s + 1]; ++k)
                pattern.for_row(order[k], [&](int j, double) { add(place[j]); });
            for (int child : front.children)
                for (int k : fronts[child].border) add(k);
            std::sort(front.border.begin(), front.border.end());
            if (!front.border.empty()) fronts[owner[front.border[0]]].children.push_back(s);
            front.offset = entries;
            entries += size_t(front.own) * front.size();
            operations +=
                front.own * (std::pow(front.own, 2) / 3 + double(front.border.size()) * front.size());
            if (entries > most_entries) return void(operations = HUGE_VAL);
        }
    }
};

class Factors {
public:
    // If set, receives the last front by columns before it is factored; of a Cholesky front, the lower half.
    double* schur = nullptr;

    // `transposed` is null for Cholesky. Both patterns must lie within the analysed one.
    void start(const Fronts* analysis, const MatrixView* matrix, const MatrixView* transposed) {
        plan = analysis;
        by_row = matrix;
        by_column = transposed;
        lower.resize(plan->entries);
        upper.resize(by_column ? plan->entries : 0);
        pivots.resize(plan->order.size());
        local.resize(plan->order.size());
        updates.resize(plan->fronts.size());
    }

    // Factors about `operations` worth of fronts. Returns 1 when done, -1 on a bad pivot, else 0.
    int advance(const DenseRoutines& dense, double operations) {
        for (; next < plan->fronts.size(); ++next) {
            if (operations < 0) return 0;
            const auto& front = plan->fronts[next];
            assemble(front, updates[next]);
            if (schur && next + 1 == plan->fronts.size())
                std::copy_n(&lower[front.offset], size_t(front.own) * front.own, schur);
            if (!eliminate(dense, front, updates[next].data())) return -1;
            operations -= (front.own + 30.0) * std::pow(front.size(), 2);
        }
        return 1;
    }

    void solve(const Kernels& kernels, const double* b, double* out) const {
        const size_t n = plan->order.size();
        std::vector<double> x(n), w(n);
        for (size_t k = 0; k < n; ++k) x[k] = b[plan->order[k]];
        for (const auto& front : plan->fronts) {
            const int size = front.size();
            std::copy_n(&x[front.first], front.own, w.begin());
            std::fill_n(w.begin() + front.own, size - front.own, 0.0);
            for (int j = 0; by_column && j < front.own; ++j) std::swap(w[j], w[pivots[front.first + j] - 1]);
            for (int j = 0; j < front.own; ++j) {
                const double* column = &lower[front.offset + size_t(j) * size];
                if (!by_column) w[j] /= column[j];
                kernels.add_multiple(size - j - 1, -w[j], column + j + 1, w.data() + j + 1);
            }
            std::copy_n(w.begin(), front.own, &x[front.first]);
            for (int k = front.own; k < size; ++k) x[front.border[k - front.own]] += w[k];
        }
        for (auto front = plan->fronts.rbegin(); front != plan->fronts.rend(); ++front) {
            const int size = front->size();
            std::copy_n(&x[front->first], front->own, w.begin());
            for (int k = front->own; k < size; ++k) w[k] = x[front->border[k - front->own]];
            for (int j = front->own - 1; j >= 0; --j) {
                const double* row = &(by_column ? upper : lower)[front->offset + size_t(j) * size];
                w[j] = (w[j] - kernels.dot(size - j - 1, row + j + 1, w.data() + j + 1)) / row[j];
            }
            std::copy_n(w.begin(), front->own, &x[front->first]);
        }
        for (size_t k = 0; k < n; ++k) out[plan->order[k]] = x[k];
    }

private:
    const Fronts* plan = nullptr;
    const MatrixView *by_row = nullptr, *by_column = nullptr;
    Buffer<double> lower, upper;  // a front's columns of L, and its rows of U
    std::vector<std::vector<double>> updates;
    std::vector<int> pivots, local, mapped;
    size_t next = 0;

    void assemble(const Fronts::Front& front, std::vector<double>& update) {
        const size_t size = front.size(), own = front.own, border = size - own;
        double *columns = &lower[front.offset], *rows = by_column ? &upper[front.offset] : nullptr;
        std::fill_n(columns, size * own, 0.0);
        if (rows) std::fill_n(rows, size * own, 0.0);
        update.assign(border * border, 0.0);
        for (size_t k = 0; k < size; ++k) local[k < own ? front.first + k : front.border[k - own]] = k;
        for (size_t j = 0; j < own; ++j) {
            const int unknown = plan->order[front.first + j];
            (by_column ? by_column : by_row)->for_row(unknown, [&](int i, double value) {
                if (plan->place[i] >= front.first) columns[j * size + local[plan->place[i]]] = value;
            });
            if (rows)
                by_row->for_row(unknown, [&](int i, double value) {
                    if (plan->place[i] >= front.first + front.own)
                        rows[j * size + local[plan->place[i]]] = value;
                });
        }
        for (int child : front.children) {
            mapped.clear();
            for (int k : plan->fronts[child].border) mapped.push_back(local[k]);
            const size_t count = mapped.size();
            const size_t inner = std::lower_bound(mapped.begin(), mapped.end(), front.own) - mapped.begin();
            for (size_t j = 0; j < count; ++j) {
                const double* source = &updates[child][j * count];
                size_t i = rows ? 0 : j;
                if (j < inner) {
                    for (double* target = columns + mapped[j] * size; i < count; ++i)
                        target[mapped[i]] += source[i];
                    continue;
                }
                for (; i < inner; ++i) rows[mapped[i] * size + mapped[j]] += source[i];
                for (double* target = &update[(mapped[j] - own) * border]; i < count; ++i)
                    target[mapped[i] - own] += source[i];
            }
            updates[child] = std::vector<double>();
        }
    }

    bool eliminate(const DenseRoutines& dense, const Fronts::Front& front, double* update) {
        int size = front.size(), own = front.own, border = size - own, failed = 0;
        double *columns = &lower[front.offset], one = 1, minus_one = -1;
        char L = 'L', R = 'R', U = 'U', T = 'T', N = 'N';
        if (!by_column) {
            dense.dpotrf(&L, &own, columns, &size, &failed);
            if (failed || !border) return !failed;
            dense.dtrsm(&R, &L, &T, &N, &border, &own, &one, columns, &size, columns + own, &size);
            dense.dsyrk(&L, &N, &border, &own, &minus_one, columns + own, &size, &one, update, &border);
            return true;
        }
        double* rows = &upper[front.offset];
        int* swaps = &pivots[front.first];
        dense.dgetrf(&own, &own, columns, &size, swaps, &failed);
        for (size_t j = 0; j < size_t(own); ++j) {
            double *row = rows + j * size, *other = rows + size_t(swaps[j] - 1) * size;
            if (other != row) std::swap_ranges(row + own, row + size, other + own);
            for (size_t k = j; k < size_t(own); ++k) row[k] = columns[k * size + j];
        }
        if (failed || !border) return !failed;
        dense.dtrsm(&R, &U, &N, &N, &border, &own, &one, columns, &size, columns + own, &size);
        dense.dtrsm(&R, &L, &T, &U, &border, &own, &one, columns, &size, rows + own, &size);
        dense.dgemm(&N, &T, &border, &border, &own, &minus_one, columns + own, &size, rows + own, &size, &one,
                    update, &border);
        return true;
    }
};

}  // namespace ncp
