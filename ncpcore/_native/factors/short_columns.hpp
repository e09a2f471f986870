// The short single columns with which a factorisation begins. Each hands its updates on at once.
//
// Their columns are not divided by their pivots, so a leaf, which gets no update, keeps the matrix's entries.
#pragma once
#include "analysis.hpp"
#include "dense.hpp"

namespace ncp {

// visit(short column, the offset of its row structure, that of its column below the diagonal, their length as
// a constant), for the short columns in their order if `direction` is 1, and in reverse if it is -1.
template <int direction, class Visit>
void for_short_columns(const Analysis& plan, Visit visit) {
    const size_t count = plan.short_groups.size();
    for (size_t r = 0; r < count; ++r) {
        const Analysis::ShortGroup group = plan.short_groups[direction > 0 ? r : count - 1 - r];
        with_constant<0, supernodal::LONGEST_SHORT_COLUMN - 1>(group.rows_below, [&](auto size) {
            ptrdiff_t k = direction > 0 ? group.begin : group.end - 1, structure = plan.supernodes[k].rows;
            // Each short column's panel has one entry more than its row structure.
            for (int left = group.end - group.begin; left > 0;
                 --left, k += direction, structure += direction * size)
                visit(k, structure, structure + k + 1, size);
        });
    }
}

// Walks through the short columns in their order, and finds where each one's updates go.
class UpdateTargets {
public:
    explicit UpdateTargets(const Analysis& plan)
        : plan(plan), next(plan.short_targets.data()), end(next + plan.short_targets.size()) {}

    // visit(i, j, offset) for the next short column's pairs of rows i >= j. prefetch(offset) gets some later
    // targets.
    template <class Visit, class Prefetch>
    [[gnu::always_inline]] void for_next(const int* structure, int size, Visit visit, Prefetch prefetch) {
        // The shortest columns' targets lie anywhere in the panels; a longer one's lie close together.
        constexpr int AHEAD = 48, SHORTEST = 3;
        assert(size < supernodal::LONGEST_SHORT_COLUMN);
        if (size >= supernodal::LONGEST_SHORT_COLUMN) __builtin_unreachable();  // which bounds the unrolling
        if (plan.is_in_tail(structure, size)) {
            ptrdiff_t rows[supernodal::LONGEST_SHORT_COLUMN];
            std::copy_n(structure, size, rows);
#pragma GCC unroll 12
            for (int j = 0; j < size; ++j) {
                const ptrdiff_t column = plan.tail_column(rows[j]);
#pragma GCC unroll 12
                for (int i = j; i < size; ++i) visit(i, j, column + rows[i]);
            }
            return;
        }
        const unsigned* target = next;
        const bool looks_ahead = size <= SHORTEST && end - next > AHEAD + SHORTEST * SHORTEST;
#pragma GCC unroll 12
        for (int j = 0; j < size; ++j) {
#pragma GCC unroll 12
            for (int i = j; i < size; ++i, ++target) {
                if (looks_ahead) prefetch(target[AHEAD]);
                visit(i, j, *target);
            }
        }
        next = target;
    }

    void skip(const int* structure, int size) {
        if (!plan.is_in_tail(structure, size)) next += size * (size + 1) / 2;
    }

private:
    const Analysis& plan;
    const unsigned *next, *end;
};

// `lower` and `upper` are the panels of L and U'. invert(column, its diagonal entry) chooses the pivot.
template <bool symmetric, class Invert>
void eliminate_short_columns(const Analysis& plan, double* lower, double* upper, Invert invert) {
    UpdateTargets targets(plan);
    const auto prefetch = [=](unsigned offset) __attribute__((always_inline)) {
        __builtin_prefetch(lower + offset);
        if (!symmetric) __builtin_prefetch(upper + offset);
    };
    for_short_columns<1>(plan, [&](int k, size_t first_row, size_t at, auto size) {
        const int* structure = plan.rows.data() + first_row;
        const double inverse = invert(k, upper[at - 1]);
        if (inverse == 0) return targets.skip(structure, size);
        // Copies, which the updates cannot overwrite, stay in registers.
        double column[supernodal::LONGEST_SHORT_COLUMN], row[supernodal::LONGEST_SHORT_COLUMN];
        for (int i = 0; i < size; ++i) {
            column[i] = lower[at + i];
            row[i] = symmetric ? column[i] : upper[at + i];
        }
        const auto subtract = [&](int i, int j, ptrdiff_t offset) {
            lower[offset] -= column[i] * (row[j] * inverse);
            if (!symmetric) upper[offset] -= row[i] * (column[j] * inverse);
        };
        targets.for_next(structure, size, subtract, prefetch);
    });
}

}  // namespace ncp
