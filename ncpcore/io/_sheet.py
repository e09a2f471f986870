"""Tables with named columns: books, dividends and curves."""

import datetime
import functools
import itertools
import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ncpcore._support.day_count import Times, time_of_day
from ncpcore._support.types import Array, Indices
from ncpcore.io import _dates, _text
from ncpcore.io._columns import Rows, gather, gather_clean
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


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table. `spellings` maps a header, reduced to its letters, to a name."""

    title: str
    required: tuple[str, ...]
    spellings: Mapping[str, str]
    numeric: Collection[str]
    header_is_optional: bool = False

    def name_of(self, cell: str) -> str | None:
        return self.spellings.get(re.sub(r"[\W_]", "", re.sub(r"[(\[]\s*years\s*[)\]]", "", cell.lower())))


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
        self.names = [layout.name_of(cell) for cell in header]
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

    def times(self, name: str) -> tuple[Times, np.ndarray]:
        """From today, negative for past dates; and the column as it is to be written again."""
        today, unit = self.conventions.today, 365 if re.search(r"\bdays\b", self.title(name).lower()) else 1
        column = self.cells(name)
        if column.dtype != object and np.all((column >= 0) & (column < _dates.DAY_NUMBERS.start)):
            return Times.of_years(column / unit), column
        reader = _dates.DateReader(map(str, dict.fromkeys(column.tolist())), self.conventions.date_order)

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


def _find_header(
    layout: Layout, readings: Mapping[str, Callable[[], Rows]]
) -> tuple[str, int, list[str], Rows]:
    """The delimiter, the header's line, the header and the rows after it. Rows above it are titles."""
    closest: tuple[int, list[str]] = 1, list(layout.required)
    for delimiter, read_rows in readings.items():
        rows = read_rows()
        for line, cells in itertools.islice(rows, HEADER_SEARCH):
            names = [layout.name_of(cell) for cell in cells]
            missing = [name for name in layout.required if name not in names]
            if not missing:
                if twice := next((name for name in names if name and names.count(name) > 1), None):
                    raise FileError(f"line {line}: the column {twice} appears twice")
                return delimiter, line, cells[: max(k for k, cell in enumerate(cells) if cell) + 1], rows
            closest = min(closest, (line, missing), key=lambda found: len(found[1]))
    for delimiter, read_rows in list(readings.items())[::-1] if layout.header_is_optional else ():
        _, cells = next(read_rows(), (1, []))
        if len(cells) == len(layout.required) and is_number(cells[-1]):
            return delimiter, 0, list(layout.required), read_rows()
    raise FileError(
        f"line {closest[0]}: the header lacks the column {', '.join(closest[1])}; "
        f"{layout.title} needs {', '.join(layout.required)}"
    )


def _from_workbook(content: bytes, layout: Layout, conventions: Conventions) -> Sheet:
    """From the first sheet that has the header."""
    errors = []
    for table, formulas in read_sheets(content):
        try:
            _, line, header, rows = _find_header(layout, {"": table.__iter__})
        except FileError as error:
            errors.append(error)
            continue
        formulas.check(line, [k for k, cell in enumerate(header) if layout.name_of(cell)])
        return Sheet(layout, header, *gather(rows, header, 0, ""), "", conventions)
    raise errors[0] if errors else FileError("the workbook has no visible sheet")


def read_sheet(path: str | PathLike[str], layout: Layout, conventions: Conventions) -> Sheet:
    content = Source(path).whole()
    if is_workbook(content):
        return _from_workbook(content, layout, conventions)
    text = _text.decode(content, conventions.encoding)
    del content
    readings = {mark: functools.partial(_text.rows, text, mark) for mark in _text.DELIMITERS[::-1]}
    delimiter, line, header, rows = _find_header(layout, readings)
    numeric = [layout.name_of(cell) in layout.numeric for cell in header]
    may_be_clean = line and delimiter != ";" and conventions.decimal != ","
    found = gather_clean(text, line, header, numeric, delimiter) if may_be_clean else None
    needed = max(k for k, is_numeric in enumerate(numeric) if is_numeric) + 1
    return Sheet(layout, header, *(found or gather(rows, header, needed, delimiter)), delimiter, conventions)
