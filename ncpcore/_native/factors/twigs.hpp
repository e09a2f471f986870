// The short single columns with which a factorisation begins. Each hands its updates on at once.
//
// A leaf gets no update, so its column keeps the matrix's own entries and is not divided by its pivot.
#pragma once
#include "analysis.hpp"
#include "dense.hpp"

namespace ncp {

// visit(leaf, the offset of its border, that of its column below the diagonal, their length as a constant)
template <class Visit>
void for_leaves(const Analysis& plan, Visit visit) {
    size_t border = 0, column = 1;
    int leaf = 0;
    for (const Analysis::LeafRun run : plan.leaf_runs) {
        with_constant<0, Elimination::LONGEST_LEAF - 1>(run.border, [&](auto size) {
            for (; leaf < run.end; ++leaf, border += size, column += size + 1)
                visit(leaf, border, column, size);
        });
    }
}

// Walks through the twigs in their order, and finds where each one's updates go.
class TwigTargets {
public:
    explicit TwigTargets(const Analysis& plan)
        : plan(plan), next(plan.twig_targets.data()), end(next + plan.twig_targets.size()) {}

    // visit(i, j, offset) for the next twig's pairs of rows i >= j. foresee(offset) gets some later targets.
    template <class Size, class Visit, class Foresee>
    void for_next(const int* border, Size size, Visit visit, Foresee foresee) {
        // The shortest columns' targets lie anywhere in the panels; a longer one's lie close together.
        constexpr int AHEAD = 48, SHORTEST = 3;
        if (plan.is_in_tail(border, size)) {
            for (int j = 0; j < size; ++j) {
                const unsigned column = plan.tail_column(border[j]);
                for (int i = j; i < size; ++i) visit(i, j, column + border[i]);
            }
            return;
        }
        const bool looks_ahead = size <= SHORTEST && end - next > AHEAD + SHORTEST * SHORTEST;
        for (int j = 0; j < size; ++j) {
            for (int i = j; i < size; ++i, ++next) {
                if (looks_ahead) foresee(next[AHEAD]);
                visit(i, j, *next);
            }
        }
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
    const auto foresee = [=](unsigned offset) {
        __builtin_prefetch(lower + offset);
        if (!symmetric) __builtin_prefetch(upper + offset);
    };
    const auto hand_on = [&](const int* border, size_t at, double inverse, auto size) {
        if (inverse == 0) return targets.skip(border, size);
        // Copies, which the updates cannot overwrite, stay in registers.
        double column[Elimination::LONGEST_LEAF], row[Elimination::LONGEST_LEAF];
        for (int i = 0; i < size; ++i) {
            column[i] = lower[at + i];
            row[i] = symmetric ? column[i] : upper[at + i];
        }
        const auto subtract = [&](int i, int j, unsigned offset) {
            lower[offset] -= column[i] * (row[j] * inverse);
            if (!symmetric) upper[offset] -= row[i] * (column[j] * inverse);
        };
        targets.for_next(border, size, subtract, foresee);
    };
    for_leaves(plan, [&](int leaf, size_t border, size_t at, auto size) {
        hand_on(plan.rows.data() + border, at, invert(leaf, upper[at - 1]), size);
    });
    for (int s = plan.leaves; s < plan.twigs; ++s) {
        const Supernode& node = plan.supernodes[s];
        double *column = lower + node.values + 1, *row = upper + node.values + 1;
        const double inverse = invert(s, row[-1]);
        hand_on(plan.border_of(node), node.values + 1, inverse, node.border);
        for (int j = 0; j < node.border; ++j) {
            column[j] *= inverse;
            if (!symmetric) row[j] *= inverse;
        }
    }
}

}  // namespace ncp
