"""Tables as vendors lay them out, brought to one contract or one rate a row."""

import datetime
import itertools
import re
import warnings

from ncpcore.io import _dates
from ncpcore.io._columns import Rows
from ncpcore.io._layout import letters
from ncpcore.io._limits import FileError
from ncpcore.io._numbers import is_number

NO_VALUE = ("", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "none", "null")
_SIDE = re.compile(r"\W*(?:(calls?|puts?|[cp]e?)[\W_]+(.+?)|(.+?)[\W_]+(calls?|puts?))\W*", re.IGNORECASE)
_CAMEL_SIDE = re.compile(r"(?i:(call|put))([A-Z].*)")
# The symbol of the Options Clearing Corporation: root, expiry, kind and strike.
_SYMBOL = re.compile(r"(?:O:)?[A-Z0-9.]{1,6} *(\d\d)(\d\d)(\d\d)([CP])\d{8}")


def _padded(rows: Rows, width: int) -> Rows:
    return ((line, cells + [""] * (width - len(cells))) for line, cells in rows)


def _pairs(sides: dict[str, dict[str, int]]) -> list[tuple[str, int, int]]:
    """Each title that both sides have, and its places for the call and the put."""
    puts = {letters(title): k for title, k in reversed(sides["put"].items())}
    return [
        (title, k, puts.pop(letters(title))) for title, k in sides["call"].items() if letters(title) in puts
    ]


def _sides_by_prefix(header: list[str]) -> dict[str, dict[str, int]]:
    """For "call" and "put", the place of each title, from such as Call Bid or P_BID."""
    sides: dict[str, dict[str, int]] = {"call": {}, "put": {}}
    for k, title in enumerate(header):
        if match := _SIDE.fullmatch(title) or _CAMEL_SIDE.fullmatch(title):
            side, rest = (match[1], match[2]) if match[1] else (match[4], match[3])
            sides["call" if side[0] in "cC" else "put"].setdefault(rest, k)
    return sides


def _sides_by_place(header: list[str], above: list[str], strike: int) -> dict[str, dict[str, int]]:
    """The same titles stand on both sides of the strike. A word there or above says which side is which."""
    left, right = (
        {header[k]: k for k in places if header[k]}
        for places in (range(strike), range(strike + 1, len(header)))
    )
    if not _pairs(unmarked := {"call": left, "put": right}):
        return unmarked
    for line in (header, above):
        marks = {letters(cell).rstrip("s"): k for k, cell in enumerate(line)}
        if {"call", "put"} <= marks.keys():
            sides = dict(zip(sorted(("call", "put"), key=marks.__getitem__), (left, right), strict=True))
            if line is header:
                sides["call"]["contract"], sides["put"]["contract"] = marks["call"], marks["put"]
            return sides
    warnings.warn("nothing says which side holds the calls, so they are taken from the left", stacklevel=1)
    return unmarked


def calls_beside_puts(header: list[str], above: list[str], rows: Rows) -> tuple[list[str], Rows] | None:
    """Around one column of strikes. A side without any value holds no contract."""
    strikes = [k for k, title in enumerate(header) if letters(title) in ("strike", "strikeprice")]
    if len(strikes) != 1:
        return None
    sides = _sides_by_prefix(header)
    if not _pairs(sides):
        sides = _sides_by_place(header, above, strikes[0])
    if not (pairs := _pairs(sides)):
        return None
    paired = [title for title, _, _ in pairs]
    places = {"call": [call for _, call, _ in pairs], "put": [put for _, _, put in pairs]}
    shared = [k for k, title in enumerate(header) if title and k not in places["call"] + places["put"]]

    def unfolded() -> Rows:
        for line, cells in _padded(rows, len(header)):
            if any(cells[len(header) :]):
                raise FileError(f"line {line} has {len(cells)} cells, but the header has {len(header)}")
            for kind, own in places.items():
                if cells[: len(header)] != header and any(cells[k].lower() not in NO_VALUE for k in own):
                    yield line, [kind, *(cells[k] for k in shared + own)]

    return ["kind", *(header[k] for k in shared), *paired], unfolded()


def with_terms_of_symbols(lacks: list[str], header: list[str], rows: Rows) -> tuple[list[str], Rows] | None:
    """Adds the kind or the expiry that the table `lacks`, from symbols such as XYZ270319P00100000."""
    titles = ("contract", "contractsymbol", "contractname", "optionsymbol", "occsymbol")
    places = [k for k, title in enumerate(header) if letters(title) in titles]
    added = [name for name in ("kind", "expiry") if name in lacks]
    if len(places) != 1 or not added:
        return None

    def extended() -> Rows:
        for line, cells in _padded(rows, len(header)):
            if cells[: len(header)] == header:
                continue
            if not (match := _SYMBOL.fullmatch(symbol := cells[places[0]])):
                raise FileError(
                    f"line {line}: there is no column {added[0]}, and {symbol!r} does not tell it"
                )
            terms = {"kind": match[4], "expiry": "20" + "-".join(match.group(1, 2, 3))}
            yield line, [terms[name] for name in added] + cells

    return added + header, extended()


def tenors_in_columns(
    today: datetime.datetime | None, date_order: str | None, header: list[str], above: list[str], rows: Rows
) -> tuple[list[str], Rows] | None:
    """One curve a line. Of several, the last one up to today is taken."""
    tenors = [k for k, title in enumerate(header) if _dates.tenor_in_years(title, None) is not None]
    if len(tenors) < 2:
        return None
    curves = [(line, cells) for line, cells in _padded(rows, len(header)) if cells != header]
    if len(curves) > 1:
        curves = [_todays(curves, header, today, date_order)]
    points = [
        (line, [header[k], cells[k]])
        for line, cells in curves
        for k in tenors
        if cells[k].lower() not in NO_VALUE
    ]
    # A tenor's title has no room for a per cent sign.
    if in_percent := any(
        re.match(r"-?[1-9]\d?([.,]\d*)?$", rate) and is_number(rate) for _, (_, rate) in points
    ):
        warnings.warn("the curve's columns are read as zero rates in percent", stacklevel=1)
    return ["date", "rate (%)" if in_percent else "rate"], iter(points)


def _todays(
    curves: list[tuple[int, list[str]]], header: list[str], today: datetime.datetime | None, order: str | None
) -> tuple[int, list[str]]:
    place = next((k for k, title in enumerate(header) if "date" in title.lower()), None)
    if today is None or place is None:
        raise FileError(
            f"there are {len(curves)} curves; keep one, or choose by a column of dates and --today"
        )
    reader, days = _dates.DateReader((cells[place] for _, cells in curves), order), []
    for line, cells in curves:
        try:
            days.append(reader.read(cells[place]).date())
        except ValueError as error:
            raise FileError(f"line {line}, column {header[place]}: {error}") from None
    if (latest := max((day for day in days if day <= today.date()), default=None)) is None:
        raise FileError("every curve is dated after today")
    first, *others = itertools.compress(curves, (day == latest for day in days))
    if others:
        raise FileError(f"lines {first[0]} and {others[0][0]} both hold a curve for {latest}")
    if latest < today.date():
        warnings.warn(f"there is no curve for today, so that of {latest} is used", stacklevel=1)
    return first
