// The short single columns with which a factorisation begins. Each hands its updates on at once.
//
// Their columns are not divided by their pivots, so a leaf, which gets no update, keeps the matrix's entries.
#pragma once
#include "analysis.hpp"
#include "dense.hpp"

namespace ncp {

// visit(twig, the offset of its border, that of its column below the diagonal, their length as a constant),
// for the twigs in their order if `direction` is 1, and in reverse if it is -1.
template <int direction, class Visit>
void for_twigs(const Analysis& plan, Visit visit) {
    const size_t count = plan.twig_runs.size();
    for (size_t r = 0; r < count; ++r) {
        const Analysis::TwigRun run = plan.twig_runs[direction > 0 ? r : count - 1 - r];
        with_constant<0, Elimination::LONGEST_TWIG - 1>(run.border, [&](auto size) {
            ptrdiff_t twig = direction > 0 ? run.begin : run.end - 1, border = plan.supernodes[twig].rows;
            // Each twig's panel has one entry more than its border.
            for (int left = run.end - run.begin; left > 0;
                 --left, twig += direction, border += direction * size)
                visit(twig, border, border + twig + 1, size);
        });
    }
}

// Walks through the twigs in their order, and finds where each one's updates go.
class TwigTargets {
public:
    explicit TwigTargets(const Analysis& plan)
        : plan(plan), next(plan.twig_targets.data()), end(next + plan.twig_targets.size()) {}

    // visit(i, j, offset) for the next twig's pairs of rows i >= j. foresee(offset) gets some later targets.
    template <class Visit, class Foresee>
    [[gnu::always_inline]] void for_next(const int* border, int size, Visit visit, Foresee foresee) {
        // The shortest columns' targets lie anywhere in the panels; a longer one's lie close together.
        constexpr int AHEAD = 48, SHORTEST = 3;
        if (plan.is_in_tail(border, size)) {
            ptrdiff_t rows[Elimination::LONGEST_TWIG];
            std::copy_n(border, size, rows);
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
                if (looks_ahead) foresee(target[AHEAD]);
                visit(i, j, *target);
            }
        }
        next = target;
    }

    void skip(const int* border, int size) {
        if (!plan.is_in_tail(border, size)) next += size * (size + 1) / 2;
    }

private:
    const Analysis& plan;
    const unsigned *next, *end;
};

// `lower` and `upper` are the panels of L and U'. invert(column, its diagonal entry) chooses the pivot.
template <bool symmetric, class Invert>
void eliminate_twigs(const Analysis& plan, double* lower, double* upper, Invert invert) {
    TwigTargets targets(plan);
    const auto foresee = [=](unsigned offset) __attribute__((always_inline)) {
        __builtin_prefetch(lower + offset);
        if (!symmetric) __builtin_prefetch(upper + offset);
    };
    for_twigs<1>(plan, [&](int twig, size_t first_row, size_t at, auto size) {
        const int* border = plan.rows.data() + first_row;
        const double inverse = invert(twig, upper[at - 1]);
        if (inverse == 0) return targets.skip(border, size);
        // Copies, which the updates cannot overwrite, stay in registers.
        double column[Elimination::LONGEST_TWIG], row[Elimination::LONGEST_TWIG];
        for (int i = 0; i < size; ++i) {
            column[i] = lower[at + i];
            row[i] = symmetric ? column[i] : upper[at + i];
        }
        const auto subtract = [&](int i, int j, ptrdiff_t offset) {
            lower[offset] -= column[i] * (row[j] * inverse);
            if (!symmetric) upper[offset] -= row[i] * (column[j] * inverse);
        };
        targets.for_next(border, size, subtract, foresee);
    });
}

}  // namespace ncp
