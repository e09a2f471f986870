"""Finite-difference Jacobians that stay inside the bounds."""

from collections.abc import Callable

import numpy as np

from ncpcore._native.matrix import colour_columns
from ncpcore._run.precision import Precision
from ncpcore._sets import Region
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Indices, Matrix, Sparse

Evaluate = Callable[[Array], Array]

# Past this size, and without a pattern, the Jacobian is an operator.
LARGEST_DENSE = 3000


class Differences:
    """Forward differences; with a sparsity pattern, columns that share no row move together."""

    def __init__(
        self, evaluate: Evaluate, region: Region, pattern: Sparse | None, precision: Precision
    ) -> None:
        self.precision = precision
        self.evaluate, self.region, self.pattern = evaluate, region, pattern
        self.lower = region.hull.lower
        if pattern is not None:
            colours = colour_columns(pattern, pattern.tocsc())
            self.groups = _split_by(colours)
            self.entry_groups = _split_by(colours[pattern.indices], len(self.groups))
            self.rows = matrices.row_of_entries(pattern)

    def jacobian(self, x: Array, f: Array) -> Matrix:
        steps = self.precision.step * typical_sizes(x, self.precision)
        if self.pattern is not None:
            values = np.zeros(self.pattern.nnz)
            for columns, entries in zip(self.groups, self.entry_groups, strict=True):
                change, moved = self._difference(x, f, columns, steps)
                values[entries] = _ratio(change[self.rows[entries]], moved[self.pattern.indices[entries]])
            return matrices.with_entries(self.pattern, values)
        if x.size > LARGEST_DENSE:
            return directional(self.evaluate, self.region, x, f, self.precision)
        transposed = np.zeros((x.size, x.size))
        for j in range(x.size):
            change, moved = self._difference(x, f, np.array([j]), steps)
            if moved[j]:
                transposed[j] = change / moved[j]
        return np.ascontiguousarray(transposed.T)

    def _difference(self, x: Array, f: Array, columns: Indices, steps: Array) -> tuple[Array, Array]:
        """The change in F, and the change in x that made it."""
        check_time()
        step, found = steps[columns], (np.zeros(x.size), np.zeros(x.size))
        for _ in range(4):
            for sign in (1, -1):
                trial = x.copy()
                trial[columns] = self._moved(x[columns], sign * step, columns)
                try:
                    change = self.evaluate(trial) - f
                except Exception:  # F may guard its domain so, and x be on the edge
                    if sign < 0:
                        raise
                    continue
                if np.isfinite(change).all():
                    break
            else:
                break
            found = change, trial - x
            if np.any(np.abs(change) > self.precision.lost_in_rounding * np.abs(f)):
                break
            step = step * self.precision.widening
        return found

    def _moved(self, x: Array, step: Array, columns: Indices) -> Array:
        # A method that has itself left the bounds is not pulled back by a difference.
        low, high = np.minimum(self.lower[columns], x), np.maximum(self.region.upper[columns], x)
        ahead, behind = np.clip(x + step, low, high), np.clip(x - step, low, high)
        return np.where(2 * np.abs(ahead - x) >= np.abs(behind - x), ahead, behind)


def typical_sizes(x: Array, precision: Precision) -> Array:
    largest = float(np.abs(x).max(initial=0))
    return np.maximum(np.abs(x), precision.least_size * min(largest, 1.0) if largest > 1e-100 else 1.0)


def _ratio(change: Array, moved: Array) -> Array:
    return np.divide(change, moved, out=np.zeros_like(change), where=moved != 0)


def _split_by(labels: Indices, count: int = 0) -> list[Indices]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])


def directional(evaluate: Evaluate, region: Region, x: Array, f: Array, precision: Precision) -> Matrix:
    """The Jacobian as an operator. Components that would leave the bounds are differenced backwards."""
    sizes = precision.step * typical_sizes(x, precision).max(initial=0)
    low, high = np.minimum(region.lower, x), np.maximum(region.upper, x)

    def product(v: Array) -> Array:
        length = float(np.max(np.abs(v) / sizes, initial=0))
        if length == 0:
            return np.zeros(x.size)
        step = v / length
        fits = (x + step >= low) & (x + step <= high)
        change = evaluate(np.where(fits, x + step, x)) - f
        if not fits.all():
            change -= evaluate(np.where(fits, x, np.clip(x - step, low, high))) - f
        return np.nan_to_num(change, posinf=0, neginf=0) * length

    return matrices.operator(x.size, product)
