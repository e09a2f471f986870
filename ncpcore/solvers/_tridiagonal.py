"""A direct method for diffusions on a line, whose unknowns may come in any order."""

import itertools
from dataclasses import dataclass

import numpy as np

from ncpcore._native.pivoting import CompiledTridiagonal
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.types import Indices, Sparse
from ncpcore.solvers._base import Solver


@dataclass(frozen=True)
class TridiagonalPivoting(Solver):
    """For an LCP with bounds whose sparse M is tridiagonal in some order, and best an M-matrix.

    A step is one elimination, in which a free boundary moves as far as it must.
    """

    name = "tridiagonal pivoting"
    max_iter = 100

    def check(self, run: Run) -> None:
        M = self._require_explicit_lcp(run).M
        if isinstance(M, np.ndarray) or tridiagonal_order(M) is None:
            self._refuse(run, "an LCP whose sparse M is tridiagonal in some order")

    def solve(self, run: Run) -> None:
        problem = self._require_explicit_lcp(run)
        order = tridiagonal_order(problem.M)
        assert order is not None
        place, rows, bands = np.argsort(order), matrices.row_of_entries(problem.M), np.zeros((run.n, 3))
        bands[place[rows], 1 + place[problem.M.indices] - place[rows]] = problem.M.data
        method = CompiledTridiagonal(
            bands, *(own[order] for own in (problem.q, run.lower, run.upper, run.x0))
        )
        quiet_rounds = 0
        for count in itertools.count():
            changes, x = method.round(count % 2 == 1)
            if not np.isfinite(x).all():
                raise Stall("the elimination broke down")
            run.accept(x[place])
            # A round sees the unknowns ahead as the last one left them, so one quiet round proves nothing.
            if (quiet_rounds := 0 if changes else quiet_rounds + 1) == 2:
                raise Stall("the active set has settled, but no more digits are to be had")


def tridiagonal_order(matrix: Sparse) -> Indices | None:
    n = matrix.shape[0]
    if matrix.nnz > 3 * n:
        return None
    rows = matrices.row_of_entries(matrix)
    if np.abs(rows - matrix.indices).max(initial=0) <= 1:
        return np.arange(n)
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    links = matrices.with_entries(matrix, np.ones(matrix.nnz))
    order = reverse_cuthill_mckee(matrices.canonical(links + links.T), symmetric_mode=True)
    place = np.argsort(order)
    return order if np.abs(place[rows] - place[matrix.indices]).max() <= 1 else None
