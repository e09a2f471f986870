"""Newton's method on Phi(x) = 0, where Phi applies an NCP function to x and F(x).

De Luca, Facchinei and Kanzow's scheme, with the merit function |Phi|^2 / 2. Where the Newton direction
fails, regularised ones and then the gradient follow. On cones, Phi is the Jordan-algebra form.
"""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from ncpcore._run.state import Model, Run
from ncpcore._support import matrices, validate
from ncpcore._support.types import Array
from ncpcore.functions import FischerBurmeister, NCPFunction
from ncpcore.functions._base import check_function
from ncpcore.linalg import LinearSolver
from ncpcore.linalg._choice import check_linear_solver
from ncpcore.linalg._newton import factor_newton
from ncpcore.line_search import LineSearch, Nonmonotone, _as_line_search
from ncpcore.solvers._base import Solver, UnsupportedProblem
from ncpcore.solvers._parts.iteration import Direction, Point, Progress, iterates
from ncpcore.solvers._parts.scaling import KINDS
from ncpcore.solvers._parts.views import with_rescaling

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
    line_search : LineSearch, "armijo" or "nonmonotone"
    linear_solver : str or LinearSolver
        "auto", "dense", "banded", "splu", "supernodal", "krylov", "cg", "gmres", "bicgstab", or an
        object as in `ncpcore.linalg`.
    scaling : None, "largest", "geometric" or "plain"
        How rows and unknowns are equilibrated first; a nonlinear problem's again after real progress.
    patience : int
        The steps within which the merit must fall by a tenth.
    """

    function: NCPFunction = field(default_factory=FischerBurmeister)
    line_search: LineSearch | str = field(default_factory=Nonmonotone)
    linear_solver: str | LinearSolver = "auto"
    _: KW_ONLY
    scaling: str | None = None
    patience: int = 100

    name = "semismooth Newton"
    max_iter = 1000

    def __post_init__(self) -> None:
        check_function(self.function)
        check_linear_solver(self.linear_solver)
        _as_line_search(self.line_search)
        validate.choice("scaling", self.scaling, [None, *KINDS])
        validate.counts(self, patience=1)

    def check(self, run: Run) -> None:
        if not run.region.takes(self.function):
            raise UnsupportedProblem(
                f"on curved cones, function must be FischerBurmeister() or Minimum(), not {self.function}; "
                "or use Auto or ImplicitLagrangianDescent"
            )

    def solve(self, run: Run) -> None:
        if self.scaling is None:
            return self._iterate(run, run.x0, run.f0)
        most = 100 + math.isqrt(run.n)  # between two scalings
        with_rescaling(run, self.scaling, lambda model: self._iterate(model, model.x0, model.f0, most))

    def _iterate(self, model: Model, x: Array, f: Array, most: float = math.inf) -> None:
        method, progress = _Newton(self, model), Progress(self.patience)
        steps = iterates(method, method.point_with(x, f), _as_line_search(self.line_search), SMALLEST_STEP)
        for count, (point, step) in enumerate(steps, 1):
            if model.assess(point.x, point.f).shortfall <= 1:
                _accept_on_bounds(model, point, step)
            model.accept(point.x, point.f, point.merit, step)
            progress.note(point.merit)
            if count >= most:
                return


def _accept_on_bounds(model: Model, point: Point, step: float) -> None:
    """Finish at a neighbour of a passing point at which the bounds hold exactly, if that passes too."""
    x = model.region.snapped(point.x, point.f)
    if not np.array_equal(x, point.x) and model.assess(x, f := model.evaluate(x)).shortfall <= 1:
        model.accept(x, f, point.merit, step)


class _Newton:
    def __init__(self, solver: SemismoothNewton, model: Model) -> None:
        self.model, self.region, self.function = model, model.region, solver.function
        self.linear_solver = model.memory.linear_solvers.get(solver.linear_solver)
        self.first_merit = 0.0

    def point(self, z: Array) -> Point:
        x = z if self.model.is_linear else self.region.project(z)
        return self.point_with(x, self.model.evaluate(x))

    def point_with(self, x: Array, f: Array) -> Point:
        value, merit = self.region.equation(self.function, x, f)
        return Point(x, merit if np.isfinite(f).all() else math.nan, x, f, value)

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        jacobian = self.model.jacobian(point.x, point.f)
        da, db = self.region.equation_jacobians(self.function, point.x, point.f)
        self.first_merit = self.first_merit or point.merit or 1.0
        forcing = min(max(math.sqrt(point.merit / self.first_merit), 1e-6), 1e-3)
        for share in REGULARISATIONS:
            shift = share and share * (float(np.median(matrices.row_sizes(jacobian))) or 1.0)
            try:
                d = factor_newton(self.linear_solver, jacobian, da, db, shift)(point.extra, forcing)
            except np.linalg.LinAlgError:
                continue
            yield Direction(d, 2 * point.merit)
        if isinstance(da, np.ndarray) and isinstance(db, np.ndarray) and not matrices.is_operator(jacobian):
            downhill = da * point.extra + (db * point.extra) @ jacobian
            image = da * downhill + db * (jacobian @ downhill)
            length = (downhill @ downhill) / (image @ image)
            if 0 < length < math.inf:
                yield Direction(length * downhill, length * float(downhill @ downhill))
