"""Projected successive over-relaxation (Cryer): x_i <- clip(x_i - omega F_i / M_ii), for each i in turn."""

import math
from dataclasses import dataclass

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore.solvers._base import Solver, UnsupportedProblem


@dataclass(frozen=True)
class ProjectedSOR(Solver):
    """Sweeps for an LCP with bounds and a positive diagonal; an iteration is one sweep.

    Converges for a symmetric positive definite M with any `omega` in (0, 2), slowly on fine meshes.
    """

    omega: float = 1.0

    name = "projected SOR"

    def __post_init__(self) -> None:
        validate.fields(self, omega="(0, 2)")

    def check(self, run: Run) -> None:
        problem = self._require_explicit_lcp(run)
        bad = np.flatnonzero((problem.M.diagonal() <= 0) & (problem.lower < problem.upper))
        if bad.size:
            raise UnsupportedProblem(
                f"solver ProjectedSOR needs a positive diagonal, but M[{bad[0]}, "
                f"{bad[0]}] is not; use Auto or Lemke"
            )

    def solve(self, run: Run) -> None:
        problem, x = self._require_explicit_lcp(run), run.x0
        assert problem._compiled is not None
        steps = np.where(problem.lower < problem.upper, self.omega / problem.M.diagonal(), 0)
        while True:
            previous, x = x, x.copy()
            problem._compiled.projected_sweep(steps, problem.q, problem.lower, problem.upper, x)
            f = run.evaluate(x)
            if not np.isfinite(f).all():
                raise Stall("the sweeps diverged; they need a positive definite or diagonally dominant M")
            run.accept(x, f)
            if np.abs(x - previous).max() <= 2e-16 * np.abs(x).min(initial=math.inf, where=x != previous):
                raise Stall("the sweeps no longer change x")
