"""A sparse matrix with all but a few unknowns eliminated."""

import numpy as np

from ncpcore._support import matrices
from ncpcore._support.types import Indices, Sparse
from ncpcore.linalg._frontal import schur_complement


class Condensed:
    """`schur` is the matrix on the `kept` unknowns. `sprung` and `solve` are for it with springs on those."""

    def __init__(self, matrix: Sparse, kept: Indices) -> None:
        # The springs hold a body that only the contact supports.
        springs = np.zeros(matrix.shape[0])
        springs[kept] = matrices.row_sizes(matrix)[kept]
        self.kept = kept
        self.sprung, self.solve = schur_complement(matrices.shifted(matrix, springs), kept)
        self.schur = self.sprung - np.diag(springs[kept])
