// Puts a matrix's entries into the panels of its factors.
#pragma once
#include "analysis.hpp"

namespace ncp {

// Where a CSR matrix's entries go in the panels.
struct Assembly {
    // Marks an entry below the diagonal in the order. The others go, transposed, to the panels of U'.
    static constexpr unsigned BELOW = 1u << 31;
    Buffer<unsigned> targets;
    // False if the matrix has an entry for which the analysis has no room.
    bool fits;

    Assembly(const Analysis& plan, const MatrixView& matrix) : fits(matrix.n == plan.n && matrix.starts) {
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

    // store(is_below, offset, value). With row factors the matrix is symmetric, so one half is enough.
    template <class Store>
    void spread(const MatrixView& matrix, const double* row_factors, int threads, Store store) const {
        for_blocks(matrix.n, threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                const double factor = row_factors ? row_factors[i] : 1;
                for (int k = matrix.starts[i], last = matrix.starts[i + 1]; k < last; ++k) {
                    const bool is_below = targets[k] & BELOW;
                    if (!(is_below && row_factors))
                        store(is_below, targets[k] & ~BELOW, factor * matrix.values[k]);
                }
            }
        });
    }
};

// The entries from some offset on, for a matrix that is factored again and again with other shifts.
class LaterEntries {
public:
    void forget() { is_listed = false; }

    // As Assembly's. The first call lists the entries, and the others reuse that list.
    template <class Store>
    void spread(const Assembly& assembly, const MatrixView& matrix, const double* row_factors, size_t first,
                Store store) {
        if (!is_listed) {
            targets.clear();
            values.clear();
            assembly.spread(matrix, row_factors, 1, [&](bool is_below, unsigned offset, double value) {
                if (offset < first) return;
                targets.push_back(offset | (is_below ? Assembly::BELOW : 0));
                values.push_back(value);
            });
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
