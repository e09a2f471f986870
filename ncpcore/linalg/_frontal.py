"""The multifrontal factorisation."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.multifrontal import CompiledFactors, CompiledFronts
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time, interruptibly
from ncpcore._support.types import Array, Indices, Matrix, Sparse
from ncpcore.linalg._direct import require_entries
from ncpcore.linalg._interface import LinearSolveError, Solve

MOST_ENTRIES = 6e8
OPERATIONS_BETWEEN_CHECKS, LONG_OPERATIONS = 3e9, 5e10
SCHUR_OPERATIONS_PER_ENTRY = 2e5
REFINEMENTS = 4
# A backward error that refinement cannot bring below this means that pivoting was needed.
UNSTABLE = 1e-10


class Multifrontal:
    """Cholesky or LU in nested-dissection order, several times faster than `splu` on meshes.

    It pivots only within dense fronts, refines, and raises if that is not accurate. The ordering is
    kept for as long as the pattern stays the same.
    """

    def __init__(self) -> None:
        self._latest: tuple[Sparse, CompiledFronts] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Multifrontal, ()

    def __repr__(self) -> str:
        return "Multifrontal()"

    def _plan(self, matrix: Sparse) -> CompiledFronts:
        latest = self._latest
        if latest is None or not matrices.same_pattern(latest[0], matrix):
            latest = self._latest = matrix.copy(), _analyse(matrix, [])
        return latest[1]

    def factor(self, matrix: Matrix) -> Solve:
        require_entries(matrix)
        matrix = matrices.canonical(matrix)
        compiled, (factors, _) = CompiledMatrix(matrix), _factor(self._plan(matrix), matrix)

        def solve(b: Array, rtol: float) -> Array:
            x, residual = np.zeros(b.size), -b
            for _ in range(REFINEMENTS):
                x -= factors.solve(residual)
                residual = compiled.affine(x, -b)
                if np.linalg.norm(residual) <= rtol * np.linalg.norm(b):
                    return x
                error = np.abs(residual).max() / compiled.absolute_product(x).max()
                if error <= 1e-15:
                    break
            if not error <= UNSTABLE:
                raise LinearSolveError("the factors are not accurate")
            return x

        return solve


def _analyse(matrix: Sparse, last: list[int]) -> CompiledFronts:
    pattern = matrices.with_entries(matrix, np.ones(matrix.nnz))
    return CompiledFronts(CompiledMatrix(matrices.canonical(pattern + pattern.T)), last, MOST_ENTRIES)


def _factor(plan: CompiledFronts, matrix: Sparse) -> tuple[CompiledFactors, bool]:
    """The factors, and whether they are Cholesky's."""
    if plan.operations == math.inf:
        raise LinearSolveError("the factors would not fit in memory")
    compiled = CompiledMatrix(matrix)
    if compiled.is_symmetric() and (factors := _completed(plan, compiled, None)):
        return factors, True
    if factors := _completed(plan, compiled, CompiledMatrix(matrices.canonical(matrix.T))):
        return factors, False
    raise LinearSolveError("a front has no pivot")


def schur_complement(matrix: Sparse, kept: Indices) -> tuple[Array, Callable[[Array], Array]]:
    """What is left on `kept` once the other unknowns are eliminated, and a solver for the whole matrix."""
    plan = _analyse(matrix, kept.tolist())
    if plan.operations > SCHUR_OPERATIONS_PER_ENTRY * matrix.nnz:
        raise LinearSolveError("the elimination would take too long")
    factors, is_cholesky = _factor(plan, matrix)
    schur = factors.schur.reshape(kept.size, kept.size).T
    return np.ascontiguousarray(
        np.tril(schur) + np.tril(schur, -1).T if is_cholesky else schur
    ), factors.solve


def _completed(
    plan: CompiledFronts, matrix: CompiledMatrix, transposed: CompiledMatrix | None
) -> CompiledFactors | None:
    factors, has_large_fronts = CompiledFactors(plan, matrix, transposed), plan.operations > LONG_OPERATIONS
    while not (state := interruptibly(lambda: factors.advance(OPERATIONS_BETWEEN_CHECKS), has_large_fronts)):
        check_time()
    return factors if state > 0 else None
