"""Builds and updates the compiled multigrid hierarchy of a sparse matrix."""

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.multigrid import CompiledMultigrid, default_options
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Sparse
from ncpcore.linalg._balance import balance
from ncpcore.linalg._interface import LinearSolveError

# The threshold of a strong coupling, and the most levels.
COARSENING = default_options()
SAMPLING = 17
NOT_POSITIVE = "multigrid needs a positive diagonal"


class Hierarchy:
    def __init__(self, matrix: Sparse, coarsening: tuple[float, int] = COARSENING) -> None:
        diagonal, compiled = matrix.diagonal(), CompiledMatrix(matrix)
        if not diagonal.min() > 0:
            raise LinearSolveError(NOT_POSITIVE)
        self.matrix, self.coarsening, self.first_diagonal = matrix, coarsening, diagonal[::SAMPLING].copy()
        self.rows, self.columns, self.symmetric = balance(matrix, diagonal, compiled.is_symmetric())
        self.compiled = CompiledMultigrid(diagonal.size, self.rows, self.columns, coarsening)
        check_time()
        if not self.compiled.load(compiled, self.symmetric):
            raise LinearSolveError(NOT_POSITIVE)
        check_time()
        while self.compiled.coarsen():
            check_time()

    def updated(self, matrix: Sparse) -> "Hierarchy":
        """The hierarchy for a nearby matrix: with the same pattern, the coarsening is kept."""
        if matrix is self.matrix:
            return self
        is_near = 0.5 < np.median(matrix.diagonal()[::SAMPLING] / self.first_diagonal) < 2
        if not (is_near and matrices.same_pattern(matrix, self.matrix) and self._keeps_symmetry(matrix)):
            return Hierarchy(matrix, self.coarsening)
        if not self.compiled.reload(CompiledMatrix(matrix), CompiledMatrix(self.matrix)):
            raise LinearSolveError(NOT_POSITIVE)
        self.matrix = matrix
        return self

    def _keeps_symmetry(self, matrix: Sparse) -> bool:
        if (
            self.symmetric
            and self.rows is not None
            and self.columns is not None
            and self.rows is not self.columns
        ):
            matrix = matrices.scaled(matrix, self.rows / self.columns, np.ones(self.rows.size))
        return not self.symmetric or CompiledMatrix(matrix).is_symmetric()
