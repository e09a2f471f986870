"""What the verdict reads from a Jacobian: the size of each row's terms, and what ties them to the data."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ncpcore._native import checks, verdict
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._sets import Region
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Indices, Mask, Matrix

# Up to this size an operator is written out, at a product for each column.
LARGEST_WRITTEN_OUT = 200
# Up to this size a factorisation can resolve every row, however small, so no tail is excused.
LARGEST_WITHOUT_TAILS = 1000
# Products spent on finding which rows of an operator depend on its largest unknown.
MOST_HOPS = 3000


def wobble(n: int, seed: int = 0) -> Array:
    """Numbers from 0.5 to 1 with either sign, the same at every call."""
    draws = np.random.default_rng(seed).uniform(-0.5, 0.5, n)
    return draws + np.copysign(0.5, draws)


class Entries:
    """A dense or sparse Jacobian."""

    def __init__(self, matrix: Matrix, compiled: CompiledMatrix | None = None) -> None:
        self.matrix, self.compiled = matrix, compiled or CompiledMatrix(matrix)
        self.has_tails = matrix.shape[0] > LARGEST_WITHOUT_TAILS and type(matrix) is not np.ndarray

    def terms(self, x: Array) -> Array:
        return self.compiled.absolute_product(x)

    @lazy
    def norm(self) -> float:
        return checks.largest(self.terms(checks.filled(self.matrix.shape[0], 1.0)))

    def levels(
        self, region: Region, sizes: Array, terms: Array, constants: Array, given: Array, enough: float
    ) -> tuple[Array, Array]:
        """The share of each row's terms, and of each unknown, that the constants account for."""
        if region.blocks is None:
            return verdict.anchor_levels(self.compiled, sizes, terms, constants, given, enough)
        # A curved cone is one row and one unknown, in the place of its first.
        blocks, ones, links = region.blocks, np.ones(region.n), sp.coo_array(self.matrix)
        shares = np.nan_to_num(
            np.abs(links.data) * sizes[links.col] / np.maximum(terms, constants)[links.row]
        )
        merged = matrices.canonical(
            sp.coo_array((shares, (blocks[links.row], blocks[links.col])), links.shape)
        )
        own = region.block_maximum(np.nan_to_num(constants / np.maximum(terms, constants)))
        rows, unknowns = verdict.anchor_levels(CompiledMatrix(merged), ones, ones, own, given, enough)
        return rows[blocks], unknowns[blocks]

    @lazy
    def _fields(self) -> tuple[Indices, Array]:
        diagonal = self.matrix.diagonal()
        return verdict.fields(self.compiled, diagonal), np.sqrt(np.maximum(diagonal, 0))

    def field_sizes(self, x: Array, terms: Array, needy: Callable[[], Mask]) -> tuple[Array, Indices]:
        """Each row's diagonal term at the size of the peak of its field; and where that peak is."""
        labels, weights = self._fields
        sizes = weights * np.abs(x)
        peaks = verdict.peaks(labels, sizes)
        return weights * sizes[peaks], peaks

    def terms_at_peaks(self, sizes: Array, constants: Array, levels: Array, noise: float) -> Array:
        """The terms of the rows without a constant, were each unknown as large as the peak it fades from."""
        peaks = verdict.fading_peaks(self.compiled, sizes, constants, levels, noise)
        return np.where(constants == 0, self.terms(peaks), 0)


class Reach:
    """The rows of an operator that depend on one unknown, through any chain of others."""

    def __init__(self) -> None:
        self.source, self.rows = -1, np.zeros(0, bool)

    def grown(self, matrix: Matrix, source: int, wanted: Mask) -> Mask:
        if source != self.source:
            self.source, self.rows = source, np.arange(wanted.size) == source
        weights = np.abs(wobble(wanted.size))
        for _ in range(MOST_HOPS):
            check_time()
            if self.rows[wanted].all():
                break
            news = (matrix @ (weights * self.rows) != 0) & ~self.rows
            if not news.any():
                break
            self.rows |= news
        return self.rows


class Products:
    """A large matrix-free Jacobian. Without entries, the ties between rows are in the caller's units."""

    has_tails = True

    def __init__(self, matrix: Matrix, reach: Reach) -> None:
        self.matrix, self.n, self.reach = matrix, matrix.shape[0], reach

    def terms(self, x: Array) -> Array:
        """An estimate from below."""
        return np.max([np.abs(self.matrix @ (wobble(self.n, seed) * x)) for seed in range(4)], axis=0).astype(
            np.float64
        )

    @lazy
    def norm(self) -> float:
        return checks.largest(self.terms(np.ones(self.n)))

    def levels(
        self, region: Region, sizes: Array, terms: Array, constants: Array, given: Array, enough: float
    ) -> tuple[Array, Array]:
        data = np.maximum(constants, self.terms(given * sizes)) if given.any() else constants
        overall = min(checks.largest(data) / (checks.largest(terms) or 1.0), 1.0)
        own = np.nan_to_num(data / np.maximum(terms, data))
        return np.maximum(own, overall), overall * np.abs(sizes) / (checks.largest(sizes) or 1.0)

    def field_sizes(self, x: Array, terms: Array, needy: Callable[[], Mask]) -> tuple[Array, Indices]:
        """The largest row's terms. Of the `needy` rows, only for those that depend on its unknown."""
        peak, sizes = int(np.argmax(terms)), np.full(self.n, terms.max())
        if (wanted := needy()).any():
            sizes[~self.reach.grown(self.matrix, peak, wanted)] = 0
        return sizes, np.full(self.n, peak)


Slopes = Entries | Products


def read_slopes(matrix: Matrix, reach: Reach, *, may_write_out: bool) -> Slopes:
    if not matrices.is_operator(matrix):
        return Entries(matrix)
    n = matrix.shape[0]
    if n > LARGEST_WRITTEN_OUT or not may_write_out:
        return Products(matrix, reach)
    return Entries(np.column_stack([matrix @ column for column in np.eye(n)]).astype(np.float64))
