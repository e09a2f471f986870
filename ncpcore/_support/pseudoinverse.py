"""Pseudoinverses whose rank does not depend on the units of the rows and columns."""

import numpy as np

from ncpcore._native.matrix import equilibrate
from ncpcore._support.types import Array

# Of an equilibrated matrix: singular values below this share of the largest are zero, by the data's type.
NEGLIGIBLE = {np.dtype(np.float64): 1e-11, np.dtype(np.float32): 3e-7}


def _equilibration(matrices: Array) -> tuple[Array, Array]:
    """Factors for the rows and the columns of a stack, by two passes of Ruiz's method."""
    rows, columns, heads = (
        np.ones(matrices.shape[:-1]),
        np.ones(matrices.shape[:-1]),
        np.arange(matrices.shape[-1], dtype=np.int32),
    )
    equilibrate(np.ascontiguousarray(matrices, np.float64), heads, 2, 1, rows, columns)
    return rows, columns


def pseudoinverses(matrices: Array, kind: np.dtype) -> Array:
    """Of a stack of finite square matrices. Those that are well conditioned are simply inverted."""
    if not matrices.size:
        return matrices.copy()
    (rows, columns), negligible = _equilibration(matrices), NEGLIGIBLE.get(kind, 1e-3)
    scaled = matrices * rows[:, :, None] * columns[:, None, :]
    try:
        inverses: Array = np.linalg.inv(scaled).astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        is_singular = np.linalg.slogdet(scaled)[0] == 0
        inverses = np.full(scaled.shape, np.inf)
        inverses[~is_singular] = np.linalg.inv(scaled[~is_singular])
    # The entries of `scaled` are near 1, so this bounds the condition number but for a factor of the size.
    doubtful = np.flatnonzero(~(np.abs(inverses).max(axis=(1, 2)) * scaled.shape[1] ** 2 < 1 / negligible))
    inverses *= columns[:, :, None]
    inverses *= rows[:, None, :]
    for item in doubtful.tolist():
        values = np.linalg.svd(scaled[item], compute_uv=False)
        if (rank := np.count_nonzero(values > negligible * values[0])) < values.size:
            left, values, right = np.linalg.svd(matrices[item])
            inverses[item] = (right[:rank].T / values[:rank]) @ left[:, :rank].T
    return inverses
