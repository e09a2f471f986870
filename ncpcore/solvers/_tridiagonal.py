"""A direct method for diffusions on a line, whose unknowns may come in any order."""

import itertools
from dataclasses import dataclass

import numpy as np

from ncpcore._native.pivoting import CompiledTridiagonal
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices, Sparse
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.diagnosis import Diagnosis


@dataclass(frozen=True)
class TridiagonalPivoting(Solver):
    """For an LCP with bounds whose sparse M is tridiagonal in some order, and best an M-matrix.

    A step is one elimination, in which a free boundary moves as far as it must.
    """

    name = "tridiagonal pivoting"
    max_iter = 100

    def check(self, run: Run) -> None:
        self._require_explicit_lcp(run)
        if Diagnosis.of(run).line_order is None:
            self._refuse(run, "an LCP whose sparse M is tridiagonal in some order")

    def solve(self, run: Run) -> None:
        problem, order = self._require_explicit_lcp(run), Diagnosis.of(run).line_order
        assert order is not None
        if "bands" not in (known := run.memory.facts_of(problem.M)):
            known["bands"] = _bands(problem.M, order)
        place, bands = known["bands"]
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


def _bands(matrix: Sparse, order: Indices) -> tuple[Indices, Array]:
    """Each unknown's place on the line, and the three entries of each row there."""
    place, rows, bands = np.argsort(order), matrices.row_of_entries(matrix), np.zeros((order.size, 3))
    bands[place[rows], 1 + place[matrix.indices] - place[rows]] = matrix.data
    return place, bands
