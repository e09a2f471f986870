"""A table's rows, gathered into columns: forgivingly, or through NumPy's parser where the text is clean."""

import itertools
from collections.abc import Iterator

import numpy as np

from ncpcore._support.types import Indices
from ncpcore.io import _dates, _text
from ncpcore.io._limits import FileError
from ncpcore.io._numbers import is_plain

Rows = Iterator[tuple[int, list[str]]]
Columns = tuple[list[np.ndarray], Indices]
ROWS_AT_A_TIME, CHARACTERS_AT_A_TIME = 20_000, 1 << 21


def _shared(cells: list[str]) -> np.ndarray:
    """Equal cells become one object, which saves most of a column's memory."""
    known: dict[tuple[type, str] | str, str] = {}
    return np.array(
        [cell if type(cell) is not str else known.setdefault(cell, cell) for cell in cells], dtype=object
    )


def gather(rows: Rows, header: list[str], needed: int, delimiter: str) -> Columns:
    """Arrays of text, and each row's line. A row must have `needed` cells."""
    width, lines = len(header), []
    parts: list[list[np.ndarray]] = [[np.empty(0, object)] for _ in header]
    while some := list(itertools.islice(rows, ROWS_AT_A_TIME)):
        table = []
        for line, cells in some:
            if len(cells) != width and (any(cells[width:]) or len(cells) < needed):
                could_be_decimal = len(cells) > width and delimiter == ","
                hint = (
                    "; a decimal comma needs quotes or semicolons between the cells"
                    if could_be_decimal
                    else ""
                )
                raise FileError(f"line {line} has {len(cells)} cells, but the header has {width}{hint}")
            cells = cells[:width] + [""] * (width - len(cells))
            if cells != header:
                lines.append(line)
                table.append(cells)
        for k, part in enumerate(parts):
            part.append(_shared([cells[k] for cells in table]))
    return [np.concatenate(part) for part in parts], np.array(lines, dtype=np.intp)


def gather_clean(
    text: str, header_line: int, header: list[str], numeric: list[bool], delimiter: str
) -> Columns | None:
    """Columns of plain numbers come as floats. None unless every line below the header is one clean row."""
    start, end = 0, len(text)
    for _ in range(header_line):
        start = text.find("\n", start) + 1 or end
    while end > start and text[end - 1] == "\n":
        end -= 1
    _, first = next(
        _text.rows(text[start : start + CHARACTERS_AT_A_TIME].partition("\n")[0], delimiter), (0, [])
    )
    if len(first) != len(header):
        return None
    is_float = [
        is_numeric and "%" not in title and is_plain(cell) and not _dates.is_date(cell)
        for is_numeric, title, cell in zip(numeric, header, first, strict=True)
    ]
    if not any(is_float):
        return None
    kinds = np.dtype([(str(k), np.float64 if own else object) for k, own in enumerate(is_float)])
    parts: list[list[np.ndarray]] = [[] for _ in header]
    while start < end:
        stop = text.find("\n", start + CHARACTERS_AT_A_TIME, end)
        block, start = text[start : end if stop < 0 else stop], end if stop < 0 else stop + 1
        table = _parse_block(block, kinds, delimiter)
        if table is None:
            return None
        for k, part in enumerate(parts):
            cells = table[str(k)]
            part.append(cells.copy() if is_float[k] else _shared(list(map(_text.trimmed, cells.tolist()))))
    columns = [np.concatenate(parts.pop(0)) for _ in header]
    # A decimal comma anywhere would change what the points mean.
    others = (
        column
        for column, own, is_numeric in zip(columns, is_float, numeric, strict=True)
        if is_numeric and not own
    )
    if any("," in cell for column in others for cell in set(column.tolist())):
        return None
    if not all(np.isfinite(column).all() for column, own in zip(columns, is_float, strict=True) if own):
        return None
    return columns, header_line + 1 + np.arange(columns[0].size)


def _parse_block(block: str, kinds: np.dtype, delimiter: str) -> np.ndarray | None:
    lines = block.split("\n")
    if ' "' in block or block.count('"') % 2 or not all(lines):
        return None
    try:
        table = np.loadtxt(lines, kinds, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return None
    return table if table.size == len(lines) else None
