"""What a judge is, and the one that is given a `tol`. A judge changes neither the point nor the problem."""

import math
from dataclasses import dataclass

import numpy as np

from ncpcore._run.verdict.rows import Rows
from ncpcore._support.types import Array, Matrix
from ncpcore.result import Test


@dataclass(slots=True)
class Verdict:
    x: Array
    f: Array
    residual: float
    excess: float = math.inf  # the error over what is allowed
    aim: float = 1.0  # the excess at which solvers stop
    test: Test | None = None  # the one that the point passed
    rows: Rows | None = None  # of a near solution that does not pass componentwise
    has_diverged: bool = False

    @property
    def shortfall(self) -> float:
        """The factor by which the error must still fall for solvers to stop."""
        return self.excess / self.aim

    def rank(self) -> tuple[bool, bool, float]:
        """The lower, the better."""
        return self.test is None, self.test == "normwise", self.excess


class Judge:
    """Success is a natural residual of at most `tol`. The default verdict, which has none, overrides this."""

    def __init__(self, tol: float | None) -> None:
        self.tol = tol

    def begin(self, x: Array, f: Array) -> None:
        """Note the starting point."""

    def observe(self, x: Array, jacobian: Matrix) -> None:
        """Note a Jacobian that a solver has computed."""

    def assess(self, x: Array, f: Array, residual: float, *, thorough: bool = False) -> Verdict:
        """Unless `thorough`, a point may be refused on a look that costs little."""
        assert self.tol is not None
        if residual <= self.tol:
            return Verdict(x, f, residual, residual / self.tol if residual else 0.0, test="tol")
        return Verdict(x, f, residual, max(residual / self.tol, 1 + 1e-15) if self.tol else math.inf)

    def review(self, failure: Verdict) -> Verdict:
        """With all that can be said of why the point fails."""
        return failure

    def allowances(self, x: Array, f: Array) -> Array:
        """How far each F_i may be from its sign, at the most, at a point that passes and is as large as x."""
        return np.full(x.size, self.tol)
