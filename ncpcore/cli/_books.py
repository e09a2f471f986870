"""What `price` and `implied` share: a book, its market, and its output."""

import argparse
import contextlib
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ncpcore._support.executors import with_progress
from ncpcore._support.types import Indices
from ncpcore._support.writing import write_whole
from ncpcore.cli._markets import columns_by_file, markets
from ncpcore.cli._shared import add_text_arguments, check_writable
from ncpcore.io._book import BookTable, constants_of, output_header
from ncpcore.io._book_output import as_workbook, csv_blocks
from ncpcore.io._dates import DATE_ORDERS, DateReader
from ncpcore.io._numbers import NumberReader
from ncpcore.io._sheet import Conventions
from ncpcore.io._sources import COMPRESSED_SUFFIXES
from ncpcore.io._workbook import check_fits

CHUNK, SMALLEST_WITH_PROGRESS = 20_000, 50_000


def _share(text: str) -> float:
    try:
        return NumberReader((), ",", ".").read(text, percent_allowed=True)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _name_and_title(text: str) -> tuple[str, str]:
    name, _, title = (part.strip() for part in text.partition("="))
    if not (name and title):
        raise argparse.ArgumentTypeError(f"write NAME=TITLE, as in spot=Underlying_Price, and not {text!r}")
    return name.lower(), title


def add_arguments(parser: argparse.ArgumentParser, columns: str) -> None:
    parser.add_argument(
        "book", type=Path, metavar="BOOK", help=f"{columns} and optionally dividend_yield and exercise"
    )
    parser.add_argument("--output", type=Path, metavar="X", help="CSV or .xlsx; default: standard output")
    parser.add_argument("--tol", type=float, metavar="T", help="the error to aim at in each price")
    parser.add_argument("--today", metavar="DATE", help="lets every time be a date")
    parser.add_argument(
        "--dividends", type=Path, metavar="FILE", help="date, amount and optionally underlying"
    )
    rates = parser.add_mutually_exclusive_group()
    rates.add_argument(
        "--curve", type=Path, metavar="FILE", help="date and zero rate, in place of the book's rate"
    )
    rates.add_argument("--c", dest="curve", type=Path, help=argparse.SUPPRESS)  # a released abbreviation
    rates.add_argument("--rate", type=_share, metavar="R", help="0.04 or 4%%, in place of the book's rate")
    parser.add_argument("--spot", type=float, metavar="S", help="in place of the book's spot")
    parser.add_argument(
        "--column",
        action="append",
        type=_name_and_title,
        default=[],
        metavar="NAME=TITLE",
        help="which column is meant, as in spot=Underlying_Price or dividends.amount=Gross; may be repeated",
    )
    parser.add_argument(
        "--borrow",
        type=Path,
        metavar="FILE",
        help="date, borrow and optionally underlying; adds to the yield",
    )
    parser.add_argument(
        "--keep-going",
        dest="on_error",
        action="store_const",
        const="nan",
        default="raise",
        help="an expired or incomplete row costs only itself, and gets a reason",
    )
    parser.add_argument(
        "--exercise", choices=["american", "european"], help="default: the book's column, or american"
    )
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


def _overriding_style(options: argparse.Namespace, book: BookTable) -> dict[str, str]:
    if options.exercise is None:
        return {}
    if np.any(book.arguments.get("exercise", options.exercise) != options.exercise):
        warnings.warn(f"the book's exercise styles give way to --exercise {options.exercise}", stacklevel=1)
    return {"exercise": options.exercise}


def run(
    options: argparse.Namespace, given: Sequence[str], added: Sequence[str], compute: Callable[..., list[Any]]
) -> int:
    """`compute` takes the contracts, the market and the columns `given`, and returns the columns `added`."""
    check_writable(options.output, options.book, options.dividends, options.curve, options.borrow)
    conventions, is_for_workbook = _conventions(options), _is_for_workbook(options.output)
    needs = given if options.curve else ("rate", *given)
    chosen, constants = columns_by_file(options)[""], constants_of(options.spot, options.rate)
    book = BookTable(options.book, needs, conventions, options.on_error == "nan", chosen, constants)
    if is_for_workbook:
        check_fits(book.sheet.lines.size, len(book.header) + len(added))
    if options.curve is not None and "rate" in map(str.lower, book.header):
        warnings.warn("the column rate is copied but not used, since --curve gives the rates", stacklevel=1)
    common = {"tol": options.tol, "on_error": options.on_error, **_overriding_style(options, book)}
    parts = [
        (rows[k : k + CHUNK], market)
        for rows, market in markets(options, book, conventions)
        for k in range(0, rows.size, CHUNK)
    ]
    _report_faults(book, options.book)
    columns = [_unanswered(book, name) for name in added]
    shows_progress = sys.stderr.isatty() and book.sheet.lines.size >= SMALLEST_WITH_PROGRESS
    for rows, market in with_progress(parts, len(parts), "chunk", shows_progress):
        arguments = {name: values[rows] for name, values in book.arguments.items()}
        with _rows_as_lines(book.sheet.lines[rows], options.book):
            for column, values in zip(columns, compute(**arguments | market | common), strict=True):
                column[rows] = values
    _write(options.output, book, output_header(book.header, added), columns)
    return 0


def _report_faults(book: BookTable, path: Path) -> None:
    if not book.faults:
        return
    row, count = min(book.faults), book.sheet.lines.size
    first = f"line {book.sheet.lines[row]}, {book.faults[row]}"
    if len(book.faults) == count:
        raise ValueError(f"{path}: no row can be used; {first}")
    warnings.warn(f"{path}: {len(book.faults)} of {count} rows cannot be used; {first}", stacklevel=1)


def _unanswered(book: BookTable, name: str) -> np.ndarray:
    """An added column as it stands before the work: NaN, or the reasons for the rows that are left out."""
    if not name.endswith("reason"):
        return np.full(book.sheet.lines.size, np.nan)
    reasons = np.full(book.sheet.lines.size, "", object)
    reasons[list(book.faults)] = list(book.faults.values())
    return reasons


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
