"""Farkas certificates for linear problems on cones: y in K, with -M'y in K's dual and q.y < 0."""

import numpy as np
import scipy.sparse as sp

from ncpcore._run.state import Run
from ncpcore._sets import Cones
from ncpcore._support.types import Array, Mask
from ncpcore.problems import LCP
from ncpcore.solvers._normal_map import smoothing_newton
from ncpcore.solvers._parts.certificate_search import CUTS, SLIGHT, relaxed, search, stop_with
from ncpcore.solvers._parts.interior import LinearInterior, interior_point

# M'y may leave the polar cone by this share of its terms; q.y must be negative by this share of its own.
ROUNDING, MARGIN = 1e-12, 1e-6
# And only an x this many times larger than the data could make up for that.
OUT_OF_REACH = 1e9
# Up to this size the smoothing method's search, which needs no interior, is cheap enough to follow.
LARGEST_SMOOTHED = 200


def _parts(run: Run) -> tuple[LCP, Cones]:
    assert run.map.linear is not None and isinstance(run.region, Cones)
    return run.map.linear, run.region


def stop_at_ray(run: Run, method: LinearInterior) -> None:
    """Looks in each part along which the iterates have lowered q.x."""
    (problem, _), weights, parts = _parts(run), method.row_factors, method.parts()
    ray = weights * method.point() / method.column_factors
    groups = [part for part in (parts, ~parts) if problem.q[part] @ ray[part] < 0]
    for part in groups:
        _stop_if_proven(run, np.where(part, ray, 0), weights)
    for part in groups:
        _search(run, part, weights)


def stop_if_infeasible(run: Run, weights: Array) -> None:
    n = run.region.n
    if run.region.compiled is not None:
        _search(run, np.ones(n, bool), weights)
    if run.region.compiled is None or n <= LARGEST_SMOOTHED:
        _search(run, np.ones(n, bool), weights, smooths=True)


def _search(run: Run, rows: Mask, weights: Array, *, smooths: bool = False) -> None:
    """For the shortest y that puts these rows of F + y in the dual cone: itself a monotone cone problem."""
    problem, cones = _parts(run)
    part, q = sp.diags_array(weights[rows]) @ sp.csr_array(problem.M)[rows], (weights * problem.q)[rows]
    sizes = cones.cone_maximum(abs(part).max(axis=0).toarray().ravel())
    columns, k = sizes > 0, np.count_nonzero(sizes)
    part = part[:, columns] @ sp.diags_array(1 / sizes[columns])
    if not (q.any() and np.isfinite(q).all() and np.isfinite(part.data).all()):  # the scaling may overflow
        return
    conditions = LCP(
        sp.block_array([[None, -part.T], [part, sp.eye_array(q.size)]]),
        np.append(np.zeros(k), q / np.abs(q).max()),
        cone=cones.factors_in(columns) + cones.factors_in(rows),
    )

    def multipliers(z: Array) -> Array:
        y = np.zeros(problem.n)
        y[rows] = weights[rows] * z[k:]
        return y

    def settles(z: Array, f: Array) -> bool:
        """Either way: by a proof, or by an x that leaves too little to prove anything with."""
        is_feasible = np.abs(conditions._region.project(z - f)[k:]).max() <= MARGIN**2
        return bool(is_feasible) or _proof(problem, cones, multipliers(z), weights) is not None

    method = (lambda inner: smoothing_newton(inner, inner.x0, 1.0, most=100)) if smooths else interior_point
    _stop_if_proven(run, multipliers(search(conditions, method, settles)), weights)


def _stop_if_proven(run: Run, y: Array, weights: Array) -> None:
    problem, cones = _parts(run)
    if (found := _proof(problem, cones, y, weights)) is None:
        return
    if (certificate := _proof(relaxed(run, found), cones, found, weights)) is not None:
        stop_with(run, certificate)


def _proof(problem: LCP, cones: Cones, y: Array, weights: Array) -> Array | None:
    """y in the cone, perhaps without its noise, if that proves the problem infeasible."""
    y = cones.project(y)
    if not (np.isfinite(y).all() and y @ problem.q < 0):
        return None
    sizes = cones.cone_maximum(np.abs(y / weights))
    is_slight = sizes <= SLIGHT * sizes.max()
    for cut in CUTS:
        if _proves(problem, cones, certificate := np.where(sizes > cut * sizes.max(), y, 0), is_slight):
            return certificate
    return None


def _proves(problem: LCP, cones: Cones, y: Array, is_slight: Mask) -> bool:
    """As in the verdict, a curved cone is one row and one unknown."""
    sizes = cones.cone_maximum(np.abs(y))
    parts = y * problem.q
    margin = -np.where(is_slight, np.abs(parts), parts).sum() / (sizes @ np.abs(problem.q))
    terms = cones.cone_maximum(sizes @ abs(problem.M))
    allowed = min(ROUNDING, margin / OUT_OF_REACH) * terms
    return bool(margin > MARGIN and np.all(np.abs(cones.project(y @ problem.M)) <= allowed))
