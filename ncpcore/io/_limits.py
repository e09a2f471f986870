"""The sizes that a file's header may claim."""

import math
from collections.abc import Sequence

MOST_UNKNOWNS = 100_000_000
MOST_ENTRIES = 1_000_000_000


class FileError(ValueError):
    """A file that cannot be read as it stands. The message names the place and the cause."""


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
