"""Makes a matrix of free unknowns the cone's own point, where a multiplier holds it semidefinite.

Modelling tools state X >= 0 as free unknowns x, and a cone whose F is x. That cone has a neighbour for each
of its entries, and eliminating it would leave a dense block on them all. With the roles swapped, x is in the
cone and the multiplier is its F: the same problem, in which the cone's neighbours are only x's own.
"""

import numpy as np
import scipy.sparse as sp

from ncpcore._native.interior import CompiledInterior
from ncpcore._sets import Cones
from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices, Mask, Sparse
from ncpcore.cones import PSD

# Below this order the dense block costs less than the substitution.
SMALLEST_ORDER = 12


def find_twins(M: Sparse, cones: Cones) -> tuple[Indices, Indices] | None:
    """The unknowns of such cones, and for each the free unknown that is all its row and its column hold."""
    large = [k for k, cone in enumerate(cones.cones) if isinstance(cone, PSD) and cone.n >= SMALLEST_ORDER]
    if not large:
        return None
    by_rows = M.copy()
    by_rows.eliminate_zeros()
    by_columns, is_available, found = by_rows.tocsc(), cones.groups.free.copy(), []
    is_large = np.isin(cones.heads, cones.starts[large])
    for k in large:
        own = np.arange(cones.starts[k], cones.starts[k + 1])
        rows, columns = by_rows[own], by_columns[:, own]
        if not (np.all(np.diff(rows.indptr) == 1) and np.all(np.diff(columns.indptr) == 1)):
            continue
        twins = rows.indices
        is_paired = np.array_equal(twins, columns.indices) and np.unique(twins).size == own.size
        # Tied to another such cone, neither could be eliminated.
        is_alone = np.count_nonzero(is_large[by_rows[twins].indices]) == own.size
        if is_paired and is_alone and is_available[twins].all():
            is_available[twins] = False
            found.append((own, twins))
    if not found:
        return None
    return np.concatenate([own for own, _ in found]), np.concatenate([twins for _, twins in found])


class Substitution:
    """In the new `M`, `q` and `region` the twins are gone, and their cones' places hold what was F there."""

    def __init__(self, M: Sparse, q: Array, cones: Cones, own: Indices, twins: Indices) -> None:
        n, self.cones, self.own, self.twins = q.size, cones, own, twins
        is_kept = np.ones(n, bool)
        is_kept[twins] = False
        self.kept, self.places = np.flatnonzero(is_kept), np.cumsum(is_kept)[own] - 1
        self.slopes, self.pulls = M[own, twins], -M[twins, own]
        origins, self.offset = self.kept.copy(), np.zeros(n)
        origins[self.places], self.offset[twins] = twins, -q[own] / self.slopes

        def spreading(divisors: Array) -> Sparse:
            factors = np.ones(origins.size)
            factors[self.places] = 1 / divisors
            return sp.csr_array((factors, (origins, np.arange(origins.size))), (n, origins.size))

        self.spread, gather = spreading(self.slopes), spreading(self.pulls).T
        self.M, self.q = matrices.canonical(gather @ M @ self.spread), gather @ (M @ self.offset + q)
        self.region = Cones(cones.factors_in(is_kept))

    def outward(self, w: Array) -> Array:
        x = self.spread @ w + self.offset
        x[self.own] = (self.M @ w + self.q)[self.places]
        return self.cones.project(x)

    def inward(self, x: Array) -> Array:
        w = x[self.kept]
        w[self.places] = self.slopes * (x - self.offset)[self.twins]
        return w

    def per_unknown(self, values: np.ndarray, of_twins: np.ndarray, of_cones: np.ndarray) -> np.ndarray:
        result = np.empty(self.offset.size, values.dtype)
        result[self.kept] = values
        result[self.twins], result[self.own] = of_twins, of_cones
        return result


class SubstitutedInterior:
    """The compiled method on the substituted problem, in the terms of the given one."""

    def __init__(self, method: CompiledInterior, substitution: Substitution) -> None:
        self.method, self.change = method, substitution
        self.start, self.advance = method.start, method.advance
        self.restart, self.resume = method.restart, method.resume
        rows, columns, places = method.row_factors, method.column_factors, substitution.places
        self.row_factors = substitution.per_unknown(
            rows, rows[places] / np.abs(substitution.pulls), 1 / columns[places]
        )
        self.column_factors = substitution.per_unknown(
            columns, columns[places] / np.abs(substitution.slopes), 1 / rows[places]
        )

    @property
    def has_converged(self) -> bool:
        return self.method.has_converged

    def parts(self) -> Mask:
        parts, places = self.method.parts(), self.change.places
        return self.change.per_unknown(parts, parts[places], ~parts[places])

    def point(self) -> Array:
        return self.change.outward(self.method.point())

    def best_point(self) -> Array:
        return self.change.outward(self.method.best_point())

    def guess_from(self, x: Array) -> None:
        self.method.guess_from(self.change.inward(x))

    def polish(self, most_rounds: int, resume: bool, tol: float) -> tuple[Array, float]:
        w, error = self.method.polish(most_rounds, resume, tol)
        return self.change.outward(w), error
