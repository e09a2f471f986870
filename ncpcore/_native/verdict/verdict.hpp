// The loops of the default verdict. docs/problems.md states the test.
#pragma once
#include <deque>
#include <numeric>

#include "matrix/matrix.hpp"

namespace ncp {

// How far F_i is from the sign that x_i asks for, if F_i may be off by `doubt`.
inline double violation(double x, double f, double lower, double upper, double doubt) {
    if (x < lower || x > upper) return HUGE_VAL;
    const double too_high = x > lower ? f + doubt : 0;
    const double too_low = x < upper ? doubt - f : 0;
    return std::max({too_high, too_low, 0.0});
}

// The lowest level but zero, which means that no constant is in reach.
constexpr double FAINTEST = 1e-300;

struct Accuracies {
    double of_terms;     // the share of its terms that a row may be off by
    double of_data;      // the same, for the part of the terms that the data account for
    double of_constant;  // the same, for a constant that is small but not lost in rounding
    double rounding;     // the share that no row is asked to do better than, on account of its constant
};

// A row's error over what it is allowed: by its terms alone, and by all the rules.
struct Excess {
    double by_terms = 0, overall = 0;
};

// `level` is that of `Anchoring`. `doubt` is the share of the terms that may be rounding.
inline Excess row_excess(const Accuracies& accuracy, double error, double terms, double constant,
                         double level, double doubt) {
    if (!(error < HUGE_VAL && terms < HUGE_VAL)) {
        const double worst = error == 0 && doubt == 0 ? 0 : 1 / accuracy.of_terms;
        return {worst, worst};
    }
    if (error == 0 && doubt == 0) return {};
    const double share = error / (terms + error);
    double by_terms = share / accuracy.of_terms;
    const double wanted = accuracy.of_constant * constant / terms;
    if (wanted > 0.025 * accuracy.rounding)
        by_terms = std::max(by_terms, share / std::max(wanted, accuracy.rounding));
    // All but a tenth of what the data allow is kept for rounding. A larger error could be mended, and one
    // that stays is the sign of a near miss far out.
    const double allowed = accuracy.of_data * std::max(level, FAINTEST);
    const double by_data =
        std::max((share + doubt) / allowed, share / std::max(allowed / 10, accuracy.rounding));
    return {by_terms, by_data <= 1 ? by_terms : std::max(by_terms, by_data)};
}

// How much of a row's terms, or of an unknown's size, the problem's constants account for: from 0 to 1.
//
// A row's own constant accounts for its share of the row. The level then passes from a row to each of its
// unknowns and on to their other rows, and falls to the share that the unknown has in the row. Where huge
// unknowns only cancel each other, no level but a tiny one reaches them.
class Anchoring {
public:
    // `unknowns` comes with the levels that the bounds give. Rows at `enough` are not raised further.
    Anchoring(const MatrixView& matrix, const double* x, const double* terms, const double* constants,
              double enough, double* rows, double* unknowns)
        : matrix(matrix),
          x(x),
          terms(terms),
          constants(constants),
          rows(rows),
          unknowns(unknowns),
          is_queued(matrix.n) {
        for (int i = 0; i < matrix.n; ++i)
            rows[i] = constants[i] > 0 ? constants[i] / std::max(constants[i], terms[i]) : 0;
        // On a mesh in its own order, a sweep each way leaves little for the queue and its transposed links.
        for (int i = 0; i < matrix.n; ++i) {
            if (rows[i] < enough) draw_from_unknowns(i);
            pass_to_unknowns(i);
        }
        for (int i = matrix.n - 1; i >= 0; --i)
            if (rows[i] < enough && draw_from_unknowns(i)) pass_to_unknowns(i);
        list_rows_below(enough);
        for (int j = 0; j < matrix.n; ++j)
            if (unknowns[j] > 0) enqueue(j);
        while (!queue.empty()) {
            const int j = queue.front();
            queue.pop_front();
            is_queued[j] = false;
            pass_to_rows(j);
        }
    }

private:
    // Shares down to 1 / LOSSLESS cost nothing, so that a level crosses a mesh; smaller ones multiply.
    static constexpr double LOSSLESS = 100;
    static constexpr double MOST_GAIN = 10;  // the root of LOSSLESS
    // Smaller gains are not passed on, which bounds the number of visits.
    static constexpr double WORTHWHILE = 2;
    struct Link {
        int row;
        double share;
    };
    const MatrixView& matrix;
    const double *x, *terms, *constants;
    double *rows, *unknowns;
    std::vector<size_t> link_starts;
    std::vector<Link> links;
    std::deque<int> queue;
    std::vector<bool> is_queued;

    double share_of(int i, int j, double value) const {
        if (value == 0 || x[j] == 0) return 0;
        const double share = std::abs(value * x[j]) / std::max(terms[i], constants[i]);
        return share > FAINTEST ? std::min(share, 1.0) : FAINTEST;
    }

    static double passed(double level, double share) {
        if (level == 0 || share == 0) return 0;
        return std::max(std::min({level, share, LOSSLESS * level * share}), FAINTEST);
    }

    void enqueue(int j) {
        if (link_starts.empty() || link_starts[j] == link_starts[j + 1] || is_queued[j]) return;
        is_queued[j] = true;
        queue.push_back(j);
    }

    // A term of the constant's own size is accounted for, whatever else cancels in its row. A larger one's
    // level returns to the row, so it is cut to where that can raise the row's by MOST_GAIN at most.
    double beside_constant(int i, double term) const {
        if (term <= constants[i]) return term / constants[i];
        const double level = constants[i] / term;
        return std::min(level, std::max(level * level, MOST_GAIN * constants[i] / terms[i]));
    }

    void pass_to_unknowns(int i) {
        if (rows[i] == 0) return;
        matrix.for_row(i, [&](int j, double value) {
            // A zero takes no level, and no level is above 1.
            if (x[j] == 0 || WORTHWHILE * unknowns[j] >= 1) return;
            const double direct = constants[i] > 0 ? beside_constant(i, std::abs(value * x[j])) : 0;
            const double level = std::max(direct, passed(rows[i], share_of(i, j, value)));
            if (level > WORTHWHILE * unknowns[j]) {
                unknowns[j] = level;
                enqueue(j);
            }
        });
    }

    // Returns whether the row gained.
    bool draw_from_unknowns(int i) {
        double level = 0;
        matrix.for_row(i, [&](int j, double value) {
            if (unknowns[j] > level) level = std::max(level, passed(unknowns[j], share_of(i, j, value)));
        });
        if (level <= WORTHWHILE * rows[i]) return false;
        rows[i] = level;
        return true;
    }

    void pass_to_rows(int j) {
        for (size_t k = link_starts[j]; k < link_starts[j + 1]; ++k) {
            const double level = passed(unknowns[j], links[k].share);
            if (level > WORTHWHILE * rows[links[k].row]) {
                rows[links[k].row] = level;
                pass_to_unknowns(links[k].row);
            }
        }
    }

    void list_rows_below(double enough) {
        const auto for_links = [&](auto visit) {
            for (int i = 0; i < matrix.n; ++i) {
                if (rows[i] >= enough) continue;
                matrix.for_row(i, [&](int j, double value) {
                    if (value != 0 && x[j] != 0) visit(i, j, value);
                });
            }
        };
        link_starts.assign(matrix.n + 2, 0);
        for_links([&](int, int j, double) { ++link_starts[j + 2]; });
        std::partial_sum(link_starts.begin(), link_starts.end(), link_starts.begin());
        links.resize(link_starts.back());
        for_links([&](int i, int j, double value) {
            links[link_starts[j + 1]++] = {i, share_of(i, j, value)};
        });
    }
};

// Labels the fields of a CSR matrix: unknowns that are coupled both ways, with entries of like size.
inline void label_fields(const MatrixView& matrix, const double* diagonal, int* labels) {
    constexpr double MOST_ASYMMETRY = 30, WEAKEST = 1e-8;
    std::iota(labels, labels + matrix.n, 0);
    const auto root = [&](int i) {
        while (labels[i] != i) i = labels[i] = labels[labels[i]];
        return i;
    };
    for (int i = 0; i < matrix.n; ++i) {
        if (!(diagonal[i] > 0)) continue;
        matrix.for_row(i, [&](int j, double value) {
            if (j >= i || !(diagonal[j] > 0)) return;
            const int first = root(i), second = root(j);
            if (first == second) return;
            const double there = std::abs(value), back = std::abs(matrix.entry(j, i));
            const bool is_alike = there <= MOST_ASYMMETRY * back && back <= MOST_ASYMMETRY * there;
            const bool is_felt = (there / diagonal[i]) * (back / diagonal[j]) >= WEAKEST;
            if (is_alike && is_felt) labels[std::max(first, second)] = std::min(first, second);
        });
    }
    for (int i = 0; i < matrix.n; ++i) labels[i] = labels[labels[i]];
}

}  // namespace ncp
