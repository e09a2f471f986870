"""Newton's method for small problems, compiled from the first step to the usual case of the verdict."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ncpcore import _sets
from ncpcore._native.dense_newton import CompiledNewton
from ncpcore._native.small import Ending
from ncpcore._run.endings import Stall
from ncpcore._run.maps import FunctionMap, LinearMap, Map
from ncpcore._run.state import Run
from ncpcore._run.verdict.judge import Verdict
from ncpcore._run.verdict.usual import probe_direction, usual_test, usual_tolerances
from ncpcore._support import matrices
from ncpcore._support.types import Array
from ncpcore.solvers._base import Solver
from ncpcore.solvers._numba import c_function_address

# A step is not interrupted, and at this size may take a second.
LARGEST = 500


@dataclass(frozen=True, eq=False)
class DenseNewton(Solver):
    """Josephy's method on a dense Jacobian, for a small LCP or NCP with bounds or cones.

    Each step solves the linearised problem: by pivoting, or on cones by smoothing. Where the search is stuck,
    it takes steps in pseudo-time. Python is entered only for an F and a `jac` that numba has not compiled.

    Parameters
    ----------
    domain : (lower, upper), optional
        Bounds that only keep F defined, as for `LogarithmicNewton`, whose steps it then takes.
    """

    domain: tuple[ArrayLike, ArrayLike] | None = None

    name = "dense Newton"
    max_iter = 180

    def __post_init__(self) -> None:
        if self.domain is not None and not (isinstance(self.domain, tuple | list) and len(self.domain) == 2):
            raise TypeError(f"domain must be a pair of bounds, not {self.domain!r}")

    def _settings(self) -> tuple[bytes, ...]:
        """A dataclass could neither compare arrays nor hash them."""
        return tuple(np.asarray(bound, float).tobytes() for bound in self.domain or ())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DenseNewton) and self._settings() == other._settings()

    def __hash__(self) -> int:
        return hash(self._settings())

    def check(self, run: Run) -> None:
        region = run.region
        has_set = region.is_box or (region.compiled is not None and self.domain is None)
        if not isinstance(run.map, FunctionMap | LinearMap) or not has_set or region.n > LARGEST:
            sets = "bounds or cones" if self.domain is None else "bounds"
            self._refuse(run, f"an LCP or NCP with {sets}, and up to {LARGEST:,} unknowns")

    def solve(self, run: Run) -> None:
        view, domain = run.map, None if self.domain is None else _sets.narrowed(run.region.hull, *self.domain)
        start = run.x0 if domain is None else domain.project(run.x0)
        is_moved = domain is not None and not np.array_equal(start, run.x0)
        x, f = start.copy(), run.evaluate(start) if is_moved else run.f0.copy()
        method = _compiled(run, x, f)
        if domain is not None:
            method.use_domain(domain.lower, domain.upper)
        first_nit, first_nfev = run.nit, view.nfev
        try:
            method.run(max(run.steps_left, 0), run.show if run.is_watched else None)
        except BaseException:
            if _record(run, method, first_nfev):
                run.offer(Verdict(*(best := method.best_point()), view.residual(*best)))
            raise
        has_stepped = _record(run, method, first_nfev)
        if run.nit == first_nit and not is_moved:
            x, f = run.x0, run.f0
        run.latest, run.latest_residual = (x, f), float(method.residuals[0])
        if (ending := method.endings[0]) == Ending.PASSED:
            test = usual_test(run.judge.tol)
            return run.offer(Verdict(x, f, run.latest_residual, float(method.excesses[0]), test=test))
        if has_stepped:
            run.offer(Verdict(*(best := method.best_point()), view.residual(*best)))
        if ending != Ending.NEAR or not run.reconsider(x, f).test:
            run.check_budget()
            raise Stall(
                "its steps found no decrease, as at a local minimum of the merit or at rounding level"
            )


def _compiled(run: Run, x: Array, f: Array) -> CompiledNewton:
    """It advances x and f in place, so f is always the value where a Jacobian is wanted."""
    view, region = run.map, run.region
    has_jacobian = not isinstance(view, FunctionMap) or view.jac is not None or view.pattern is not None
    method = CompiledNewton(
        (
            run.evaluate,
            view.value_if_defined,
            (lambda at: _dense_jacobian(view, at, f)) if has_jacobian else None,
        ),
        x,
        f,
        region.hull.lower,
        region.hull.upper,
        usual_tolerances(x.size, run.judge.tol, view.precision),
        view.precision,
        probe_direction(x.size),
    )
    if region.compiled is not None:
        method.use_cones(region.compiled)
    if isinstance(view, FunctionMap) and not run.is_watched:
        if (program := getattr(run.problem, "_program", None)) is not None:
            method.use_compiled(*program.entry_points())
        elif address := c_function_address(view.function):
            method.use_compiled(address, c_function_address(view.jac, is_jacobian=True) or 0, 0)
    return method


def _dense_jacobian(view: Map, x: Array, f: Array) -> Array:
    matrix = view.jacobian(x, f)
    if type(matrix) is np.ndarray:
        return matrix
    return np.ascontiguousarray(
        matrices.by_columns(matrix) if matrices.is_operator(matrix) else matrix.toarray()
    )


def _record(run: Run, method: CompiledNewton, first_nfev: int) -> bool:
    """Enters the work that the run has not seen. False if there was no step."""
    steps = method.history()
    run.map.nfev += method.own_values
    run.map.njev += method.own_jacobians
    if not run.is_watched:
        steps[:, 3] += first_nfev
        run.record_steps(steps)
    return len(steps) > 0
