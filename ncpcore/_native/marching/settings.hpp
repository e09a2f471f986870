// The numbers that steer the pricer. A width is about a standard deviation of the log spot at the expiry.
// nodes.hpp and rules.hpp have those that define the grids and the integral equation's nodes.
#pragma once

namespace ncp::pricing {

namespace tolerance {
// The default; and as shares of the strike, the tightest of all and the loosest default.
constexpr double DEFAULT_TOL = 1e-3, TIGHTEST = 1e-10, LOOSEST_DEFAULT = 1e-5;
// From this share of `tol` on, an answer passes gradually to the next level.
constexpr double START = 0.7;
}  // namespace tolerance

namespace formula {
constexpr double SHARE = 1e-3;  // of `tol`, within which a formula must provably be to replace the grid
// Below the first deviation, differences on a grid are mostly rounding. Past the second, an option with
// constant terms is as good as perpetual.
constexpr double NEARLY_CERTAIN = 1e-5, LARGEST_DEVIATION = 25;
}  // namespace formula

namespace integral {
constexpr double STRONGEST_DRIFT = 8;  // in deviations; beyond it the integrands have steps
// The error estimate's weights: of the last change in the price, and in delta; of the change before; and of
// the boundary's last terms. bench/price_errors.py checks them, and the next.
constexpr double LAST = 0.6, BY_DELTA = 0.1, EARLIER = 0.05, TAIL = 22;
}  // namespace integral

namespace estimate {
// On grids, the weights of the last change, far from the boundary and near it, which is so many widths; of
// the change before; and of the extrapolation's own correction.
constexpr double LAST = 0.5, LAST_NEAR_BOUNDARY = 1.5, NEAR_BOUNDARY = 0.01, EARLIER = 0.15, CORRECTION = 0.5;
// The least error on the coarsest grid, as a share of the price; and where boundaries hop from node to node.
constexpr double LEAST_SHARE = 6e-4, HOPPING_SHARE = 3e-4;
// Jumps whose sizes spread by less than this share of a level's width count as being of one size.
constexpr double SHARP = 0.1;
}  // namespace estimate

namespace grid {
// The grid is widened for dividends until it holds so many deviations of what they leave of the spot.
constexpr double DIVIDEND_DEVIATIONS = 3.5;
// A model gets outer nodes, up to a limit, until the chance to pass them is RARE.
constexpr double RARE = 1e-8;
constexpr int MOST_OUTER_NODES = 60;
// Close to today the spot has spread so little, beside this share of the grid, that the grid narrows to it.
constexpr double NARROW = 0.6;
}  // namespace grid

namespace stepping {
constexpr double COARSEST_STEPS = 14;  // which each level doubles, as it does the nodes
constexpr double STEPS_A_JUMP =
    3;  // the jumps are explicit, which is stable for up to about one in two steps
// Steps are spread mostly by variance, and this much by time, since exercise goes on where there is none.
constexpr double BY_TIME = 0.2;
// Steps are short at a stage's start, where the values have a kink, and at its end. Ahead of a dividend, a
// put's exercise region can open within the last few steps to today; and a smile may grow ever steeper
// towards today.
constexpr double END_CLUSTERING = 0.9, BEFORE_AN_EVENT = 1.8, INTO_A_SMILE = 2;
constexpr double LARGEST_RATIO =
    4;  // after a longer step than this, relative to the last, BDF2 starts afresh
// The best time to exercise may be just at a knot where a rate steps, or a volatility is multiplied, by more.
constexpr double LARGE_STEP = 0.01, LARGE_RATIO = 1.2;
// A rate's knot counts only if what waiting loses falls below MOST_KEPT of itself, within so many DEVIATIONS.
constexpr double DEVIATIONS = 5, MOST_KEPT = 0.6;
}  // namespace stepping

namespace greeks {
// The accuracy wanted: a share of the Greek, or at least one of the strike.
constexpr double SHARE = 0.01, FLOOR = 1e-4;
// How far two grids may differ, in units of that. The extrapolation's error is about a fifth of the
// difference, but the two coarsest may agree by chance. So may any two where a put's delta shows it
// NEARLY_EXERCISED.
constexpr double COARSEST = 0.5, LATER = 3.5, NEARLY_EXERCISED = -0.97;
constexpr int FINEST = 4;  // each level costs four times the last
}  // namespace greeks

namespace implied {
constexpr double USUAL = 0.3;  // the volatility from which the first guess is sought
// The accuracy of the search on the coarse grids, and then on the full price.
constexpr double ROUGH = 3e-4, FINE = 1e-5;
// After PATIENCE secant steps every other one bisects, so that the search must end.
constexpr int MOST_STEPS = 100, PATIENCE = 8;
constexpr double LEFT = 0.03;  // what a step leaves of the error, at the most, with a slope from further away
}  // namespace implied

namespace ladder {
// As for one price. But the rungs do not all agree by chance, so the last change counts for more.
constexpr double LAST = 0.7, CORRECTION = 0.2;
}  // namespace ladder

}  // namespace ncp::pricing
