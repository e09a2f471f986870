"""Arguments are taken by position. This warns where the labels of pandas or xarray say otherwise."""

import itertools
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

Labels = dict[str, Any]
# An LCP's axes that count its equations, and not its unknowns.
EQUATIONS = "M's rows", "q"


def labels_of(**arguments: Any) -> Labels:
    """By the name of each axis that has some."""
    found: Labels = {}
    for name, value in arguments.items():
        if type(value) is np.ndarray or type(value) is float:
            continue
        if hasattr(value, "iloc"):
            axes = value.axes
        elif hasattr(value, "get_index"):
            axes = [value.get_index(dimension) for dimension in value.dims]
        else:
            continue
        # As plain arrays, so that a stored problem opens without pandas.
        axes = [_plain(axis) for axis in axes if len(axis) > 1]
        names = [name] if len(axes) == 1 else [f"{name}'s rows", f"{name}'s columns"]
        found |= dict(zip(names, axes, strict=False)) if len(axes) <= 2 else {}
    return found


def _plain(axis: Any) -> np.ndarray:
    return np.array(axis) if axis.dtype.kind == "i" else np.array(list(map(str, axis)))


def _is_mere_count(axis: Any) -> bool:
    return axis.dtype.kind == "i" and np.array_equal(axis, np.arange(len(axis)))


def warn_if_labels_disagree(labels: Labels, equations: tuple[str, ...] = ()) -> None:
    """Axes named in `equations` may have labels of their own, but not the others' in another order."""
    for (one, first), (other, second) in itertools.combinations(labels.items(), 2):
        if len(first) != len(second) or np.array_equal(first, second):
            continue
        may_differ = (
            one.endswith(equations) != other.endswith(equations)
            or _is_mere_count(first)
            or _is_mere_count(second)
        )
        is_shuffled = np.array_equal(np.sort(first), np.sort(second))
        if is_shuffled or not may_differ:
            how = "are in different orders" if is_shuffled else "differ"
            message = f"the labels of {one} and of {other} {how}, but values are taken by position"
            warnings.warn(message, UserWarning, stacklevel=3)
            return


def _spellings(name: Any) -> set[str]:
    """What stays of BRK.B as another vendor writes it, or of AAPL US Equity."""
    words = re.findall(r"[^\W_]+", str(name).casefold())
    return {"".join(words), *words[:1]}


def near_misses(unmatched: Iterable[Any], spare: Iterable[Any]) -> list[tuple[Any, Any]]:
    """Pairs of an underlying's name from each that may be two spellings of one."""
    by_spelling = {word: name for name in spare for word in _spellings(name)}
    return [
        (name, by_spelling[max(alike, key=len)])
        for name in unmatched
        if (alike := _spellings(name) & by_spelling.keys())
    ]
