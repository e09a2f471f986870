// Puts a matrix's entries into the panels of its factors.
#pragma once
#include "analysis.hpp"

namespace ncp {

// Stands for an order that leaves every unknown where it is.
struct SameOrder {
    int operator[](int k) const { return k; }
};

// Where a CSR matrix's entries go in the panels.
class Assembly {
public:
    // Marks an entry below the diagonal in the order. The others go, transposed, to the panels of U'.
    static constexpr unsigned BELOW = 1u << 31;
    // False if the matrix has an entry for which the analysis has no room.
    bool fits = true;

    // For a matrix that has been renumbered into the order of elimination, as all vectors will be.
    explicit Assembly(const Analysis& plan) : plan(plan) {}

    // For a pattern in its own order, in which finding the places is dear enough to list them.
    Assembly(const Analysis& plan, const MatrixView& matrix)
        : fits(matrix.n == plan.n && matrix.starts), plan(plan), order(plan.order.data()) {
        if (!fits) return;
        targets.resize(matrix.starts[matrix.n]);
        fits = matrix.all_pairs([&](int i, int j, int k, int mirror) {
            const int row = plan.place[i], column = plan.place[j];
            const unsigned offset = plan.offset_of(std::max(row, column), std::min(row, column));
            targets[k] = offset | (row > column ? BELOW : 0);
            if (mirror >= 0) targets[mirror] = offset | (row < column ? BELOW : 0);
            return offset != Analysis::NOWHERE;
        });
    }

    // The matrix's unknown that is eliminated in this place.
    int unknown_at(int place) const { return order ? order[place] : place; }

    // body(order), where order[place] is that unknown.
    template <class Body>
    void with_order(Body body) const {
        order ? body(order) : body(SameOrder());
    }

    // store(is_below, offset, value). With row factors the matrix is symmetric, so one half is enough.
    template <class Store>
    void spread(const MatrixView& matrix, const double* row_factors, int threads, Store store,
                bool skips_leaves = false) const {
        for_blocks(matrix.n, threads, [&](int begin, int end) {
            if (order)
                return spread_listed(matrix, row_factors, begin, end, skips_leaves ? plan.leaf_entries() : 0,
                                     store);
            spread_in_order(matrix, row_factors, begin, end, skips_leaves ? plan.leaves : 0, store);
        });
    }

private:
    const Analysis& plan;
    const int* order = nullptr;
    Buffer<unsigned> targets;

    template <class Store>
    void spread_listed(const MatrixView& matrix, const double* row_factors, int begin, int end,
                       size_t first_offset, Store store) const {
        for (int i = begin; i < end; ++i) {
            const double factor = row_factors ? row_factors[i] : 1;
            for (int k = matrix.starts[i], last = matrix.starts[i + 1]; k < last; ++k) {
                const bool is_below = targets[k] & BELOW;
                const unsigned offset = targets[k] & ~BELOW;
                if (!(is_below && row_factors) && offset >= first_offset)
                    store(is_below, offset, factor * matrix.values[k]);
            }
        }
    }

    template <class Store>
    void spread_in_order(const MatrixView& matrix, const double* row_factors, int begin, int end,
                         int first_column, Store store) const {
        for (int i = std::max(begin, first_column); i < end; ++i) {
            const double factor = row_factors ? row_factors[i] : 1;
            const int least = row_factors ? i : first_column;
            for (int k = matrix.starts[i + 1] - 1; k >= matrix.starts[i] && matrix.columns[k] >= least; --k) {
                const int j = matrix.columns[k];
                const unsigned offset = plan.offset_of(std::max(i, j), std::min(i, j));
                if (offset != Analysis::NOWHERE) store(j < i, offset, factor * matrix.values[k]);
            }
        }
    }
};

// The entries beyond the leaves, for a matrix that is factored again and again with other shifts.
class LaterEntries {
public:
    void forget() { is_listed = false; }

    // As Assembly's. The first call lists the entries, and the others reuse that list.
    template <class Store>
    void spread(const Assembly& assembly, const MatrixView& matrix, const double* row_factors, Store store) {
        if (!is_listed) {
            targets.clear();
            values.clear();
            const auto list = [&](bool is_below, unsigned offset, double value) {
                targets.push_back(offset | (is_below ? Assembly::BELOW : 0));
                values.push_back(value);
            };
            assembly.spread(matrix, row_factors, 1, list, true);
            is_listed = true;
        }
        for (size_t k = 0; k < targets.size(); ++k)
            store(targets[k] & Assembly::BELOW, targets[k] & ~Assembly::BELOW, values[k]);
    }

private:
    bool is_listed = false;
    std::vector<unsigned> targets;
    std::vector<double> values;
};

}  // namespace ncp
