"""Lemke's complementary pivoting, on a dense copy of the matrix."""

from dataclasses import dataclass

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledLemke, PivotEnd
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore._support.types import Array, Indices
from ncpcore.solvers._base import Solver
from ncpcore.solvers._normal_map import active_set_steps
from ncpcore.solvers._parts.infeasible import stop_if_infeasible
from ncpcore.solvers._parts.pivoting import check_fits_densely, pivot_batch
from ncpcore.solvers._parts.scaling import KINDS
from ncpcore.solvers._parts.views import Scaled, scaled_view


@dataclass(frozen=True)
class Lemke(Solver):
    """Lemke's method with the lexicographic rule, for an LCP with any bounds; an iteration is one pivot.

    It keeps a dense n x n tableau, so it suits n up to a few thousand, and starts from the bounds
    whatever `x0` is. `scaling` is as for `SemismoothNewton`. With `certify`, `InfeasibilitySearch` follows a
    failure.
    """

    scaling: str = "geometric"
    certify: bool = True

    name = "Lemke"
    max_iter = 1_000_000

    def __post_init__(self) -> None:
        validate.choice("scaling", self.scaling, KINDS)
        validate.flag("certify", self.certify)

    def check(self, run: Run) -> None:
        check_fits_densely(self, self._require_explicit_lcp(run))

    def solve(self, run: Run) -> None:
        try:
            _lemke(run, scaled_view(run, self.scaling))
        except Stall:
            if self.certify:
                stop_if_infeasible(run, self.scaling)
            raise


def _first_tableau(run: Run, model: Scaled, covering: Array) -> tuple[CompiledLemke, Indices]:
    """Also returns the free unknowns that had to be split: their negative parts follow the others."""
    matrix = model.first_jacobian
    matrix = np.ascontiguousarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
    f0 = model.rows * run.presolved._evaluate(model.template)[model.kept]
    q, lower, upper = f0 - matrix @ model.x0, model.region.lower, model.region.upper
    method = CompiledLemke(CompiledMatrix(matrix), q, lower, upper, covering)
    is_free = np.isinf(lower) & np.isinf(upper)
    if not is_free.any() or method.advance(0)[0] != PivotEnd.BREAKDOWN:
        return method, np.empty(0, np.intp)
    # The equations' own block is singular: write each free unknown as a difference of two positive ones.
    split = np.flatnonzero(is_free)
    source, signs = np.append(np.arange(q.size), split), np.repeat([1.0, -1.0], [q.size, split.size])
    wider = CompiledMatrix(signs[:, None] * matrix[np.ix_(source, source)] * signs)
    bounds = np.where(is_free, 0, lower)[source], upper[source]
    return CompiledLemke(wider, signs * q[source], *bounds, covering[source]), split


def _lemke(run: Run, model: Scaled) -> None:
    n = model.x0.size
    covering = np.ones(n) if run.generator is None else run.generator.lognormal(0, 1.5, n)
    method, split = _first_tableau(run, model, covering)

    def joined(parts: Array) -> Array:
        x = parts[:n].copy()
        x[split] -= parts[n:]
        return x

    def shown(parts: Array) -> Array:
        return model.outward(joined(parts))

    end = PivotEnd.PIVOTING
    while end == PivotEnd.PIVOTING:
        end, pivots, parts = pivot_batch(run, method.advance, max(n * n, 1), shown)
        x = joined(parts)
        f = model.evaluate(x)
        run.accept(*model.outer_point(x, f), steps=pivots)
    if end != PivotEnd.RAY:
        active_set_steps(model, x - f, 3)  # removes the rounding that the tableau has gathered
    raise Stall(
        "Lemke's method ended on a ray" if end == PivotEnd.RAY else "Lemke's method did not reach a solution"
    )
