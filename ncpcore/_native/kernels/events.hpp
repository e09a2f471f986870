// What happens to an option's values between two stages: a dividend, or a chance to exercise.
#pragma once
#include "common/march.hpp"
#include "elementary.hpp"

namespace {

// One vector of options along the grid, in an array that interleaves several.
template <int G>
struct Column {
    vec* first;
    vec& operator[](int i) const { return first[i * G]; }
};

// u = max(u, other(i)), corrected so that the error from a kink does not depend on where it falls.
//
// The kink is averaged over a cell on each side of a node. That leaves an error which extrapolation removes,
// has two derivatives as the kink moves, and never lowers a value.
template <int G, class Other>
void take_maximum(int n, Column<G> u, Other other) {
    vec here = u[0] - other(0), before = here;
    for (int i = 0; i < n; ++i) {
        const vec next = i + 1 < n ? u[i + 1] - other(i + 1) : here;
        u[i] = max(u[i], other(i));
        if (any_below(before * next, vec{})) {
            const vec left = abs(here - before), right = abs(next - here);
            const vec over_a_cell = 2.0 * left * (right / (left + right + 1e-300));
            const vec nearness = positive(1.0 - abs(here) / (over_a_cell + 1e-300));
            u[i] += before * next < 0.0 ? over_a_cell * nearness * nearness * nearness * (1.0 / 6) : vec{};
        }
        before = here;
        here = next;
    }
}

// The quartic through five nodes from `first` on, by divided differences.
template <int G>
INLINE vec quartic(const ncp::Timetable& table, int first, Column<G> values, vec at) {
    vec d[5];
    for (int k = 0; k < 5; ++k) d[k] = values[first + k];
#pragma GCC unroll 4
    for (int order = 1; order < 5; ++order)
        for (int k = 4; k >= order; --k)
            d[k] = (d[k] - d[k - 1]) * table.differences[4 * (first + k - order) + order - 1];
    vec sum = d[4];
    for (int k = 3; k >= 0; --k) sum = sum * (at - table.x[first + k]) + d[k];
    return sum;
}

struct Dividend {
    vec sign, drop, shift;
    vec width_before, width_after;
    vec worthless;  // u at x = -infinity
};

// From the values `after` a dividend to those `before` it, on the grid with that `shape`.
//
// Each node takes the stencil at the nearer end of the cell that it lands in. The grid follows the dividend
// at its middle, so most lanes land in one cell and are served together.
template <int G>
void undo_dividend(const ncp::Timetable& table, const Dividend& d, Column<G> shape, Column<G> after,
                   Column<G> before) {
    const int n = table.nodes;
    const double* x = table.x;
    const vec stretch = d.width_before / d.width_after, per_width = d.sign / d.width_after;
    int cell = 0;
    for (int i = 0; i < n; ++i) {
        const vec left = max(1.0 - d.drop * (d.sign > 0.0 ? shape[n - 1 - i] : shape[i]), all(1e-300));
        const vec at = stretch * x[i] + (log(left) - d.shift) * per_width;
        vec value = after[n - 1];
        if (any_below(at, all(x[0])))
            value = at < x[0] ? d.worthless +
                                    (after[0] - d.worthless) * decay(min((at - x[0]) * d.width_after, vec{}))
                              : value;
        // Lanes that have their values are moved past the grid's end.
        const vec end = all(x[n - 1]);
        for (vec open = at >= x[0] ? at : end; any_below(open, end);) {
            const double lowest = -lane_max(-open);
            while (x[cell] > lowest) --cell;
            while (x[cell + 1] <= lowest) ++cell;
            const int middle = cell < i ? cell + 1 : cell, first = middle < 2       ? 0
                                                                   : middle > n - 3 ? n - 5
                                                                                    : middle - 2;
            const auto is_served = open < x[(middle == i && i < n - 1 ? i : cell) + 1];
            value = is_served ? quartic(table, first, after, at) : value;
            open = is_served ? end : open;
        }
        // A call is valued in shares, of which the dividend leaves fewer.
        before[i] = positive(d.sign > 0.0 ? value : value * left);
    }
}

}  // namespace
