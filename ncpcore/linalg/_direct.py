"""Factorisations from LAPACK and SuperLU."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ncpcore._support import matrices
from ncpcore._support.deadline import interruptibly
from ncpcore._support.types import Matrix, Sparse
from ncpcore.linalg._interface import LinearSolveError, Solve

# A form that the caller asked for is refused past this many stored numbers (2 GB).
MOST_ENTRIES = 250_000_000
# From these sizes on, one factorisation may take seconds.
LONG_DENSE, LONG_SPARSE = 4000, 10_000


def require_entries(matrix: Matrix) -> None:
    if matrices.is_operator(matrix):
        raise TypeError(
            "this linear_solver needs the matrix's entries, but got a LinearOperator; use 'krylov'"
        )


def _require_room(entries: int, form: str) -> None:
    if entries > MOST_ENTRIES:
        raise ValueError(
            f"linear_solver {form!r} would store {entries:.1e} numbers for this sparse matrix; use 'auto'"
        )


def bandwidths(matrix: Sparse) -> tuple[int, int]:
    offsets = matrix.indices - matrices.row_of_entries(matrix)
    return -int(offsets.min(initial=0)), int(offsets.max(initial=0))


@dataclass(frozen=True)
class DenseLU:
    """LAPACK's LU with partial pivoting."""

    def factor(self, matrix: Matrix) -> Solve:
        require_entries(matrix)
        if sp.issparse(matrix):
            _require_room(matrix.shape[0] ** 2, "dense")
            matrix = matrix.toarray()
        lu, pivots, failed = interruptibly(lambda: lapack.dgetrf(matrix), len(matrix) > LONG_DENSE)
        if failed:
            raise LinearSolveError("the matrix is singular")
        return lambda b, rtol: lapack.dgetrs(lu, pivots, b)[0]


@dataclass(frozen=True)
class BandedLU:
    """LAPACK's LU of a band matrix."""

    def factor(self, matrix: Matrix) -> Solve:
        require_entries(matrix)
        matrix = matrices.canonical(matrix)
        below, above = bandwidths(matrix)
        _require_room((2 * below + above + 1) * matrix.shape[0], "banded")
        bands = np.zeros((2 * below + above + 1, matrix.shape[0]), order="F")
        bands[below + above + matrices.row_of_entries(matrix) - matrix.indices, matrix.indices] = matrix.data
        lu, pivots, failed = lapack.dgbtrf(bands, below, above, overwrite_ab=True)
        if failed:
            raise LinearSolveError("the matrix is singular")
        return lambda b, rtol: lapack.dgbtrs(lu, below, above, b, pivots)[0]


def superlu_input(matrix: Matrix) -> Sparse:
    """SuperLU can crash on a structurally singular matrix, so the whole diagonal is stored."""
    require_entries(matrix)
    pruned = matrices.canonical(sp.csr_array(matrix, copy=True))
    pruned.eliminate_zeros()
    return matrices.shifted(pruned, 0.0).tocsc()


@dataclass(frozen=True)
class SparseLU:
    """SciPy's `splu`, with partial pivoting."""

    def factor(self, matrix: Matrix) -> Solve:
        try:
            columns = superlu_input(matrix)
            lu = interruptibly(lambda: splu(columns), matrix.shape[0] > LONG_SPARSE)
        except RuntimeError as error:
            raise LinearSolveError(str(error)) from None
        return lambda b, rtol: lu.solve(b)
