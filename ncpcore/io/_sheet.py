"""Tables with named columns: books, dividends and curves."""

import datetime
import functools
import itertools
import math
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ncpcore._support.day_count import Times, time_of_day
from ncpcore._support.types import Array, Indices
from ncpcore.io import _dates, _text
from ncpcore.io._columns import Rows, gather, gather_clean
from ncpcore.io._layout import Layout, letters
from ncpcore.io._limits import FileError
from ncpcore.io._numbers import NumberReader, is_number
from ncpcore.io._sources import Source
from ncpcore.io._workbook import TypedCell, is_workbook, read_sheets

HEADER_SEARCH = 50
_AMOUNT = re.compile(r"-?(0|0[.,]\d+|[1-9][\d.,]*)")
_EXACT = NumberReader((), ",", ".")


@dataclass(frozen=True)
class Conventions:
    """What a file may leave open."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    today: datetime.datetime | None = None

    @property
    def clock(self) -> float:
        return 0.0 if self.today is None else time_of_day(np.datetime64(self.today))


class Sheet:
    """`columns` hold text, or floats where all cells are plain, for each of `lines`."""

    def __init__(
        self,
        layout: Layout,
        header: list[str],
        columns: list[np.ndarray],
        lines: Indices,
        delimiter: str,
        conventions: Conventions,
    ) -> None:
        self.header, self.columns, self.lines, self.conventions = header, columns, lines, conventions
        self.is_from_workbook = not delimiter
        self.names = layout.names_of(header)
        # If set, a bad cell costs only its row, and this maps each such row to its first fault.
        self.faults: dict[int, str] | None = None
        numeric = (column for name, column in zip(self.names, columns, strict=True) if name in layout.numeric)
        cells = (
            cell
            for column in numeric
            if column.dtype == object
            for cell in dict.fromkeys(column.tolist())
            if type(cell) is str
        )
        self._numbers = NumberReader(cells, delimiter, conventions.decimal)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def title(self, name: str) -> str:
        return self.header[self.names.index(name)]

    def cells(self, name: str) -> np.ndarray:
        return self.columns[self.names.index(name)]

    def refuse(self, row: int, name: str, cause: Any) -> FileError:
        return FileError(f"line {self.lines[row]}, column {name}: {cause}")

    def reject(self, row: int, name: str, cause: Any) -> None:
        if self.faults is None:
            raise self.refuse(row, name, cause)
        self.faults.setdefault(row, f"column {name}: {cause}")

    def convert(self, name: str, read: Callable[[str], Any], stand_in: Any = np.nan) -> list[Any]:
        """Each distinct cell is read once. `read` raises ValueError with the cause."""
        column = self.cells(name)
        cells = column.tolist() if column.dtype == object else [f"{x:.17g}" for x in column.tolist()]
        known, causes = dict.fromkeys(cells, stand_in), {}
        for cell in known:
            try:
                known[cell] = read(cell)
            except (ValueError, OverflowError) as error:
                causes[cell] = str(error)
        for row, cell in enumerate(cells if causes else ()):
            if cell in causes:
                self.reject(row, name, causes[cell])
        return list(map(known.__getitem__, cells))

    def _number(self, name: str, cell: str, *, is_share: bool = False, signed: bool = False) -> float:
        in_percent = "%" in self.title(name)
        if in_percent and not is_share:
            raise ValueError("the header says that this is a percentage, which makes no sense here")
        reader = _EXACT if isinstance(cell, TypedCell) else self._numbers
        value = reader.read(cell, percent_allowed=is_share, in_percent=in_percent)
        if not math.isfinite(value):
            raise ValueError(f"{cell!r} must be finite")
        if value < 0 and not signed:
            raise ValueError(f"{cell!r} must not be negative")
        return value

    def numbers(
        self,
        name: str,
        *,
        is_share: bool = False,
        signed: bool = False,
        blanks: Mapping[str, float] | None = None,
    ) -> Array:
        """A share may be written as a percentage. `blanks` has the values of cells that hold no number."""
        column = self.cells(name)
        if column.dtype != object and (signed or not np.any(column < 0)):
            return column

        def read(cell: str) -> float:
            if blanks and cell.lower() in blanks:
                return blanks[cell.lower()]
            return self._number(name, cell, is_share=is_share, signed=signed)

        return np.array(self.convert(name, read), dtype=np.float64)

    def with_numbers(self, column: np.ndarray) -> np.ndarray:
        """A copied column of a text file, with numbers for the cells that are plainly such, and no codes."""

        def typed(cell: Any) -> Any:
            if type(cell) is not str or not _AMOUNT.fullmatch(cell) or sum(map(str.isdigit, cell)) > 15:
                return cell
            try:
                return self._numbers.read(cell)
            except ValueError:
                return cell

        return column if self.is_from_workbook else np.array(list(map(typed, column.tolist())), dtype=object)

    def _date_reader(self, column: np.ndarray) -> _dates.DateReader:
        """Where a column's own dates do not tell the day from the month, those of the others may."""
        reader = _dates.DateReader(map(str, dict.fromkeys(column.tolist())), self.conventions.date_order)
        if reader.order or not any(re.match(r"'?\d\d?[-/.]", str(cell)) for cell in set(column.tolist())):
            return reader
        dated = [own for title, own in zip(self.header, self.columns, strict=True) if "date" in title.lower()]
        return _dates.DateReader({str(cell) for own in (column, *dated) for cell in set(own.tolist())}, None)

    def times(self, name: str) -> tuple[Times, np.ndarray]:
        """From today, negative for past dates; and the column as it is to be written again."""
        today, title = self.conventions.today, letters(self.title(name))
        unit = 365 if "days" in title or title == "dte" else 1
        column = self.cells(name)
        if column.dtype != object and np.all((column >= 0) & (column < _dates.DAY_NUMBERS.start)):
            return Times.of_years(column / unit), column
        reader = self._date_reader(column)

        def read(cell: str) -> tuple[float, bool, bool, float | str]:
            if (tenor := _dates.tenor_in_years(cell, today)) is not None:
                return tenor, False, False, cell
            if _dates.is_date(cell):
                if today is None:
                    raise ValueError(f"{cell!r} is a date; give today's with --today, or the time in years")
                date = reader.read(cell)
            else:
                number = self._number(name, cell)
                if today is None or unit > 1 or (numbered := _dates.from_day_number(number)) is None:
                    return number / unit, False, False, number
                warnings.warn(f"the column {name} is read as a spreadsheet's day numbers", stacklevel=1)
                date = numbered
            years, _, is_plain = Times.of_dates(np.array(date, "M8[us]"), np.datetime64(today, "us"))
            typed = TypedCell.of(_dates.written(date), date, "yyyy-mm-dd" if is_plain else "yyyy-mm-dd hh:mm")
            return float(years), True, bool(is_plain), typed

        found = self.convert(name, read, stand_in=(0.0, False, False, ""))
        years, is_date, is_plain, written = np.array(found, dtype=object).reshape(-1, 4).T
        return Times(years.astype(np.float64), is_date.astype(bool), is_plain.astype(bool)), written.copy()


class _Table(NamedTuple):
    delimiter: str
    line: int  # of the header, or 0 without one
    header: list[str]
    rows: Rows
    used: list[int]  # the file's columns that have a meaning
    is_reshaped: bool = False


def _reshaped(
    layout: Layout, header: list[str], above: list[str], rows: Rows
) -> tuple[list[str], Rows] | None:
    found = None
    for reshape in layout.reshapes:
        if layout.lacking(header) and (own := reshape(header, above, rows)):
            header, rows = found = own
    return found


def _find_header(layout: Layout, readings: Mapping[str, Callable[[], Rows]]) -> _Table:
    """Rows above the header are titles."""
    closest: tuple[int, list[str]] = 1, layout.lacking([])
    for delimiter, read_rows in readings.items():
        rows, above = read_rows(), list[str]()
        for line, cells in itertools.islice(rows, HEADER_SEARCH):
            cells = cells[: max((k for k, cell in enumerate(cells) if cell), default=0) + 1]
            reshaped = _reshaped(layout, cells, above, rows)
            (header, own_rows), above = reshaped or (cells, rows), cells
            if not (missing := layout.lacking(header)):
                layout.require_distinct(header, line)
                used = [k for k, name in enumerate(layout.names_of(cells)) if name or reshaped]
                return _Table(delimiter, line, header, own_rows, used, bool(reshaped))
            closest = min(closest, (line, missing), key=lambda found: len(found[1]))
    for delimiter, read_rows in list(readings.items())[::-1] if layout.header_is_optional else ():
        _, cells = next(read_rows(), (1, []))
        if len(cells) == len(layout.required) and is_number(cells[-1]) and not layout.chosen:
            return _Table(delimiter, 0, list(layout.required), read_rows(), list(range(len(cells))))
    name = next((name for name in closest[1] if name in layout.required), None)
    cure = f". Name another column with --column {layout.prefix}{name}=TITLE" if name else ""
    flags = [f"--{name}" for name in ("spot", "rate") if name in closest[1] and not layout.prefix]
    raise FileError(
        f"line {closest[0]}: the header lacks the column {', '.join(closest[1])}; "
        f"{layout.title} needs {', '.join(layout.required)}{cure}"
        + (f", or give {' and '.join(flags)}" if flags else "")
    )


def _from_workbook(content: bytes, layout: Layout, conventions: Conventions) -> Sheet:
    """From the first sheet that has the header."""
    errors = []
    for table, formulas in read_sheets(content):
        try:
            _, line, header, rows, used, _ = _find_header(layout, {"": table.__iter__})
        except FileError as error:
            errors.append(error)
            continue
        formulas.check(line, used)
        return Sheet(layout, header, *gather(rows, header, 0, ""), "", conventions)
    raise errors[0] if errors else FileError("the workbook has no visible sheet")


def read_sheet(path: str | PathLike[str], layout: Layout, conventions: Conventions) -> Sheet:
    content = Source(path).whole()
    if is_workbook(content):
        return _from_workbook(content, layout, conventions)
    text = _text.decode(content, conventions.encoding)
    del content
    readings = {mark: functools.partial(_text.rows, text, mark) for mark in _text.DELIMITERS[::-1]}
    delimiter, line, header, rows, _, is_reshaped = _find_header(layout, readings)
    numeric = [name in layout.numeric for name in layout.names_of(header)]
    may_be_clean = line and not is_reshaped and delimiter != ";" and conventions.decimal != ","
    found = gather_clean(text, line, header, numeric, delimiter) if may_be_clean else None
    needed = max(k for k, is_numeric in enumerate(numeric) if is_numeric) + 1
    return Sheet(layout, header, *(found or gather(rows, header, needed, delimiter)), delimiter, conventions)
