"""Dates as people type them. The file's other dates tell whether the day or the month comes first."""

import datetime
import functools
import re
import warnings
from collections.abc import Iterable

from dateutil import parser
from dateutil.relativedelta import relativedelta

DATE_ORDERS = ("dmy", "mdy")
YEAR = datetime.timedelta(365)
# Spreadsheets count days from here. No expiry in years is as large as these counts.
SPREADSHEET_EPOCH, DAY_NUMBERS = datetime.datetime(1899, 12, 30), range(36_526, 73_051)
LONGEST = 60

_LOOKS_LIKE_DATE = re.compile(
    r"\d ?([-/.]) ?\d+ ?\1 ?\d|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|\A(19|2\d)\d{6}\Z",
    re.IGNORECASE,
)
_TENOR = re.compile(r"(\d{1,5}(?:\.\d)?) ?(d|days?|w|wks?|weeks?|m|mo|months?|y|yrs?|years?)", re.IGNORECASE)


def is_date(cell: str) -> bool:
    return bool(_LOOKS_LIKE_DATE.search(cell[:LONGEST]))


@functools.lru_cache(1 << 16)
def _reading(cell: str, order: str) -> datetime.datetime | None:
    text = re.sub(r"(?<=\d[./]) (?=\d+[./]|\d+$)", "", cell.removeprefix("'").replace("\u2013", "-"))
    is_numeric = re.match(r"(\d{1,2})[-/.](\d{1,2})[-/.]\d", text)
    day_first = order == "dmy" and bool(is_numeric)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of time zones, which are dropped
            # A part that is left out would be filled in from the default.
            first, second = (
                parser.parse(text[:LONGEST], default=default, dayfirst=day_first, ignoretz=True)
                for default in (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 2))
            )
    except (ValueError, ArithmeticError):
        return None
    if first != second or (is_numeric and first.day != int(is_numeric[1 if day_first else 2])):
        return None
    has_century = re.search(r"\d{4}", text)
    return first if has_century else first.replace(year=2000 + first.year % 100)


class DateReader:
    """Reads the dates of one file."""

    def __init__(self, cells: Iterable[str], order: str | None) -> None:
        shown = set()
        for cell in () if order else filter(is_date, cells):
            readable = [own for own in DATE_ORDERS if _reading(cell, own)]
            shown.update(readable if len(readable) == 1 else [])
        self.order = order or (shown.pop() if len(shown) == 1 else None)

    def read(self, cell: str) -> datetime.datetime:
        """Raises ValueError with the cause."""
        orders = [self.order] if self.order else DATE_ORDERS
        dates = sorted({date for order in orders if (date := _reading(cell, order))})
        if not dates:
            raise ValueError(f"{cell!r} is not a date with a day, a month and a year")
        if len(dates) > 1:
            one, other = (f"{date.day} {date:%B}" for date in dates)
            raise ValueError(
                f"{cell!r} is ambiguous: day and month could be {one} or {other}; "
                "write it as YYYY-MM-DD, or say --date-order dmy or mdy"
            )
        return dates[0]


def from_day_number(number: float) -> datetime.datetime | None:
    is_day_number = DAY_NUMBERS.start <= number < DAY_NUMBERS.stop
    return SPREADSHEET_EPOCH + datetime.timedelta(number) if is_day_number else None


def tenor_in_years(cell: str, today: datetime.datetime | None) -> float | None:
    """Such as 30D, 2W, 3M or 1Y. From a known day, months and years follow the calendar."""
    tenor = _TENOR.fullmatch(cell)
    if not tenor:
        return None
    count, unit = float(tenor[1]), tenor[2][0].lower()
    if unit in "dw":
        return count * (7 if unit == "w" else 1) / 365
    months = count * (12 if unit == "y" else 1)
    if today is None or months % 1:
        return months / 12
    return (today + relativedelta(months=int(months)) - today) / YEAR


def written(date: datetime.datetime) -> str:
    return date.isoformat(" ").removesuffix(" 00:00:00")
