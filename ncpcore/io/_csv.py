"""Matrices and vectors as CSV, with any labels that pandas or R writes around them."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array
from ncpcore.io import _text
from ncpcore.io._limits import FileError
from ncpcore.io._numbers import NumberReader, is_number

LABELS = ("rows", "columns", "both")
# A column with such a name is no index.
_NAMES_DATA = re.compile(r"q|[lu]b?|lo|hi|(lower|upper|low|high|min|max).*", re.IGNORECASE)
# A value that is missing, or a spreadsheet's error.
_MISSING = re.compile(r"n/?a|null|none|missing|[-?.]+|#[a-z/0]+[!?]?", re.IGNORECASE)
Row = tuple[int, list[str]]


class Table(NamedTuple):
    values: Array
    rows: Sequence[Any] | None = None
    columns: Sequence[Any] | None = None

    @property
    def vector_labels(self) -> Sequence[Any] | None:
        return self.rows if self.values.shape[1] == 1 else self.columns


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() == "nan"


def _delimiter(text: str, decimal: str | None, length: int | None, has_row_labels: bool) -> str:
    data_lines = [
        line
        for line in text.split("\n")
        if re.search(r"\d|inf|\u221e", line, re.IGNORECASE) and line.lstrip()[0] != "#"
    ]
    if not data_lines:
        raise FileError("the file holds no numbers")
    bare = re.sub(r'"[^"]*"', "", data_lines[-1])
    if mark := next((mark for mark in ";\t|" if mark in bare), None):
        return mark
    if not any("," in line for line in data_lines[-2:]):
        return " "
    if length is not None and not has_row_labels and _is_one_comma_column(text, data_lines, length, decimal):
        return ";"
    return ","


def _is_one_comma_column(text: str, data_lines: list[str], length: int, decimal: str | None) -> bool:
    """Whether a vector's commas are decimal marks, since it has a line for each component."""
    lines = [line.strip() for line in data_lines[-length:]]
    if len(lines) != length or not all(is_number(line.strip('"')) for line in lines):
        return False
    labels = [line.partition(",")[0] for line in lines]
    if not all(re.fullmatch(r"-?\d+,\d+([eE][+-]?\d+)?", line) for line in lines):
        return True
    # Each line could be a row's label and a whole number, as pandas writes a Series.
    above = [line for line in text.split("\n") if line.strip() and line.lstrip()[0] != "#"][:-length]
    if above and re.fullmatch(r'("[^"]*"|[^,"]*),("[^"]*"|[^,\s"][^,]*)?', above[-1].strip()):
        return False
    if decimal == "," or above or length == 1 or len(set(labels)) < length:
        return True
    doubt = "the commas could be decimal marks, or follow row labels"
    if decimal == ".":
        return False
    if labels in ([str(k + first) for k in range(length)] for first in (0, 1)):
        raise FileError(f"line 1: {doubt}; say --labels rows, or --decimal ,")
    warnings.warn(f"{doubt}; they are read as decimal marks, which --decimal , confirms", stacklevel=2)
    return True


def _split(text: str, delimiter: str) -> tuple[list[Row], list[Row]]:
    """The rows above the first number, and those from it on, less any empty margin."""
    above: list[Row] = []
    body: list[Row] = []
    for line, cells in _text.rows(text, delimiter):
        if cells[0].startswith("# ") or (cells[0].startswith("#") and not all(map(_is_value, cells[1:]))):
            continue
        cells = list(filter(None, cells)) if delimiter == " " else cells
        while not cells[-1]:
            cells.pop()
        (body if body or any(map(_is_value, cells)) else above).append((line, cells))
    if not body:
        raise FileError("the file holds no numbers")
    # A title may hold a number, such as a year.
    while len(body) > 1 and len(body[0][1]) != len(body[-1][1]) and not _is_value(body[0][1][0]):
        if len(body[1][1]) == len(body[0][1]) or delimiter != " ":
            break
        above.append(body.pop(0))
    margin = min(next(k for k, cell in enumerate(cells) if cell) for _, cells in body)
    return [(line, cells[margin:]) for line, cells in above], [(line, cells[margin:]) for line, cells in body]


def _counts_up(cells: list[str]) -> bool:
    return any(all(cell == str(k) for k, cell in enumerate(cells, first)) for first in (0, 1))


def _text_columns(body: list[Row]) -> int:
    """How many columns at the left are plainly labels."""
    first, below = body[0][1], body[1:] or body
    count = next(k for k, cell in enumerate(first) if cell)  # a header's empty corner
    while count < len(below[-1][1]) - 1 and not any(
        _is_value(cells[count]) for _, cells in below if count < len(cells)
    ):
        count += 1
    return count


class _Layout:
    """Finds which rows and columns are labels: by their text, or else by the shape that is wanted."""

    def __init__(self, above: list[Row], body: list[Row], length: int | None, labels: str | None) -> None:
        self.above, self.body, self.length, self.labels = above, body, length, labels
        self.left, self.width = _text_columns(body), len(body[-1][1])
        while len(self.body) > 1 and self._first_is_header():
            self._take_header()
        # Under several lines of header, pandas names the index on a line of its own.
        if len(self.body) > 1 and len(self.body[0][1]) <= self.left:
            self.body = self.body[1:]
        for line, cells in self.body:
            if len(cells) != len(self.body[0][1]):
                first_line, first = self.body[0]
                raise FileError(f"line {line} has {len(cells)} cells, but line {first_line} has {len(first)}")
        self.width = len(self.body[0][1])
        self._settle_by_shape()

    def _first_is_header(self) -> bool:
        cells, last = self.body[0][1], self.body[-1][1]
        if len(cells) != self.width:
            return False
        if not cells[0]:
            return bool(last[0])
        # The name of an index of numbers, above the numbers that label the columns.
        is_corner = self.left == 0 and self.width > 1 and not _is_value(cells[0]) and not self.above
        is_corner &= not _MISSING.fullmatch(cells[0])
        if is_corner and self._fits(len(self.body) - 1, self.width - 1):
            self.left = 1
            return True
        return False

    def _take_header(self) -> None:
        self.above, self.body = [*self.above, self.body[0]], self.body[1:]

    def _fits(self, height: int, width: int) -> bool:
        if self.length is None:
            return height == width > 0
        return (height, width) in ((self.length, 1), (1, self.length))

    def _settle_by_shape(self) -> None:
        height, width = len(self.body), self.width - self.left
        if (
            self.above
            and self.length is not None
            and (height, width) == (self.length - 1, 1)
            and not self.left
        ):
            line, cells = self.above[-1]
            raise FileError(
                f"line {line}: {' '.join(cells)!r} is not a number, and without it one value is missing"
            )
        if self._fits(height, width) or height == width == 1:
            return
        for more_left in range(width):
            if more_left and self._fits(height, width - more_left):
                return self._take_index(more_left)
        if self._fits(height - 1, width):
            line, cells = self.body[0]
            is_plain = (
                self.left or self.labels in ("columns", "both") or cells == list(map(str, range(width)))
            )
            if not (is_plain or (width > 1 and _counts_up(cells))):
                raise FileError(
                    f"there is one row too many; if line {line} is a header, say --labels columns"
                )
            self._take_header()

    def _take_index(self, count: int) -> None:
        first = [cells[self.left] for _, cells in self.body]
        is_whole = (
            count == 1 and all(re.fullmatch(r"\d+", cell) for cell in first) and len(set(first)) == len(first)
        )
        has_header = bool(self.above) and len(self.above[-1][1]) in (
            self.width,
            self.width - self.left - count,
        )
        is_whole &= not (has_header and _NAMES_DATA.fullmatch(self.above[-1][1][0]))
        is_plain = self.left or (is_whole and (has_header or self.length is not None or _counts_up(first)))
        if not (
            is_plain
            or self.labels in ("rows", "both")
            or (has_header and len(self.above[-1][1]) < self.width)
        ):
            raise FileError(
                f"the table has {len(self.body)} rows and {self.width} columns; "
                "if it starts with row labels, say --labels rows"
            )
        self.left += count

    def row_labels(self) -> list[str] | None:
        return [", ".join(cells[: self.left]) for _, cells in self.body] if self.left else None

    def column_labels(self) -> list[str] | None:
        """R leaves out the header's corner."""
        count = self.width - self.left
        lines = [cells[-count:] for _, cells in self.above if len(cells) in (self.width, count)]
        lines = [cells for cells in lines if all(cells)]
        return [", ".join(parts) for parts in zip(*lines, strict=True)] if lines else None


def read_csv(text: str, decimal: str | None, length: int | None = None, labels: str | None = None) -> Table:
    """`length` is given where a vector is expected. `labels` settles which numbers are labels."""
    delimiter = _delimiter(text, decimal, length, labels in ("rows", "both"))
    layout = _Layout(*_split(text, delimiter), length, labels)
    cells = (cell for _, row in layout.body for cell in row[layout.left :])
    reader, table = NumberReader(cells, delimiter, decimal), []
    for line, row in layout.body:
        check_time()
        try:
            table.append([reader.read(cell) for cell in row[layout.left :]])
        except ValueError as error:
            raise FileError(f"line {line}: {error}") from None
    return Table(np.array(table), layout.row_labels(), layout.column_labels())
