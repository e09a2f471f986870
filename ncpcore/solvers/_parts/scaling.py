"""Row and column factors that bring a problem's Jacobian, x and F to about 1."""

import numpy as np

from ncpcore._native.matrix import CompiledMatrix, equilibrate
from ncpcore._sets import Region
from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices, Matrix

# No one scaling suits every problem, so the fallbacks go through these in turn. "geometric" undoes any
# scaling of rows and columns but is swayed by tiny entries; "largest" ignores those; "plain" is one number.
# A program's conditions also have "symmetric", which first undoes a scaling of the rows.
KINDS = ("largest", "geometric", "plain")
# The largest exponent of a factor. Ruiz's iteration ends strictly within half a power of two.
WIDEST, SPREAD = 400, 2**0.5 - 1e-9


def scale_factors(kind: str, matrix: Matrix, region: Region, x: Array, f: Array) -> tuple[Array, Array]:
    """Powers of two (rows, columns): the scaled problem has x / columns and rows * F."""
    n = x.size
    rows, columns = np.zeros(n), np.zeros(n)  # logarithms to base two
    if kind == "plain" or matrices.is_operator(matrix):
        sizes = matrices.row_sizes(matrix)
        if sizes.any():
            logs = np.log2(np.where(sizes > 0, sizes, sizes.max()))
            rows -= logs if kind == "geometric" else np.median(logs)
            rows = region.cone_minimum(rows)
    elif kind == "symmetric":
        factors = CompiledMatrix(matrix).symmetrizer()
        weights = np.ones(n) if factors is None else np.abs(factors)
        rows, columns = _equilibrate("largest", matrices.scaled(matrix, weights, np.ones(n)), region, f)
        rows += np.log2(weights)
    else:
        rows, columns = _equilibrate(kind, matrix, region, f)
    rows, columns = (2.0 ** np.clip(np.round(v), -WIDEST, WIDEST) for v in (rows, columns))
    scaled = region.scaled(columns)
    size = float(np.abs(scaled.residual_vector(x / columns, rows * f)).max(initial=0))
    size = max(size, float(np.abs(x / columns).max(initial=0)))
    unit = 2.0 ** round(np.log2(size)) if 1e-100 < size < 1e100 else 1.0
    return rows / unit, columns * unit


def _equilibrate(kind: str, matrix: Matrix, region: Region, f: Array) -> tuple[Array, Array]:
    n, sparse = f.size, matrices.canonical(matrix)
    used = np.isfinite(sparse.data) & (sparse.data != 0)
    i, j, logs = (
        matrices.row_of_entries(sparse)[used],
        sparse.indices[used],
        np.log2(np.abs(sparse.data[used])),
    )
    sweeps = int(np.clip(2e7 / max(logs.size, 1), 4, 40))
    rows, columns = (
        _geometric(i, j, logs, region, f, sweeps) if kind == "geometric" else (np.zeros(n), np.zeros(n))
    )
    if kind == "geometric" and CompiledMatrix(sparse).is_symmetric():
        rows = columns = (rows + columns) / 2
    rows, columns = (2.0 ** np.clip(own, -WIDEST, WIDEST) for own in (rows, columns))
    equilibrate(
        matrices.with_entries(sparse, np.where(used, sparse.data, 0.0)),
        region.heads,
        sweeps,
        SPREAD,
        rows,
        columns,
    )
    # Rounding must not decide between two powers of two.
    return np.log2(rows).round(9), np.log2(columns).round(9)


def _geometric(
    i: Indices, j: Indices, logs: Array, region: Region, f: Array, sweeps: int
) -> tuple[Array, Array]:
    """Curtis and Reid's least squares on the logarithms, with F as one more column."""
    n = f.size
    # The unknowns of one cone share a label, and so a factor.
    label = np.append(region.heads, n)
    loaded = np.flatnonzero(f)
    i, j = label[np.concatenate([i, loaded])], label[np.concatenate([j, np.full(loaded.size, n)])]
    logs = np.concatenate([logs, np.log2(np.abs(f[loaded]))])
    row_counts, column_counts = (np.maximum(np.bincount(index, minlength=n + 1), 1) for index in (i, j))
    columns = np.zeros(n + 1)
    for _ in range(sweeps):
        rows = -np.bincount(i, logs + columns[j], n + 1) / row_counts
        columns = -np.bincount(j, logs + rows[i], n + 1) / column_counts
    return rows[label[:n]] + columns[n], columns[label[:n]] - columns[n]
