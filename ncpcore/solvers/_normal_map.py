"""Newton methods on Robinson's normal map, which evaluate F only inside the set.

With x = P(z, mu) the smoothed projection, H = F(x) + mu^2 (x - x0) + z - x. For mu > 0 this is a
smoothing method after Qi, Sun and Zhou, whose Tikhonov term keeps rank-deficient systems solvable.
For mu = 0 it is the active-set method, whose points hold their bounds exactly.
"""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Model, Run
from ncpcore._sets.spectral import BlockMap
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.linalg._newton import factor_newton
from ncpcore.line_search import LineSearch, Nonmonotone, _as_line_search
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.iteration import Direction, Point, Progress, iterates
from ncpcore.solvers._parts.scaling import KINDS
from ncpcore.solvers._parts.views import scaled_view

# Shifts of the scaled Jacobian, tried in turn.
REGULARISATIONS = (1e-13, 1e-8, 1e-3)
# Keeps a degenerate active set solvable, at an error that the next step removes.
ACTIVE_SET_SHIFT = 1e-11
# mu aims at this share of the root mean square of H.
CENTRING = 0.2
SEARCH = Nonmonotone(memory=3)


@dataclass(frozen=True)
class ActiveSetNewton(Solver):
    """Full Newton steps on the normal map, for any problem whose start is near a solution."""

    name = "active-set Newton"
    max_iter = 30

    def solve(self, run: Run) -> None:
        model = scaled_view(run, "largest")
        active_set_steps(model, model.x0 - model.f0, run.steps_left)
        raise Stall("the active-set steps did not converge")


@dataclass(frozen=True)
class SmoothedNormalMap(Solver):
    """A smoothing Newton method for any problem. Its Tikhonov term lets it survive singular Jacobians.

    Parameters
    ----------
    mu : float or None
        The first smoothing, in equilibrated units. None takes the residual, for a start near a solution.
    scaling, line_search
        As for `SemismoothNewton`.
    """

    mu: float | None = 1.0
    _: KW_ONLY
    scaling: str = KINDS[0]
    line_search: LineSearch | str = SEARCH

    name = "smoothing Newton"
    max_iter = 1000

    def __post_init__(self) -> None:
        if self.mu is not None:
            validate.fields(self, mu="(0, inf)")
        validate.choice("scaling", self.scaling, KINDS)
        _as_line_search(self.line_search)

    def solve(self, run: Run) -> None:
        model, search = scaled_view(run, self.scaling), _as_line_search(self.line_search)
        if self.mu is not None:
            return smoothing_newton(model, model.x0, self.mu, math.inf, search)
        z, residual = model.x0 - model.f0, model.region.residual(model.x0, model.f0)
        active_set_steps(model, z, 6)  # it may need no smoothing at all
        smoothing_newton(model, z, max(residual, 1e-12), math.inf, search)


def _newton_step(
    model: Model, point: Point, mu: float, target: float, right: Array, shifts: tuple[float, ...]
) -> Iterator[Array]:
    """Steps in z that cancel `right` while mu moves to `target`."""
    jacobian, derivatives = (
        model.jacobian(point.x, point.f),
        model.region.derivatives(point.z[: point.x.size], mu),
    )
    along_z = derivatives.along_z
    reduced = along_z.apply(right) if isinstance(along_z, BlockMap) else along_z * right
    solver = model.memory.linear_solvers.get("auto")
    for shift in shifts:
        try:
            solve = factor_newton(solver, jacobian, derivatives.complement, along_z, mu**2 + shift)
            dx = solve(derivatives.along_mu * (target - mu) - reduced, 1e-7)
        except np.linalg.LinAlgError:
            continue
        yield dx - right - jacobian @ dx - (mu**2 + shift) * dx


def active_set_steps(model: Model, z: Array, most: int, *, only_if_solved: bool = False) -> None:
    """Full Newton steps at mu = 0, for as long as they pay.

    With `only_if_solved` the steps are reported only once they pass, so that a failed try leaves no trace.
    """
    lowest, setbacks = math.inf, 0
    for count in range(most + 1):
        x = model.region.project(z)
        f = model.evaluate(x)
        residual = model.region.residual(x, f)
        if residual == math.inf:
            return
        if (count and not only_if_solved) or model.assess(x, f).test:
            model.accept(x, f)
        setbacks += residual > 0.5 * lowest
        lowest = min(lowest, residual)
        if count == most or setbacks > most // 3:
            return
        dz = next(_newton_step(model, Point(z, 0.0, x, f), 0.0, 0.0, f + z - x, (ACTIVE_SET_SHIFT,)), None)
        if dz is None:
            return
        z = z + dz


class Finisher:
    """Reports an interior method's iterates, and tries to end on the bounds as they near a solution."""

    def __init__(self, model: Model, first_try: float) -> None:
        self.model, self.next_try = model, first_try

    def accept(self, x: Array, f: Array, z: Array, merit: float, step: float) -> None:
        model = self.model
        shortfall = model.accept(x, f, merit, step, may_finish=False)
        residual = model.region.residual(x, f)
        if residual <= self.next_try or shortfall <= 1:
            self.next_try = 1e-2 * residual
            active_set_steps(model, z, 3, only_if_solved=True)


class _Smoothing:
    """z ends with mu; the merit is the mean square of H plus mu^2."""

    def __init__(self, model: Model, centre: Array) -> None:
        self.model, self.centre = model, centre

    def point(self, z: Array) -> Point:
        mu = z[-1]
        x = self.model.region.smooth_project(z[:-1], mu)
        f = self.model.evaluate(x)
        value = f + mu**2 * (x - self.centre) + (z[:-1] - x)
        return Point(z, mu**2 + float(value @ value) / x.size, x, f, value)

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        mu, size = point.z[-1], math.sqrt(point.merit)
        target = min(mu, CENTRING * size * min(1.0, size) ** 0.1)
        right = point.extra + (target**2 - mu**2) * (point.x - self.centre)
        for dz in _newton_step(self.model, point, mu, target, right, REGULARISATIONS):
            yield Direction(np.append(dz, target - mu), point.merit)


def smoothing_newton(model: Model, x: Array, mu: float, most: float, search: LineSearch = SEARCH) -> None:
    method, progress, finisher = _Smoothing(model, x), Progress(15), Finisher(model, 1e-5)
    start = method.point(np.append(x, mu))
    for count, (point, step) in enumerate(iterates(method, start, search, 1e-7), 1):
        finisher.accept(point.x, point.f, point.z[:-1], point.merit, step)
        progress.note(point.merit)
        if count >= most:
            raise Stall(f"the smoothing method took {most} steps without converging")
