"""The caller's matrices, checked and copied into the three forms that the solvers know."""

import contextlib
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ncpcore._native import checks
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import validate
from ncpcore._support.deadline import check_time
from ncpcore._support.foreign_sparse import from_other_libraries
from ncpcore._support.types import Array, Indices, Matrix, Sparse

LARGEST_INDEX = 2**31 - 1


def as_matrix(
    name: str, value: Any, rows: int | None = None, columns: int | None = None, *, finite: bool = True
) -> Matrix:
    """A new dense or CSR matrix, or the LinearOperator itself."""
    if type(value) is not np.ndarray:
        value = from_other_libraries(name, value)
    if type(value) is not np.ndarray and sp.issparse(value):
        matrix = _checked_csr(name, value)
        bad = checks.first_not_finite(matrix.data) if finite else -1
        if bad >= 0:
            place = f"{row_of_entries(matrix)[bad]}, {matrix.indices[bad]}"
            raise ValueError(f"{name} must be finite, but {name}[{place}] is {matrix.data[bad]}")
    elif isinstance(value, LinearOperator):
        if value.dtype is not None and value.dtype.kind == "c":
            raise TypeError(f"{name} must be real, but is complex")
        matrix = value
    else:
        matrix = validate.real_array(name, value)
        if matrix.ndim < 2 and matrix.size <= 1:
            matrix = matrix.reshape(matrix.size, matrix.size)
        if matrix.ndim != 2:
            raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}")
        if finite:
            validate.require_finite(name, matrix)
    if rows not in (None, matrix.shape[0]) or columns not in (None, matrix.shape[1]):
        wanted = f"{columns} columns" if rows is None else f"shape ({rows}, {columns})"
        raise ValueError(f"{name} must have {wanted}, but has shape {matrix.shape}")
    return matrix


def _checked_csr(name: str, value: Any) -> Sparse:
    if value.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {value.shape}")
    if value.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be real, but is {'complex' if value.dtype.kind == 'c' else value.dtype}"
        )
    if max(value.shape) >= LARGEST_INDEX:
        raise ValueError(f"{name} has shape {value.shape}; the limit is {LARGEST_INDEX - 1} rows")
    if value.format in ("csr", "csc"):
        with contextlib.suppress(ValueError, TypeError):  # arrays of other types or sizes
            given = value.indptr, value.indices, value.data
            if plain := checks.plain_csr(*given, value.shape[0], value.shape[1], value.format == "csc"):
                return sp.csr_array(plain, value.shape)
    # SciPy's conversions trust the index arrays, and crash on bad ones.
    fault = _structure_fault(value)
    if fault:
        raise ValueError(f"{name} has corrupt sparse index arrays: {fault}")
    if value.format == "coo":  # duplicates of a narrow type could overflow when summed
        value = sp.coo_array((value.data.astype(np.float64, copy=False), value.coords), value.shape)
    source = value.tocsr()
    used = int(source.indptr[-1])
    if used > LARGEST_INDEX:
        raise ValueError(f"{name} has {used} entries; the limit is {LARGEST_INDEX}")
    is_callers = source is value
    arrays = (
        source.data[:used].astype(np.float64, copy=is_callers),
        source.indices[:used].astype(np.int32, copy=is_callers),
    )
    matrix = sp.csr_array((*arrays, source.indptr.astype(np.int32)), source.shape)
    matrix.sum_duplicates()
    return matrix


def _structure_fault(value: Any) -> str | None:
    rows, columns = value.shape
    if value.format == "csr":
        return _compressed_fault(value, rows, columns, 1)
    if value.format == "csc":
        return _compressed_fault(value, columns, rows, 1)
    if value.format == "bsr":
        if value.data.ndim != 3 or 0 in value.blocksize or np.any(np.mod(value.shape, value.blocksize)):
            return "the blocks do not tile the matrix"
        return _compressed_fault(value, rows // value.blocksize[0], columns // value.blocksize[1], 3)
    if value.format == "coo":
        if any(np.shape(index) != (value.data.size,) for index in (*value.coords, value.data)):
            return "row, col and data differ in length"
        return _range_fault("row", value.coords[0], rows) or _range_fault("col", value.coords[1], columns)
    if value.format == "dia":
        matches = value.data.ndim == 2 and np.shape(value.offsets) == value.data.shape[:1]
        return (
            None if matches and len(set(value.offsets)) == len(value.offsets) else "offsets do not match data"
        )
    if value.format == "lil":
        if len(value.rows) != rows or list(map(len, value.rows)) != list(map(len, value.data)):
            return "rows and data differ in length"
        return _range_fault("rows", np.array([j for row in value.rows for j in row]), columns)
    return None


def _compressed_fault(value: Any, major: int, minor: int, data_dimensions: int) -> str | None:
    starts, indices = np.asarray(value.indptr), np.asarray(value.indices)
    if starts.shape != (major + 1,) or starts.dtype.kind not in "iu":
        return f"indptr must hold {major + 1} integers"
    if starts[0] != 0 or np.any(starts[1:] < starts[:-1]):
        return "indptr must start at 0 and never decrease"
    if indices.ndim != 1 or value.data.ndim != data_dimensions or len(indices) != len(value.data):
        return "indices and data differ in length"
    if starts[-1] > len(indices):
        return "indptr points past the end of indices"
    return _range_fault("indices", indices[: starts[-1]], minor)


def _range_fault(label: str, indices: Indices, size: int) -> str | None:
    if indices.size and (indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= size):
        return f"{label} must be integers from 0 to {size - 1}"
    return None


def _check_indexable(count: int) -> None:
    """The compiled code counts in 32 bits. A method can answer this as it would any lack of room."""
    if count > LARGEST_INDEX:
        raise MemoryError(f"a sparse matrix would need {count:,} places, and the limit is {LARGEST_INDEX:,}")


def canonical(matrix: Any) -> Sparse:
    """The CSR form of a sparse matrix that this package built; may share its arrays."""
    matrix = sp.csr_array(matrix, dtype=np.float64)
    _check_indexable(max(matrix.nnz, *matrix.shape))
    matrix.indices = np.ascontiguousarray(matrix.indices, np.int32)
    matrix.indptr = np.ascontiguousarray(matrix.indptr, np.int32)
    matrix.data = np.ascontiguousarray(matrix.data)
    matrix.sum_duplicates()
    return matrix


def as_sparse(matrix: Matrix) -> Sparse:
    """A dense matrix keeps its zeros if they are few, which saves looking for them."""
    if type(matrix) is not np.ndarray:
        return matrix
    n = matrix.shape[0]
    if 2 * np.count_nonzero(matrix) < matrix.size:
        return canonical(matrix)
    _check_indexable(matrix.size)
    columns, starts = np.tile(np.arange(n, dtype=np.int32), n), np.arange(0, n * n + 1, n, dtype=np.int32)
    return sp.csr_array((matrix.ravel(), columns, starts), matrix.shape)


def is_operator(matrix: Matrix) -> bool:
    return isinstance(matrix, LinearOperator)


def entries(matrix: Matrix) -> Array:
    """The stored values of a dense or CSR matrix, not copied."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def row_of_entries(matrix: Sparse) -> Indices:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def with_entries(matrix: Sparse, values: Array) -> Sparse:
    return sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def same_pattern(first: Sparse, second: Sparse) -> bool:
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(first.indices, second.indices)


def operator(n: int, product: Any, transposed_product: Any = None) -> Matrix:
    transposed = transposed_product and (lambda v: transposed_product(np.ravel(v)))
    return LinearOperator((n, n), lambda v: product(np.ravel(v)), transposed, dtype=np.float64)


def scaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """diag(rows) matrix diag(columns)."""
    if isinstance(matrix, np.ndarray):
        return rows[:, None] * matrix * columns
    if is_operator(matrix):
        return operator(
            rows.size, lambda v: rows * (matrix @ (columns * v)), lambda v: columns * (matrix.T @ (rows * v))
        )
    return with_entries(matrix, matrix.data * rows[row_of_entries(matrix)] * columns[matrix.indices])


def shifted(matrix: Matrix, shift: Array | float) -> Matrix:
    """matrix + diag(shift). A sparse result keeps its zeros, so that its pattern does not vary."""
    n = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        result = matrix.copy()
        result.flat[:: n + 1] += shift
        return result
    if is_operator(matrix):
        return operator(n, lambda v: matrix @ v + shift * v)
    rows = row_of_entries(matrix)
    on_diagonal = np.flatnonzero(rows == matrix.indices)
    if on_diagonal.size == n:
        values = matrix.data.copy()
        values[on_diagonal] += shift
        return with_entries(matrix, values)
    every = np.arange(n, dtype=np.int32)
    places = np.concatenate([rows, every]), np.concatenate([matrix.indices, every])
    return canonical(sp.coo_array((np.concatenate([matrix.data, np.broadcast_to(shift, n)]), places), (n, n)))


def submatrix(matrix: Matrix, kept: Indices) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix[np.ix_(kept, kept)]
    if not is_operator(matrix):
        return canonical(matrix[kept][:, kept])

    def product(v: Array) -> Array:
        full = np.zeros(matrix.shape[0])
        full[kept] = v
        return (matrix @ full)[kept]

    return operator(kept.size, product)


def random_direction(n: int, seed: int = 0) -> Array:
    """Numbers from 0.5 to 1 with either sign, the same at every call."""
    draws = np.random.default_rng(seed).uniform(-0.5, 0.5, n)
    return draws + np.copysign(0.5, draws)


def row_sizes(matrix: Matrix) -> Array:
    """Each row's absolute sum; for an operator, an estimate from a few products."""
    n = matrix.shape[0]
    if not is_operator(matrix):
        return CompiledMatrix(matrix).absolute_product(np.ones(n))
    probes = np.random.default_rng(0).uniform(-1, 1, (4, n))
    return np.max([np.abs(matrix @ probe) for probe in probes], axis=0)


def row_weights(matrix: Matrix) -> Array:
    """Factors that bring each row's size to 1."""
    sizes = row_sizes(matrix)
    return 1 / np.where(sizes > 0, sizes, 1)


def is_like_diffusion(matrix: Matrix, positive_share: float) -> bool:
    """Sparse, with a positive diagonal. Its other positive entries are at most this share of the negative."""
    if isinstance(matrix, np.ndarray):
        return False
    compiled = CompiledMatrix(matrix)
    return compiled.least_diagonal() > 0 and compiled.positive_share() <= positive_share


def by_columns(operator: Matrix) -> Matrix:
    """An operator's entries; sparse if under a tenth of them are not zero."""
    n = operator.shape[0]
    matrix = np.empty((n, n))
    for j in range(n):
        check_time()
        matrix[:, j] = validate.as_vector("M @ x", operator @ np.eye(1, n, j)[0], n)
    return canonical(matrix) if 10 * np.count_nonzero(matrix) < matrix.size else matrix
