// The splitting of common/splitting.hpp for several claims on one grid, and the events between its stages.
#pragma once
#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "common/splitting.hpp"
#include "common/storage.hpp"
#include "common/threaded.hpp"

namespace ncp {

// The values of one claim, by node and line. The spots rise or fall.
struct Sheet {
    int nodes, lines;
    const double* spots;
    double* values;

    double* row(int i) const { return values + ptrdiff_t(i) * lines; }
};

// The history is by claim, step, node and line.
inline void split_all(const Machine& machine, const SplitStage& stage, int claims, const double* values,
                      double* history) {
    const ptrdiff_t size = ptrdiff_t(stage.node_count) * stage.line_count;
    const ptrdiff_t each = split_scratch(stage.node_count, stage.line_count);
    const int threads = size * stage.step_count < 2e4 ? 1 : std::min(machine.threads, claims);
    Buffer<double> scratch(each * threads);
    for_tasks_of_members(claims, threads, [&](ptrdiff_t k, int member) {
        machine.kernels->split(stage, values + k * size, history + k * size * stage.kept_steps,
                               &scratch[each * member]);
    });
}

// The larger of the values and a payoff, which may jump at the nodes from `left` to `right`.
//
// Sampling a kink at the fraction f of a cell loses a mass proportional to f^2 - f + 1/6. Adding (f - 1/2)^2
// leaves a constant, which extrapolation removes, and never lowers a value.
inline void exercise_lines(const Sheet& u, const double* left, const double* right) {
    std::vector<double> pending(u.lines, 0.0);
    for (int i = 0; i < u.nodes; ++i) {
        const int before = std::max(i - 1, 0), after = std::min(i + 1, u.nodes - 1);
        const double left_share = (u.spots[i] - u.spots[before]) / (u.spots[after] - u.spots[before]);
        double* const own = u.row(i);
        const double* const next = u.row(after);
        for (int j = 0; j < u.lines; ++j) {
            const double gain = right[i] - own[j], next_gain = left[after] - next[j];
            own[j] += left_share * std::max(left[i] - own[j], 0.0) + (1 - left_share) * std::max(gain, 0.0) +
                      std::exchange(pending[j], 0.0);
            if (after == i || (gain > 0) == (next_gain > 0)) continue;
            const double drop = std::abs(gain - next_gain), fraction = std::abs(gain) / drop;
            const double mass = drop * (fraction - 0.5) * (fraction - 0.5) / 2;
            own[j] += mass * (1 - fraction);
            pending[j] = mass * fraction;
        }
    }
}

// Moves the values at the `targets` to the nodes: by cubics, but by lines beyond the grid and where it is
// so coarse that a cubic would swing.
inline void resample_lines(const Sheet& u, const double* targets) {
    constexpr double WIDEST_RATIO = 2;
    const Buffer<double> old(u.values, u.row(u.nodes));
    const double* s = u.spots;
    const double direction = s[1] > s[0] ? 1 : -1;
    for (int i = 0, cell = 0; i < u.nodes; ++i) {
        const double at = targets[i];
        while (cell < u.nodes - 2 && direction * (at - s[cell + 1]) > 0) ++cell;
        const auto [low, high] = std::minmax(s[cell], s[cell + 1]);
        const int count = at < low || at > high || high > WIDEST_RATIO * low ? 2 : 4;
        const int first = std::clamp(cell + 1 - count / 2, 0, u.nodes - count);
        double* const own = u.row(i);
        std::fill(own, own + u.lines, 0.0);
        for (int k = first; k < first + count; ++k) {
            double weight = 1;
            for (int m = first; m < first + count; ++m)
                if (m != k) weight *= (at - s[m]) / (s[k] - s[m]);
            for (int j = 0; j < u.lines; ++j) own[j] += weight * old[ptrdiff_t(k) * u.lines + j];
        }
    }
}

}  // namespace ncp
