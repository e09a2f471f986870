"""What `price` and `implied` share: a book, its market, and its output."""

import argparse
import contextlib
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ncpcore._support.executors import with_progress
from ncpcore._support.types import Array, Indices
from ncpcore.american import Curve
from ncpcore.cli._shared import add_text_arguments, check_writable
from ncpcore.io._book import BookTable, output_header
from ncpcore.io._book_output import as_workbook, csv_blocks
from ncpcore.io._dates import DATE_ORDERS, DateReader
from ncpcore.io._market import read_curve, read_dividends
from ncpcore.io._sheet import Conventions
from ncpcore.io._sources import COMPRESSED_SUFFIXES
from ncpcore.io._workbook import check_fits
from ncpcore.io._writing import write_whole

CHUNK, SMALLEST_WITH_PROGRESS = 20_000, 50_000


def add_arguments(parser: argparse.ArgumentParser, columns: str) -> None:
    parser.add_argument("book", type=Path, metavar="BOOK", help=f"{columns} and optionally dividend_yield")
    parser.add_argument("--output", type=Path, metavar="X", help="CSV or .xlsx; default: standard output")
    parser.add_argument("--tol", type=float, metavar="T", help="the error to aim at in each price")
    parser.add_argument("--today", metavar="DATE", help="lets every time be a date")
    parser.add_argument(
        "--dividends", type=Path, metavar="FILE", help="date, amount and optionally underlying"
    )
    parser.add_argument(
        "--curve", type=Path, metavar="FILE", help="date and zero rate, in place of the book's rate"
    )
    parser.add_argument("--exercise", choices=["american", "european"], default="american")
    parser.add_argument("--date-order", choices=DATE_ORDERS, help="for dates such as 03/04/2027")
    add_text_arguments(parser)


def _conventions(options: argparse.Namespace) -> Conventions:
    try:
        today = (
            None if options.today is None else DateReader([], options.date_order).read(options.today.strip())
        )
    except ValueError as error:
        raise ValueError(f"--today: {error}") from None
    return Conventions(options.encoding, options.decimal, options.date_order, today)


def _by_underlying(
    book: BookTable, dividends: Mapping[str | None, Array], path: Path
) -> Iterator[tuple[Indices, Any]]:
    """Rows of the book, and their dividends."""
    every, cells = np.arange(book.sheet.lines.size), book.underlyings()
    if cells is None:
        if len(dividends) > 1:
            raise ValueError(
                f"{path} has the dividends of several underlyings, but the book has no column underlying"
            )
        yield every, next(iter(dividends.values()), ())
        return
    labels: dict[str, int] = {}
    of_rows = np.array(
        [labels.setdefault(cell.casefold(), len(labels)) for cell in cells.tolist()], dtype=np.intp
    )
    if None in dividends and len(labels) > 1:
        raise ValueError(f"the book has several underlyings, so {path} needs a column underlying too")
    if None not in dividends and "" in labels:
        raise ValueError(
            f"line {book.sheet.lines[np.argmax(of_rows == labels[''])]} of the book names no underlying"
        )
    if None not in dividends and dividends and labels and not labels.keys() & dividends.keys():
        warnings.warn(f"{path} names none of the book's underlyings, so no dividend is paid", stacklevel=1)
    order = np.argsort(of_rows, kind="stable")
    for name, rows in zip(labels, np.split(order, np.flatnonzero(np.diff(of_rows[order])) + 1), strict=False):
        yield rows, dividends.get(name, dividends.get(None, ()))


def _parts(
    options: argparse.Namespace, book: BookTable, conventions: Conventions
) -> list[tuple[Indices, Any]]:
    groups: Any = [(np.arange(book.sheet.lines.size), ())]
    if options.dividends is not None:
        groups = _by_underlying(book, read_dividends(options.dividends, conventions), options.dividends)
    return [(rows[k : k + CHUNK], paid) for rows, paid in groups for k in range(0, rows.size, CHUNK)]


def run(
    options: argparse.Namespace, given: str, added: Mapping[str, type], compute: Callable[..., list[Any]]
) -> int:
    """`compute` takes the contracts, the market and the column `given`, and returns the columns `added`."""
    check_writable(options.output, options.book, options.dividends, options.curve)
    conventions, is_for_workbook = _conventions(options), _is_for_workbook(options.output)
    book = BookTable(options.book, (given,) if options.curve else ("rate", given), conventions)
    if is_for_workbook:
        check_fits(book.sheet.lines.size, len(book.header) + len(added))
    common = {"tol": options.tol, "exercise": options.exercise}
    if options.curve is not None:
        times, rates, are_forward = read_curve(options.curve, conventions)
        common["rate"] = Curve(times, rates) if are_forward else Curve.from_zero_rates(times, rates)
        if "rate" in map(str.lower, book.header):
            warnings.warn(
                "the column rate is copied but not used, since --curve gives the rates", stacklevel=1
            )
    count, parts = book.sheet.lines.size, _parts(options, book, conventions)
    columns: list[np.ndarray] = [np.empty(count, dtype) for dtype in added.values()]
    shows_progress = sys.stderr.isatty() and count >= SMALLEST_WITH_PROGRESS
    for rows, dividends in with_progress(parts, len(parts), "chunk", shows_progress):
        arguments = {name: values[rows] for name, values in book.arguments.items()}
        with _rows_as_lines(book.sheet.lines[rows], options.book):
            for column, values in zip(
                columns, compute(**arguments, dividends=dividends, **common), strict=True
            ):
                column[rows] = values
    _write(options.output, book, output_header(book.header, added), columns)
    return 0


@contextlib.contextmanager
def _rows_as_lines(lines: Indices, path: Path) -> Iterator[None]:
    def reworded(message: Any) -> str:
        return re.sub(r"row (\d+)$", lambda row: f"line {lines[int(row[1])]} of {path}", str(message))

    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except ValueError as error:
        raise ValueError(reworded(error)) from None
    for warning in caught:
        warnings.warn(reworded(warning.message), stacklevel=1)


def _is_for_workbook(output: Path | None) -> bool:
    suffix = "" if output is None else output.suffix.lower()
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods", *COMPRESSED_SUFFIXES):
        raise ValueError(f"{output}: a book is written as CSV or as .xlsx, not as {suffix}")
    return suffix == ".xlsx"


def _write(output: Path | None, book: BookTable, header: list[str], added: list[np.ndarray]) -> None:
    if output is not None and _is_for_workbook(output):
        own = zip(book.sheet.names, book.columns, strict=True)
        columns = [column if name else book.sheet.with_numbers(column) for name, column in own]
        write_whole(output, as_workbook(header, columns + added))
        return
    blocks = csv_blocks(header, book.columns + added)
    if output is not None:
        write_whole(output, blocks)
    elif hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.writelines(blocks)  # UTF-8 whatever the locale, as in a file
    else:
        sys.stdout.writelines(block.decode() for block in blocks)
