"""Newton's method on Phi(x) = 0, where Phi applies an NCP function to x and F(x).

De Luca, Facchinei and Kanzow's scheme, with the merit function |Phi|^2 / 2. Where the Newton direction
fails, regularised ones and then the gradient follow. On cones, Phi is the Jordan-algebra form.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ncpcore import _matrices
from ncpcore._maps import Map
from ncpcore._regions import Box, Cones
from ncpcore._run import Model, Run
from ncpcore._spectral import BlockMap, Spectrum
from ncpcore._types import Array
from ncpcore.functions import FischerBurmeister, Minimum, NCPFunction, _check_function
from ncpcore.linalg import LinearSolver
from ncpcore.linalg._choice import check_linear_solver, linear_solver_for
from ncpcore.linalg._newton import factor_newton
from ncpcore.line_search import Armijo, Nonmonotone
from ncpcore.solvers._base import Solver, UnsupportedProblem
from ncpcore.solvers._iteration import Direction, Point, Progress, iterates

SMALLEST_STEP = 1e-9
# Shifts of the Jacobian, as shares of its typical row.
REGULARISATIONS = (0.0, 1e-8, 1e-3, 1.0)


@dataclass(frozen=True)
class SemismoothNewton(Solver):
    """Newton's method on any NCP function, for box, cone and generalized problems.

    A nonlinear F is evaluated only inside the set.

    Parameters
    ----------
    function : NCPFunction
        On second-order and PSD cones, ``FischerBurmeister()`` or ``Minimum()``.
    line_search : Armijo, Nonmonotone, "armijo" or "nonmonotone"
    linear_solver : str or LinearSolver
        "auto", "dense", "banded", "splu", "multifrontal", "krylov", "cg", "gmres", "bicgstab", or an
        object as in `ncpcore.linalg`.
    """

    function: NCPFunction = field(default_factory=FischerBurmeister)
    line_search: Armijo | str = field(default_factory=Nonmonotone)
    linear_solver: str | LinearSolver = "auto"

    def __post_init__(self) -> None:
        _check_function(self.function)
        check_linear_solver(self.linear_solver)
        self._rule()

    def _rule(self) -> Armijo:
        rule = self.line_search
        if isinstance(rule, str) and rule in ("armijo", "nonmonotone"):
            return Armijo() if rule == "armijo" else Nonmonotone()
        if not isinstance(rule, Armijo):
            raise ValueError(
                f"line_search must be Armijo(), Nonmonotone() or the name of one, but is {rule!r}"
            )
        return rule

    def _check(self, view: Map) -> None:
        if isinstance(view.region, Cones) and self.function not in (FischerBurmeister(), Minimum()):
            raise UnsupportedProblem(
                f"on curved cones, function must be FischerBurmeister() or Minimum(), not {self.function}; "
                "or use Auto or ImplicitLagrangianDescent"
            )

    def _solve(self, run: Run) -> None:
        run.announce("semismooth Newton")
        self._iterate(run, run.x0, run.f0, patience=100)

    def _iterate(self, model: Model, x: Array, f: Array, patience: int, most: float = math.inf) -> None:
        method, rule, progress = _Newton(self, model), self._rule(), Progress(patience)
        steps = iterates(method, method.point_with(x, f), rule._reference(), rule.beta, SMALLEST_STEP)
        for count, (point, step) in enumerate(steps, 1):
            if model.excess(point.x, point.f) <= model.aim:
                _accept_on_bounds(model, point, step)
            model.accept(point.x, point.f, point.merit, step)
            progress.note(point.merit)
            if count >= most:
                return


def _accept_on_bounds(model: Model, point: Point, step: float) -> None:
    """Finish at a neighbour of a passing point at which the bounds hold exactly, if that passes too."""
    x, region = point.x, model.region
    if isinstance(region, Box):
        x = np.where(
            x - region.lower < point.f, region.lower, np.where(x - region.upper > point.f, region.upper, x)
        )
    x = region.project(x)
    if not np.array_equal(x, point.x) and model.excess(x, f := model.evaluate(x)) <= model.aim:
        model.accept(x, f, point.merit, step)


class _Newton:
    def __init__(self, solver: SemismoothNewton, model: Model) -> None:
        self.model, self.region, self.function = model, model.region, solver.function
        self.sigma = solver._rule().sigma
        self.linear_solver = linear_solver_for(solver.linear_solver, model.memory)
        self.first_merit = 0.0

    def point(self, z: Array) -> Point:
        x = z if self.model.is_linear else self.region.project(z)
        return self.point_with(x, self.model.evaluate(x))

    def point_with(self, x: Array, f: Array) -> Point:
        if isinstance(self.region, Box):
            value, merit = self.function._compiled.box_equation(x, f, self.region.lower, self.region.upper)
        else:
            is_minimum = isinstance(self.function, Minimum)
            value = -self.region.residual_vector(x, f) if is_minimum else _jordan_phi(self.region, x, f)
            merit = float(value @ value) / 2
        return Point(x, merit if np.isfinite(f).all() else math.nan, x, f, value)

    def _slopes(self, x: Array, f: Array) -> tuple[Array | BlockMap, Array | BlockMap]:
        """The derivatives of -Phi in x and in F."""
        if isinstance(self.region, Box):
            da, db = np.empty(x.size), np.empty(x.size)
            self.function._compiled.box_equation(x, f, self.region.lower, self.region.upper, da, db)
            return -da, -db
        if isinstance(self.function, Minimum):
            slopes = self.region.slopes(x - f, 0.0)
            return slopes.complement, slopes.along_z
        return _jordan_slopes(self.region, x, f)

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        jacobian, (da, db) = self.model.jacobian(point.x, point.f), self._slopes(point.x, point.f)
        self.first_merit = self.first_merit or point.merit or 1.0
        forcing = min(max(math.sqrt(point.merit / self.first_merit), 1e-6), 1e-3)
        for share in REGULARISATIONS:
            shift = share and share * (float(np.median(_matrices.row_sizes(jacobian))) or 1.0)
            try:
                d = factor_newton(self.linear_solver, jacobian, da, db, shift)(point.extra, forcing)
            except np.linalg.LinAlgError:
                continue
            yield Direction(d, 2 * self.sigma * point.merit)
        if isinstance(da, np.ndarray) and isinstance(db, np.ndarray) and not _matrices.is_operator(jacobian):
            downhill = da * point.extra + (db * point.extra) @ jacobian
            image = da * downhill + db * (jacobian @ downhill)
            length = (downhill @ downhill) / (image @ image)
            if 0 < length < math.inf:
                yield Direction(length * downhill, self.sigma * length * float(downhill @ downhill))


def _sum_of_squares(region: Cones, x: Array, f: Array) -> tuple[Spectrum, Spectrum, Spectrum]:
    first, second = Spectrum(region.groups, x), Spectrum(region.groups, f)
    return first, second, Spectrum(region.groups, first.function(np.square) + second.function(np.square))


def _root(values: Array) -> Array:
    return np.sqrt(np.maximum(values, 0))


def _jordan_phi(region: Cones, x: Array, f: Array) -> Array:
    """sqrt(x^2 + f^2) - x - f in the cones' own product."""
    return np.where(region.groups.free, -f, _sum_of_squares(region, x, f)[2].function(_root) - x - f)


def _jordan_slopes(region: Cones, x: Array, f: Array) -> tuple[BlockMap, BlockMap]:
    first, second, squares = _sum_of_squares(region, x, f)
    # Keeps the root's slope finite where x and f are both on the boundary.
    floor = 1e-8 * max(np.abs(x).max(), np.abs(f).max(), 1e-100)
    inverse = squares.derivative(lambda s, t: 1 / np.maximum(_root(s) + _root(t), floor))
    bound = (~region.groups.free).astype(np.float64)
    return (
        inverse.after(first.derivative(np.add)).affine(-bound, bound),
        inverse.after(second.derivative(np.add)).affine(-bound, 1.0),
    )
