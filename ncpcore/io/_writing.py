"""Files that are replaced whole or not at all, and CSV that a spreadsheet will not execute."""

import csv
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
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


def write_whole(path: str | PathLike[str], content: bytes | Iterable[bytes]) -> None:
    blocks = [content] if isinstance(content, bytes) else content
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device cannot be replaced
        with Path(path).open("wb") as file:
            file.writelines(blocks)
        return
    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.writelines(blocks)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
