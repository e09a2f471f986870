"""The multifrontal factorisation."""

import math
from typing import Any

import numpy as np

from ncpcore import _matrices
from ncpcore._endings import check_time
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.multifrontal import CompiledFactors, CompiledFronts
from ncpcore._types import Array, Matrix, Sparse
from ncpcore.linalg._direct import require_entries
from ncpcore.linalg._interface import LinearSolveError, Solve

MOST_ENTRIES = 6e8
OPERATIONS_BETWEEN_CHECKS = 3e9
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
        if latest is None or not _matrices.same_pattern(latest[0], matrix):
            pattern = _matrices.with_entries(matrix, np.ones(matrix.nnz)).copy()
            fronts = CompiledFronts(CompiledMatrix(_matrices.canonical(pattern + pattern.T)), MOST_ENTRIES)
            latest = self._latest = pattern, fronts
        return latest[1]

    def factor(self, matrix: Matrix) -> Solve:
        require_entries(matrix)
        matrix = _matrices.canonical(matrix)
        plan, compiled = self._plan(matrix), CompiledMatrix(matrix)
        if plan.operations == math.inf:
            raise LinearSolveError("the factors would not fit in memory")
        factors = _completed(CompiledFactors(plan, compiled, None)) if compiled.is_symmetric() else None
        factors = factors or _completed(
            CompiledFactors(plan, compiled, CompiledMatrix(_matrices.canonical(matrix.T)))
        )
        if factors is None:
            raise LinearSolveError("a front has no pivot")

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


def _completed(factors: CompiledFactors) -> CompiledFactors | None:
    while not (state := factors.advance(OPERATIONS_BETWEEN_CHECKS)):
        check_time()
    return factors if state > 0 else None
