"""What a judge is, and the one that is given a `tol`."""

import math
from dataclasses import dataclass

from ncpcore._support.types import Array, Matrix


@dataclass(slots=True)
class Verdict:
    """`excess` is the error over what is allowed, so that at most 1 passes.

    The point is the one that was offered, or a tidier neighbour that did better.
    """

    x: Array
    f: Array
    residual: float
    excess: float


class Judge:
    # Solvers stop at this excess.
    aim = 1.0
    # The residual that passes, where the test is of that kind.
    tol: float | None = None
    # Whether some point was refused because x had run away.
    saw_divergence = False

    @property
    def is_unit_free(self) -> bool:
        return self.tol is None

    def begin(self, x: Array, f: Array) -> None:
        """Note the starting point."""

    def observe(self, x: Array, jacobian: Matrix) -> None:
        """Note a Jacobian that a solver has computed."""

    def assess(self, x: Array, f: Array, residual: float, *, insist: bool = False) -> Verdict:
        """With `insist`, no work is spared that might let the point pass."""
        raise NotImplementedError

    def has_diverged(self, last: Verdict) -> bool:
        """Whether a run that ends in this failure had x running away."""
        return self.saw_divergence

    def equivalent(self, residual: float, excess: float) -> float:
        """The absolute tolerance that gives the same verdict."""
        raise NotImplementedError


class Absolute(Judge):
    tol: float

    def __init__(self, tol: float) -> None:
        self.tol = tol

    def assess(self, x: Array, f: Array, residual: float, *, insist: bool = False) -> Verdict:
        if residual <= self.tol:
            return Verdict(x, f, residual, residual / self.tol if residual else 0.0)
        return Verdict(x, f, residual, max(residual / self.tol, 1 + 1e-15) if self.tol else math.inf)

    def equivalent(self, residual: float, excess: float) -> float:
        return self.tol
