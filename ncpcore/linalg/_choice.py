"""Chooses a linear solver from a matrix's structure, or from its name."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ncpcore._support import matrices, validate
from ncpcore._support.types import Array, Matrix, Sparse
from ncpcore.linalg._direct import BandedLU, DenseLU, SparseLU, bandwidths
from ncpcore.linalg._interface import LinearSolveError, LinearSolver, Solve
from ncpcore.linalg._krylov import Krylov
from ncpcore.linalg._supernodal import Supernodal

# Band storage is used up to this multiple of the entries.
BAND_WASTE = 4
SMALLEST_SUPERNODAL = 300
# Krylov goes first where a factorisation would take more operations than this, for each entry and in all.
OPERATIONS_PER_ENTRY = 3e4
CHEAP_OPERATIONS = 3e9
# Without a positive diagonal no preconditioner here is any good, so factors may cost this much more.
SADDLE_ALLOWANCE = 1e3


def is_cheap_to_factor(operations: float, entries: int) -> bool:
    return operations <= max(OPERATIONS_PER_ENTRY * entries, CHEAP_OPERATIONS)


def is_worth_factoring(operations: float, matrix: Sparse) -> bool:
    if is_cheap_to_factor(operations, matrix.nnz):
        return True
    return is_cheap_to_factor(operations / SADDLE_ALLOWANCE, matrix.nnz) and not matrix.diagonal().min() > 0


class Automatic:
    """Tries the back ends that suit a matrix in turn. Belongs to one run or workspace."""

    def __init__(self) -> None:
        self.supernodal = Supernodal()
        self.krylov_failed = False

    def _candidates(self, matrix: Matrix) -> list[LinearSolver]:
        if isinstance(matrix, np.ndarray):
            return [DenseLU()]
        if matrices.is_operator(matrix):
            return [Krylov()]
        n = matrix.shape[0]
        if sum(bandwidths(matrix)) * n <= BAND_WASTE * matrix.nnz:
            return [BandedLU()]
        if n < SMALLEST_SUPERNODAL:
            return [SparseLU()]
        operations = self.supernodal._planner.plan(matrix).operations
        direct: list[LinearSolver] = [self.supernodal] if operations < math.inf else []
        is_cheap = is_cheap_to_factor(operations, matrix.nnz)
        if direct and (is_cheap or self.krylov_failed):
            return direct
        return [Krylov(max_iter=300 if direct else 2000), *direct]

    def operations(self, matrix: Matrix) -> float:
        """What one factorisation of a Newton system with this Jacobian takes."""
        n = matrix.shape[0]
        if isinstance(matrix, np.ndarray):
            return n**3 / 3
        if matrices.is_operator(matrix):
            return math.inf
        width = sum(bandwidths(matrix))
        if width * n <= BAND_WASTE * matrix.nnz:
            return float(n * width**2)
        return self.supernodal._planner.plan(matrix).operations

    def factor(self, matrix: Matrix) -> Solve:
        candidates = self._candidates(matrix)
        prepared: Solve | None = None

        def solve(b: Array, rtol: float) -> Array:
            nonlocal prepared
            while True:
                try:
                    prepared = prepared or candidates[0].factor(matrix)
                    return prepared(b, rtol)
                except LinearSolveError:
                    if len(candidates) == 1:
                        raise
                    self.krylov_failed |= isinstance(candidates.pop(0), Krylov)
                    prepared = None

        return solve


_NAMED: dict[str, Callable[[], LinearSolver]] = {
    "auto": Automatic,
    "dense": DenseLU,
    "banded": BandedLU,
    "splu": SparseLU,
    "supernodal": Supernodal,
    "multifrontal": Supernodal,  # its former name
    "krylov": Krylov,
    "cg": lambda: Krylov("cg"),
    "gmres": lambda: Krylov("gmres"),
    "bicgstab": lambda: Krylov("bicgstab"),
}


def check_linear_solver(chosen: Any) -> None:
    if isinstance(chosen, str):
        validate.choice("linear_solver", chosen, _NAMED)
    elif chosen is not None and (isinstance(chosen, type) or not callable(getattr(chosen, "factor", None))):
        raise TypeError(f"linear_solver must be a name or an object with a factor method, not {chosen!r}")


class SolverShelf:
    """Keeps one solver of each name, and its orderings with it."""

    def __init__(self) -> None:
        self.automatic = Automatic()
        self.planner = self.automatic.supernodal._planner
        self._named: dict[str, LinearSolver] = {
            "auto": self.automatic,
            "supernodal": self.automatic.supernodal,
            "multifrontal": self.automatic.supernodal,
        }

    def get(self, chosen: str | LinearSolver | None) -> LinearSolver:
        if chosen is not None and not isinstance(chosen, str):
            return chosen
        name = chosen or "auto"
        if name not in self._named:
            self._named[name] = _NAMED[name]()
        return self._named[name]
