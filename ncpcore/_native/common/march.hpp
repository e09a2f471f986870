// What the option kernels are handed. Plain data, since each instruction set compiles them on its own.
//
// Every option is brought to the form of a put, on a grid x that moves with the drift and whose ends do not
// diffuse: u_s = u_xx / 2, with u >= level(s) - slope(s) exp(width x). Options that share their steps in s
// then share the factors of each step, whatever their volatilities and rates.
#pragma once
#include <cstddef>

namespace ncp {

// Options marched together. Arrays over them have this many entries in a row.
constexpr int BATCH = 16;
// The scratch that a kernel needs for each node, in doubles.
constexpr int SCRATCH_PER_NODE = 8 * BATCH;

// Variable-step BDF2: (1 - length L) u_new = newer (u - older u_old).
struct TimeStep {
    double length, newer, older;
    double per_clock;     // one over the step in s, or 0
    double ratio, jumps;  // to the step before; and the weight of the jumps' generator
};

// partial_i = scale rhs_i + above partial_(i+1), and then u_i = partial_i + below u_(i-1).
struct Factor {
    double scale, above, below;
};

// Steps without an event. Stages run backwards from the expiry, and the event is at a stage's earlier end.
struct Stage {
    int steps;
    double zoom;  // of the grid's width
    bool pays, allows_exercise;
};

// With two boundaries, only the upper one is placed between the nodes; with ANYWHERE, none is.
enum Exercise { AT_DATES, BELOW_A_BOUNDARY, BETWEEN_BOUNDARIES, ANYWHERE };

// So many rows of the jumps' matrix are stored together, by columns, from `first` up to `end`.
constexpr int JUMP_ROWS = 4;
struct JumpBand {
    int first, end;
    ptrdiff_t start;  // in the matrix
};

struct Timetable {
    int nodes = 0, stage_count = 0;
    const double *x = nullptr, *down = nullptr, *up = nullptr;  // the latter: the neighbours' weights in L
    const double* differences = nullptr;  // for each node, one over its distance to each of the next four
    const Stage* stages = nullptr;
    const TimeStep* steps = nullptr;
    const Factor* factors = nullptr;  // by step and node; null where they would take too much room
    const double* variances =
        nullptr;  // by step and node: multiplies L. With it, L is exact for linear payoffs.
    const double* jump_matrix = nullptr;  // gives the mean value after a jump
    const JumpBand* jump_bands = nullptr;
    Exercise exercise = BELOW_A_BOUNDARY;
};

struct Batch {
    int options;
    const double *signs, *widths;  // 1 for a put and -1 for a call
    // The payoff is level * raised - slope * shape * steepened: a dividend at the expiry moves it.
    const double *raised, *steepened;
    const double *log_levels, *log_slopes;  // a row for the start of each stage, and one for each step
    // A row for each stage: its dividend as a share of the spot at x = 0, and the logarithm by which that
    // falls.
    const double *drops, *shifts;
    double* centre;    // out: u at the middle node and its neighbours, and the jumps' generator there
    double* history;   // out, unless null: the first option's u after each step
    double* profiles;  // out, unless null: a row of u for each node
};

namespace {

// For `count` steps side by side, since each is a chain of divisions.
template <int count>
inline void factor_steps(const Timetable& table, ptrdiff_t first, Factor* factors) {
    const ptrdiff_t n = table.nodes;
    double inherited[count] = {};
    for (ptrdiff_t i = n - 1; i >= 0; --i) {
        for (int k = 0; k < count; ++k) {
            const TimeStep& step = table.steps[first + k];
            const double length = step.length * (table.variances ? table.variances[(first + k) * n + i] : 1);
            const double down = length * table.down[i], up = length * table.up[i];
            const double inverse = 1 / (1 + down + up - up * inherited[k]);
            factors[k * n + i] = {step.newer * inverse, up * inverse, inherited[k] = down * inverse};
        }
    }
}

}  // namespace
}  // namespace ncp
