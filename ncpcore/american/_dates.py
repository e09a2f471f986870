"""Dates as years from today: actual days over 365."""

import datetime
import itertools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.day_count import DAYS_A_YEAR, Times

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
        is_plain = item.time() == datetime.time()  # a day is the same day in any zone
        item = (item if zone is None or is_plain else item.astimezone(zone)).replace(tzinfo=None)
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
        return cls(instant.astype("M8[us]"), getattr(today, "tzinfo", None))


def times_of(name: str, value: Any, today: Today | None) -> Times:
    """Numbers are years already."""
    array = _as_array(value)
    if array.dtype.kind == "m":
        return Times.of_years(np.asarray(array / np.timedelta64(DAYS_A_YEAR, "D")))
    if not has_dates(array):
        return Times.of_years(validate.real_array(name, value))
    if today is None:
        raise TypeError(f"{name} holds dates, so give today as well")
    if array.dtype.kind == "M":
        return Times.of_dates(array, today.instant)
    items = array.ravel().tolist()
    is_date = np.array([_is_date(item) for item in items])
    instants = [_instant(name, item, today.zone) for item in itertools.compress(items, is_date)]
    years, is_plain = np.empty(is_date.size), np.zeros(is_date.size, bool)
    years[is_date], _, is_plain[is_date] = Times.of_dates(np.array(instants, "M8[us]"), today.instant)
    years[~is_date] = validate.real_array(name, list(itertools.compress(items, ~is_date)))
    return Times(years.reshape(array.shape), is_date.reshape(array.shape), is_plain.reshape(array.shape))
