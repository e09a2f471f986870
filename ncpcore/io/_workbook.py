"""Excel's .xlsx workbooks, through openpyxl."""

import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal
from typing import Any

from ncpcore._support.extras import require
from ncpcore.io._dates import written
from ncpcore.io._limits import FileError

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_576, 16_384, 32_767
_NOT_IN_XML = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class TypedCell(str):
    """A cell that is no text, spelled as text. It keeps its own value and format."""

    value: Any
    number_format: str

    @classmethod
    def of(cls, text: str, value: Any, number_format: str = "General") -> "TypedCell":
        cell = cls(text)
        cell.value, cell.number_format = value, number_format
        return cell

    @property
    def is_number(self) -> bool:
        return isinstance(self.value, int | float) and not isinstance(self.value, bool)


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def _spelled(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    text = written(value) if isinstance(value, datetime.datetime) else str(value)
    # A percent sign in quotes is only decoration.
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        text = f"{Decimal(text).scaleb(2):f}%"
    return TypedCell.of(text, value, cell.number_format)


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (FileError, ImportError, MemoryError):
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own ways to fail on damage
        raise FileError(f"the workbook is damaged ({type(error).__name__}: {error})") from None


def _visible_sheets(content: bytes, *, with_results: bool) -> list[Any]:
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions
        book = require("openpyxl", "xlsx").load_workbook(
            io.BytesIO(content), read_only=True, data_only=with_results
        )
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in sheets:
        sheet.reset_dimensions()  # the file's own claim may be wrong
    return sheets


class Formulas:
    """A program that writes a formula leaves its result empty, or zero, until a spreadsheet has saved it."""

    def __init__(self, content: bytes, sheet: int) -> None:
        self.content, self.sheet = content, sheet
        self.suspects: dict[tuple[int, int], Any] = {}  # the result, by line and column
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open("xl/workbook.xml") as part:
            self.is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', part.read(1 << 24)))

    def note(self, line: int, row: Iterable[Any]) -> None:
        for k, cell in enumerate(row):
            is_stored_number = cell.data_type == "n" and hasattr(cell, "row")
            if is_stored_number and (cell.value is None or (cell.value == 0 and self.is_stale)):
                self.suspects[line, k] = cell.value

    def check(self, header_line: int, columns: Collection[int]) -> None:
        """Of the cells in these columns, below the header."""
        if not (suspects := {(line, k) for line, k in self.suspects if line > header_line and k in columns}):
            return
        with _reading():
            rows = _visible_sheets(self.content, with_results=False)[self.sheet].iter_rows()
            cells = [
                (cell.coordinate, self.suspects[line, k])
                for line, row in enumerate(itertools.islice(rows, max(suspects)[0]), 1)
                for k, cell in enumerate(row)
                if cell.data_type == "f" and (line, k) in suspects
            ]
        cure = "open the workbook in a spreadsheet and save it"
        if empty := [place for place, result in cells if result is None]:
            raise FileError(f"cell {empty[0]} holds a formula that has never been calculated; {cure}")
        if cells:
            message = (
                f"cell {cells[0][0]} holds a formula whose result, 0, may never have been calculated; {cure}"
            )
            warnings.warn(message, stacklevel=1)


def read_sheets(content: bytes) -> Iterator[tuple[list[tuple[int, list[str]]], Formulas]]:
    """Each visible sheet's rows that are not empty, with their numbers. A formula gives its last result."""
    with _reading():
        for index, sheet in enumerate(_visible_sheets(content, with_results=True)):
            rows, formulas = [], Formulas(content, index)
            for line, row in enumerate(sheet.iter_rows(), 1):
                if line > MOST_ROWS:
                    raise FileError(f"a sheet claims more than {MOST_ROWS:,} rows")
                formulas.note(line, row)
                cells = list(map(_spelled, row))
                while cells and not cells[-1]:
                    cells.pop()
                rows += [(line, cells)] if cells else []
            yield rows, formulas


def check_fits(rows: int, columns: int) -> None:
    require("openpyxl", "xlsx")
    if rows >= MOST_ROWS or columns > MOST_COLUMNS:
        raise FileError(
            f"a sheet holds {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns; write this book as CSV"
        )


def workbook_bytes(rows: Iterable[Iterable[Any]]) -> bytes:
    """Text stays text, even if it looks like a formula."""
    book, new_cell = (
        require("openpyxl", "xlsx").Workbook(write_only=True),
        require("openpyxl.cell", "xlsx").WriteOnlyCell,
    )
    sheet = book.create_sheet("book")

    def cell_for(value: Any) -> Any:
        if isinstance(value, TypedCell):
            cell = new_cell(sheet, value.value)
            cell.number_format = value.number_format
            return cell
        if not isinstance(value, str) or not value:
            return value if value == value and value != "" else None
        cell = new_cell(sheet, _NOT_IN_XML.sub("\ufffd", value)[:LONGEST_TEXT])
        cell.data_type = "s"
        return cell

    for row in rows:
        sheet.append(list(map(cell_for, row)))
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
