"""Derivatives of a solution with respect to a perturbation of F.

Differentiating x = P(x - F(x) - dF) gives (I - D + D J) dx = -D dF, with D the projection's derivative.
"""

import copy
import functools
import threading
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ncpcore._analysis.least_squares import least_squares_response
from ncpcore._analysis.units import Units
from ncpcore._native.interior import CompiledFace
from ncpcore._run import map_and_start
from ncpcore._sets import Region
from ncpcore._sets.spectral import BlockMap
from ncpcore._support import matrices, validate
from ncpcore._support.types import Array, Mask, Matrix, Sparse
from ncpcore.linalg import Krylov, LinearSolveError
from ncpcore.linalg._choice import SolverShelf
from ncpcore.linalg._direct import superlu_input
from ncpcore.linalg._framed import newton_system
from ncpcore.linalg._plan import Plan
from ncpcore.linalg._supernodal import Factors
from ncpcore.problems import LCP, NCP
from ncpcore.result import Result

# Takes a right side, and whether to solve with the transpose.
_Solve = Callable[[Array, bool], Array]

SINGULAR = 1e-14
# Solves are refined to the first of these. A random one that reaches the second shows a regular matrix.
EXACT, REGULAR = 1e-14, 1e-7
# x - F counts as on the boundary within this share of the solution's size, or ten times its residual.
DEGENERATE = 1e-10


class _NotUnique(ValueError):
    def __init__(self, *arguments: object) -> None:
        super().__init__(
            "the solution has no derivative: the Jacobian is singular on its free components, "
            "so it is not locally unique; least_squares=True gives a substitute"
        )


class Sensitivity:
    """How a solution moves when F becomes F + dF. For an LCP, dF = dq + dM @ x.

    `degenerate` marks the components that are on a bound with F = 0, and the cones in which x - F is
    singular. The derivative is one-sided there; the one given holds those components on their bounds.
    """

    def __init__(self, degenerate: Mask, units: Units, slope: BlockMap | None, solve: _Solve) -> None:
        # `slope` is the Jacobian of the projection. Releases have these names, so they stay.
        self.degenerate, self._units = degenerate, units
        self._respond = solve if slope is None else _through(slope, solve)

    def jvp(self, dF: ArrayLike) -> Array:
        """The change in x. `dF` is a vector, or a matrix with one in each column."""
        rows, columns = self._units.rows, self._units.columns
        return self._by_column("dF", dF, lambda b: -columns * self._respond(rows * b, False))

    def vjp(self, v: ArrayLike) -> Array:
        """The gradient of v.x with respect to dF."""
        rows, columns = self._units.rows, self._units.columns
        return self._by_column("v", v, lambda b: -rows * self._respond(columns * b, True))

    def _by_column(self, name: str, value: ArrayLike, action: Callable[[Array], Array]) -> Array:
        array, n = validate.require_finite(name, validate.real_array(name, value)), self.degenerate.size
        if array.ndim == 2 and array.shape[0] == n:
            return np.array([action(column) for column in array.T]).reshape(-1, n).T + 0.0
        return action(validate.as_vector(name, array, n)) + 0.0


@np.errstate(all="ignore")
def sensitivity(problem: LCP | NCP, result: Result, *, least_squares: bool = False) -> Sensitivity:
    """Forward and reverse derivatives of a solution, from one factorisation.

    A solution that is not locally unique raises ValueError. With `least_squares` it gets the shortest dx
    among those that best keep F at zero on the free components.

    >>> import ncpcore as nc
    >>> problem = nc.LCP([[2, 1], [1, 2]], [-4, 1])
    >>> nc.sensitivity(problem, nc.solve(problem)).jvp([1, 1]).tolist()
    [-0.5, 0.0]
    """
    if not isinstance(problem, LCP | NCP):
        raise TypeError(f"problem must be an LCP or an NCP, not {type(problem).__name__}")
    if not isinstance(result, Result) or not result.success:
        raise ValueError("result must be that of a successful solve")
    view, x = map_and_start(problem, validate.as_vector("result.x", result.x, problem.n))
    f, region = view.evaluate(x), view.region
    jacobian = view.exact_jacobian(x, f)
    units = Units(jacobian, region)
    size, error = units.sizes(x, units.reduce(x, f))
    if region.residual(x, f) > 2 * max(result.residual, result.tol) and error > 1e-8 * size:
        raise ValueError("result does not solve this problem")
    z, margin = x / units.columns - units.rows * f, max(DEGENERATE * size, 10 * error)
    degenerate, projector = region.scaled(units.columns).projection_jacobian(z, margin)
    # Without factors, it would take thousands of steps to find the matrix singular.
    if not (least_squares and matrices.is_operator(jacobian)):
        try:
            regular = _regular(jacobian, units, region, result, z, margin, degenerate, projector)
            if least_squares and not projector.exact:  # an iterative solve finds out only when it is used
                regular.jvp(matrices.random_direction(region.n))
            return regular
        except (_NotUnique, LinearSolveError):
            if not least_squares:
                raise
    return Sensitivity(
        degenerate, units, None, least_squares_response(jacobian, units, projector, region.is_box)
    )


def _regular(
    jacobian: Matrix,
    units: Units,
    region: Region,
    result: Result,
    z: Array,
    margin: float,
    degenerate: Mask,
    projector: BlockMap,
) -> Sensitivity:
    scaled, respond = matrices.scaled(jacobian, units.rows, units.columns), None
    if sp.issparse(scaled) and region.n:
        # A copy, since a workspace may still be using it.
        shelf = SolverShelf()
        shelf.planner.latest = copy.copy(result.__dict__.get("_plan"))
        if region.is_box:
            respond = _factor_free_block(
                shelf.planner.plan(scaled), scaled, projector.apply(np.ones(region.n)) > 0
            )
        elif region.compiled is not None:
            respond = _factor_face(shelf, scaled, region, z, margin)
    if respond is not None:
        return Sensitivity(degenerate, units, None, respond)
    return Sensitivity(degenerate, units, projector, _factor(scaled, projector))


def _through(projector: BlockMap, solve: _Solve) -> _Solve:
    return lambda b, transposed: (
        projector.apply(solve(b, True)) if transposed else solve(projector.apply(b), False)
    )


def _factor_face(
    shelf: SolverShelf, jacobian: Sparse, region: Region, z: Array, margin: float
) -> _Solve | None:
    """With the interior-point method's factors. None if the system may be singular."""
    lock = threading.Lock()

    @functools.cache
    def face(transposed: bool) -> CompiledFace:
        matrix = matrices.canonical(jacobian.T) if transposed else jacobian
        return CompiledFace(newton_system(matrix, region.compiled, shelf), z, region.hull.lower, margin)

    def respond(b: Array, transposed: bool) -> Array:
        with lock:
            x, error = face(transposed).solve(b)
        if not error <= REGULAR:
            raise _NotUnique
        return x

    try:
        respond(np.random.default_rng(0).uniform(size=z.size), False)
    except (LinearSolveError, ValueError):
        return None
    return respond


def _factor_free_block(plan: Plan, jacobian: Sparse, is_free: Mask) -> _Solve | None:
    """None if the block may be singular, which takes pivoting to tell."""
    probe = np.random.default_rng(0).uniform(size=is_free.size) * is_free
    try:
        factors = Factors(plan, jacobian, np.where(is_free, 0, np.inf))
        misfit = (jacobian @ factors.solve(probe, EXACT) - probe) * is_free
    except LinearSolveError:
        return None
    if not np.abs(misfit).max() <= REGULAR:
        return None
    return lambda b, transposed: factors.solve(b * is_free, EXACT, transposed=transposed)


def _factor(jacobian: Matrix, projector: BlockMap) -> _Solve:
    n = jacobian.shape[0]
    if n == 0:
        return lambda b, transposed: b
    if isinstance(jacobian, np.ndarray):
        matrix = np.eye(n) + projector.apply((jacobian - np.eye(n)).T).T
        lu, pivots, failed = lapack.dgetrf(matrix)
        if failed or lapack.dgecon(lu, np.abs(matrix).sum(axis=0).max())[0] < SINGULAR:
            raise _NotUnique
        return lambda b, transposed: lapack.dgetrs(lu, pivots, b, trans=int(transposed))[0]
    if matrices.is_operator(jacobian):
        return _iterative(jacobian, projector, lambda b, transposed: b)
    # The small shift keeps the stand-in for large cones regular; an exact matrix gets none.
    stored = (
        sp.eye_array(n)
        - projector.sparse
        + projector.sparse @ matrices.shifted(jacobian, 0.0 if projector.exact else 1e-8)
    )
    try:
        factors = splu(superlu_input(stored))
    except RuntimeError:
        raise _NotUnique from None

    def solve(b: Array, transposed: bool) -> Array:
        return factors.solve(b, "T" if transposed else "N")

    if (
        projector.exact
        and not np.abs(solve(np.random.default_rng(0).uniform(size=n), False)).max() < 1 / SINGULAR
    ):
        raise _NotUnique
    return solve if projector.exact else _iterative(jacobian, projector, solve)


def _iterative(jacobian: Matrix, projector: BlockMap, precondition: _Solve) -> _Solve:
    def solve(b: Array, transposed: bool) -> Array:
        def product(v: Array) -> Array:
            if transposed:
                moved = projector.apply(v)
                return v - moved + jacobian.T @ moved
            return v + projector.apply(jacobian @ v - v)

        method = Krylov("gmres", lambda _: lambda r: precondition(r, transposed), max_iter=10_000)
        x = method.factor(matrices.operator(b.size, product))(b, 1e-11)
        if np.linalg.norm(product(x) - b) > 1e-6 * np.linalg.norm(b):
            raise _NotUnique
        return x

    return solve
