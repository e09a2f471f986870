"""Estimates a few dense rows of a Jacobian, which differences could give exactly only column by column."""

import numpy as np
import scipy.sparse as sp

from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices, Mask, Matrix, Sparse
from ncpcore.linalg._choice import Automatic

# A row counts as a multiple of its column if that explains its differences but for this share.
MISFIT = 1e-5
# Of each row's size, on the diagonal, so that the system for the Newton step's span can be factored.
SHIFT = 1e-10


class DenseRows:
    """Their values, from the differences that the other rows needed anyway.

    A constraint's row is a multiple of its multiplier's column, and is then exact. Any other is made exact
    on the span of the next Newton step, which is all that Newton's method asks of it.
    """

    def __init__(self, rows: Indices, groups: Indices) -> None:
        """Unknown j moves with group `groups[j]`, and those of the rows themselves move alone."""
        self.rows, self.groups, self.solver = rows, groups, Automatic()

    def completed(
        self, matrix: Sparse, changes: Array, steps: Array, exact: Matrix, free: Mask, f: Array
    ) -> Sparse:
        """`changes[g]` is the rows' as group g took its `steps`; `exact` is the Jacobian's operator."""
        values, misfit = self._fitted(matrix[:, self.rows].T.toarray(), changes.T, steps)
        if misfit > MISFIT and (span := self._newton_span(matrix, free, f)) is not None:
            products = np.column_stack([(exact @ direction)[self.rows] for direction in span.T])
            values += (products - values @ span) @ span.T
        n, count = steps.size, self.rows.size
        places = np.repeat(self.rows, n), np.tile(np.arange(n), count)
        known = matrix.tocoo()
        coordinates = tuple(np.concatenate(pair) for pair in zip(known.coords, places, strict=True))
        return matrices.canonical(sp.coo_array((np.append(known.data, values), coordinates), matrix.shape))

    def _fitted(self, columns: Array, changes: Array, steps: Array) -> tuple[Array, float]:
        """A multiple of each row's own column, plus a constant on each group; and the share of the latter."""
        is_shared = ~np.isin(np.arange(changes.shape[1]), self.groups[self.rows])
        totals, values, worst = np.bincount(self.groups, steps), np.empty_like(columns), 0.0
        for k, (column, change) in enumerate(zip(columns, changes, strict=True)):
            predicted = np.bincount(self.groups, column * steps) * is_shared
            multiple = change @ predicted / (predicted @ predicted or 1.0)
            rest = change - multiple * predicted
            worst = max(worst, np.abs(rest[is_shared]).sum() / (np.abs(change[is_shared]).sum() or 1.0))
            values[k] = (
                multiple * column + np.divide(rest, totals, out=0 * rest, where=totals != 0)[self.groups]
            )
        return values, worst

    def _newton_span(self, matrix: Sparse, free: Mask, f: Array) -> Array | None:
        """An orthonormal basis of the steps that satisfy the sparse rows, with the other unknowns held."""
        is_sparse = free & ~np.isin(np.arange(f.size), self.rows)
        system = matrices.scaled(matrix, is_sparse.astype(np.float64), np.ones(f.size))
        system = matrices.shifted(system, np.where(is_sparse, SHIFT * matrices.row_sizes(matrix), 1.0))
        sides = [is_sparse * f, *(np.bincount([row], minlength=f.size).astype(float) for row in self.rows)]
        try:
            solve = self.solver.factor(system)
            steps = np.column_stack([solve(side, 1e-8) for side in sides if side.any()])
        except np.linalg.LinAlgError:
            return None
        return np.linalg.qr(steps)[0] if np.isfinite(steps).all() else None
