from collections.abc import Callable
from typing import Any

from ncpcore._native.cones import CompiledCones
from ncpcore._support.types import Array, Indices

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
        tolerances: tuple[float, ...],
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
