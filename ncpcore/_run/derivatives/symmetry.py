"""Gives a Jacobian of differences back the symmetry that their errors hide. Most fast methods depend on it."""

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices
from ncpcore._support.types import Array, Mask, Sparse

# As shares of a row's largest entry: those whose ratios to their mirrors are trusted, and the asymmetry that
# F's curvature may leave, in any entry and on average.
TRUSTED, MOST_ASYMMETRY, MEAN_ASYMMETRY = 1e-2, 3e-2, 1e-5


class Symmetry:
    """A result has the given pattern and its mirror image. Fixed unknowns have no columns, and lose their rows."""

    _given: Sparse | None = None

    def __init__(self, is_fixed: Mask) -> None:
        self.is_fixed = is_fixed

    def _pair_entries(self, matrix: Sparse) -> None:
        is_kept = ~self.is_fixed[matrices.row_of_entries(matrix)]
        self._given, numbered = (
            matrix,
            matrices.with_entries(matrix, np.arange(1.0, matrix.nnz + 1) * is_kept),
        )
        self._whole = whole = matrices.canonical(numbered + 1e-3 * (numbered.T != 0))
        # For each entry: its place in the given values, after a zero in front; its mirror's place; its row.
        self._sources = whole.data.astype(np.int32)
        self._mirrors = matrices.with_entries(whole, np.arange(whole.nnz, dtype=np.int32)).T.tocsr().data
        self._rows = matrices.row_of_entries(whole)
        # One-way couplings, as of upwinding, are not worth a look at each Jacobian.
        self._is_candidate = 0 < whole.nnz <= 1.1 * matrix.nnz

    def restored(self, matrix: Sparse, rounding: Array, steps: Array) -> Sparse:
        """The matrix itself, unless factors on its rows make it symmetric to within the errors.

        `rounding` is that of each row of F, and `steps` are those of the differences.
        """
        if self._given is None or not matrices.same_pattern(matrix, self._given):
            self._pair_entries(matrix)
        if not self._is_candidate:
            return matrix
        rows, mirrors, values = self._rows, self._mirrors, np.append(0, matrix.data)[self._sources]
        sizes, noise = (
            abs(matrix).max(axis=1).toarray().ravel()[rows],
            rounding[rows] / steps[self._whole.indices],
        )
        is_large, is_known = np.abs(values) > TRUSTED * sizes, np.abs(values) > 100 * noise
        is_trusted = (is_large | is_large[mirrors]) & is_known & is_known[mirrors]
        factors = CompiledMatrix(matrices.with_entries(self._whole, values * is_trusted)).symmetrizer(np.inf)
        for own in () if factors is None else (np.sign(factors), factors):
            weights = own[rows]
            if (mean := self._mean_if_near(weights * values, np.abs(weights) * [sizes, noise])) is not None:
                return matrices.with_entries(self._whole, mean / weights)
        return matrix

    def _mean_if_near(self, values: Array, scales: Array) -> Array | None:
        (sizes, noise), mirrors = scales, self._mirrors
        excess = np.maximum(np.abs(values - values[mirrors]) - noise - noise[mirrors], 0)
        asymmetry = excess / np.maximum(np.minimum(sizes, sizes[mirrors]), 1e-300)
        if asymmetry.max() > MOST_ASYMMETRY or asymmetry.mean() > MEAN_ASYMMETRY:
            return None
        return (values + values[mirrors]) / 2
