// The componentwise test's two inequalities, and its search for the data that account for each row.
#pragma once
#include <deque>
#include <numeric>

#include "matrix/matrix.hpp"

namespace ncp {

// An excess is an error over what it may be. The row also resolves its constant to 1e-3, unless that is far
// below the rounding of its terms.
inline double terms_excess(double error, double terms, double constant, double accuracy, double rounding) {
    const double size = terms + error, resolving = 1e-3 * constant;
    if (error <= 0 || !(1e-290 < size && size < HUGE_VAL)) return error <= 0 ? 0 : 1 / accuracy;
    if (resolving > rounding * terms / 40)
        return error / std::min(accuracy * size, std::max(resolving, rounding * size));
    return error / (accuracy * size);
}

// Zero if it holds. Nine tenths are kept for rounding: a larger error that stays is a near miss far out.
inline double data_excess(double error, double terms, double data, double share, double rounding,
                          double roundoff) {
    const double allowed = share * std::min(data, terms), doubt = std::max(error, 0.0) + roundoff * terms;
    const double resolved = std::max(allowed / 10, rounding * terms);
    if (terms == 0 || error < -roundoff * terms) return 0;
    if (error <= resolved && doubt <= allowed && allowed < HUGE_VAL) return 0;
    return doubt < HUGE_VAL ? std::max(doubt / allowed, error / resolved) : HUGE_VAL;
}

// The share of each row's terms, and of each unknown, that the problem's constants account for.
//
// A row's own constant accounts for its share of the row. That passes from a row to each of its unknowns and
// on to their other rows, and falls to the weight that the unknown has in the row. Where huge unknowns only
// cancel each other, a tiny share is all that reaches them. A cone is one row and one unknown: its head.
// `unknowns` comes with the shares that the bounds give. Rows at `enough` are not raised further.
inline void spread_shares(const MatrixView& matrix, const int* heads, const double* x, const double* terms,
                          const double* constants, double enough, double* rows, double* unknowns) {
    // Weights down to 1 / LOSSLESS cost nothing, so that a share crosses a mesh; smaller ones multiply.
    // Gains below WORTHWHILE are not passed on, which bounds the visits. A share of zero means out of reach.
    constexpr double LOSSLESS = 100, WORTHWHILE = 2, FAINTEST = 1e-300;
    const int n = matrix.n;
    const auto for_terms = [&](int i, auto visit) {
        for (int member = i; member < n && heads[member] == i; ++member)
            matrix.for_row(member, [&](int j, double value) {
                if (value != 0 && x[j] != 0) visit(heads[j], std::abs(value * x[j]));
            });
    };
    // Through a term of row i. Returns whether `to` gained.
    const auto pass = [&](double from, double& to, int i, double term) {
        if (from <= WORTHWHILE * to) return false;
        const double size = std::max(terms[i], constants[i]), weight = term < size ? term / size : 1;
        const double share = std::max(std::min({from, weight, LOSSLESS * from * weight}), FAINTEST);
        const bool gains = share > WORTHWHILE * to;
        if (gains) to = share;
        return gains;
    };
    const auto visit_row = [&](int i) {
        if (rows[i] < enough) for_terms(i, [&](int j, double term) { pass(unknowns[j], rows[i], i, term); });
        for_terms(i, [&](int j, double term) { pass(rows[i], unknowns[j], i, term); });
    };
    for (int i = 0; i < n; ++i)
        rows[i] = constants[i] > 0 ? constants[i] / std::max(terms[i], constants[i]) : 0;
    // On a mesh in its own order, a sweep each way leaves little for the queue and its transposed links.
    for (int i = 0; i < n; ++i) visit_row(i);
    for (int i = n - 1; i >= 0; --i)
        if (rows[i] < enough) visit_row(i);

    std::vector<size_t> starts(n + 2);
    for (int i = 0; i < n; ++i)
        if (rows[i] < enough) for_terms(i, [&](int j, double) { ++starts[j + 2]; });
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<std::pair<int, double>> links(starts.back());
    for (int i = 0; i < n; ++i)
        if (rows[i] < enough) for_terms(i, [&](int j, double term) { links[starts[j + 1]++] = {i, term}; });

    std::deque<int> queue;
    std::vector<bool> is_queued(n);
    const auto enqueue = [&](int j) {
        if (unknowns[j] == 0 || starts[j] == starts[j + 1] || is_queued[j]) return;
        is_queued[j] = true;
        queue.push_back(j);
    };
    for (int j = 0; j < n; ++j) enqueue(j);
    for (; !queue.empty(); queue.pop_front()) {
        const int from = queue.front();
        is_queued[from] = false;
        for (size_t k = starts[from]; k < starts[from + 1]; ++k) {
            const int i = links[k].first;
            if (!pass(unknowns[from], rows[i], i, links[k].second)) continue;
            for_terms(i, [&](int j, double term) {
                if (pass(rows[i], unknowns[j], i, term)) enqueue(j);
            });
        }
    }
}

}  // namespace ncp
