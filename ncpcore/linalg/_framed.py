"""Newton systems whose only change is on the diagonal, once each curved cone is turned into its frame."""

import math
from typing import NamedTuple

import numpy as np

from ncpcore._native.cones import CompiledCones
from ncpcore._native.interior import CompiledLayout, CompiledSystem
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices
from ncpcore._support.types import Array, Indices, Sparse
from ncpcore.linalg._choice import SolverShelf, is_worth_factoring
from ncpcore.linalg._interface import LinearSolveError, LinearSolver
from ncpcore.linalg._plan import Plan

# Late systems on cones defeat every preconditioner here, so their factors may cost this much more.
CONE_ALLOWANCE = 30


class _Pattern(NamedTuple):
    """What a plan reads of a CSR array, which itself would take longer to build than a small step."""

    indptr: Indices
    indices: Indices
    data: Array
    shape: tuple[int, int]
    nnz: int


class _Delegate:
    """Solves the Newton systems with a `LinearSolver`."""

    def __init__(self, solver: LinearSolver, pattern: Sparse) -> None:
        self.solver, self.pattern = solver, pattern

    def prepare(self, values: Array, shifts: Array) -> None:
        # Rows with a huge shift are scaled down, and those with an infinite one removed.
        self.scale = 1 / np.sqrt(1 + shifts)
        scaled = matrices.scaled(matrices.with_entries(self.pattern, values), self.scale, self.scale)
        diagonal = np.where(self.scale > 0, shifts * self.scale**2, 1)
        try:
            self.solve = self.solver.factor(matrices.shifted(scaled, diagonal))
        except np.linalg.LinAlgError:
            self.solve = lambda b, rtol: np.full(b.size, np.nan)

    def apply(self, b: Array) -> Array:
        """NaN asks for more regularisation."""
        try:
            return self.scale * self.solve(self.scale * b, 1e-10)
        except np.linalg.LinAlgError:
            return np.full(b.size, np.nan)


def _affordable_plan(
    pattern: Sparse, matrix: Sparse, shelf: SolverShelf, chosen: str | LinearSolver, allowance: float = 1
) -> Plan | None:
    if not (isinstance(chosen, str) and chosen in ("auto", "supernodal", "multifrontal")):
        return None
    plan = shelf.planner.plan(pattern)
    is_insisted_on = chosen != "auto" and plan.operations < math.inf
    return plan if is_insisted_on or is_worth_factoring(plan.operations / allowance, matrix) else None


def renumbered_system(
    matrix: Sparse, shelf: SolverShelf, chosen: str | LinearSolver
) -> tuple[CompiledSystem, Indices] | None:
    """That of a copy of the matrix in the order of its elimination, and that order; None without factors."""
    if (plan := _affordable_plan(matrix, matrix, shelf, chosen)) is None:
        return None
    copy, assembly, order = plan.renumbered(matrix)
    return CompiledSystem(copy, None, assembly), order


def newton_system(
    matrix: Sparse, cones: CompiledCones | None, shelf: SolverShelf, chosen: str | LinearSolver = "auto"
) -> CompiledSystem:
    compiled, layout, pattern = CompiledMatrix(matrix), None, matrix
    if cones is not None:
        layout = CompiledLayout(compiled, cones)
        if not layout.fits:
            raise LinearSolveError("the cones would leave too large a dense block")
        starts, columns = layout.pattern()
        pattern = _Pattern(starts, columns, np.empty(columns.size), (starts.size - 1,) * 2, columns.size)
    if plan := _affordable_plan(pattern, matrix, shelf, chosen, 1 if cones is None else CONE_ALLOWANCE):
        return CompiledSystem(compiled, layout, plan.assembly(pattern))
    return CompiledSystem(compiled, layout, _Delegate(shelf.get(chosen), pattern))
