"""The rule for dates without a time of day, which docs/american.md states. The command line shares it."""

import warnings
from typing import NamedTuple

import numpy as np

from ncpcore._support.types import Array, Mask

DAYS_A_YEAR = 365
# The time of day, in days, at which a share goes ex-dividend.
OPENING = 9.5 / 24


class Times(NamedTuple):
    """In years from today. A plain date, which has no time of day or is at midnight, counts whole days."""

    years: Array
    is_date: Mask
    is_plain: Mask

    @classmethod
    def of_years(cls, years: Array) -> "Times":
        return cls(years, *[np.zeros(years.shape, bool)] * 2)

    @classmethod
    def of_dates(cls, dates: np.ndarray, today: np.datetime64) -> "Times":
        days, instants, year = dates.astype("M8[D]"), dates.astype("M8[us]"), np.timedelta64(DAYS_A_YEAR, "D")
        is_plain = np.asarray(days == instants)
        years = np.where(is_plain, (days - today.astype("M8[D]")) / year, (instants - today) / year)
        return cls(years, np.ones(dates.shape, bool), is_plain)

    def picked(self, rows: np.ndarray | list[int]) -> "Times":
        return Times(self.years[rows], self.is_date[rows], self.is_plain[rows])

    def shifted(self, shift: float) -> Array:
        """Plain dates move by `shift` years, but one of today does not pass before the day ends."""
        return np.where(self.is_plain & (self.years >= 0), np.maximum(self.years + shift, 0), self.years)


def time_of_day(instant: np.datetime64) -> float:
    return float((instant - instant.astype("M8[D]")) / np.timedelta64(1, "D"))


def shifts_of_plain_dates(expiries: Times, clock: float, *events: Times) -> Array:
    """For each option: from today's time of day, `clock`, to that of its market's plain dates."""
    days = expiries.years * DAYS_A_YEAR + clock
    event_days = np.concatenate([np.round(own.years[own.is_plain] * DAYS_A_YEAR) for own in events])
    ends = np.where(np.isin(np.floor(days), event_days), days % 1, OPENING)
    has_clock = ~expiries.is_plain & (expiries.is_date | (clock > 0))
    return np.where(has_clock, np.minimum(ends, OPENING) - clock, 0) / DAYS_A_YEAR


def warn_if_expiring_today(expiries: Times, clock: float, stacklevel: int) -> None:
    if clock > 0 and np.any(expiries.is_plain & (expiries.years == 0)):
        message = (
            "an expiry of today has no time of day, so it has passed; give one, as in '2027-01-15 16:00'"
        )
        warnings.warn(message, stacklevel=stacklevel)


def warn_if_paid_today(dividends: Times, clock: float, stacklevel: int) -> None:
    if clock > OPENING and np.any(dividends.is_plain & (dividends.years == 0)):
        message = (
            "a dividend of today has no time of day, so it is still to be paid; "
            "if the spot is already ex-dividend, leave it out or give its time"
        )
        warnings.warn(message, stacklevel=stacklevel)
