from typing import TypeVar

from ncpcore._types import Array

_AnyArray = TypeVar("_AnyArray")

def first_not_finite(array: Array) -> int: ...
def first_bad_bound(lower: Array, upper: Array) -> int: ...
def filled(n: int, value: float) -> Array: ...
def freeze(array: _AnyArray) -> _AnyArray: ...
def clip(x: Array, lower: Array, upper: Array) -> Array: ...
def scaled_sizes(
    x: Array, f: Array, lower: Array, upper: Array, rows: Array, columns: Array
) -> tuple[float, float]: ...
def worst_excess(
    x: Array,
    f: Array,
    lower: Array,
    upper: Array,
    rows: Array,
    columns: Array,
    terms: Array,
    relative: float,
    floor: float,
    cap: float,
    f_cap: float,
) -> float: ...
