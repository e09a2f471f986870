"""Farkas certificates for linear problems.

A solution has F_i >= 0 where only the lower bound is finite, F_i <= 0 where only the upper is, and
F_i = 0 where neither is. So y.F >= 0 for any y with those signs and zeros elsewhere, and a y for which
y.F(x) < 0 on the whole box proves that there is no solution. On cones: y in K, -M'y in K's dual, q.y < 0.
"""

import contextlib
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from ncpcore._native.interior import CompiledInterior
from ncpcore._run.endings import Finished, Stall
from ncpcore._run.maps import LinearMap
from ncpcore._run.memory import Memory
from ncpcore._run.state import Run
from ncpcore._run.verdict.judge import Absolute, Verdict
from ncpcore._sets import Cones
from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices, Sparse
from ncpcore.problems import LCP
from ncpcore.result import Status
from ncpcore.solvers._parts.interior import interior_point
from ncpcore.solvers._parts.normal_map import smoothing_newton
from ncpcore.solvers._parts.scaling import KINDS
from ncpcore.solvers._parts.views import Scaled

# M'y may have the wrong sign by this share of its terms; q.y must be negative by this share of its own.
ROUNDING = 2e-14
CONE_ROUNDING = 1e-12
MARGIN = 1e-9
# Rows that some x satisfies to this share of their terms have no certificate worth seeking.
FEASIBLE = 1e-12
# The budget of a search for a certificate.
MOST_STEPS = 150
# Entries of y below these shares of the largest are tried as zero.
CUTS = (0.0, 1e-14, 1e-11, 1e-8)
# A certificate with at most so many distinct entries is tried as fractions, with denominators up to these.
MOST_FRACTIONS, DENOMINATORS = 200, (10, 1000)


class _Settled(Absolute):
    """Passes whatever answers the question, however far it is from solving the search's own problem."""

    def __init__(self, settles: Callable[[Array, Array], bool]) -> None:
        super().__init__(0.0)
        self.settles = settles

    def assess(self, x: Array, f: Array, residual: float, *, insist: bool = False) -> Verdict:
        return Verdict(x, f, residual, 0.0 if residual == 0 or self.settles(x, f) else math.inf)


def stop_at_ray(run: Run, method: CompiledInterior) -> None:
    """Where there is no solution, the iterates of an interior-point method run off along a certificate.

    In optimality conditions that lies on one side, the primal or the dual. An iterate often proves it as it
    stands. If not, a linear program on that side's rows finds the last digits.
    """
    assert isinstance(run.map, LinearMap)
    problem, weights, sides = run.map.dusted, method.row_factors, method.sides()
    x = np.clip(
        method.point() / method.column_factors,
        np.where(np.isinf(problem.lower), -np.inf, 0),
        np.where(np.isinf(problem.upper), np.inf, 0),
    )
    groups = [side for side in (sides, ~sides) if side.any()]
    for side in groups:
        _stop_if_proven(run, problem, np.where(side, weights * x, 0), weights)
    for side in groups:
        _stop_if_proven(run, problem, _least_violation(problem, np.flatnonzero(side), weights), weights)


def stop_if_infeasible(run: Run, scaling: str = KINDS[0]) -> None:
    if not isinstance(run.map, LinearMap) or matrices.is_operator(run.map.linear.M):
        return
    problem = run.map.dusted
    model, weights = Scaled(run, run.x0, run.f0, scaling), np.ones(problem.n)
    weights[model.kept] = model.rows
    if not isinstance(model.region, Cones):
        return _stop_if_proven(
            run, problem, _least_violation(problem, np.arange(problem.n), weights), weights
        )
    matrix = matrices.canonical(model.first_jacobian)
    q = model.f0 - matrix @ model.x0
    is_finite = np.isfinite(q).all() and np.isfinite(matrix.data).all()  # the scaling may overflow
    if is_finite and (y := _cone_certificate(problem, matrix, q, model.region)) is not None:
        _stop(run, weights * y)


def _proof(problem: LCP, y: Array, weights: Array) -> Array | None:
    """y, perhaps without its noise, if that proves the problem infeasible."""
    sizes = np.abs(y / weights)
    for cut in CUTS:
        if _proves(problem, certificate := np.where(sizes > cut * sizes.max(), y, 0)):
            return certificate
    return None


def _stop_if_proven(run: Run, problem: LCP, y: Array, weights: Array) -> None:
    """`problem` is the run's without its dust. A certificate holds for both."""
    assert run.map.linear is not None
    certificate = _proof(problem, y, weights)
    if certificate is not None and (problem is run.map.linear or _proves(run.map.linear, certificate)):
        _stop(run, _in_whole_numbers(run.map.linear, certificate))


def _in_whole_numbers(problem: LCP, y: Array) -> Array:
    """Nearly a multiple of y, if that proves as much with no allowance for rounding; else y."""
    values, places = np.unique(y / np.abs(y).max(), return_inverse=True)
    if values.size > MOST_FRACTIONS:
        return y
    for most in DENOMINATORS:
        fractions = [Fraction(value).limit_denominator(most) for value in values]
        common = math.lcm(*(fraction.denominator for fraction in fractions))
        if common < 1 / MARGIN:
            whole = np.array([float(fraction * common) for fraction in fractions])[places]
            if _proves(problem, whole, rounding=0):
                return whole
    return y


def _stop(run: Run, certificate: Array) -> None:
    run.certificate = certificate / 2.0 ** math.ceil(math.log2(np.abs(certificate).max()))
    raise Finished(
        Status.INFEASIBLE, "the problem is infeasible: no x in the set gives F the signs that it needs"
    )


def _least_violation(problem: LCP, rows: Indices, weights: Array) -> Array:
    """The multipliers of the linear program that minimises the total violation of these rows' signs."""
    rows = rows[np.isinf(problem.lower[rows]) | np.isinf(problem.upper[rows])]
    part = sp.diags_array(weights[rows]) @ sp.csr_array(problem.M[rows])
    columns, q = np.unique(part.indices), weights[rows] * problem.q[rows]
    if not (rows.size and np.isfinite(q).all() and np.isfinite(part.data).all()):
        return np.zeros(problem.n)
    part, k = part[:, columns], columns.size
    conditions = LCP(
        sp.block_array([[None, -part.T], [part, None]]),
        np.concatenate([np.zeros(k), q]),
        lower=np.concatenate([problem.lower[columns], np.where(np.isinf(problem.lower[rows]), -1, 0)]),
        upper=np.concatenate([problem.upper[columns], np.where(np.isinf(problem.upper[rows]), 1, 0)]),
    )

    def multipliers(z: Array) -> Array:
        y = np.zeros(problem.n)
        y[rows] = weights[rows] * z[k:]
        return y

    def settles(z: Array, f: Array) -> bool:
        """Either way: by a proof, or by an x that satisfies the rows."""
        violations = np.maximum(-f[k:] * conditions.upper[k:], -f[k:] * conditions.lower[k:])
        is_feasible = np.all(violations <= FEASIBLE * (np.abs(q).max() + abs(part) @ np.abs(z[:k])))
        return bool(is_feasible) or _proof(problem, multipliers(z), weights) is not None

    view = LinearMap(conditions)
    search, origin = (
        Run(view, Memory(), tol=0, max_iter=MOST_STEPS),
        view.region.project(np.zeros(conditions.n)),
    )
    search.judge = _Settled(settles)
    with contextlib.suppress(Finished, Stall):
        search.begin(origin, view.evaluate(origin))
        interior_point(search)
    return multipliers(search.best.x)


def _proves(problem: LCP, y: Array, rounding: float = ROUNDING) -> bool:
    slopes, terms = y @ problem.M, np.abs(y) @ abs(problem.M)
    corner = np.where(slopes > 0, problem.upper, problem.lower)
    unbounded = np.isinf(corner)
    if np.any(np.abs(slopes[unbounded]) > rounding * terms[unbounded]):
        return False
    corner = np.where(unbounded, np.clip(0, problem.lower, problem.upper), corner)
    return bool(
        y @ problem.q + slopes @ corner < -MARGIN * (np.abs(y) @ np.abs(problem.q) + terms @ np.abs(corner))
    )


def _cone_certificate(problem: LCP, matrix: Sparse, q: Array, cones: Cones) -> Array | None:
    """The shortest y that puts F + y in the dual cone for some x: itself a monotone cone problem."""
    assert problem.cone is not None
    n = q.size
    conditions = sp.block_array([[None, -matrix.T], [matrix, sp.eye_array(n)]])
    view = LinearMap(LCP(conditions, np.concatenate([np.zeros(n), q]), cone=problem.cone * 2))
    search, origin = Run(view, Memory(), tol=1e-14, max_iter=100), np.zeros(2 * n)
    with contextlib.suppress(Finished, Stall):
        search.begin(origin, view.evaluate(origin))
        smoothing_newton(search, origin)
    y = cones.project(search.best.x[n:])
    size = np.abs(y).max()
    wrong_side = np.abs(cones.project(y @ matrix)).max()
    return y if wrong_side <= CONE_ROUNDING * size and q @ y < -1e-6 * size * np.abs(q).max() else None
