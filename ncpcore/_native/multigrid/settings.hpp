// The numbers that steer the multigrid method. `_parts/multigrid.py` has those of its Newton steps.
#pragma once
#include <climits>

namespace ncp::amg {

// Those that a caller may set; `ncpcore.MultilevelNewton` describes them.
struct Options {
    double strength = 0.25;
    int most_levels = INT_MAX;
};

// ---- Coarsening ----

constexpr int SMALLEST_LEVEL = 3;  // a few sweeps solve it
// A level that keeps more of the unknowns, or multiplies the entries by more, costs more than it gains.
constexpr double SLOWEST_COARSENING = 0.8;
constexpr int MOST_FILL = 3;
// Sweeps alone converge fast in a row whose other entries sum to under this share of its diagonal. If all but
// one in DOMINANT_SHARE are such, there is no coarser level.
constexpr double DOMINANT = 0.9, DOMINANT_SHARE = 200;
constexpr double ISOLATED_BELOW = 0.1;  // the same share, for a row that needs no coarse correction
// Interpolation keeps so many weights, and none under this share of the largest; more would widen every
// coarser level.
constexpr int MOST_WEIGHTS = 6;
constexpr double NEGLIGIBLE_WEIGHT = 0.15;

// ---- Cycles ----

// A coarse basis function that truncation leaves this share of its energy is out too.
constexpr double VANISHED = 1e-12;
// Truncation makes each level a poorer approximation of the one above. So the first that has under one in so
// many of the top level's entries, and costs little, gets two cycles.
constexpr int CHEAP_LEVEL = 24;
// Coarse operators are kept for a new matrix until its changes reach this share of some level's diagonal.
constexpr double SLIGHT_DRIFT = 0.1;
// Directions that GCR keeps. Each costs two vectors, and most Newton steps take no more cycles.
constexpr int GCR_WINDOW = 3;
// For CG: a direction that conjugation leaves so little of its curvature is rounding.
constexpr double DEPENDENT = 1e-14;

// ---- Steps ----

// A step that raises the energy is divided by STEP_CUT. Below SHORTEST_STEP only the sweeps are left.
constexpr double STEP_CUT = 4, SHORTEST_STEP = 0.01;
// Where the active set has changed, sweeps settle a band of so many layers and at most one in BAND_SHARE
// rows. It is not begun unless there is room for LEAST_BAND rows to each change.
constexpr int BAND_LAYERS = 16, BAND_SHARE = 10, LEAST_BAND = 4;
constexpr double OVER_RELAXATION = 1.5;  // in the band, for a symmetric matrix, whose energy it still lowers
constexpr int BAND_PIECE = 256;          // rows that stay in cache from one sweep to the next

}  // namespace ncp::amg
