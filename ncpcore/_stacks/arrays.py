"""A stack's arguments and its results."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._native.small import Ending
from ncpcore._run.verdict.usual import usual_test
from ncpcore._support import validate
from ncpcore._support.executors import outcomes
from ncpcore._support.types import Array, Indices
from ncpcore.result import Result, StackResult, Status

# Over an executor, a stack goes in at most so many parts, of at least so many items.
MOST_PARTS, SMALLEST_PART = 64, 32


def for_each_item(name: str, value: ArrayLike, count: int, n: int) -> Array:
    """One vector for all items, or a row for each. It may be the caller's own array."""
    array = validate.real_array(name, value, copy=False)
    try:
        return np.ascontiguousarray(np.broadcast_to(array, (n,) if array.ndim < 2 else (count, n)))
    except ValueError:
        raise ValueError(
            f"{name} must be one number, or have shape ({n},) or ({count}, {n}), but has shape {array.shape}"
        ) from None


def checked_bounds(
    lower: ArrayLike | None, upper: ArrayLike | None, count: int, n: int
) -> tuple[Array, Array]:
    """A NaN is left to fail its item."""
    low = for_each_item("lower", -math.inf if lower is None else lower, count, n)
    high = for_each_item("upper", math.inf if upper is None else upper, count, n)
    if (is_empty := (low > high) | (low == math.inf) | (high == -math.inf)).any():
        place = np.unravel_index(is_empty.argmax(), is_empty.shape)
        low, high = np.broadcast_arrays(low, high)
        where = f"index {place[-1]}" + (f" of item {place[0]}" if len(place) == 2 else "")
        raise ValueError(
            f"the bounds leave no value at {where}: lower is {low[place]}, and upper {high[place]}"
        )
    return low, high


def part_of(array: Array, items: int | slice, ndim: int = 2) -> Array:
    """An array with fewer dimensions is the same for all items."""
    return array[items] if array.ndim == ndim else array


def judged(x: Array, f: Array, residuals: Array, endings: Indices, tol: float | None) -> StackResult:
    """Items that did not pass count as undefined, until `enter` gives them a result."""
    success = endings == Ending.PASSED
    x[~success] = f[~success] = np.nan
    residuals[~success] = np.inf
    status = np.array([Status.EVALUATION_ERROR, Status.SOLVED], object)
    test = np.array([None, usual_test(tol)], object)
    return StackResult(x, f, success, status[success.view(np.int8)], residuals, test[success.view(np.int8)])


def enter(stack: StackResult, item: int, result: Result) -> None:
    for field in dataclasses.fields(stack):
        getattr(stack, field.name)[item] = getattr(result, field.name)


def in_parts(count: int, most: int = MOST_PARTS) -> list[slice]:
    edges = np.linspace(0, count, max(min(count // SMALLEST_PART, most), 1) + 1).astype(int).tolist()
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


def over_executor(solve: Callable[[Any], StackResult], parts: Sequence[Any], executor: Any) -> StackResult:
    found = []
    for outcome in outcomes(solve, parts, executor):
        if isinstance(outcome, Exception):
            raise outcome
        found.append(outcome)
    names = (field.name for field in dataclasses.fields(StackResult))
    return StackResult(*(np.concatenate([getattr(own, name) for own in found]) for name in names))
