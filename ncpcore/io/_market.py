"""Files of cash dividends and of interest rates."""

import re
import warnings
from os import PathLike
from typing import NamedTuple

import numpy as np

from ncpcore._support.day_count import Times
from ncpcore._support.types import Array
from ncpcore.io._limits import FileError, naming
from ncpcore.io._sheet import Conventions, Layout, read_sheet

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


class Dividends(NamedTuple):
    name: str  # of the underlying, as the file spells it
    times: Times
    amounts: Array


def read_dividends(path: str | PathLike[str], conventions: Conventions) -> dict[str | None, Dividends]:
    """For each underlying, in lower case; for None if the file names none. Past dividends are left out."""
    with naming(path):
        sheet = read_sheet(path, DIVIDENDS, conventions)
        times, amounts = sheet.times("date")[0], sheet.numbers("amount")
        names = sheet.convert("underlying", _name) if "underlying" in sheet else [""] * amounts.size
    if not np.any(times.years >= 0):
        cause = "holds only past dividends" if amounts.size else "holds no dividends"
        warnings.warn(f"{path} {cause}, so none is paid", stacklevel=1)
    rows: dict[str, tuple[str, list[int]]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name.casefold(), (name, []))[1].extend([row] if times.years[row] >= 0 else [])
    return {
        key or None: Dividends(name, times.picked(own), amounts[own]) for key, (name, own) in rows.items()
    }


def _name(cell: str) -> str:
    if not cell:
        raise ValueError("the cell is empty")
    return cell


def read_curve(path: str | PathLike[str], conventions: Conventions) -> tuple[Times, Array, bool]:
    """Increasing times after today, their rates, and whether those are forward rates and not zero rates."""
    with naming(path):
        sheet = read_sheet(path, CURVE, conventions)
        times, rates = sheet.times("date")[0], sheet.numbers("rate", is_share=True, signed=True)
        for row in np.flatnonzero(np.abs(rates) >= 1).tolist():
            if "%" not in f"{sheet.title('rate')}{sheet.cells('rate')[row]}":
                cure = f"write {rates[row] / 100:g}, or name the column '{sheet.title('rate')} (%)'"
                raise sheet.refuse(
                    row, "rate", f"{rates[row]:g} would be {rates[row]:.0%}; for a percentage, {cure}"
                )
        order = np.argsort(times.years, kind="stable")
        order = order[times.years[order] > 0]
        if not order.size:
            raise FileError("the curve has no rate for a time after today")
        is_repeated = np.diff(times.years[order], prepend=0) == 0
        for row in order[is_repeated & (np.diff(rates[order], prepend=0) != 0)]:
            raise sheet.refuse(row, "date", "an earlier line has another rate for the same time")
        order = order[~is_repeated]
        return (
            times.picked(order),
            rates[order],
            bool(re.search("forward", sheet.title("rate"), re.IGNORECASE)),
        )
