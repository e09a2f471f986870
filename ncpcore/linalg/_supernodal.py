"""Sparse factors for any pattern."""

import math
import threading
from typing import Any

import numpy as np

from ncpcore._native import checks
from ncpcore._native.factors import CompiledFactors
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Matrix, Sparse
from ncpcore.linalg._direct import SparseLU, require_entries
from ncpcore.linalg._interface import LinearSolveError, Solve
from ncpcore.linalg._plan import Plan, Planner

# The least pivots, as shares of a row's size. One that starts from a zero diagonal must be larger, since
# the factors grow by its inverse; refinement then undoes it.
LEAST_PIVOT, LEAST_STAND_IN = 1e-15, 1e-8
MOST_REFINEMENTS = 20
# A backward error that refinement cannot bring below this means that pivoting was needed.
UNSTABLE = 1e-10
# SuperLU is many times slower, so it is not started on more work than this.
MOST_SUPERLU_OPERATIONS = 2e11


class Factors:
    """L D L' where some scaling of the rows, with signs, makes the matrix symmetric; otherwise L D U.

    An infinite shift removes its row and column.
    """

    def __init__(self, plan: Plan, matrix: Sparse, shifts: Array | None = None) -> None:
        if plan.operations == math.inf:
            raise LinearSolveError(f"memory is lacking: the {plan.needs}")
        self.matrix, self.compiled = matrix, CompiledMatrix(matrix)
        self.shifts = np.zeros(matrix.shape[0]) if shifts is None else shifts
        rows, columns = self.compiled.natural_units()
        sizes = 1 / (rows * columns)
        is_slight = np.abs(matrix.diagonal() + self.shifts) < LEAST_STAND_IN * sizes
        floors = np.where(is_slight, LEAST_STAND_IN, LEAST_PIVOT) * sizes
        self.row_factors = self.compiled.symmetrizer()
        self._factors = CompiledFactors(
            plan.assembly(matrix), self.compiled, self.shifts, floors, self.row_factors
        )
        self._lock = threading.Lock()

    @lazy
    def _transposed(self) -> CompiledMatrix:
        return CompiledMatrix(matrices.canonical(self.matrix.T))

    @property
    def schur(self) -> Array:
        """What is left on the plan's held-back unknowns."""
        return self._factors.schur.T

    @property
    def wrong_pivots(self) -> int:
        """Of a symmetric matrix: the directions of negative curvature that its constraints leave open.

        The constraints are the rows that symmetry negates, and each accounts for one negative pivot.
        """
        assert self.row_factors is not None
        return self._factors.negative_pivots - int(np.sum(self.row_factors[self.shifts < np.inf] < 0))

    def solve(self, b: Array, rtol: float, *, transposed: bool = False) -> Array:
        """Raises `LinearSolveError` if x neither meets `rtol` nor is as good as rounding allows."""
        matrix, b = self._transposed if transposed else self.compiled, np.ascontiguousarray(b, np.float64)
        size = checks.largest(b)
        if size == 0:
            return np.zeros(b.size)
        b = b / size
        target = rtol * float(np.linalg.norm(b)) / math.sqrt(b.size)
        with self._lock:
            x, error = self._factors.solve(matrix, self.shifts, b, target, MOST_REFINEMENTS, transposed)
        # A singular matrix gives a huge x, whose small backward error means nothing.
        if not (error <= target or error <= min(UNSTABLE * checks.largest(matrix.absolute_product(x)), 0.1)):
            raise LinearSolveError("the factors are not accurate")
        return x * size


class Supernodal:
    """Left-looking supernodal factors in a minimum-degree or nested-dissection order.

    It does not pivot, but checks and refines each solve, and turns to `splu` if that is not accurate. The
    analysis is kept for as long as the pattern stays the same.
    """

    def __init__(self) -> None:
        self._planner, self._lock = Planner(), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Supernodal, ()

    def __repr__(self) -> str:
        return "Supernodal()"

    def factor(self, matrix: Matrix) -> Solve:
        require_entries(matrix)
        matrix = matrices.as_matrix("matrix", matrices.canonical(matrix), finite=False)
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"matrix must be square, but has shape {matrix.shape}")
        with self._lock:
            plan = self._planner.plan(matrix)
            current: Solve = Factors(plan, matrix).solve
        may_pivot = plan.operations <= MOST_SUPERLU_OPERATIONS

        def solve(b: Array, rtol: float) -> Array:
            nonlocal current, may_pivot
            try:
                return current(b, rtol)
            except LinearSolveError:
                if not may_pivot:
                    raise
            current, may_pivot = SparseLU().factor(matrix), False
            return current(b, rtol)

        return solve


# Its former name, which programs and pickles use.
Multifrontal = Supernodal
