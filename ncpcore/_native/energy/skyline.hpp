// Cholesky's factors within the envelope of a coarse level, in breadth-first order.
//
// A slender body has a narrow envelope long before its mesh is too coarse to bend, which is just where
// further coarsening would fail.
#pragma once
#include "common/threaded.hpp"
#include "node_level.hpp"

namespace ncp {

template <int B>
class Skyline {
public:
    double entries = 0, operations = 0;

    explicit Skyline(const Csr& pattern) : first(pattern.rows) {
        const Buffer<double> unused(pattern.entries(), 0.0);
        breadth_first_order({pattern.rows, unused.data(), pattern.start.data(), pattern.index.data()}, order,
                            place);
        for (int k = 0; k < pattern.rows; ++k) {
            first[k] = k;
            for (int m = pattern.start[order[k]]; m < pattern.start[order[k] + 1]; ++m)
                first[k] = std::min(first[k], place[pattern.index[m]]);
            const double length = B * (k + 1.0 - first[k]);
            entries += B * length;
            operations += B * length * length;
        }
    }

    void factor(const Machine& machine, const NodeLevel<B>& level) {
        // Of the diagonal. A body that nothing holds then takes a long step, until its bounds stop it.
        constexpr double LEAST_PIVOT = 1e-10;
        const int n = B * level.size();
        values.assign(entries, 0.0);
        rows.resize(n);
        inverses.resize(n);
        for (size_t i = 0, used = 0; i < size_t(n); ++i) {
            const int node = order[i / B], begin = start_of(i);
            double* row = rows[i] = values.data() + used;
            used += B * (i / B + 1) - begin;
            for (int m = level.pattern.start[node]; m < level.pattern.start[node + 1]; ++m)
                for (int c = 0, at = place[level.pattern.index[m]]; c < B && at <= int(i / B); ++c)
                    row[B * at + c - begin] = level.exact[m].at[c * B + i % B] * level.masks[node][i % B] *
                                              level.masks[order[at]][c];
            for (int j = begin; j < int(i); ++j) {
                const int from = std::max(begin, start_of(j));
                const double known =
                    machine.kernels->dot(j - from, row + (from - begin), rows[j] + (from - start_of(j)));
                row[j - begin] = (row[j - begin] - known) * inverses[j];
            }
            const double own = row[i - begin], pivot = own - machine.kernels->dot(i - begin, row, row);
            inverses[i] = own > 0 ? 1 / std::sqrt(std::max(std::abs(pivot), LEAST_PIVOT * own)) : 0;
        }
    }

    void solve(const Machine& machine, NodeLevel<B>& level) {
        const int n = B * level.size();
        work.resize(n);
        for (int i = 0; i < n; ++i) {
            const double known = machine.kernels->dot(i - start_of(i), rows[i], &work[start_of(i)]);
            work[i] = (level.b[order[i / B]][i % B] - known) * inverses[i];
        }
        std::fill(level.x.begin(), level.x.end(), Quad{});
        for (int i = n - 1; i >= 0; --i) {
            level.x[order[i / B]][i % B] = work[i] *= inverses[i];
            machine.kernels->add_multiple(i - start_of(i), -work[i], rows[i], &work[start_of(i)]);
        }
    }

private:
    Buffer<int> order, place;
    std::vector<int> first;  // the earliest neighbour of each node
    std::vector<double> values, inverses, work;
    std::vector<double*> rows;

    int start_of(int i) const { return B * first[i / B]; }
};

}  // namespace ncp
