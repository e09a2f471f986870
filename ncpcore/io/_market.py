"""Files of cash dividends and of interest rates."""

import re
from os import PathLike

import numpy as np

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


def read_dividends(path: str | PathLike[str], conventions: Conventions) -> dict[str | None, Array]:
    """Rows (time, amount) for each underlying, in lower case; for None if the file names none.

    Past dividends are left out.
    """
    with naming(path):
        sheet = read_sheet(path, DIVIDENDS, conventions)
        pairs = np.column_stack([sheet.times("date")[0], sheet.numbers("amount")])
        if "underlying" not in sheet:
            return {None: pairs[pairs[:, 0] >= 0]}
        rows: dict[str | None, list[int]] = {}
        for row, name in enumerate(sheet.convert("underlying", underlying_key)):
            rows.setdefault(name, []).extend([row] if pairs[row, 0] >= 0 else [])
        return {name: pairs[own] for name, own in rows.items()}


def underlying_key(cell: str) -> str:
    if not cell:
        raise ValueError("the cell is empty")
    return cell.casefold()


def read_curve(path: str | PathLike[str], conventions: Conventions) -> tuple[Array, Array, bool]:
    """Increasing times after today, their rates, and whether those are forward rates and not zero rates."""
    with naming(path):
        sheet = read_sheet(path, CURVE, conventions)
        times, rates = sheet.times("date")[0], sheet.numbers("rate", is_share=True, signed=True)
        order = np.argsort(times, kind="stable")
        order = order[times[order] > 0]
        if not order.size:
            raise FileError("the curve has no rate for a time after today")
        is_repeated = np.diff(times[order], prepend=0) == 0
        for row in order[is_repeated & (np.diff(rates[order], prepend=0) != 0)]:
            raise sheet.refuse(row, "date", "an earlier line has another rate for the same time")
        order = order[~is_repeated]
        return times[order], rates[order], bool(re.search("forward", sheet.title("rate"), re.IGNORECASE))
