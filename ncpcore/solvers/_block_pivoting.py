"""Block principal pivoting, after Judice and Pires. It does not depend on the scaling."""

from dataclasses import dataclass

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledBlockPivoting, PivotEnd
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.pivoting import check_fits_densely, pivot_batch


@dataclass(frozen=True)
class BlockPivoting(Solver):
    """For an LCP with bounds, on a dense copy of M. A step changes the side of all unknowns that are wrong.

    On a P-matrix it mostly settles within ten steps.
    """

    name = "block pivoting"
    max_iter = 1000

    def check(self, run: Run) -> None:
        check_fits_densely(self, self._require_explicit_lcp(run))

    def solve(self, run: Run) -> None:
        problem = self._require_explicit_lcp(run)
        matrix = problem._compiled if type(problem.M) is np.ndarray else CompiledMatrix(problem.M.toarray())
        assert matrix is not None
        method = CompiledBlockPivoting(matrix, problem.q, run.region.lower, run.region.upper, run.x0)
        end = PivotEnd.PIVOTING
        while end == PivotEnd.PIVOTING:
            end, pivots, x = pivot_batch(run, method.advance, run.n**3)
            run.accept(x, run.evaluate(x), steps=pivots)
        raise Stall("block pivoting did not settle")
