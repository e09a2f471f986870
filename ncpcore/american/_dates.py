"""Dates as years from today: actual days over 365."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.types import Array, Mask

YEAR = np.timedelta64(365, "D")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ].+)?")


def _is_date(item: Any) -> bool:
    if isinstance(item, str):
        return bool(_ISO.fullmatch(item))
    return isinstance(item, datetime.date | np.datetime64)


def _as_array(value: Any) -> np.ndarray:
    """A list keeps its items' types: NumPy would turn a number beside a date into a date."""
    if not isinstance(value, list | tuple):
        return np.asarray(value)
    return np.array(value, dtype=object)


def has_dates(value: Any) -> bool:
    array = _as_array(value)
    return array.dtype.kind == "M" or (array.dtype.kind in "OUT" and any(map(_is_date, array.flat)))


def _from_text(name: str, text: str) -> datetime.date:
    try:
        has_time = len(text) > len("2026-01-31")
        return datetime.datetime.fromisoformat(text) if has_time else datetime.date.fromisoformat(text)
    except ValueError as error:
        raise ValueError(f"{name} has {text!r}, which is no date: {error}") from None


def _instant(name: str, item: Any, zone: datetime.tzinfo | None) -> np.datetime64:
    item = _from_text(name, item) if isinstance(item, str) else item
    if item != item:
        return np.datetime64("NaT", "D")
    if getattr(item, "tzinfo", None) is not None:
        item = (item if zone is None else item.astimezone(zone)).replace(tzinfo=None)
    return np.datetime64(item)


@dataclass(frozen=True)
class Today:
    instant: np.datetime64
    zone: datetime.tzinfo | None

    @classmethod
    def of(cls, today: Any) -> "Today | None":
        if today is None:
            return None
        if isinstance(today, np.ndarray) and today.ndim == 0:
            today = today[()]
        if not _is_date(today):
            raise TypeError(f"today must be one date, or text such as '2026-01-31', not {today!r}")
        today = _from_text("today", today) if isinstance(today, str) else today
        instant = _instant("today", today, None)
        if np.isnat(instant):
            raise ValueError("today must be a date, but is NaT")
        return cls(instant, getattr(today, "tzinfo", None))

    def years_to(self, dates: Any) -> Any:
        """A date without a time of day counts in whole days."""
        if np.datetime_data(dates.dtype)[0] in "YMWD":
            return (dates.astype("M8[D]") - self.instant.astype("M8[D]")) / YEAR
        return (dates.astype("M8[us]") - self.instant.astype("M8[us]")) / YEAR


def years(name: str, value: Any, today: Today | None) -> tuple[Array, Mask]:
    """The times, and which of them were dates. Numbers are years already."""
    array = _as_array(value)
    if array.dtype.kind == "m":
        return np.asarray(array / YEAR), np.zeros(array.shape, bool)
    if not has_dates(array):
        return validate.real_array(name, value), np.zeros(array.shape, bool)
    if today is None:
        raise TypeError(f"{name} holds dates, so give today as well")
    if array.dtype.kind == "M":
        return np.asarray(today.years_to(array)), np.ones(array.shape, bool)
    items = array.ravel().tolist()
    dated = [_is_date(item) for item in items]
    times = [
        today.years_to(_instant(name, item, today.zone)) if is_date else item
        for item, is_date in zip(items, dated, strict=True)
    ]
    return validate.real_array(name, times).reshape(array.shape), np.reshape(dated, array.shape)
