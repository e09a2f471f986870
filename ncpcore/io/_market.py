"""Files of cash dividends, of interest rates and of borrow."""

import warnings
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

import numpy as np

from ncpcore._support.day_count import Times
from ncpcore._support.types import Array, Indices
from ncpcore.io._limits import FileError, naming
from ncpcore.io._sheet import Conventions, Layout, Sheet, read_sheet

UNDERLYING = dict.fromkeys(("underlying", "ticker", "symbol"), "underlying")
_WHEN = ("date", "time", "t", "years", "days", "day")

DIVIDENDS = Layout(
    "a file of dividends",
    ("date", "amount"),
    dict.fromkeys((*_WHEN, "exdate", "exdividenddate", "exdivdate"), "date")
    | dict.fromkeys(("amount", "dividend", "dividends", "cash", "cashamount"), "amount")
    | UNDERLYING,
    numeric=("date", "amount"),
    header_is_optional=True,
)
CURVE = Layout(
    "a curve",
    ("date", "rate"),
    dict.fromkeys((*_WHEN, "tenor", "term", "maturity", "expiry"), "date")
    | dict.fromkeys(("rate", "zero", "zerorate", "forward", "forwardrate"), "rate"),
    numeric=("date", "rate"),
    header_is_optional=True,
)
BORROW = replace(
    CURVE,
    title="a curve of borrow",
    spellings={
        **CURVE.spellings,
        **dict.fromkeys(("borrow", "borrowrate", "borrowfee", "fee", "yield", "forwardborrow"), "rate"),
        **UNDERLYING,
    },
)


class Rates(NamedTuple):
    name: str  # of the underlying, as the file spells it
    times: Times  # increasing, and after today
    values: Array
    are_forward: bool  # or else zero rates


class Dividends(NamedTuple):
    name: str  # of the underlying, as the file spells it
    times: Times
    amounts: Array


def read_dividends(path: str | PathLike[str], conventions: Conventions) -> dict[str | None, Dividends]:
    """For each underlying, in lower case; for None if the file names none. Past dividends are left out."""
    with naming(path):
        sheet = read_sheet(path, DIVIDENDS, conventions)
        times, amounts = sheet.times("date")[0], sheet.numbers("amount")
        groups = _rows_by_name(sheet)
    if not np.any(times.years >= 0):
        cause = "holds only past dividends" if amounts.size else "holds no dividends"
        warnings.warn(f"{path} {cause}, so none is paid", stacklevel=1)
    coming = {name: rows[times.years[rows] >= 0] for name, rows in groups.items()}
    return {
        name.casefold() or None: Dividends(name, times.picked(rows), amounts[rows])
        for name, rows in coming.items()
    }


def _name(cell: str) -> str:
    if not cell:
        raise ValueError("the cell is empty")
    return cell


def _rows_by_name(sheet: Sheet) -> dict[str, Indices]:
    """By each underlying's first spelling; by "" if the file names none."""
    names = sheet.convert("underlying", _name) if "underlying" in sheet else [""] * sheet.lines.size
    groups: dict[str, tuple[str, list[int]]] = {}
    for row, name in enumerate(names):
        groups.setdefault(name.casefold(), (name, []))[1].append(row)
    return {name: np.array(rows) for name, rows in groups.values()}


def read_curves(
    path: str | PathLike[str], layout: Layout, conventions: Conventions
) -> dict[str | None, Rates]:
    """For each underlying, in lower case; for None if the file names none."""
    with naming(path):
        sheet = read_sheet(path, layout, conventions)
        times, rates = sheet.times("date")[0], sheet.numbers("rate", is_share=True, signed=True)
        for row in np.flatnonzero(np.abs(rates) >= 1).tolist():
            if "%" not in f"{sheet.title('rate')}{sheet.cells('rate')[row]}":
                cure = f"write {rates[row] / 100:g}, or name the column '{sheet.title('rate')} (%)'"
                raise sheet.refuse(
                    row, "rate", f"{rates[row]:g} would be {rates[row]:.0%}; for a percentage, {cure}"
                )
        groups = _rows_by_name(sheet) or {"": np.empty(0, np.intp)}
        return {
            name.casefold() or None: _rates(sheet, name, rows, times, rates) for name, rows in groups.items()
        }


def _rates(sheet: Sheet, name: str, rows: Indices, times: Times, rates: Array) -> Rates:
    order = rows[np.argsort(times.years[rows], kind="stable")]
    order = order[times.years[order] > 0]
    if not order.size:
        raise FileError(f"the curve {f'of {name} ' if name else ''}has no rate for a time after today")
    is_repeated = np.diff(times.years[order], prepend=0) == 0
    for row in order[is_repeated & (np.diff(rates[order], prepend=0) != 0)]:
        raise sheet.refuse(row, "date", "an earlier line has another rate for the same time")
    order = order[~is_repeated]
    return Rates(name, times.picked(order), rates[order], "forward" in sheet.title("rate").lower())
