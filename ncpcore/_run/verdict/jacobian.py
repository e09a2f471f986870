"""What the verdict reads from a Jacobian: each row's terms, what ties them to the data, and the blocks."""

import functools

import numpy as np

from ncpcore._native import checks, verdict
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._sets import Region
from ncpcore._support.deadline import check_time
from ncpcore._support.lazy import lazy
from ncpcore._support.matrices import by_columns, is_operator, random_direction
from ncpcore._support.types import Array, Indices, Mask, Matrix

# Up to this size an operator is written out, at a product for each column.
LARGEST_WRITTEN_OUT = 200


class Jacobian:
    """Dense or sparse. A block is a connected component of its graph."""

    def __init__(self, matrix: Matrix, region: Region, compiled: CompiledMatrix | None = None) -> None:
        self.matrix, self.region, self.compiled = matrix, region, compiled or CompiledMatrix(matrix)

    def terms(self, x: Array) -> Array:
        return self.compiled.absolute_product(x)

    @lazy
    def norm(self) -> float:
        return checks.largest(self.terms(checks.filled(self.region.n, 1.0)))

    @lazy
    def units(self) -> Array:
        """For the unknowns; they equilibrate the columns."""
        return self.region.cone_minimum(self.compiled.natural_units()[1])

    def shares(self, x: Array, terms: Array, q: Array, given: Array, enough: float) -> tuple[Array, Array]:
        """Those of each row's terms, and of each unknown, that the data account for; see verdict.hpp."""
        heads = self.region.heads
        rows, unknowns = verdict.data_shares(self.compiled, heads, x, terms, q, given, enough)
        return rows[heads], unknowns[heads]

    @lazy
    def blocks(self) -> Indices | None:
        """None if there is only one."""
        labels = self.compiled.components(self.region.heads)
        return labels if labels.any() else None

    @lazy
    def block_sizes(self) -> Array | int:
        return self.region.n if self.blocks is None else np.bincount(self.blocks)[self.blocks].astype(float)

    def block_maximum(self, values: Array, wanted: Mask) -> Array:
        """For each of the `wanted` rows at least, the largest value in its block."""
        return values.max() if self.blocks is None else checks.largest_by_label(self.blocks, values)


class MatrixFree(Jacobian):
    """A large operator, whose entries cannot be seen. It counts as one block, in the caller's units."""

    def __init__(self, matrix: Matrix, region: Region) -> None:
        self.matrix, self.region, self.blocks, self.units = matrix, region, None, np.ones(region.n)

    @lazy
    def _directions(self) -> list[Array]:
        return [random_direction(self.region.n, seed) for seed in range(4)]

    def terms(self, x: Array) -> Array:
        """An estimate from below."""
        sizes = (np.abs(self.matrix @ (own * x), dtype=np.float64) for own in self._directions)
        return functools.reduce(np.maximum, sizes)

    def shares(self, x: Array, terms: Array, q: Array, given: Array, enough: float) -> tuple[Array, Array]:
        data = np.maximum(q, self.terms(given * x)) if given.any() else q
        overall = min(checks.largest(data) / (checks.largest(terms) or 1.0), 1.0)
        return np.fmax(data / np.maximum(terms, data), overall), overall * np.abs(x) / checks.largest(x)

    @lazy
    def _has_full_column(self) -> bool:
        """As a convolution has. It ties all rows into one block."""
        return bool(np.all(self.matrix @ np.eye(1, self.region.n)[0]))

    def block_maximum(self, values: Array, wanted: Mask) -> Array:
        """To a factor of two. The largest values spread first, by products, to the rows that feel them."""
        if self._has_full_column:
            return values.max()
        found, weights = np.zeros(values.size), self._directions[0]
        while not found[wanted].all() and (peak := values[found == 0].max()) > 0:
            news = (found == 0) & (values >= peak / 2)
            while news.any() and not found[wanted].all():
                check_time()
                found[news] = peak
                news = (found == 0) & (
                    self.region.cone_maximum(1.0 * (self.matrix @ (weights * news) != 0)) > 0
                )
        return found


def read_jacobian(matrix: Matrix, region: Region, compiled: CompiledMatrix | None = None) -> Jacobian:
    if is_operator(matrix) and region.n <= LARGEST_WRITTEN_OUT:
        matrix = by_columns(matrix)
    return MatrixFree(matrix, region) if is_operator(matrix) else Jacobian(matrix, region, compiled)
