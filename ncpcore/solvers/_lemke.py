"""Lemke's complementary pivoting, on a dense copy of the matrix."""

import math
from dataclasses import dataclass

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledLemke
from ncpcore._run.endings import Stall
from ncpcore._run.maps import Map
from ncpcore._run.state import Run
from ncpcore._support.types import Array, Indices
from ncpcore.solvers._base import Solver, UnsupportedProblem
from ncpcore.solvers._parts.infeasible import stop_if_infeasible
from ncpcore.solvers._parts.normal_map import active_set_steps
from ncpcore.solvers._parts.pivoting import BREAKDOWN, PIVOTING, RAY, pivot_batch
from ncpcore.solvers._parts.views import Scaled

# A dense tableau of this order takes 800 MB.
LARGEST_SPARSE = 10_000


@dataclass(frozen=True)
class Lemke(Solver):
    """Lemke's method with the lexicographic rule, for an LCP with any bounds; an iteration is one pivot.

    It keeps a dense n x n tableau, so it suits n up to a few thousand, and starts from the bounds
    whatever `x0` is.
    """

    _max_iter = 1_000_000

    def _check(self, view: Map) -> None:
        problem = self._require_explicit_lcp(view)
        if problem.n > LARGEST_SPARSE and not isinstance(problem.M, np.ndarray):
            raise UnsupportedProblem(
                f"solver Lemke takes a sparse M of at most {LARGEST_SPARSE} rows, "
                "as its tableau is dense; use Auto or Multilevel"
            )

    def _solve(self, run: Run) -> None:
        run.announce("Lemke")
        model = Scaled(run, run.x0, run.f0, "geometric")
        try:
            lemke(run, model)
        except Stall:
            stop_if_infeasible(run, "geometric")
            raise


def _first_tableau(run: Run, model: Scaled, covering: Array) -> tuple[CompiledLemke, Indices]:
    """Also returns the free unknowns that had to be split: their negative parts follow the others."""
    matrix = model.first_jacobian
    matrix = np.ascontiguousarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
    f0 = model.rows * run.presolved._evaluate(model.template)[model.kept]
    q, lower, upper = f0 - matrix @ model.x0, model.region.lower, model.region.upper
    method = CompiledLemke(CompiledMatrix(matrix), q, lower, upper, covering)
    is_free = np.isinf(lower) & np.isinf(upper)
    if not is_free.any() or method.advance(0)[0] != BREAKDOWN:
        return method, np.empty(0, np.intp)
    # The equations' own block is singular: write each free unknown as a difference of two positive ones.
    split = np.flatnonzero(is_free)
    source, signs = np.append(np.arange(q.size), split), np.repeat([1.0, -1.0], [q.size, split.size])
    wider = CompiledMatrix(signs[:, None] * matrix[np.ix_(source, source)] * signs)
    bounds = np.where(is_free, 0, lower)[source], upper[source]
    return CompiledLemke(wider, signs * q[source], *bounds, covering[source]), split


def lemke(run: Run, model: Scaled, covering: Array | None = None, most: float = math.inf) -> None:
    n = model.x0.size
    method, split = _first_tableau(run, model, np.ones(n) if covering is None else covering)

    def joined(parts: Array) -> Array:
        x = parts[:n].copy()
        x[split] -= parts[n:]
        return x

    def shown(parts: Array) -> Array:
        return model.outward(joined(parts))

    end, last = PIVOTING, run.nit + most
    while end == PIVOTING and run.nit < last:
        end, pivots, parts = pivot_batch(run, method.advance, n * n, shown, last - run.nit)
        x = joined(parts)
        f = model.evaluate(x)
        run.accept(*model.outer_point(x, f), steps=pivots)
    if end != RAY:
        active_set_steps(model, x - f, 3)  # removes the rounding that the tableau has gathered
    raise Stall("Lemke's method ended on a ray" if end == RAY else "Lemke's method did not reach a solution")
