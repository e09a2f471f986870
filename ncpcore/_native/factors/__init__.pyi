from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support.types import Array, Indices

class CompiledGraph:
    @staticmethod
    def of(matrix: CompiledMatrix) -> CompiledGraph: ...
    @property
    def size(self) -> int: ...
    def arrays(self) -> tuple[Indices, Indices]: ...
    def hubs(self) -> Indices: ...
    def restricted(self, kept: Indices) -> CompiledGraph: ...
    def minimum_degree(self) -> Indices: ...
    def level_sets(self) -> Indices: ...

class CompiledElimination:
    entries: float
    operations: float
    def __init__(self, graph: CompiledGraph, order: Indices, held_back: int) -> None: ...

class CompiledAnalysis:
    def __init__(self, order: CompiledElimination) -> None: ...
    def order(self) -> Indices: ...

class CompiledAssembly:
    def __init__(self, plan: CompiledAnalysis, matrix: CompiledMatrix, is_in_order: bool) -> None: ...
    @property
    def fits(self) -> bool: ...

class CompiledFactors:
    schur: Array
    def __init__(
        self,
        assembly: CompiledAssembly,
        matrix: CompiledMatrix,
        shifts: Array,
        floors: Array,
        rows: Array | None,
    ) -> None: ...
    def solve(
        self,
        matrix: CompiledMatrix,
        shifts: Array,
        b: Array,
        target: float,
        steps: int,
        transposed: bool,
    ) -> tuple[Array, float]: ...
