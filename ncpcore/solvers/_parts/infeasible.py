"""Farkas certificates for linear problems.

A solution has F_i >= 0 where only the lower bound is finite, F_i <= 0 where only the upper is, and
F_i = 0 where neither is. So y.F >= 0 for any y with those signs and zeros elsewhere, and a y for which
y.F(x) < 0 on the whole box proves that there is no solution. On cones: y in K, -M'y in K's dual, q.y < 0.
"""

import contextlib
import math
import time

import numpy as np
import scipy.sparse as sp

from ncpcore._run.endings import Finished, Stall
from ncpcore._run.maps import LinearMap
from ncpcore._run.memory import Memory
from ncpcore._run.state import Run
from ncpcore._sets import Box, Cones
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time, deadline
from ncpcore._support.types import Array, Sparse
from ncpcore.problems import LCP
from ncpcore.result import Status
from ncpcore.solvers._parts.normal_map import smoothing_newton
from ncpcore.solvers._parts.views import Scaled

# M'y may have the wrong sign by this share of its terms; q.y must be negative by this share of its own.
ROUNDING = 2e-14
CONE_ROUNDING = 1e-12
MARGIN = 1e-9
# The linear program gives up after this many pivots for each row, or this many seconds.
PIVOTS_A_ROW, LONGEST_SEARCH = 20, 30.0


def stop_if_infeasible(run: Run, model: Scaled) -> None:
    problem = run.map.linear
    if problem is None or matrices.is_operator(problem.M):
        return
    matrix = matrices.canonical(model.first_jacobian)
    q = model.f0 - matrix @ model.x0
    if not (np.isfinite(q).all() and np.isfinite(matrix.data).all()):  # the scaling overflowed
        return
    if isinstance(model.region, Box):
        y = _box_candidate(matrix, q, model.region)
    else:
        y = _cone_certificate(problem, matrix, q, model.region)
    check_time()
    if y is None:
        return
    for cut in (0.0, 1e-12):
        certificate = np.zeros(problem.n)
        certificate[model.kept] = model.rows * np.where(np.abs(y) > cut * np.abs(y).max(), y, 0)
        if isinstance(model.region, Cones) or _proves(problem, certificate):
            run.certificate = certificate / 2.0 ** math.ceil(math.log2(np.abs(certificate).max()))
            raise Finished(
                Status.INFEASIBLE,
                "the problem is infeasible: no x in the set gives F the signs that it needs",
            )


def _box_candidate(matrix: Sparse, q: Array, box: Box) -> Array | None:
    """The multipliers of the linear program that minimises the total violation of F's signs."""
    from scipy.optimize import linprog

    at_least, at_most = np.flatnonzero(np.isinf(box.upper)), np.flatnonzero(np.isinf(box.lower))
    rows, signs = np.concatenate([at_least, at_most]), np.repeat([1.0, -1.0], [at_least.size, at_most.size])
    if rows.size == 0:
        return None
    constraints = sp.hstack([sp.diags_array(-signs) @ matrix[rows], -sp.eye_array(rows.size)])
    bounds = np.vstack([np.column_stack([box.lower, box.upper]), np.tile([0, np.inf], (rows.size, 1))])
    seconds = min(max(deadline.get() - time.perf_counter(), 0.0), LONGEST_SEARCH)
    options = {
        "time_limit": seconds,
        "maxiter": 1000 + PIVOTS_A_ROW * rows.size,
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
    }
    cost = np.repeat([0.0, 1.0], [box.n, rows.size])
    answer = linprog(cost, constraints, signs * q[rows], bounds=bounds, options=options)
    if answer.status != 0 or answer.fun <= 0:
        return None
    return np.bincount(rows, signs * np.maximum(-answer.ineqlin.marginals, 0), box.n).astype(np.float64)


def _proves(problem: LCP, y: Array) -> bool:
    slopes, terms = y @ problem.M, np.abs(y) @ abs(problem.M)
    corner = np.where(slopes > 0, problem.upper, problem.lower)
    unbounded = np.isinf(corner)
    if np.any(np.abs(slopes[unbounded]) > ROUNDING * terms[unbounded]):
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
