from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support.types import Array

class Pivoting:
    def advance(self, most: int) -> tuple[int, int, Array]: ...

class CompiledBlockPivoting(Pivoting):
    def __init__(self, matrix: CompiledMatrix, q: Array, lower: Array, upper: Array, x0: Array) -> None: ...

class CompiledLemke(Pivoting):
    def __init__(
        self, matrix: CompiledMatrix, q: Array, lower: Array, upper: Array, covering: Array
    ) -> None: ...

class CompiledLemkeHowson(Pivoting):
    is_game: bool
    def __init__(self, matrix: CompiledMatrix, q: Array, lower: Array, upper: Array) -> None: ...

class CompiledTridiagonal:
    def __init__(self, bands: Array, q: Array, lower: Array, upper: Array, x0: Array) -> None: ...
    def round(self, backwards: bool) -> tuple[int, Array]: ...
