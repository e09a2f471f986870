"""Josephy's Newton method for a nonlinear box problem: each step solves the linearised LCP.

A dense one is solved by pivoting, and a sparse one by active sets and the interior-point method.
A step sees the bounds, so it does not crash into them as a projected Newton step can.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledBlockPivoting, CompiledLemke, PivotEnd
from ncpcore._run.endings import Finished, Stall
from ncpcore._run.maps import LinearMap
from ncpcore._run.state import Model, Run
from ncpcore._support import matrices
from ncpcore._support.types import Array, Sparse
from ncpcore.functions import FischerBurmeister, NCPFunction
from ncpcore.line_search import LineSearch, Nonmonotone, _as_line_search
from ncpcore.problems import LCP
from ncpcore.solvers._base import Solver, check_exact_function
from ncpcore.solvers._parts.interior import interior_point
from ncpcore.solvers._parts.iteration import Direction, Point, Progress, iterates
from ncpcore.solvers._parts.pivoting import MOST_BLOCK_PIVOTS
from ncpcore.solvers._parts.views import Scaled, with_rescaling

# Shifts of the Jacobian, as multiples of the residual. The first keeps x from drifting along a line of
# solutions, such as the ray of an economy's prices; the others make an unsolvable LCP solvable.
SHIFTS = (0.05, 1.0, 30.0)
# Between two scalings.
MOST_STEPS = 30
# A sparse LCP is solved to this share of the residual, within so many steps.
FORCING, MOST_INNER_STEPS = 1e-4, 50


@dataclass(frozen=True)
class LinearizedNewton(Solver):
    """Josephy's method, for a problem with bounds or a GCP. The Jacobian must be dense or sparse.

    The `function` gives only the merit for the `line_search`.
    """

    function: NCPFunction = field(default_factory=FischerBurmeister)
    line_search: LineSearch | str = field(default_factory=lambda: Nonmonotone(memory=5))

    name = "linearized Newton"
    max_iter = 180

    def __post_init__(self) -> None:
        check_exact_function(self.function)
        _as_line_search(self.line_search)

    def check(self, run: Run) -> None:
        if not run.region.is_box or (run.map.linear is not None and run.map.linear._compiled is None):
            self._refuse(run, "a problem with bounds and an explicit matrix")

    def solve(self, run: Run) -> None:
        with_rescaling(run, "largest", self._iterate)

    def _iterate(self, model: Scaled) -> None:
        method, progress = Linearized(model, self.function), Progress(10)
        steps = iterates(method, method.point(model.x0, model.f0), _as_line_search(self.line_search), 1e-3)
        for point, step in itertools.islice(steps, MOST_STEPS):
            model.accept(point.x, point.f, point.merit, step)
            progress.note(point.merit)


class Linearized:
    """The merit is that of the function, with F times `weights`."""

    def __init__(self, model: Model, function: NCPFunction, weights: Array | float = 1.0) -> None:
        self.model, self.weights, self.function = model, weights, function._compiled

    def point(self, z: Array, f: Array | None = None) -> Point:
        region = self.model.region
        x = region.project(z)
        f = self.model.evaluate(x) if f is None else f
        return Point(x, self.function.box_equation(x, self.weights * f, region.lower, region.upper)[1], x, f)

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        region, jacobian = self.model.region, self.model.jacobian(point.x, point.f)
        if matrices.is_operator(jacobian) or not np.isfinite(matrices.entries(jacobian)).all():
            return
        # The unknown is the step, so that nothing cancels near a solution.
        lower, upper = region.lower - point.x, region.upper - point.x
        solve = _pivoted_step if isinstance(jacobian, np.ndarray) else self._sparse_step
        for share in SHIFTS:
            shift = share * min(math.sqrt(point.merit), 1.0)
            if (d := solve(matrices.shifted(jacobian, shift), point.f, lower, upper)) is not None:
                yield Direction(d, point.merit)

    def _sparse_step(self, matrix: Sparse, f: Array, lower: Array, upper: Array) -> Array | None:
        view, zero = LinearMap(LCP(matrix, f, lower=lower, upper=upper)), np.zeros(f.size)
        # With a tol, the memory holds nothing of the matrix but its analysis.
        inner = Run(view, self.model.memory, tol=FORCING * view.residual(zero, f), max_iter=MOST_INNER_STEPS)
        with contextlib.suppress(Finished, Stall):
            inner.begin(zero, f)
            interior_point(inner, from_start=True)
        return inner.best.x if inner.best.test else None


def _pivoted_step(matrix: Array, f: Array, lower: Array, upper: Array) -> Array | None:
    data, n = (CompiledMatrix(matrix), f, lower, upper), f.size
    end, _, d = CompiledBlockPivoting(*data, np.zeros(n)).advance(MOST_BLOCK_PIVOTS)
    if end != PivotEnd.COMPLEMENTARY:
        end, _, d = CompiledLemke(*data, np.ones(n)).advance(20 * n)
    return d if end == PivotEnd.COMPLEMENTARY else None
