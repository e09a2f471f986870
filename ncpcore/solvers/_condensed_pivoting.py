"""Static condensation, for a sparse LCP in which few unknowns have bounds, as in contact problems.

One factorisation eliminates the free unknowns. What is left is a small dense LCP in the Schur complement.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledBlockPivoting, PivotEnd
from ncpcore._run.state import Run
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Indices
from ncpcore.linalg._condensed import Condensed
from ncpcore.problems import LCP
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.diagnosis import Diagnosis
from ncpcore.solvers._parts.pivoting import LARGEST_SPARSE

# Block pivoting that has not settled by now is cycling.
MOST_PIVOTS = 200


@dataclass(frozen=True)
class CondensedPivoting(Solver):
    """For a sparse LCP with a positive diagonal and few bounds: one factorisation, then pivots.

    A step is one pass; those after the first only refine. A `Workspace` keeps the factors.
    """

    name = "condensed pivoting"
    max_iter = 5

    def check(self, run: Run) -> None:
        M, count = self._require_explicit_lcp(run).M, Diagnosis.of(run).bounded.size
        if not (sp.issparse(M) and 0 < count <= min(LARGEST_SPARSE, run.n - 1) and M.diagonal().min() > 0):
            self._refuse(run, "a sparse M with a positive diagonal, and bounds on few of the unknowns")

    def solve(self, run: Run) -> None:
        _condense(run, self._require_explicit_lcp(run), Diagnosis.of(run).bounded)


def _condense(run: Run, problem: LCP, bounded: Indices) -> None:
    known = run.memory.condensed
    if known is None or not np.array_equal(known.kept, bounded):
        known = run.memory.condensed = Condensed(problem.M, bounded)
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
            if end != PivotEnd.PIVOTING:
                break
        load = np.zeros(problem.n)
        load[bounded] = sprung @ (contact - x[bounded]) + carried
        x = x + solve(load) - relaxation
        x[bounded] = contact
        run.accept(x, f := run.evaluate(x))
