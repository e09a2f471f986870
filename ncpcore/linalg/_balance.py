"""Undoes a scaling of rows and columns, which classical multigrid cannot see through.

Its interpolation assumes that a constant vector is nearly in the null space of the matrix and of its
transpose. Where that fails, this finds factors that restore it.
"""

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices, Sparse

# The mean negative part of the row sums, over the diagonal, that still counts as balanced.
BALANCED = 4e-3
SMOOTHING_SWEEPS = 20
SAMPLES = 1000


def _imbalance(sums: Array, diagonal: Array) -> float:
    return float(-np.clip(sums / diagonal, -0.2, 0).mean())


def _near_null_vector(matrix: Sparse, diagonal: Array) -> Array:
    candidates = [np.ones(diagonal.size), diagonal**-0.5, 1 / diagonal]
    scores = [_imbalance(matrix @ v, diagonal * v) for v in candidates]
    if scores[0] <= BALANCED:
        return candidates[0]
    vector = candidates[int(np.argmin(scores))]
    if min(scores) <= BALANCED:
        return vector
    compiled, zero, smoothed = CompiledMatrix(matrix), np.zeros(vector.size), vector.copy()
    for _ in range(SMOOTHING_SWEEPS):
        compiled.projected_sweep(1 / diagonal, zero, 1e-6 * vector, 1e6 * vector, smoothed)
    return smoothed if _imbalance(matrix @ smoothed, diagonal * smoothed) < min(scores) else vector


def _positive_symmetrizer(matrix: Sparse, diagonal: Array) -> Array | None:
    factors = CompiledMatrix(matrix).symmetrizer()
    if factors is None or factors.min() <= 0:
        return None
    # Convection can be symmetrised too, but by factors far wider than any that were applied.
    return factors if np.ptp(np.log(factors)) <= 3 * np.ptp(np.log(diagonal)) + 3 else None


def balance(matrix: Sparse, diagonal: Array, symmetric: bool) -> tuple[Array | None, Array | None, bool]:
    """Row and column factors, None where none are needed, and whether the scaled matrix is symmetric."""
    ones = np.ones(diagonal.size)
    if _imbalance(matrix @ ones, diagonal) <= BALANCED and (
        symmetric or _imbalance(ones @ matrix, diagonal) <= BALANCED
    ):
        return None, None, symmetric
    if symmetric:
        columns = _near_null_vector(matrix, diagonal)
        return columns, columns, True
    factors = _positive_symmetrizer(matrix, diagonal)
    if factors is None:
        transposed = matrices.canonical(matrix.T)
        return _near_null_vector(transposed, diagonal), _near_null_vector(matrix, diagonal), False
    columns = _near_null_vector(matrices.scaled(matrix, factors, ones), factors * diagonal)
    return factors * columns, columns, True


def component_scales(matrix: Sparse, components: Indices) -> Array:
    """For a symmetric system: the factors that balance each component's own part of the matrix."""

    def own_part(rows: Sparse, labels: Indices) -> Sparse:
        is_own = np.repeat(labels, np.diff(rows.indptr)) == components[rows.indices]
        return matrices.with_entries(rows, rows.data * is_own)

    ones, sample = np.ones(components.size), np.arange(0, components.size, 1 + components.size // SAMPLES)
    if _imbalance(own_part(matrix[sample], components[sample]) @ ones, matrix[sample, sample]) <= BALANCED:
        return ones
    return _near_null_vector(own_part(matrix, components), matrix.diagonal())
