// The numbers that steer the interior-point method. method.hpp has the notation.
//
// Sizes are in scaled units, in which the entries of the matrix, x and F are near 1. A relative mu is mu over
// the typical size of x times that of F.
#pragma once
#include "matrix/equilibration.hpp"

namespace ncp::ipm {

// Those that a caller may set; `ncpcore.InteriorPoint` describes them.
struct Options {
    double regularisation = 1e-9;
    double step_fraction = 0.9999;
    int most_correctors = -1;  // negative: by the cost of the factors
    int most_refinements = 8;
};

// Where the best choice differs between bounds and curved cones.
struct BySet {
    double least_margin;  // of the start from the boundary
    double radius;        // on cones, a large x or F also rounds the other's digits away
    // The share of the infeasibility that a step may keep. It bends a cone's path far more than a bound's.
    double most_kept;
    double long_step;  // from this length on, no further corrector is tried
    // Relative mu. A cone's small spectral values, unlike a slack, are lost in the rounding of its large
    // ones.
    double least_mu;
};
constexpr BySet ON_BOUNDS{0.1, 3e3, 0.3, 0.8, 1e-30};
constexpr BySet ON_CONES{1, 300, 0, 0.9, 1e-16};

// ---- Scaling ----

// A few passes centre each line's range of entries; then Ruiz's own bring its largest to 1.
constexpr Equilibration::Rule CENTRING_PASSES{8, 0.4, 2.5, 0.1, true}, RUIZ_PASSES{3, 0.4, 2.5, 0.01};
constexpr double WIDEST_FACTOR = 1e100;  // three of them must multiply without overflow
// A bound beyond this stands for infinity, and would only wreck the start.
constexpr double INFINITE_BOUND = 1e15;
// A part that vanishes at the solution still gets this typical size.
constexpr double LEAST_TYPICAL = 1e-6;
constexpr double ROUNDING = 1e-15;  // of F, for each unit of x

// ---- The start ----

constexpr double START_REGULARISATION = 1e-6;  // only sizes matter there, so the factors may as well be safe
constexpr double FAR_BOUND = 1e3;              // a bound further away says nothing about the size of x
// Mehrotra's: multiples of the worst violation, and of the mean product, by which the start moves inside.
constexpr double VIOLATION_MARGIN = 1.5, PRODUCT_MARGIN = 0.5;
constexpr double MOST_BOX_SHARE = 0.4;  // of its width, by which x moves into a box
// A narrow box gets larger duals, to keep its products near the others', but by no more than this. A bound
// whose margin is below the second share of its slack gets smaller ones.
constexpr double MOST_DUAL_RAISE = 100, DISTANT = 0.1;
constexpr double LEAST_SLACK = 1e-14;  // relative to x, whose rounding would swallow less
constexpr double LEAST_FORCE = 0.1;    // a start that nearly solves a row still needs a dual there

// ---- Restarts, and the Tikhonov term ----

constexpr int MOST_RESTARTS = 2;
// Iterates that outgrow their start begin again so much further out. Beyond AMPLE_START that would cost the
// solution's digits, so the start is then only a share of their size.
constexpr double RESTART_GROWTH = 100, AMPLE_START = 1e6, LEAST_RESTART_SHARE = 0.1;
constexpr double RADIUS_OVER_START = 100;
// If x goes to FAR_OUTSIDE times the radius, the data insist, and it grows by a step. A restart from a
// converged point takes a step back.
constexpr double FAR_OUTSIDE = 30, RADIUS_STEP = 10;
// A stalled run with x at OUTSIDE times the radius may be held back by the term, and goes on with a larger
// one.
constexpr double OUTSIDE = 3, RADIUS_RELIEF = 30;

// ---- The direction ----

// Bounds on sigma. Under the first, mu would outrun the accuracy of the solves.
constexpr double LEAST_CENTRING = 1e-6, MOST_CENTRING = 0.9;
// After a predictor shorter than the inverse of this, its second-order term is far too large, and is damped.
constexpr double SECOND_ORDER_WEIGHT = 5;
// Gondzio's correctors aim at a step longer by AMBITION, with all products between these multiples of their
// target. That target is at least LEAST_TARGET of the mu that the present step gives.
constexpr double AMBITION = 0.25, LOW_PRODUCT = 0.1, HIGH_PRODUCT = 10, LEAST_TARGET = 0.1;
// One is kept if the parts' lengths gain so much together, and the shorter keeps this share.
constexpr double LEAST_GAIN = 0.02, LEAST_SHARE_KEPT = 0.9;
// There is one, and one more for each of these costs of a factorisation, in solves, that is exceeded.
constexpr double CORRECTOR_COSTS[] = {2, 6, 20};
// On bounds and above this cost, many correctors can spare a whole factorisation.
constexpr double DEAR_FACTORS = 50, LONG_STEP_IF_DEAR = 0.99;
constexpr int CORRECTORS_IF_DEAR = 10;

// ---- The step ----

// Mehrotra's rule: the pair that blocks keeps this share of mu, but no step is cut by more than a tenth.
constexpr double BLOCKING_PRODUCT = 0.05, INVERSE_MOST_CUT = 10;
// A point near a curved boundary can hardly turn, so the fraction goes from the first to the sum of these as
// the step nears 1.
constexpr double CONE_FRACTION = 0.8, CONE_FRACTION_BONUS = 0.19;
constexpr double LEAST_CONE_RATE = 0.7;  // steps longer than its inverse need not be told apart
// mu has a second-order term, which a long step can let win. Such a step is cut.
constexpr double MOST_MU_GROWTH = 2, STEP_CUT = 0.7;
constexpr int MOST_STEP_CUTS = 8;
// The parts may take unequal steps while the infeasibility lags behind mu by no more than this.
constexpr double MOST_LAG_IF_SPLIT = 100;

// ---- A nonlinear F ----

// Curvature feeds the infeasibility, and mu must wait for it: sigma is at least this share of its lag.
constexpr double CENTRING_BY_LAG = 0.1;
// At a multiple root x closes in only by the root of mu, and so does what the curvature leaves after a step.
constexpr double ROOT_PACE = 0.1;
// Curvature may undo a step's gain while the lag stays below the first. Else the residual's square must fall
// by the second share of what the step promises.
constexpr double MOST_LAG = 10, SUFFICIENT_DECREASE = 0.1;
// A dual that takes up curvature may raise its pair's product to this multiple of mu.
constexpr double MOST_PRODUCT = 30;

// ---- The linear solves ----

// An error in a solve returns as infeasibility, which should fall as mu does. It may be the largest of: a
// share of the infeasibility; a share of the relative mu, up to a cap; and the rounding of a share of the
// largest x.
constexpr double ERROR_BY_INFEASIBILITY = 0.05, ERROR_BY_MU = 0.01, ERROR_MU_CAP = 1e-2,
                 ERROR_BY_LARGEST = 0.3;
// Below this cost of the factors, in solves, a check costs too much beside them. While errors stay under
// EASY_ERROR of what is wanted, F at the step's end is then the only check.
constexpr double CHEAP_FACTORS = 4, EASY_ERROR = 0.1;
// The regularisation falls by a step where its bias is a step above the rounding, and rises by one where the
// rounding spoils a solve. After useless factors it leaps.
constexpr double REGULARISATION_STEP = 10, REGULARISATION_LEAP = 100;
constexpr double LEAST_REGULARISATION = 1e-14, MOST_REGULARISATION = 1e-6;
// With extended precision the factors are stable at far less: the first amount, and the least.
constexpr double EXTENDED_REGULARISATION = 1e-13, LEAST_EXTENDED_REGULARISATION = 1e-18;
constexpr double WIDEST_PART_WEIGHT = 1e6;  // between one part's regularisation and the nominal one
// Multiples of the wanted error, after refinement: a miss; and one that asks for new factors at once.
constexpr double MISS = 5, BAD_MISS = 100;
constexpr int MISSES_BEFORE_EXTENDING = 2;
constexpr double SOLVE_NOISE = 1e-14;  // of b or x: what even exact factors would leave
// For factors that are only a preconditioner, as of a large semidefinite cone with weights of its own.
constexpr int MOST_KRYLOV_STEPS = 150;

// ---- Endings ----

// The run stalls once none of mu, the infeasibility and the residual has fallen by PROGRESS in so many
// steps.
constexpr double PROGRESS = 0.9;
constexpr int PATIENCE = 15;
// An iterate whose mu and infeasibility sum to less is a solution but for its last digits.
constexpr double CONVERGED = 1e-6;
// The signs of a problem with no solution, or with one far larger than the start. Each is a number of short
// steps in a row: while mu explodes; while the iterate grows; and in any case.
constexpr double SHORT_STEP = 0.2, EXPLODING_MU = 100, GROWING_SIZE = 10;
constexpr int STEPS_IF_EXPLODING = 2, STEPS_IF_GROWING = 5, STEPS_IF_CRAWLING = 12;
// Or an infeasibility above rounding that has not fallen for some steps, and lags far behind mu.
constexpr double JAMMED_LAG = 1e4, JAMMED_INFEASIBILITY = 1e-10;
constexpr int STEPS_IF_LAGGING = 3;

// ---- Polishing ----

// A try costs more than a step. Relative mu: for a first try, once hardly any indicator changes; for one
// however they stand; and for one on cones, which have no indicator. Between two tries it must fall by a
// factor.
constexpr double POLISH_IF_DECIDED = 1e-5, POLISH_ANYWAY = 1e-11, POLISH_ON_CONES = 1e-7, POLISH_AGAIN = 1e-2;
constexpr double FEW_CHANGES = 2, FEW_CHANGES_A_PAIR = 5e-5;
// Errors, as shares of a row's terms: that pass any verdict; that are worth tidying; and that plainly show a
// wrong active set.
constexpr double CLEAN = 1e-12, USABLE = 1e-7, PLAINLY_WRONG = 1e-5;
constexpr double NOISE_MARGIN = 10;  // what is within this factor of the rounding cannot be told from it
// Added to each row's terms, so that rows of mere noise do not count.
constexpr double LEAST_TERMS = 1e-6;
// Both parts now lack their diagonals, which asks for more regularisation than a step does: so many times as
// much, up to a limit that cones always take.
constexpr double POLISHING_RAISE = 100, POLISHING_REGULARISATION = 1e-8;
constexpr double FORCING = 1e-3;  // the share of the residual that a solve may leave

namespace box {
constexpr double DONE = 1e-15;
// Below this relative mu the active set is right, and what fails is the arithmetic.
constexpr double SETTLED_MU = 1e-13;
// Solves with one set of factors go on while each cuts the error by GAIN. From the third, F is computed in
// twice the precision, since the rounding of large rows would otherwise leak into the small ones.
constexpr int MOST_PASSES = 8, PLAIN_PASSES = 2, MOST_REFINEMENTS = 12;
constexpr double GAIN = 4;
// Dependent equations disagree by their rounding, and a firm solve follows that a long way; badly conditioned
// ones need a firmer solve still. So these regularisations are tried last.
constexpr double LAST_REGULARISATIONS[] = {1e-5, 1e-10, 1e-16};
// Of the largest constant: a residual that passes normwise with ease, and one that is worth a verdict.
constexpr double ROUNDING_LEVEL = 1e-13, PROMISING = 1e-11;
// Entries of x below one of these are set to zero, if no row then suffers.
constexpr double NOISE_LEVELS[] = {1e-13, 1e-11, 1e-9, 1e-16};
// An unknown this small is judged as if it had this size.
constexpr double LEAST_UNKNOWN = 1e3 * LEAST_TERMS;
}  // namespace box

namespace cone {
constexpr double DONE = 1e-14;
constexpr double TOL_MARGIN = 0.1;  // the final projection and the verdict have rounding of their own
// Steps with one set of factors go on while each leaves less than QUICK of the residual.
constexpr int MOST_PASSES = 6;
constexpr double QUICK = 0.2, BLOWN_UP = 100;
// For each unit of the residual. It keeps a step from running along nearly free directions.
constexpr double DAMPING = 0.1;
// The smoothing method. From further away than PATH_REACH its path is not found. The root of mu must halve
// within PATH_PATIENCE steps, and the residual may always be LEAST_WIDTH times that root.
constexpr int MOST_PATH_STEPS = 80, PATH_PATIENCE = 12;
constexpr double PATH_REACH = 1e-2, LEAST_WIDTH = 10;
constexpr double ROOT_CUTS[] = {0.01, 0.1, 0.3, 0.6, 0.85};  // tried from the boldest
constexpr double PATH_END = 0.01;                            // of the rounding, or of `tol`
// Where cones shrink gradually to zero, the path bends along nearly free directions. Damping keeps the steps
// off those, and rises by a step for as long as the root cannot be cut.
constexpr double LEAST_DAMPING = 1e-9, MOST_DAMPING = 1e-4, DAMPING_STEP = 10;
constexpr double SHORTEST_RECENTRING = 1e-3;
}  // namespace cone

}  // namespace ncp::ipm
