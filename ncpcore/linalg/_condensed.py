"""A sparse matrix with all but a few unknowns eliminated."""

import numpy as np

from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices, Sparse
from ncpcore.linalg._interface import LinearSolveError
from ncpcore.linalg._plan import Plan
from ncpcore.linalg._supernodal import Factors

# Beyond this, iterating on the whole matrix is the better bet.
MOST_OPERATIONS_PER_ENTRY = 2e5


class Condensed:
    """`schur` is the matrix on the `kept` unknowns. `sprung` and `solve` are for it with springs on those."""

    def __init__(self, matrix: Sparse, kept: Indices) -> None:
        # The springs hold a body that only the contact supports.
        springs = np.zeros(matrix.shape[0])
        springs[kept] = matrices.row_sizes(matrix)[kept]
        plan = Plan(matrix, kept.astype(np.int32), repeats=1)
        if plan.operations > MOST_OPERATIONS_PER_ENTRY * matrix.nnz:
            raise LinearSolveError("the elimination would take too long")
        self.kept, self._factors = kept, Factors(plan, matrix, springs)
        schur, rows = self._factors.schur, self._factors.row_factors
        if rows is not None:
            schur = (np.tril(schur) + np.tril(schur, -1).T) / rows[kept, None]
        self.schur = np.ascontiguousarray(schur)
        self.sprung = self.schur + np.diag(springs[kept])

    def solve(self, b: Array) -> Array:
        """The caller's own passes refine."""
        return self._factors.solve(b, 1e-6)
