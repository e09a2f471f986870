"""A book of options as a CSV file."""

import itertools
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ncpcore.io import _text
from ncpcore.io._limits import FileError
from ncpcore.io._numbers import NumberReader
from ncpcore.io._writing import csv_text

REQUIRED = ("kind", "spot", "strike", "expiry", "rate", "vol")
NUMERIC = (*REQUIRED[1:], "dividend_yield")
PERCENTAGES = ("rate", "vol", "dividend_yield")
KINDS = {"put": "put", "p": "put", "call": "call", "c": "call"}
_NAMES = {name.replace("_", ""): name for name in (*REQUIRED, "dividend_yield")} | {
    "volatility": "vol",
    "divyield": "dividend_yield",
}
HEADER_SEARCH = 50


@dataclass(frozen=True, eq=False)
class BookFile:
    """`arguments` go to `american.price` as keywords. `columns` holds every column, the others as text."""

    arguments: dict[str, Any]
    columns: list[tuple[str, list[Any]]]
    lines: list[int]

    def to_csv(self, added: dict[str, Any]) -> str:
        """The book with more columns. One that has the name of a new column gets the prefix "input_"."""
        header = [f"input_{name}" if name.lower() in added else name for name, _ in self.columns]
        values = [cells for _, cells in self.columns] + [
            np.ravel(column).tolist() for column in added.values()
        ]
        return csv_text(itertools.chain([[*header, *added]], zip(*values, strict=True)))


def _known_name(cell: str) -> str | None:
    return _NAMES.get(re.sub(r"[\W_]", "", re.sub(r"[(\[]\s*years\s*[)\]]", "", cell.lower())))


def _find_header(text: str) -> tuple[str, list[str], Iterator[tuple[int, list[str]]]]:
    """The delimiter, the header and the rows after it. Rows above the header are titles."""
    closest: tuple[int, list[str]] = 1, list(REQUIRED)
    for delimiter in _text.DELIMITERS[::-1]:
        rows = _text.rows(text, delimiter)
        for line, cells in itertools.islice(rows, HEADER_SEARCH):
            names = [_known_name(cell) for cell in cells]
            missing = [name for name in REQUIRED if name not in names]
            if twice := next(
                (name for name in names if name and names.count(name) > 1 and not missing), None
            ):
                raise FileError(f"line {line}: the column {twice} appears twice")
            if not missing:
                return delimiter, cells, rows
            closest = min(closest, (line, missing), key=lambda found: len(found[1]))
    raise FileError(
        f"line {closest[0]}: the header lacks the column {', '.join(closest[1])}; "
        f"a book needs {', '.join(REQUIRED)}"
    )


def read_book(
    path: str | PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> BookFile:
    """Read columns kind, spot, strike, expiry (years), rate, vol and optionally dividend_yield."""
    try:
        return _parse(_text.decode(Path(path).read_bytes(), encoding), decimal)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None


def _parse(text: str, decimal: str | None) -> BookFile:
    delimiter, header, remaining = _find_header(text)
    names, lines, rows = [_known_name(cell) for cell in header], [], []
    width = max(k for k, cell in enumerate(header) if cell) + 1
    needed = max(k for k, name in enumerate(names) if name) + 1
    for line, cells in remaining:
        if any(cells[width:]) or len(cells) < needed:
            hint = (
                "; a decimal comma needs quotes or semicolons between the cells"
                if len(cells) > width and delimiter == ","
                else ""
            )
            raise FileError(f"line {line} has {len(cells)} cells, but the header has {width}{hint}")
        if cells != header:
            lines.append(line)
            rows.append(cells[:width] + [""] * (width - len(cells)))
    if "dividend_yield" not in names:
        for cell in filter(re.compile(r"divid|div\b|yield", re.IGNORECASE).search, header):
            warnings.warn(
                f"the column {cell!r} is copied but not used; a yield must be named dividend_yield",
                stacklevel=2,
            )
    reader = NumberReader(
        (row[k] for k, name in enumerate(names) if name in NUMERIC for row in rows), delimiter, decimal
    )
    columns: list[tuple[str, list[Any]]] = []
    for k, name in enumerate(names[:width]):
        values: list[Any] = []
        for line, row in zip(lines, rows, strict=True):
            try:
                values.append(_value(name, row[k], reader, "%" in header[k]))
            except ValueError as error:
                raise FileError(f"line {line}, column {name}: {error}") from None
        columns.append((name or header[k], values))
    return BookFile({name: np.array(values) for name, values in columns if name in names}, columns, lines)


def _value(name: str | None, cell: str, reader: NumberReader, in_percent: bool) -> Any:
    if name is None:
        return cell
    if name == "kind":
        if cell.lower() not in KINDS:
            raise ValueError(f"{cell!r} is neither put nor call")
        return KINDS[cell.lower()]
    if name == "dividend_yield" and not cell:
        return 0.0
    if in_percent and name not in PERCENTAGES:
        raise ValueError("the header says that this is a percentage, which makes no sense here")
    if name == "expiry" and re.fullmatch(r"\d+([-/.])\w+\1\d+.*", cell):
        raise ValueError(f"{cell!r} is a date; give the years to expiry")
    value = reader.read(cell, percent_allowed=name in PERCENTAGES, in_percent=in_percent)
    if not math.isfinite(value) or (value < 0 and name not in ("rate", "dividend_yield")):
        raise ValueError(
            f"{cell!r} must be finite" if value > 0 or math.isinf(value) else f"{cell!r} must not be negative"
        )
    return value
