"""Gives each row of a book its market, from the files of dividends, rates and borrow."""

import argparse
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ncpcore._support.day_count import Times, shifts_of_plain_dates, warn_if_paid_today
from ncpcore._support.groups import groups_of
from ncpcore._support.labels import near_misses
from ncpcore._support.types import Indices
from ncpcore.american import Curve
from ncpcore.io._book import BookTable
from ncpcore.io._market import BORROW, CURVE, DIVIDENDS, Dividends, Rates, read_curves, read_dividends
from ncpcore.io._sheet import Conventions

_Own = TypeVar("_Own", Dividends, Rates)
_LAYOUTS = {"dividends": DIVIDENDS, "curve": CURVE, "borrow": BORROW}
_NONE = Dividends("", Times.of_years(np.empty(0)), np.empty(0))


def columns_by_file(options: argparse.Namespace) -> dict[str, dict[str, str]]:
    """The titles that --column gives for names. The book's are under ""."""
    found: dict[str, dict[str, str]] = {prefix: {} for prefix in ("", *_LAYOUTS)}
    for given, title in options.column:
        prefix, _, name = given.rpartition(".")
        if prefix and not (
            prefix in _LAYOUTS and name in (*_LAYOUTS[prefix].required, *_LAYOUTS[prefix].optional)
        ):
            raise ValueError(f"--column knows no {given}; write such as spot, dividends.amount or curve.date")
        if found[prefix].setdefault(name, title) != title or list(found[prefix].values()).count(title) > 1:
            raise ValueError(f"--column {given}={title} contradicts an earlier --column")
    return found


def _warn_of_unmatched(
    names: Mapping[str, str], given: Mapping[str | None, _Own], path: Path, what: str
) -> None:
    """`names` are the book's, by their lower case. Many pay nothing, so only a near miss is suspect."""
    near = near_misses(
        [name for key, name in names.items() if key not in given],
        [own.name for key, own in given.items() if key not in names],
    )
    for name, other in near:
        warnings.warn(f"{name} gets no {what}, since {path} names only {other}", stacklevel=1)
    if given and names and not (near or names.keys() & given.keys()):
        warnings.warn(f"{path} names none of the book's underlyings, so no {what} is paid", stacklevel=1)


def _places(book: BookTable, given: Mapping[str | None, _Own], path: Path, what: str) -> Indices:
    """Each row's place in `given`, or -1 if its underlying has none."""
    cells = book.underlyings()
    if cells is None:
        if len(given) > 1:
            raise ValueError(
                f"{path} has the {what}s of several underlyings, but the book has no column underlying"
            )
        return np.full(book.sheet.lines.size, len(given) - 1)
    names = {cell.casefold(): cell for cell in dict.fromkeys(cells.tolist())}
    if None in given:
        if len(names) > 1:
            raise ValueError(f"the book has several underlyings, so {path} needs a column underlying too")
        return np.zeros(cells.size, np.intp)
    for row in np.flatnonzero(cells == "").tolist():
        if book.sheet.faults is None:
            raise ValueError(f"line {book.sheet.lines[row]} of the book names no underlying")
        book.sheet.reject(row, "underlying", "the cell is empty")
    _warn_of_unmatched(names, given, path, what)
    places = {key: place for place, key in enumerate(given)}
    return np.array([places.get(cell.casefold(), -1) for cell in cells.tolist()], np.intp)


def _curve(rates: Rates, shift: float, added: float = 0.0) -> Curve:
    times, first = np.unique(rates.times.shifted(shift), return_index=True)
    return (Curve if rates.are_forward else Curve.from_zero_rates)(times, rates.values[first] + added)


def markets(
    options: argparse.Namespace, book: BookTable, conventions: Conventions
) -> Iterator[tuple[Indices, dict[str, Any]]]:
    """The book's sound rows in groups, and the arguments that the other files give each."""
    count, chosen = book.sheet.lines.size, columns_by_file(options)
    layouts = {file: replace(layout, chosen=chosen[file]) for file, layout in _LAYOUTS.items()}
    rates = None if options.curve is None else read_curves(options.curve, layouts["curve"], conventions)[None]
    schedules, schedule_of = [_NONE], np.full(count, -1)
    if options.dividends is not None:
        dividends = read_dividends(options.dividends, layouts["dividends"], conventions)
        schedules = [*dividends.values(), _NONE]
        schedule_of = _places(book, dividends, options.dividends, "dividend")
    borrows, borrow_of, yields = [], np.full(count, -1), np.zeros(count)
    if options.borrow is not None:
        curves = read_curves(options.borrow, layouts["borrow"], conventions)
        borrows, borrow_of = list(curves.values()), _places(book, curves, options.borrow, "borrow")
        yields = np.where(borrow_of < 0, 0, book.arguments.get("dividend_yield", 0.0))
    sound = np.delete(np.arange(count), list(book.faults))
    for group in groups_of(schedule_of[sound], borrow_of[sound], yields[sound]):
        rows = sound[group]
        (_, times, amounts), borrow = schedules[schedule_of[rows[0]]], borrow_of[rows[0]]
        warn_if_paid_today(times, conventions.clock, stacklevel=1)
        shifts = shifts_of_plain_dates(book.expiries.picked(rows), conventions.clock, times)
        for shift in np.unique(shifts).tolist():
            market: dict[str, Any] = {"dividends": np.column_stack([times.shifted(shift), amounts])}
            if rates is not None:
                market["rate"] = _curve(rates, shift)
            if borrow >= 0:
                market["dividend_yield"] = _curve(borrows[borrow], shift, yields[rows[0]])
            yield rows[shifts == shift], market
