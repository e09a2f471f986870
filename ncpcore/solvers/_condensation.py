"""Static condensation, for a sparse LCP in which few unknowns have bounds, as in contact problems.

One factorisation eliminates the free unknowns. What is left is a small dense LCP in the Schur complement.
"""

import numpy as np

from ncpcore import _matrices
from ncpcore._endings import Stall, check_time
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledBlockPivoting
from ncpcore._run import Run
from ncpcore._types import Indices
from ncpcore.linalg import LinearSolveError
from ncpcore.linalg._frontal import schur_complement
from ncpcore.problems import LCP
from ncpcore.solvers._lemke import PIVOTING

MOST_BOUNDED, LARGEST_SHARE = 4000, 0.1
MOST_PIVOTS, PASSES = 200, 3


def bounded_unknowns(problem: LCP) -> Indices | None:
    """The unknowns with a bound, if they are few."""
    bounded = np.flatnonzero(np.isfinite(problem.lower) | np.isfinite(problem.upper))
    return bounded if 0 < bounded.size <= min(MOST_BOUNDED, LARGEST_SHARE * problem.n) else None


def condensed_pivoting(run: Run, problem: LCP, bounded: Indices) -> None:
    known = run.memory.get("condensed")
    if known is None or known[0] is not problem.M or not np.array_equal(known[1], bounded):
        # Springs on the bounded unknowns hold a body that only the contact supports.
        springs = np.zeros(problem.n)
        springs[bounded] = _matrices.row_sizes(problem.M)[bounded]
        try:
            known = (
                problem.M,
                bounded,
                springs[bounded],
                *schur_complement(_matrices.shifted(problem.M, springs), bounded),
            )
        except LinearSolveError as error:
            raise Stall(str(error)) from None
        run.memory["condensed"] = known
    _, _, stiffness, sprung, solve = known
    reduced, lower, upper = sprung - np.diag(stiffness), problem.lower[bounded], problem.upper[bounded]
    x, f = run.x0, run.f0
    for _ in range(PASSES):  # the later ones only refine
        interior_residual = f.copy()
        interior_residual[bounded] = 0
        relaxation = solve(interior_residual)
        carried = sprung @ relaxation[bounded]
        q = f[bounded] + carried - reduced @ x[bounded]
        method = CompiledBlockPivoting(CompiledMatrix(reduced), q, lower, upper, x[bounded])
        for _ in range(MOST_PIVOTS):
            check_time()
            end, _, contact = method.advance(1)
            if end != PIVOTING:
                break
        load = np.zeros(problem.n)
        load[bounded] = sprung @ (contact - x[bounded]) + carried
        x = x + solve(load) - relaxation
        x[bounded] = contact
        run.accept(x, f := run.evaluate(x))
    raise Stall("pivoting on the condensed problem did not settle")
