"""Static condensation, for a sparse LCP in which few unknowns have bounds, as in contact problems.

One factorisation eliminates the free unknowns. What is left is a small dense LCP in the Schur complement.
"""

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledBlockPivoting
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Indices
from ncpcore.linalg import LinearSolveError
from ncpcore.linalg._condensed import Condensed
from ncpcore.problems import LCP
from ncpcore.solvers._parts.pivoting import PIVOTING

# Block pivoting that has not settled by now is cycling.
MOST_PIVOTS = 200


def condensed_pivoting(run: Run, problem: LCP, bounded: Indices) -> None:
    """A step is one pass; those after the first only refine."""
    known = run.memory.condensed
    if known is None or not np.array_equal(known.kept, bounded):
        try:
            known = run.memory.condensed = Condensed(problem.M, bounded)
        except LinearSolveError as error:
            raise Stall(str(error)) from None
    sprung, reduced, solve = known.sprung, known.schur, known.solve
    lower, upper = problem.lower[bounded], problem.upper[bounded]
    x, f = run.x0, run.f0
    while True:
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
