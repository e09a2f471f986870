"""Numbers as people write them. The decimal mark is taken from the file's unambiguous cells."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_INFINITE = re.compile(r"[+-]?(inf|infinity)", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9][0-9]{{0,2}}([{other} '][0-9]{{2,3}})*[{other} '][0-9]{{3}}(\{mark}[0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u221e": "inf"} | dict.fromkeys("$€£¥", "")
)


def _bare(cell: str) -> tuple[str, bool]:
    """The cell without its decoration, and whether it is a percentage."""
    text = cell if cell.isascii() or "²" in cell or "³" in cell else unicodedata.normalize("NFKC", cell)
    text = text.translate(_SPELLINGS).strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    return text.removesuffix("%").strip(), text.endswith("%")


def _with_mark(text: str, mark: str) -> str | None:
    """The number in Python's spelling, if it can be read with this decimal mark."""
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(r"[ '.]" if mark == "," else r"[ ',]", "", text)
    if mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return text if _PLAIN.fullmatch(text) else None


def is_plain(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell))


def is_number(cell: str) -> bool:
    if is_plain(cell):
        return True
    text = _bare(cell)[0]
    return bool(_with_mark(text, ".") or _with_mark(text, ",") or _INFINITE.fullmatch(text))


class NumberReader:
    """Reads the numeric cells of one file."""

    def __init__(self, cells: Iterable[str], delimiter: str, decimal: str | None) -> None:
        self.forced, marks = decimal, set()
        for cell in () if decimal else cells:
            if "," in cell or ("." in cell and "." not in marks):
                readable = [mark for mark in ".," if _with_mark(_bare(cell)[0], mark)]
                marks.update(readable if len(readable) == 1 else [])
        self.mark = decimal or (marks.pop() if len(marks) == 1 else None)
        # Without evidence, 1.234 has a decimal point unless semicolons suggest a comma locale.
        self.point_by_default = not marks and delimiter != ";"

    def read(self, cell: str, *, percent_allowed: bool = False, in_percent: bool = False) -> float:
        """Raises ValueError with the cause."""
        if self.mark == "." and not in_percent and _PLAIN.fullmatch(cell):
            return float(cell)
        text, is_percentage = _bare(cell)
        if _INFINITE.fullmatch(text):
            return float(text)
        marks = self.forced or ".,"
        if _EITHER.fullmatch(text):
            marks = self.mark or ("." if self.point_by_default and "." in text else "")
            if not marks:
                raise ValueError(
                    f"{cell!r} could have a decimal mark or a thousands separator; say which with --decimal"
                )
        spelled = next(filter(None, (_with_mark(text, mark) for mark in marks)), None)
        if spelled is None:
            raise ValueError(f"{cell!r} is not a number" if cell else "the cell is empty")
        if is_percentage and not percent_allowed:
            raise ValueError(f"{cell!r} is a percentage, which makes no sense here")
        value = float(spelled)
        is_scaled = (is_percentage or in_percent) and 0 < abs(value) < math.inf
        return float(Decimal(spelled).scaleb(-2)) if is_scaled else value
