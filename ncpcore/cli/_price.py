"""Price a CSV book of American options: adds price, delta, gamma and theta."""

import argparse
import re
import sys
from pathlib import Path

import ncpcore as nc
from ncpcore.cli._shared import add_text_arguments, check_writable
from ncpcore.io import read_book
from ncpcore.io._writing import write_whole

SMALLEST_WITH_PROGRESS = 50_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "book",
        type=Path,
        metavar="BOOK.csv",
        help="kind, spot, strike, expiry, rate, vol and optionally dividend_yield",
    )
    parser.add_argument("--output", type=Path, metavar="X", help="default: standard output")
    parser.add_argument("--tol", type=float, metavar="T", help="the error to aim at in each price")
    add_text_arguments(parser)


def run(options: argparse.Namespace) -> int:
    check_writable(options.output)
    book = read_book(options.book, encoding=options.encoding, decimal=options.decimal)
    progress = sys.stderr.isatty() and len(book.lines) >= SMALLEST_WITH_PROGRESS
    try:
        quote = nc.american.price(**book.arguments, tol=options.tol, progress=progress)
    except ValueError as error:
        raise ValueError(
            re.sub(r"row (\d+)$", lambda row: f"line {book.lines[int(row[1])]} of {options.book}", str(error))
        ) from None
    text = book.to_csv({name: getattr(quote, name) for name in ("price", "delta", "gamma", "theta")})
    if options.output is not None:
        write_whole(options.output, text.encode())
    elif hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(text.encode())  # UTF-8 whatever the locale, as in a file
    else:
        sys.stdout.write(text)
    return 0
