"""Sparsity patterns: one for a whole sequence of Jacobians, and the order that makes one tridiagonal."""

import numpy as np
import scipy.sparse as sp

from ncpcore._native.sparsity import values_on
from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices, Sparse


class GrowingPattern:
    """The diagonal, and every entry that it has been shown, with its mirror.

    Analyses and hierarchies then outlive a Jacobian's passing zeros.
    """

    _pattern: Sparse | None = None
    # For each entry, its row and its mirror's place; and the places of the diagonal.
    rows: Indices
    mirrors: Indices
    diagonal: Indices

    def values(self, matrix: Sparse) -> Array:
        if self._pattern is None or (values := values_on(self._pattern, matrix)) is None:
            self._grow(matrices.with_entries(matrix, np.ones(matrix.nnz)))
            return self.values(matrix)
        return values

    def matrix(self, values: Array) -> Sparse:
        return matrices.with_entries(self._pattern, values)

    def _grow(self, ones: Sparse) -> None:
        known = sp.eye_array(ones.shape[0], format="csr") if self._pattern is None else self._pattern
        self._pattern = pattern = matrices.canonical(known + ones + ones.T)
        self.rows = matrices.row_of_entries(pattern)
        self.mirrors = self.matrix(np.arange(pattern.nnz, dtype=np.int32)).T.tocsr().data
        self.diagonal = np.flatnonzero(self.rows == pattern.indices).astype(np.int32)


def tridiagonal_order(matrix: Sparse) -> Indices | None:
    n = matrix.shape[0]
    if matrix.nnz > 3 * n:
        return None
    rows = matrices.row_of_entries(matrix)
    if np.abs(rows - matrix.indices).max(initial=0) <= 1:
        return np.arange(n)
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    links = matrices.with_entries(matrix, np.ones(matrix.nnz))
    order = reverse_cuthill_mckee(matrices.canonical(links + links.T), symmetric_mode=True)
    place = np.argsort(order)
    return order if np.abs(place[rows] - place[matrix.indices]).max() <= 1 else None
