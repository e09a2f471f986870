"""Other forms of a run's problem. Each reports its iterates to the run, in the run's own terms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Model, Run
from ncpcore._run.verdict.judge import Verdict
from ncpcore._sets import Region
from ncpcore._support import matrices
from ncpcore._support.types import Array, Matrix
from ncpcore.solvers._parts.scaling import scale_factors

# A sparse problem this small is faster through dense LAPACK, at a few hundred kilobytes.
LARGEST_MADE_DENSE = 200
# A nonlinear problem is scaled again, at most so often, where a method has cut the residual by this factor.
MOST_SCALINGS, RESCALING_GAIN = 6, 0.1


class _View:
    """Remembers its latest evaluations, to hand the outer model exactly the values that it produced."""

    region: Region

    def __init__(self, outer: Model) -> None:
        self.outer, self.is_linear, self.memory = outer, outer.is_linear, outer.memory
        self._recent: list[tuple[Array, Array, Array]] = []

    def outward(self, x: Array) -> Array:
        return x

    def _inward(self, x: Array, outer_f: Array) -> Array:
        raise NotImplementedError

    def _remember(self, x: Array, outer_x: Array, outer_f: Array) -> Array:
        f = self._inward(x, outer_f)
        self._recent = [(f, outer_x, outer_f), *self._recent[:2]]
        return f

    def evaluate(self, x: Array) -> Array:
        outer_x = self.outward(x)
        return self._remember(x, outer_x, self.outer.evaluate(outer_x))

    def outer_point(self, x: Array, f: Array) -> tuple[Array, Array]:
        for known, outer_x, outer_f in self._recent:
            if known is f:
                return outer_x, outer_f
        outer_x = self.outward(x)
        return outer_x, self.outer.evaluate(outer_x)

    def assess(self, x: Array, f: Array) -> Verdict:
        return self.outer.assess(*self.outer_point(x, f))

    def accept(
        self, x: Array, f: Array, merit: float = math.nan, step: float = math.nan, *, may_finish: bool = True
    ) -> float:
        return self.outer.accept(*self.outer_point(x, f), merit, step, may_finish=may_finish)


class Scaled(_View):
    """The problem without its fixed variables, equilibrated at a point by powers of two, which is exact."""

    def __init__(self, run: Run, x: Array, f: Array, kind: str) -> None:
        super().__init__(run)
        region, self.template = run.region, x
        self.kept = np.flatnonzero(region.lower < region.upper)
        region = region.restricted(self.kept)
        matrix = self._reduced(run.jacobian(x, f))
        self.rows, self.columns = scale_factors(kind, matrix, region, x[self.kept], f[self.kept])
        self.region = region.scaled(self.columns)
        self.x0 = x[self.kept] / self.columns
        self.f0 = self._remember(self.x0, x, f)
        self.first_jacobian = matrices.scaled(matrix, self.rows, self.columns)

    def _reduced(self, matrix: Matrix) -> Matrix:
        if self.kept.size < self.template.size:
            matrix = matrices.submatrix(matrix, self.kept)
        return (
            matrix.toarray()
            if self.kept.size <= LARGEST_MADE_DENSE and hasattr(matrix, "toarray")
            else matrix
        )

    def outward(self, x: Array) -> Array:
        if self.kept.size == self.template.size:
            return x * self.columns
        full = self.template.copy()
        full[self.kept] = x * self.columns
        return full

    def _inward(self, x: Array, outer_f: Array) -> Array:
        return self.rows * (outer_f if self.kept.size == outer_f.size else outer_f[self.kept])

    def jacobian(self, x: Array, f: Array) -> Matrix:
        if self.is_linear or f is self.f0:
            return self.first_jacobian
        return matrices.scaled(
            self._reduced(self.outer.jacobian(*self.outer_point(x, f))), self.rows, self.columns
        )


def scaled_view(run: Run, kind: str) -> Scaled:
    """At the run's start."""
    if kind not in run.views:
        run.views[kind] = Scaled(run, run.x0, run.f0, kind)
    return run.views[kind]


def with_rescaling(run: Run, kind: str, method: Callable[[Scaled], None]) -> None:
    """A scaling taken at a distant start misleads, so after real progress it is taken again."""
    model = scaled_view(run, kind)
    for _ in range(MOST_SCALINGS):
        before = run.best.residual
        try:
            method(model)
        except Stall:
            if run.is_linear or run.steps_left <= 0 or run.best.residual > RESCALING_GAIN * before:
                raise
        model = Scaled(run, run.best.x, run.best.f, "largest")
    raise Stall(f"{MOST_SCALINGS} scalings in turn did not suffice")


class SubproblemSolved(Exception):
    def __init__(self, x: Array) -> None:
        self.x = x


class Proximal(_View):
    """F(x) + weight (x - centre), which is monotone for a large enough weight.

    Raises `SubproblemSolved` once its own residual is a small share of the distance moved. In units
    that were chosen on a plateau of F, rounding can prevent that, so a fall by ten digits will do as well.
    """

    def __init__(self, outer: Model, centre: Array, weight: float) -> None:
        super().__init__(outer)
        self.region, self.centre, self.weight = outer.region, centre, weight
        self.enough = 0.0

    def start(self) -> Array:
        """F at the centre."""
        f = self.evaluate(self.centre)
        self.enough = 1e-10 * self.region.residual(self.centre, f)
        return f

    def _inward(self, x: Array, outer_f: Array) -> Array:
        return outer_f + self.weight * (x - self.centre)

    def jacobian(self, x: Array, f: Array) -> Matrix:
        return matrices.shifted(self.outer.jacobian(*self.outer_point(x, f)), self.weight)

    def accept(self, x: Array, f: Array, *arguments: Any, **options: Any) -> float:
        shortfall = super().accept(x, f, *arguments, **options)
        by_distance = 0.1 * min(self.weight, 1.0) * np.abs(x - self.centre).max()
        if self.region.residual(x, f) <= max(by_distance, self.enough):
            raise SubproblemSolved(x)
        return shortfall
