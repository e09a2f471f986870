"""CSV that a spreadsheet will not execute."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

from ncpcore.io._numbers import is_number

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    def defused(cell: Any) -> Any:
        is_formula = (
            isinstance(cell, str) and _FORMULA.match(cell) and not (cell[0] in "+-" and is_number(cell))
        )
        return "'" + cell if is_formula else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(defused, row) for row in rows)
    return text.getvalue()
