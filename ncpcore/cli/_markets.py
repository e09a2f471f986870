"""Gives each row of a book its market, from the files of dividends and rates."""

import argparse
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ncpcore._support.day_count import Times, shifts_of_plain_dates, warn_if_paid_today
from ncpcore._support.types import Array, Indices
from ncpcore.american import Curve
from ncpcore.io._book import BookTable
from ncpcore.io._market import Dividends, read_curve, read_dividends
from ncpcore.io._sheet import Conventions

_NONE = Dividends("", Times.of_years(np.empty(0)), np.empty(0))


def _spellings(name: str) -> set[str]:
    """What stays of BRK.B as another vendor writes it, or of AAPL US Equity."""
    words = re.findall(r"[^\W_]+", name.casefold())
    return {"".join(words), *words[:1]}


def _warn_of_unmatched(
    names: Mapping[str, str], dividends: Mapping[str | None, Dividends], path: Path
) -> None:
    """`names` are the book's, by their lower case. Many pay nothing, so only a near miss is suspect."""
    spare = {
        word: own.name for key, own in dividends.items() if key not in names for word in _spellings(own.name)
    }
    near = [
        (name, spare[min(alike, key=lambda word: -len(word))])
        for key, name in names.items()
        if key not in dividends and (alike := _spellings(name) & spare.keys())
    ]
    for name, other in near:
        warnings.warn(f"{name} gets no dividend, since {path} names only {other}", stacklevel=1)
    if dividends and names and not (near or names.keys() & dividends.keys()):
        warnings.warn(f"{path} names none of the book's underlyings, so no dividend is paid", stacklevel=1)


def _by_underlying(
    book: BookTable, dividends: Mapping[str | None, Dividends], path: Path
) -> Iterator[tuple[Indices, Dividends]]:
    every, cells = np.arange(book.sheet.lines.size), book.underlyings()
    if cells is None:
        if len(dividends) > 1:
            raise ValueError(
                f"{path} has the dividends of several underlyings, but the book has no column underlying"
            )
        yield every, next(iter(dividends.values()), _NONE)
        return
    names = {cell.casefold(): cell for cell in dict.fromkeys(cells.tolist())}
    labels = {key: label for label, key in enumerate(names)}
    of_rows = np.array([labels[cell.casefold()] for cell in cells.tolist()], dtype=np.intp)
    if None in dividends and len(labels) > 1:
        raise ValueError(f"the book has several underlyings, so {path} needs a column underlying too")
    if None not in dividends and "" in labels:
        raise ValueError(
            f"line {book.sheet.lines[np.argmax(of_rows == labels[''])]} of the book names no underlying"
        )
    if None not in dividends:
        _warn_of_unmatched(names, dividends, path)
    order = np.argsort(of_rows, kind="stable")
    for name, rows in zip(labels, np.split(order, np.flatnonzero(np.diff(of_rows[order])) + 1), strict=False):
        yield rows, dividends.get(name, dividends.get(None, _NONE))


def _curve(knots: Times, rates: Array, are_forward: bool, shift: float) -> Curve:
    times, first = np.unique(knots.shifted(shift), return_index=True)
    return (Curve if are_forward else Curve.from_zero_rates)(times, rates[first])


def markets(
    options: argparse.Namespace, book: BookTable, conventions: Conventions
) -> Iterator[tuple[Indices, dict[str, Any]]]:
    """Rows of the book, and the arguments that the other files give them."""
    curve = None if options.curve is None else read_curve(options.curve, conventions)
    groups: list[tuple[Indices, Dividends]] = [(np.arange(book.sheet.lines.size), _NONE)]
    if options.dividends is not None:
        groups = list(_by_underlying(book, read_dividends(options.dividends, conventions), options.dividends))
    for rows, (_, times, amounts) in groups:
        warn_if_paid_today(times, conventions.clock, stacklevel=1)
        shifts = shifts_of_plain_dates(book.expiries.picked(rows), conventions.clock, times)
        for shift in np.unique(shifts).tolist():
            market: dict[str, Any] = {"dividends": np.column_stack([times.shifted(shift), amounts])}
            yield rows[shifts == shift], market | ({} if curve is None else {"rate": _curve(*curve, shift)})
