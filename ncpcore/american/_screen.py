"""What becomes of a row whose arguments are missing or out of range."""

from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.types import Array, Mask


def with_gaps(name: str, value: Any) -> Array:
    """Numbers, with NaN for each way of leaving one out: None, pandas' NA and a mask."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    if (given := np.asarray(value)).dtype.kind == "O":
        value = np.where(is_missing(given), np.nan, given)
    return validate.real_array(name, np.asarray(value))


def is_missing(items: np.ndarray) -> Mask:
    found = [item is None or repr(item) in ("<NA>", "NaT", "nan", "''") for item in items.flat]
    return np.reshape(found, items.shape).astype(bool)


class Screen:
    """Raises at the first bad value; or, if it `spares` the other rows, notes why this one has no answer."""

    def __init__(self, spares: bool = False) -> None:
        self.spares = spares
        self._faults: list[np.ndarray] = []

    def check(self, name: str, values: np.ndarray, bad: Mask, wanted: str, stand_in: Any = 0.0) -> np.ndarray:
        """The values, with something harmless in the bad places."""
        if not bad.any():
            return values
        if not self.spares:
            row = int(np.argmax(bad))
            place = (
                f"row {row}" if bad.ndim < 2 else f"row {tuple(map(int, np.unravel_index(row, bad.shape)))}"
            )
            raise ValueError(f"{name} must be {wanted}, but is {np.ravel(values).tolist()[row]!r} in {place}")
        self._faults.append(fault := np.full(bad.shape, "", object))
        fault[bad] = [f"{name} must be {wanted}, but is {own!r}" for own in values[bad].tolist()]
        return np.where(bad, stand_in, values)

    def numbers(self, name: str, value: Any, *, signed: bool = False) -> Array:
        array = with_gaps(name, value) if self.spares else validate.real_array(name, value)
        array = self.check(name, array, ~np.isfinite(array), "finite")
        return array if signed else self.check(name, array, array < 0, "zero or more")

    def reasons(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """Flat, with each row's first fault or ""; None if no row has one."""
        if not self._faults:
            return None
        found = np.full(shape, "", object)
        for fault in reversed(self._faults):
            found = np.where(fault != "", fault, found)
        return found.ravel()


# For what all rows share.
STRICT = Screen()
