"""A sparse matrix that is symmetric, or whose rows can be scaled to make it so; and its preconditioners."""

import numpy as np

from ncpcore._native.energy import CompiledMinimiser, CompiledNodes
from ncpcore._native.matrix import SYMMETRY_TOLERANCE, CompiledMatrix
from ncpcore._support import matrices
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Matrix, Sparse
from ncpcore.linalg._balance import component_scales


def acts_symmetrically(matrix: Matrix, tolerance: float = SYMMETRY_TOLERANCE) -> bool:
    """By random products. An operator need not have a transpose."""
    u, v = np.random.default_rng(0).uniform(-1, 1, (2, matrix.shape[0]))
    image = matrix @ v
    if matrices.is_operator(matrix):
        return bool(abs(u @ image - v @ (matrix @ u)) <= tolerance * np.linalg.norm(image))
    return bool(np.all(np.abs(image - v @ matrix) <= tolerance * CompiledMatrix(matrix).absolute_product(v)))


class Symmetric:
    """diag(rows) times the given matrix, which has a positive diagonal. `rows` is None if they are all 1."""

    def __init__(self, given: Sparse, rows: Array | None) -> None:
        self.rows = rows
        self.matrix = given if rows is None else matrices.scaled(given, rows, np.ones(rows.size))
        self.compiled = CompiledMatrix(self.matrix)

    @lazy
    def nodes(self) -> CompiledNodes:
        return CompiledNodes(self.compiled)

    @lazy
    def sweeps(self) -> CompiledMinimiser:
        return CompiledMinimiser.by_sweeps(self.compiled)

    @lazy
    def cycles(self) -> CompiledMinimiser:
        return CompiledMinimiser.by_cycles(self.nodes, component_scales(self.matrix, self.nodes.components()))
