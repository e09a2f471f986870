"""Finite-difference Jacobians that stay inside the bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ncpcore._native import checks
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.sparsity import colour_columns
from ncpcore._run.derivatives.dense_rows import DenseRows
from ncpcore._run.derivatives.group_testing import split_by
from ncpcore._run.precision import Precision
from ncpcore._sets import Region
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Indices, Matrix, Sparse

Evaluate = Callable[[Array], Array]

# Past this size, and without a pattern, the Jacobian is an operator.
LARGEST_DENSE = 3000
MOST_WIDENINGS = 3


class _Start(NamedTuple):
    """What a Jacobian's differences share: where each unknown first moves, and what change in F is lost."""

    x: Array
    f: Array
    steps: Array
    ends: Array
    rounding: Array


class Differences:
    """Forward differences. With a pattern, columns that share no row move together (Curtis, Powell and Reid).

    The `dense_rows` are empty in the pattern, and are estimated.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        region: Region,
        pattern: Sparse | None,
        precision: Precision,
        dense_rows: Indices | None = None,
    ) -> None:
        self.precision = precision
        self.evaluate, self.region, self.pattern = evaluate, region, pattern
        self.lower = region.hull.lower
        if pattern is not None:
            self._colour(pattern, np.empty(0, int) if dense_rows is None else dense_rows)

    def _colour(self, pattern: Sparse, dense_rows: Indices) -> None:
        colours = colour_columns(pattern, pattern.tocsc())
        colours[dense_rows] = colours.max(initial=0) + 1 + np.arange(dense_rows.size)
        self.groups = split_by(colours)
        rows, by_colour = (
            matrices.row_of_entries(pattern),
            split_by(colours[pattern.indices], len(self.groups)),
        )
        self.entries = [(places, rows[places]) for places in by_colour]
        self.dense_rows = DenseRows(dense_rows, colours)

    def jacobian(self, x: Array, f: Array) -> Matrix:
        if self.pattern is None and x.size > LARGEST_DENSE:
            return directional(self.evaluate, self.region, x, f, self.precision)
        steps = self.precision.step * typical_sizes(x, self.precision)
        start = _Start(x, f, steps, self.moved(x, steps), self.precision.lost_in_rounding * np.abs(f))
        if self.pattern is not None:
            return self._on_pattern(self.pattern, start)
        transposed = np.zeros((x.size, x.size))
        for j in range(x.size):
            change, moved = self._difference(start, np.array([j]))
            if moved[0]:
                transposed[j] = change / moved[0]
        return np.ascontiguousarray(transposed.T)

    def _on_pattern(self, pattern: Sparse, start: _Start) -> Sparse:
        x, f, dense = start.x, start.f, self.dense_rows
        values, taken = np.zeros(pattern.nnz), np.zeros(x.size)
        of_dense_rows = np.zeros((len(self.groups), dense.rows.size))
        for k, (columns, (places, rows)) in enumerate(zip(self.groups, self.entries, strict=True)):
            change, taken[columns] = self._difference(start, columns)
            values[places], of_dense_rows[k] = change[rows], change[dense.rows]
        matrix = matrices.with_entries(pattern, values * _inverse(taken)[pattern.indices])
        if not dense.rows.size:
            return matrix
        exact = directional(self.evaluate, self.region, x, f, self.precision)
        return dense.completed(matrix, of_dense_rows, taken, exact, ~self.region.hull.is_held(x, f), f)

    def _difference(self, start: _Start, columns: Indices) -> tuple[Array, Array]:
        """The change in F, and that of these unknowns which made it. A step that is lost is widened."""
        check_time()
        own, step, ends, found = start.x[columns], start.steps[columns], start.ends[columns], None
        for _ in range(MOST_WIDENINGS + 1):
            try:
                change = self._change(start, columns, ends)
            except Exception:  # F may guard its domain so, and x be on the edge
                change = None
            if change is None:
                change = self._change(start, columns, ends := self.moved(own, -step, columns))
            if change is None:
                break
            found = change, ends - own
            if (np.abs(change) > start.rounding).any():
                break
            ends = self.moved(own, step := step * self.precision.widening, columns)
        return found or (np.zeros(start.x.size), np.zeros(columns.size))

    def _change(self, start: _Start, columns: Indices, ends: Array) -> Array | None:
        trial = start.x.copy()
        trial[columns] = ends
        change = self.evaluate(trial) - start.f
        return change if checks.first_not_finite(change) < 0 else None

    def moved(self, x: Array, step: Array, columns: Indices | slice = slice(None)) -> Array:
        # A method that has itself left the bounds is not pulled back by a difference.
        low, high = np.minimum(self.lower[columns], x), np.maximum(self.region.upper[columns], x)
        ahead, behind = np.clip(x + step, low, high), np.clip(x - step, low, high)
        return np.where(2 * np.abs(ahead - x) >= np.abs(behind - x), ahead, behind)


def typical_sizes(x: Array, precision: Precision) -> Array:
    largest = float(np.abs(x).max(initial=0))
    return np.maximum(np.abs(x), precision.least_size * min(largest, 1.0) if largest > 1e-100 else 1.0)


def rounding_and_steps(matrix: Sparse, x: Array, f: Array, precision: Precision) -> tuple[Array, Array]:
    """A generous bound on the rounding in each row of F; and the step of each unknown's difference."""
    terms = CompiledMatrix(matrix).absolute_product(x) + np.abs(f)
    return 10 * precision.roundoff * terms, precision.step * typical_sizes(x, precision)


def _inverse(steps: Array) -> Array:
    return np.divide(1, steps, out=np.zeros_like(steps), where=steps != 0)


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
