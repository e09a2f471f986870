from typing import TypeAlias

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support.types import Array, Indices

_Tolerances: TypeAlias = tuple[float, ...]
_Found: TypeAlias = tuple[int, int, Array, Array, float, float, float] | None

def solve_lcp(
    matrix: CompiledMatrix, q: Array, lower: Array, upper: Array, x0: Array | None, tolerances: _Tolerances
) -> _Found: ...
def solve_lcp_stack(
    M: Array, q: Array, lower: Array, upper: Array, x: Array, tolerances: _Tolerances
) -> tuple[Array, Array, Indices]: ...
def lcp_item_address() -> int: ...

class CompiledWarmLcp:
    def __init__(self, matrix: CompiledMatrix) -> None: ...
    def solve(
        self, q: Array, lower: Array, upper: Array, x0: Array | None, tolerances: _Tolerances
    ) -> _Found: ...
    def forgive(self) -> None: ...
