"""The sizes that a file's header may claim."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

MOST_UNKNOWNS = 100_000_000
MOST_ENTRIES = 1_000_000_000
# Sparse formats can claim any size at no cost. Beyond the first number, unknowns need stored values.
FREE_UNKNOWNS, UNKNOWNS_A_VALUE = 1_000_000, 10
# Beyond the first number of bytes, a compressed file may expand no more than deflate's can.
FREE_BYTES, LARGEST_EXPANSION = 1 << 26, 1032


class FileError(ValueError):
    """A file that cannot be read as it stands. The message names the place and the cause."""


@contextlib.contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        raise FileError(f"{path}: {error}") from None


class Unreadable(NamedTuple):
    """Stands for a variable that cannot be read, which matters only if it is needed."""

    cause: str


def check_backed(arrays: Mapping[str, Any]) -> None:
    """Before anything is allocated for each row of a sparse array."""
    stored = sum(getattr(value, "size", 0) for value in arrays.values())
    for name, value in arrays.items():
        size = max(getattr(value, "shape", ()), default=0)
        if name != "M" and hasattr(value, "tocsr"):
            size = math.prod(value.shape)
        if size > FREE_UNKNOWNS + UNKNOWNS_A_VALUE * stored:
            raise FileError(
                f"{name} claims the shape {value.shape}, but the input holds only {stored:,} values; "
                f"the limit is {FREE_UNKNOWNS:,} unknowns, and {UNKNOWNS_A_VALUE} more for each value"
            )


def check_size(label: str, shape: Sequence[int], entries: int | None = None) -> None:
    """`entries` is the number of stored values; all of them by default."""
    entries = math.prod(map(int, shape)) if entries is None else entries
    if min(shape, default=0) < 0 or entries < 0:
        raise FileError(f"{label} claims a negative size")
    if (len(shape) > 1 and max(shape) > MOST_UNKNOWNS) or entries > MOST_ENTRIES:
        raise FileError(
            f"{label} claims the shape {tuple(map(int, shape))} with {entries} entries; "
            f"the limit is {MOST_UNKNOWNS:,} rows or columns and {MOST_ENTRIES:,} entries"
        )
