"""A book of options as a file."""

import datetime
import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.day_count import warn_if_expiring_today
from ncpcore.io import _dates
from ncpcore.io._book_layout import CONTRACT, QUOTES, UNDERLYING, book_layout
from ncpcore.io._layout import letters, places_of, spelled
from ncpcore.io._limits import naming
from ncpcore.io._other_columns import (
    check_vol_is_no_volume,
    exercise_styles,
    warn_of_rivals,
    warn_of_strikes_in_other_units,
    warn_of_unused,
)
from ncpcore.io._reshapes import NO_VALUE
from ncpcore.io._sheet import Conventions, Sheet, read_sheet
from ncpcore.io._writing import csv_text

KINDS = spelled(put="put puts p pe", call="call calls c ce")
NO_QUOTE = dict.fromkeys(NO_VALUE, np.nan)


def output_header(header: list[str], added: Collection[str]) -> list[str]:
    return [f"input_{name}" if name.lower() in added else name for name in header] + list(added)


@dataclass(frozen=True, eq=False)
class BookFile:
    """`arguments` go to `american.price` as keywords. `columns` holds every column, the others as text."""

    arguments: dict[str, Any]
    columns: list[tuple[str, list[Any]]]
    lines: list[int]

    def to_csv(self, added: dict[str, Any]) -> str:
        """The book with more columns. One that has the name of a new column gets the prefix ``input_``."""
        header = output_header([name for name, _ in self.columns], added)
        values = [cells for _, cells in self.columns] + [
            np.ravel(column).tolist() for column in added.values()
        ]
        return csv_text(itertools.chain([header], zip(*values, strict=True)))


class BookTable:
    """`needs` are the columns besides the contract's: some of rate, vol and `QUOTES`.

    If it `spares` the other rows, `faults` says why a row could not be read. `chosen` gives
    columns by their titles, and `constants` stand in for columns.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        needs: Collection[str],
        conventions: Conventions,
        spares: bool = False,
        chosen: Mapping[str, str] | None = None,
        constants: Mapping[str, float] | None = None,
    ) -> None:
        self.chosen, constants = chosen or {}, constants or {}
        layout = book_layout([name for name in (*CONTRACT, *needs) if name not in constants], self.chosen)
        self.arguments: dict[str, Any] = {}
        with naming(path):
            self.sheet = sheet = read_sheet(path, layout, conventions)
            sheet.faults = {} if spares else None
            self.header, self.columns = list(sheet.header), list(sheet.columns)
            self.expiries, written = sheet.times("expiry")
            for row in np.flatnonzero(self.expiries.years < 0).tolist():
                sheet.reject(row, "expiry", f"{written[row]} is before today")
            for k, name in enumerate(sheet.names):
                if name is not None:
                    values = self.expiries.years if name == "expiry" else _read_column(sheet, name)
                    self.header[k], self.arguments[name] = name, values
                    self.columns[k] = written if name == "expiry" else values
                elif letters(sheet.header[k]) in self.chosen and letters(sheet.header[k]) in sheet:
                    self.header[k] = f"input_{sheet.header[k]}"
            self.arguments |= {name: np.full(sheet.lines.size, value) for name, value in constants.items()}
            if "vol" in sheet and "vol" not in self.chosen:
                check_vol_is_no_volume(sheet, self.arguments["vol"])
            if (styles := exercise_styles(sheet, self.chosen.get("exercise"))) is not None:
                self.arguments["exercise"] = styles
        self.faults = {} if sheet.faults is None else sheet.faults
        if self.faults:
            self.columns = list(map(_with_unread_cells, self.columns, sheet.columns))
        warn_of_unused(sheet, self.chosen.values())
        warn_of_rivals(sheet, {*constants, *({"price"} & {*needs} - self.chosen.keys())})
        warn_of_strikes_in_other_units(self.arguments["strike"], self.arguments["spot"])
        if (
            "spot" in constants
            and (names := self.underlyings(sure=True)) is not None
            and len(set(names.tolist())) > 1
        ):
            raise ValueError(f"{path} has several underlyings, so one spot cannot stand for them all")
        warn_if_expiring_today(self.expiries, conventions.clock, stacklevel=4)

    def underlyings(self, sure: bool = False) -> np.ndarray | None:
        """The column's cells. A column of symbols may name the contracts instead, so it is not `sure`."""
        usual = UNDERLYING[:-1] if sure else UNDERLYING
        for title in [self.chosen["underlying"]] if "underlying" in self.chosen else usual:
            for k in places_of(title, self.sheet.header):
                if self.sheet.names[k] is None:
                    return self.sheet.columns[k]
        return None


def _with_unread_cells(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """NaN and "" stand in for what could not be read."""
    is_unread = np.isnan(values) if values.dtype.kind == "f" else values == ""
    return np.where(is_unread, cells.astype(object), values.astype(object))


def _kind(cell: str) -> str:
    if cell.lower() not in KINDS:
        raise ValueError(f"{cell!r} is neither put nor call")
    return KINDS[cell.lower()]


def _read_column(sheet: Sheet, name: str) -> np.ndarray:
    if name == "kind":
        return np.array(sheet.convert(name, _kind, stand_in=""), dtype="U4")
    blanks = NO_QUOTE if name in QUOTES else {"dividend_yield": {"": 0.0}}.get(name)
    is_share, signed = name in ("rate", "vol", "dividend_yield"), name in ("rate", "dividend_yield", *QUOTES)
    return sheet.numbers(name, is_share=is_share, signed=signed, blanks=blanks)


def constants_of(spot: float | None, rate: float | None) -> dict[str, float]:
    given = ("spot", spot, "[0, inf)"), ("rate", rate, "(-inf, inf)")
    return {name: validate.number(name, value, limits) for name, value, limits in given if value is not None}


def read_book(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    today: datetime.date | str | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str] | None = None,
    spot: float | None = None,
    rate: float | None = None,
) -> BookFile:
    """Read columns kind, spot, strike, expiry, rate, vol and optionally dividend_yield and exercise.

    An expiry is in years or, with `today`, a date. `date_order`, "dmy" or "mdy", settles 03/04/2027.
    Usual synonyms are recognised, and `columns` maps a name to any other title. `spot` and `rate` stand in
    for their columns.
    """
    validate.choice("date_order", date_order, [None, *_dates.DATE_ORDERS])
    day = None if today is None else _dates.DateReader([], date_order).read(str(today))
    conventions = Conventions(encoding, decimal, date_order, day)
    book = BookTable(path, ("rate", "vol"), conventions, chosen=columns, constants=constants_of(spot, rate))
    table = [
        (name, [str(cell) if isinstance(cell, str) else cell for cell in cells.tolist()])
        for name, cells in zip(book.header, book.columns, strict=True)
    ]
    return BookFile(book.arguments, table, book.sheet.lines.tolist())
