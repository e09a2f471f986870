"""Checks of numbers and vectors from the caller. Every error names the argument."""

import functools
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from ncpcore._native import checks
from ncpcore._support.types import Array

_DOUBLE = np.dtype(np.float64)


def real_array(name: str, value: Any, *, copy: bool = True) -> Array:
    """A C-ordered float64 array of any shape."""
    if type(value) is np.ndarray and value.dtype is _DOUBLE and copy:
        return value.copy()
    if hasattr(value, "tocsr"):
        if sum(size > 1 for size in value.shape) > 1:
            raise TypeError(f"{name} must be a dense array or a sparse vector, not a sparse matrix")
        value = value.toarray()
    if hasattr(value, "filled") and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but is complex")
    is_text = array.dtype.kind == "O" and any(item is None or isinstance(item, str) for item in array.flat)
    if array.dtype.kind not in "biufO" or is_text:
        raise TypeError(f"{name} must hold real numbers, not {type(value).__name__} of {array.dtype}")
    try:
        array = np.array(array, dtype=np.float64, order="C", copy=copy or None)
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
    return array if array.flags.aligned else array.copy()


def require_finite(name: str, array: Array) -> Array:
    bad = checks.first_not_finite(array)
    if bad >= 0:
        place = ", ".join(str(i) for i in np.unravel_index(bad, array.shape))
        raise ValueError(f"{name} must be finite, but {name}[{place}] is {array.flat[bad]}")
    return array


def as_vector(name: str, value: Any, n: int | None = None) -> Array:
    """A new 1-D array; a single row or column is flattened. It may hold NaN."""
    array = real_array(name, value)
    if array.ndim != 1:
        if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape and array.size):
            raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
        array = array.reshape(-1)
    if n is not None and array.size != n:
        raise ValueError(f"{name} must have length {n}, but has shape {np.shape(value)}")
    return array


def finite_vector(name: str, value: Any, n: int | None = None) -> Array:
    return require_finite(name, as_vector(name, value, n))


@functools.cache
def _ends(interval: str) -> tuple[float, float]:
    low, high = interval[1:-1].split(",")
    return float(low), float(high)


def number(name: str, value: Any, interval: str = "(-inf, inf)") -> float:
    """A float in an interval written as in mathematics, such as "(0, 1]"."""
    low, high = _ends(interval)
    if type(value) is float and low < value < high:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    at_closed_end = (value == low and interval[0] == "[") or (value == high and interval[-1] == "]")
    if not (low < float(value) < high or at_closed_end):
        raise ValueError(f"{name} must be in {interval}, but is {value}")
    return float(value)


def integer(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, but is {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, but is {value}")
    return int(value)


def choice(name: str, value: Any, options: Collection[Any]) -> None:
    if not any(value is option or (isinstance(value, str) and value == option) for option in options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, but is {value!r}")


def flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}")


def function(name: str, value: Any, *, optional: bool = False) -> None:
    if not (callable(value) or (optional and value is None)):
        raise TypeError(f"{name} must be a function, not {type(value).__name__}")


def fields(instance: Any, **intervals: str) -> None:
    """Check the numeric fields of a frozen dataclass, and store them as floats."""
    for name, interval in intervals.items():
        object.__setattr__(instance, name, number(name, getattr(instance, name), interval))


def counts(instance: Any, **least: int) -> None:
    """Check the whole-number fields of a frozen dataclass, and store them as ints."""
    for name, bound in least.items():
        object.__setattr__(instance, name, integer(name, getattr(instance, name), bound, 2**31 - 1))
