from collections.abc import Callable
from typing import Any, TypeAlias

from ncpcore._native.cones import CompiledCones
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

class CompiledNewton:
    endings: Indices
    residuals: Array
    excesses: Array
    own_values: int
    own_jacobians: int
    def __init__(
        self,
        functions: tuple[Callable[..., Array], Callable[..., Array], Callable[..., Array] | None],
        x: Array,
        f: Array,
        lower: Array,
        upper: Array,
        tolerances: _Tolerances,
        precision: Any,
        direction: Array,
    ) -> None: ...
    def use_cones(self, cones: CompiledCones) -> None: ...
    def use_domain(self, least: Array, most: Array) -> None: ...
    def use_compiled(self, value: int, jacobian: int, context: int) -> None: ...
    def run(
        self, most_steps: int, show: Callable[[Array, Array, float, float], None] | None = None
    ) -> None: ...
    def history(self) -> Array: ...
    def best_point(self) -> tuple[Array, Array]: ...
