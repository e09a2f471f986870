"""The numbers that steer `Auto`'s choices, each with its reason."""

# Up to this size a sparse LCP is pivoted on a dense copy, of 8 MB at most. Above it, multigrid pays.
LARGEST_PIVOTED = 1000
# Below this size a hierarchy has a single level, and pivoting is faster.
SMALLEST_MULTILEVEL = 150
# Positive entries off the diagonal, over the negative ones, that classical multigrid still copes with.
POSITIVE_SHARE = 0.1
# Beyond this share the signs are as good as random. Plates and high-order elements stay below it.
MIXED_SHARE = 0.6
# Condensation leaves a dense matrix on the bounded unknowns: 128 MB at most, and small beside the rest.
MOST_CONDENSED, LARGEST_CONDENSED_SHARE = 4000, 0.1
# Lemke's method takes about n pivots of n^2 operations each: a few seconds at this size.
LARGEST_FOR_LEMKE = 1500
# Larger problems get neither a second scaling nor random restarts: each would cost a whole solve.
LARGEST_RETRIED = 5000
# Up to this size a restart takes milliseconds, so there are many; above it, a few.
LARGEST_OFTEN_RESTARTED, MANY_RESTARTS, FEW_RESTARTS = 100, 30, 5
# A residual below this share of F's terms is rounding, which no other method would lower.
ROUNDING = 4e-16
# Sweeps diverge where a row's skew entries outweigh its diagonal.
SKEW_SHARE = 1.0
# Up to this size a try at block pivoting costs less than looking at the diagonal would save.
LARGEST_PIVOTED_BLINDLY = 30
# Above this size, with zeros on the diagonal, a failed try at pivoting costs more than the interior point.
LARGEST_SADDLE_PIVOTED_FIRST = 300
# Above this size, other methods would spend many solves' time on digits that the interior point lacks.
LARGEST_POLISHED = 50
# Up to these sizes dense Newton steps cost less than the interior point's set-up; for an algebraic model,
# less than sparse steps through Python.
LARGEST_SMALL_LCP, LARGEST_SMALL_ON_CONES, LARGEST_SMALL_MODEL = 50, 30, 300
# The mean asymmetry of a Jacobian's rows up to which F counts as a gradient. Differences stay below it.
GRADIENT_ASYMMETRY = 1e-4
# Convection is symmetric too under wider factors than these, but its energy is then blind to most rows.
WIDEST_WEIGHTS = 1e12
# A start's zeros may hide the mirrors of some constraints' entries, but not of more than this share.
UNPAIRED_SHARE = 0.5
# From this share of zeros on its diagonal, a dense Jacobian is singular on too many active sets.
CONSTRAINT_SHARE = 0.1
# Up to this size, a product for each column at every step costs less than an unpreconditioned Krylov solve.
LARGEST_WRITTEN_JACOBIAN = 500
