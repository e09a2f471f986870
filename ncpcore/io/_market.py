"""Files of cash dividends, of interest rates and of borrow."""

import warnings
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import NamedTuple

import numpy as np

from ncpcore._support.day_count import Times
from ncpcore._support.types import Array, Indices
from ncpcore.io._layout import Layout, spelled
from ncpcore.io._limits import FileError, naming
from ncpcore.io._reshapes import tenors_in_columns
from ncpcore.io._sheet import Conventions, Sheet, read_sheet

_WHEN = "date time t years days day"
_UNDERLYING = spelled(underlying="underlying ticker symbol")
_RATES = spelled(date=_WHEN + " tenor term maturity expiry", rate="rate zero zerorate forward forwardrate")
_VENDORS_RATES = spelled(
    date="pillar pillardate maturitydate enddate node", rate="zerorates spotrate zeroyield interestrate"
)

DIVIDENDS = Layout(
    "a file of dividends",
    ("date", "amount"),
    [
        spelled(
            date=_WHEN + " exdate exdividenddate exdivdate",
            amount="amount dividend dividends cash cashamount",
        )
        | _UNDERLYING,
        spelled(
            date="exeffdate exdiv exdividend effectivedate",
            amount="dividendamount divamount amt grossamount dps divcash cashdividend amountpershare",
        ),
    ],
    numeric=("date", "amount"),
    header_is_optional=True,
    prefix="dividends.",
)
CURVE = Layout(
    "a curve",
    ("date", "rate"),
    [_RATES, _VENDORS_RATES],
    ("date", "rate"),
    header_is_optional=True,
    prefix="curve.",
)
BORROW = replace(
    CURVE,
    title="a curve of borrow",
    spellings=[
        _RATES | spelled(rate="borrow borrowrate borrowfee fee yield forwardborrow") | _UNDERLYING,
        _VENDORS_RATES,
    ],
    prefix="borrow.",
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


def read_dividends(
    path: str | PathLike[str], layout: Layout, conventions: Conventions
) -> dict[str | None, Dividends]:
    """For each underlying, in lower case; for None if the file names none. Past dividends are left out."""
    with naming(path):
        sheet = read_sheet(path, layout, conventions)
        times, amounts = sheet.times("date")[0], sheet.numbers("amount")
        groups = _rows_by_name(sheet)
    # A history of prices has a line for every day.
    is_coming = (times.years >= 0) & (amounts > 0)
    if not is_coming.any():
        cause = "holds only past dividends" if amounts.any() else "holds no dividends"
        warnings.warn(f"{path} {cause}, so none is paid", stacklevel=1)
    coming = {name: rows[is_coming[rows]] for name, rows in groups.items()}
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
    layout = replace(layout, reshapes=[partial(tenors_in_columns, conventions.today, conventions.date_order)])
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
