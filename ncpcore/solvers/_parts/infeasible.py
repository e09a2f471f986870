"""Farkas certificates for linear problems with bounds.

A solution has F_i >= 0 where only the lower bound is finite, F_i <= 0 where only the upper is, and
F_i = 0 where neither is. So y.F >= 0 for any y with those signs and zeros elsewhere, and a y for which
y.F(x) < 0 on the whole box proves that there is no solution.
"""

import math
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from ncpcore._run.maps import LinearMap
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices
from ncpcore.problems import LCP
from ncpcore.solvers._parts import infeasible_cones
from ncpcore.solvers._parts.certificate_search import CUTS, SLIGHT, relaxed, search, stop_with
from ncpcore.solvers._parts.interior import LinearInterior, interior_point
from ncpcore.solvers._parts.scaling import KINDS
from ncpcore.solvers._parts.views import Scaled

# M'y may have the wrong sign by this share of its terms; q.y must be negative by this share of its own.
ROUNDING = 2e-14
MARGIN = 1e-9
# Rows that some x satisfies to this share of their terms have no certificate worth seeking.
FEASIBLE = 1e-12
# A certificate with at most so many distinct entries is tried as fractions, with denominators up to these.
MOST_FRACTIONS, DENOMINATORS = 200, (10, 1000)


def stop_at_ray(run: Run, method: LinearInterior) -> None:
    """Where there is no solution, the iterates of an interior-point method run off along a certificate.

    In optimality conditions that lies in one part, the primal or the dual. An iterate often proves it as it
    stands. If not, a linear program on that part's rows finds the last digits.
    """
    assert isinstance(run.map, LinearMap)
    if not run.region.is_box:
        return infeasible_cones.stop_at_ray(run, method)
    problem, weights, parts = run.presolved, method.row_factors, method.parts()
    x = np.clip(
        method.point() / method.column_factors,
        np.where(np.isinf(problem.lower), -np.inf, 0),
        np.where(np.isinf(problem.upper), np.inf, 0),
    )
    groups = [part for part in (parts, ~parts) if part.any()]
    for part in groups:
        _stop_if_proven(run, problem, np.where(part, weights * x, 0), weights)
    for part in groups:
        _stop_if_proven(run, problem, _least_violation(problem, np.flatnonzero(part), weights), weights)


def stop_if_infeasible(run: Run, scaling: str = KINDS[0]) -> None:
    if not isinstance(run.map, LinearMap) or matrices.is_operator(run.map.linear.M):
        return
    problem = run.presolved
    model, weights = Scaled(run, run.x0, run.f0, scaling), np.ones(problem.n)
    weights[model.kept] = model.rows
    if not run.region.is_box:
        return infeasible_cones.stop_if_infeasible(run, weights)
    _stop_if_proven(run, problem, _least_violation(problem, np.arange(problem.n), weights), weights)


def _proof(problem: LCP, y: Array, weights: Array) -> Array | None:
    """y, perhaps without its noise, if that proves the problem infeasible; or else some parts of it."""
    sizes = np.abs(y / weights)
    doubts = np.abs(y * problem.q) * (sizes <= SLIGHT * sizes.max())
    certificate = np.zeros(y.size)
    for cut in CUTS:
        tried, certificate = certificate, np.where(sizes > cut * sizes.max(), y, 0)
        is_new = not np.array_equal(tried, certificate)
        if is_new and _proves(problem, certificate, doubt=doubts[certificate != 0].sum()):
            return certificate
    parts = _proving_parts(problem, certificate)
    return parts if parts.any() and _proves(problem, parts, doubt=doubts[parts != 0].sum()) else None


def _proving_parts(problem: LCP, y: Array) -> Array:
    """Rows that share no unknown argue separately, and one group's large terms can drown another's proof."""
    from scipy.sparse.csgraph import connected_components

    n, rows = problem.n, np.flatnonzero(y)
    entries = sp.coo_array(problem.M[rows])
    links = sp.coo_array((np.ones(entries.nnz), (rows[entries.row], n + entries.col)), (2 * n, 2 * n))
    groups = connected_components(links, directed=False)[1]
    totals = np.bincount(groups, np.concatenate(_bound_terms(problem, y, ROUNDING)))
    return np.where(totals[groups[:n]] < 0, y, 0)


def _stop_if_proven(run: Run, problem: LCP, y: Array, weights: Array) -> None:
    if _proof(problem, y, weights) is None:
        return
    if (certificate := _proof(problem := relaxed(run, y), y, weights)) is not None:
        stop_with(run, _in_whole_numbers(problem, certificate))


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

    return multipliers(search(conditions, interior_point, settles))


def _bound_terms(problem: LCP, y: Array, rounding: float) -> tuple[Array, Array]:
    """For each row and each unknown, its part of a bound on y.F over the box, with the margin."""
    constants, slopes, terms = y * problem.q, y @ problem.M, np.abs(y) @ abs(problem.M)
    corner = np.where(slopes > 0, problem.upper, problem.lower)
    unbounded = np.isinf(corner)
    corner = np.where(unbounded, np.clip(0, problem.lower, problem.upper), corner)
    by_unknown = slopes * corner + MARGIN * terms * np.abs(corner)
    by_unknown[unbounded & (np.abs(slopes) > rounding * terms)] = np.inf
    return constants + MARGIN * np.abs(constants), by_unknown


def _proves(problem: LCP, y: Array, rounding: float = ROUNDING, doubt: float = 0.0) -> bool:
    by_row, by_unknown = _bound_terms(problem, y, rounding)
    return bool(by_row.sum() + by_unknown.sum() < -doubt)
