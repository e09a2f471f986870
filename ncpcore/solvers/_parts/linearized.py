"""Josephy's Newton method for a small nonlinear box problem: each step solves the linearised LCP by pivoting.

A step sees the bounds, so it does not crash into them as a projected Newton step can.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledBlockPivoting, CompiledLemke
from ncpcore._run.state import Model
from ncpcore._support import matrices
from ncpcore._support.types import Array
from ncpcore.functions import FischerBurmeister
from ncpcore.line_search import Nonmonotone
from ncpcore.solvers._parts.iteration import Direction, Point, Progress, iterates
from ncpcore.solvers._parts.pivoting import COMPLEMENTARY, MOST_BLOCK_PIVOTS
from ncpcore.solvers._parts.views import Scaled

# Shifts of the Jacobian, as multiples of the residual. The first keeps x from drifting along a line of
# solutions, such as the ray of an economy's prices; the others make an unsolvable LCP solvable.
SHIFTS = (0.05, 1.0, 30.0)
MOST_STEPS = 30
RULE = Nonmonotone(memory=5)


class Linearized:
    """The merit is that of Fischer and Burmeister, with F times `weights`."""

    def __init__(self, model: Model, weights: Array | float = 1.0) -> None:
        self.model, self.weights, self.function = model, weights, FischerBurmeister()._compiled

    def point(self, z: Array, f: Array | None = None) -> Point:
        region = self.model.region
        x = region.project(z)
        f = self.model.evaluate(x) if f is None else f
        return Point(x, self.function.box_equation(x, self.weights * f, region.lower, region.upper)[1], x, f)

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        region, n = self.model.region, point.x.size
        jacobian = self.model.jacobian(point.x, point.f)
        if not isinstance(jacobian, np.ndarray):
            return
        # The unknown is the step, so that nothing cancels near a solution.
        lower, upper = region.lower - point.x, region.upper - point.x
        for share in SHIFTS:
            shift = share * min(math.sqrt(point.merit), 1.0)
            data = CompiledMatrix(matrices.shifted(jacobian, shift)), point.f, lower, upper
            end, _, d = CompiledBlockPivoting(*data, np.zeros(n)).advance(MOST_BLOCK_PIVOTS)
            if end != COMPLEMENTARY:
                end, _, d = CompiledLemke(*data, np.ones(n)).advance(20 * n)
            if end == COMPLEMENTARY:
                yield Direction(d, RULE.sigma * point.merit)


def linearized_newton(model: Scaled) -> None:
    method, progress = Linearized(model), Progress(10)
    steps = iterates(method, method.point(model.x0, model.f0), RULE._reference(), RULE.beta, 1e-3)
    for point, step in itertools.islice(steps, MOST_STEPS):
        model.accept(point.x, point.f, point.merit, step)
        progress.note(point.merit)
