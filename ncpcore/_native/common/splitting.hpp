// What the splitting kernel is handed: an obstacle problem on lines of spots S, one for each variance v.
//
//     u_t = (A0 + A1 + A2) u + source,   u >= level * payoff - slope * S
//
// A1 = variance / 2 S^2 d2/dS2 + drift S d/dS acts along the lines, and A2 across them. A0 holds the mixed
// derivative and the jumps. The steps are those of the modified Craig-Sneyd scheme (in 't Hout and Welfert,
// 2009), in which each solve along a line is an LCP.
#pragma once
#include <cstddef>

#include "march.hpp"

namespace ncp {

// The ends of the lines do not move, unless they are barriers.
struct SplitNode {
    double spot, payoff;
    double half_down, half_up;    // the neighbours' weights in S^2 / 2 d2/dS2
    double drift_down, drift_up;  // in S d/dS
    double central;               // of their difference in d/dlog S
    double knock_chance;          // that a jump passes a barrier
};

struct SplitLine {
    double vol;                   // adds to a node's own
    double down, up;              // the neighbouring lines' weights in A2
    double mixed_down, mixed_up;  // in what multiplies d/dlog S
    double damping;               // a variance that is added in the implicit matrix alone
};

struct SplitStep {
    double length, implicit_share;  // a share of 1 damps a kink, at first order
    double drift, level, slope;
    double low_end, high_end;  // u at a barrier, or NaN
    double source;             // for each unit of knock_chance
};

struct SplitStage {
    int node_count, line_count, step_count;
    const SplitNode* nodes;
    const SplitLine* lines;
    const SplitStep* steps;
    const double* vols;   // by step and node; null for zeros, and then there is no drift
    const double* jumps;  // their generator, by rows; or null
    Exercise exercise;
    int kept_steps;  // the last so many are written to the history
};

// In doubles, for vectors of any width.
constexpr ptrdiff_t split_scratch(ptrdiff_t nodes, ptrdiff_t lines) {
    return (4 * nodes + 24) * (lines + 8) + 8 * 8 * nodes;
}

}  // namespace ncp
