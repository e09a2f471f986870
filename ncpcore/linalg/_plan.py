"""Chooses an order of elimination by its counted operations, and keeps what follows from it."""

import math

import numpy as np

from ncpcore._native.factors import CompiledAnalysis, CompiledAssembly, CompiledElimination, CompiledGraph
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support.deadline import check_time
from ncpcore._support.lazy import lazy
from ncpcore._support.memory_limit import most_bytes
from ncpcore._support.types import Indices, Sparse
from ncpcore.linalg._metis import multilevel_dissection

# A factor with more entries than this is not attempted, and one with fewer than that is never too large.
MOST_ENTRIES, FEW_ENTRIES = 6e8, 1e7
# What an ordering costs for each node and neighbour, in operations of a factorisation.
CHEAP_ORDERING, MULTILEVEL_ORDERING = 3e3, 3e4
# What it costs to start the process for the latter.
PROCESS_START = 6e8
# The share of the operations that another ordering may be hoped to save.
HOPED_GAIN = 0.4
# Newton's methods factor one pattern about this often.
USUAL_REPEATS = 20
# An order is kept for a changed pattern if its cost grows by no more than this factor.
KEPT_ORDER = 1.15
_NONE = np.empty(0, np.int32)


def _cheapest_order(graph: CompiledGraph, n: int, held_back: Indices, repeats: int) -> CompiledElimination:
    """No ordering suits all, so a dearer one is tried only where it could pay."""
    dense_rows = graph.dense_rows()
    last = np.concatenate(
        [dense_rows[~np.isin(dense_rows, held_back)] if held_back.size else dense_rows, held_back]
    )
    kept = np.delete(np.arange(n, dtype=np.int32), last) if last.size else _NONE
    inner = graph.restricted(kept) if last.size else graph

    def costed(order: Indices) -> CompiledElimination:
        whole = np.concatenate([kept[order], last], dtype=np.int32) if last.size else order
        return CompiledElimination(graph, whole, held_back.size)

    # A Schur complement is asked of meshes, which dissection suits best.
    first, second = (inner.level_sets, inner.minimum_degree)[:: 1 if held_back.size else -1]
    best = costed(first())
    for ordering, cost in (
        (second, CHEAP_ORDERING * graph.size),
        (lambda: multilevel_dissection(inner), MULTILEVEL_ORDERING * graph.size + PROCESS_START),
    ):
        avoidable = best.operations - held_back.size**3 / 3
        if HOPED_GAIN * repeats * avoidable > cost and (order := ordering()) is not None:
            best = min(best, costed(order), key=lambda own: own.operations)
            check_time()
    return best


class Plan:
    """For one pattern."""

    def __init__(
        self,
        matrix: Sparse,
        held_back: Indices = _NONE,
        repeats: int = USUAL_REPEATS,
        like: "Plan | None" = None,
    ) -> None:
        """The unknowns in `held_back` are eliminated last, in that order. That of `like` is tried first."""
        graph = CompiledGraph.of(CompiledMatrix(matrix))
        best = None if like is None else like._order_if_cheap(graph)
        best = best or _cheapest_order(graph, matrix.shape[0], held_back, repeats)
        self._order: CompiledElimination | None = best
        self.operations, self.factor_bytes = best.operations, 8 * best.entries
        # There may be two factors, L and U.
        if best.entries > FEW_ENTRIES and (
            best.entries > MOST_ENTRIES or 2 * self.factor_bytes > most_bytes()
        ):
            self.give_up()
        self.entries = matrix.nnz
        self._pattern = matrix.indptr, matrix.indices
        self._assembly: CompiledAssembly | None = None

    def _order_if_cheap(self, graph: CompiledGraph) -> CompiledElimination | None:
        """This order on a graph with a few other edges, as the Jacobians of an F with kinks have."""
        kept = CompiledElimination(graph, self._analysis.order(), 0)
        return kept if kept.operations <= KEPT_ORDER * self.operations else None

    def give_up(self) -> None:
        """The factors do not fit in memory, so methods are to do without them."""
        self.operations = math.inf

    @property
    def needs(self) -> str:
        return f"factors would need {self.factor_bytes / 1e9:.2g} GB, or twice that without symmetry"

    @lazy
    def _analysis(self) -> CompiledAnalysis:
        assert self._order is not None
        analysis, self._order = CompiledAnalysis(self._order), None
        return analysis

    def is_for(self, matrix: Sparse) -> bool:
        starts, columns = self._pattern
        if starts is matrix.indptr and columns is matrix.indices:
            return True
        return np.array_equal(starts, matrix.indptr) and np.array_equal(columns, matrix.indices)

    def is_like(self, matrix: Sparse) -> bool:
        n = matrix.shape[0]
        is_alike = n == self._pattern[0].size - 1 and 2 * (matrix.nnz + n) >= self.entries
        return is_alike and self.operations < math.inf

    def serves(self, matrix: Sparse) -> bool:
        """Also for another pattern that the factors have room for, as when some entries happen to vanish."""
        if self.is_for(matrix):
            return True
        if not self.is_like(matrix):
            return False
        assembly = CompiledAssembly(self._analysis, CompiledMatrix(matrix), False)
        if assembly.fits:
            self._pattern, self._assembly = (matrix.indptr, matrix.indices), assembly
        return assembly.fits

    def assembly(self, matrix: Sparse) -> CompiledAssembly:
        """Of the matrix that was last served."""
        if self._assembly is None:
            check_time()
            self._assembly = CompiledAssembly(self._analysis, CompiledMatrix(matrix), False)
            check_time()
        return self._assembly

    def renumbered(self, matrix: Sparse) -> tuple[CompiledMatrix, CompiledAssembly, Indices]:
        """A copy of the matrix last served, in the order of elimination; its assembly; and that order."""
        check_time()
        order = self._analysis.order()
        check_time()
        copy = CompiledMatrix(matrix).renumbered(order)
        return copy, CompiledAssembly(self._analysis, copy, True), order


class Planner:
    """Keeps the latest plan for as long as it serves. The patterns it is shown must not change afterwards."""

    def __init__(self, latest: Plan | None = None) -> None:
        self.latest = latest

    def plan(self, matrix: Sparse) -> Plan:
        if self.latest is None or not self.latest.serves(matrix):
            self.latest = Plan(
                matrix, like=self.latest if self.latest and self.latest.is_like(matrix) else None
            )
        return self.latest
