from collections.abc import Callable

from ncpcore._kernels import CompiledFunction
from ncpcore._native.cones import CompiledCones
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support.types import Array

class CompiledDescent:
    def __init__(
        self,
        settings: dict[str, float],
        function: CompiledFunction,
        cones: CompiledCones | None,
        lower: Array,
        upper: Array,
        evaluator: tuple[CompiledMatrix, Array] | int | Callable[[Array], Array],
        x: Array,
        f: Array,
        evaluations: int,
        reference: Callable[[float], float] | None = ...,
    ) -> None: ...
    def advance(self, steps: int, seconds: float, target: float) -> tuple[int, int, Array]: ...
    def merit(self) -> float: ...
    def point(self, best: bool) -> tuple[Array, Array]: ...
    def last_trial(self) -> Array: ...
