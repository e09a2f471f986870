"""A book's columns beyond the required ones. Any that looks as if it mattered is used, or warned about."""

import re
import warnings
from collections.abc import Collection

import numpy as np

from ncpcore.io._book_layout import VENDORS
from ncpcore.io._layout import letters, places_of
from ncpcore.io._limits import FileError
from ncpcore.io._sheet import Sheet

STYLES = dict.fromkeys(("american", "amer", "am", "a"), "american")
STYLES |= dict.fromkeys(("european", "euro", "eur", "eu", "e"), "european")
_OTHER_STYLES = {"bermudan", "bermuda", "asian"}
# These match a header in lower case, with single spaces between its words.
_STYLE = re.compile(r"(option |opt )?(exercise|exer|ex)? ?(style|type)?")
_IMPLIED = re.compile(r"\bivs?\b|\bivol\b|\bimpl?(ied)? ?vol")
_OPEN_INTEREST = re.compile(r"open ?int|\boi\b")
_ADVICE = {
    r"divid|\bdivs?\b|yield|^q$": "a yield must be the column dividend_yield; cash goes in --dividends",
    r"borrow|\brepo\b|\bcarry\b|(loan|lending) (fee|rate)": (
        "a borrow must be added to dividend_yield, or given with --borrow"
    ),
    r"barrier|knock": "the options are priced without barriers",
    r"^exp\w* time$": "a time of day must stand in the column expiry, after the date",
}


def _unused(sheet: Sheet) -> dict[int, str]:
    """Each one's place, and the words of its header."""
    spaced = (re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", title).lower().strip() for title in sheet.header)
    return {k: words for k, words in enumerate(spaced) if words and sheet.names[k] is None}


def _warn_unused(title: str, advice: str) -> None:
    warnings.warn(f"the column {title!r} is copied but not used; {advice}", stacklevel=5)


def warn_of_unused(sheet: Sheet, chosen: Collection[str]) -> None:
    for k, words in _unused(sheet).items():
        advice = next((advice for pattern, advice in _ADVICE.items() if re.search(pattern, words)), None)
        if advice and sheet.header[k] not in chosen:
            _warn_unused(sheet.header[k], advice)


def warn_of_rivals(sheet: Sheet, names: Collection[str]) -> None:
    """Of columns that could be meant for these names, which another column or a single value has taken."""
    for k in _unused(sheet):
        title = sheet.header[k]
        if (name := VENDORS.get(letters(title), letters(title))) not in names:
            continue
        if name in sheet:
            _warn_unused(title, f"{sheet.title(name)!r} is; to change that, say --column '{name}={title}'")
        else:
            _warn_unused(title, f"the {name} is given for all rows")


def warn_of_strikes_in_other_units(strikes: np.ndarray, spots: np.ndarray) -> None:
    if strikes.size and np.all(strikes > 200 * spots) and spots.any():
        warnings.warn("every strike is over 200 times its spot; some vendors write thousandths", stacklevel=4)


def check_vol_is_no_volume(sheet: Sheet, vols: np.ndarray) -> None:
    title, unused, vols = sheet.title("vol"), _unused(sheet), vols[~np.isnan(vols)]
    implied = [sheet.header[k] for k, words in unused.items() if _IMPLIED.search(words)]
    are_counts = vols.size > 0 and "volat" not in title.lower() and np.array_equal(vols, np.round(vols))
    if are_counts and implied:
        raise FileError(
            f"the column {title!r} holds whole numbers, as volumes are, and {implied[0]!r} seems to hold the "
            f"volatilities; say --column 'vol={implied[0]}', or rename {title!r} to volume"
        )
    if are_counts and (vols.max() > 1 or any(map(_OPEN_INTEREST.search, unused.values()))):
        message = f"the column {title!r} holds whole numbers, as volumes are, but is read as volatilities"
        warnings.warn(message, stacklevel=4)
    for other in implied:
        _warn_unused(other, f"the volatilities are those of {title!r}")


def exercise_styles(sheet: Sheet, chosen: str | None) -> np.ndarray | None:
    """From a column that is named for them and holds them. An empty cell means American."""
    found = None
    candidates = (
        _unused(sheet) if chosen is None else dict.fromkeys(places_of(chosen, sheet.header), "exercise")
    )
    for k, words in candidates.items():
        title, cells = sheet.header[k], sheet.columns[k].tolist()
        held = {str(cell).lower() for cell in set(cells)} - {""}
        if not chosen and not (_STYLE.fullmatch(words) and held & (STYLES.keys() | _OTHER_STYLES)):
            if "european" in held or (held and words.startswith("exercise") and "price" not in words):
                _warn_unused(title, "styles must be american or european, in a column named exercise")
            continue
        if words in ("type", "style") and not (held <= STYLES.keys() or held & {"european", *_OTHER_STYLES}):
            continue  # codes for something else
        styles = np.array([STYLES.get(str(cell).lower() or "american", "") for cell in cells])
        for row in np.flatnonzero(styles == "").tolist():
            sheet.reject(row, title, f"{cells[row]!r} is neither american nor european")
        for row in () if found is None else np.flatnonzero(styles != found).tolist():
            sheet.reject(row, title, "an earlier column gives another style")
        found = styles
    return found
