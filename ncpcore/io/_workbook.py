"""Excel's .xlsx workbooks, through openpyxl."""

import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator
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


def read_sheets(content: bytes) -> Iterator[list[tuple[int, list[str]]]]:
    """Each visible sheet's rows that are not empty, with their numbers. A formula gives its last result."""
    openpyxl = require("openpyxl", "xlsx")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        for sheet in (sheet for sheet in sheets if sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # the file's own claim may be wrong
            rows = []
            for line, row in enumerate(sheet.iter_rows(), 1):
                if line > MOST_ROWS:
                    raise FileError(f"a sheet claims more than {MOST_ROWS:,} rows")
                cells = list(map(_spelled, row))
                while cells and not cells[-1]:
                    cells.pop()
                rows += [(line, cells)] if cells else []
            yield rows
    except (FileError, MemoryError):
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own ways to fail on damage
        raise FileError(f"the workbook is damaged ({type(error).__name__}: {error})") from None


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
