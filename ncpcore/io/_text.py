"""Text files as people save them: encodings, delimiters and empty rows."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator

from ncpcore._support.deadline import check_time
from ncpcore.io._limits import FileError

DELIMITERS = ";\t|,"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 or even.count(0) > len(even) / 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def decode(content: bytes, encoding: str | None = None) -> str:
    """The text, with every line ending in a plain newline."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileError("this is a workbook or an archive, not text; save it as CSV, or a book as .xlsx")
    known = encoding or _marked_encoding(content)
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise FileError(f"the encoding {encoding!r} is not known") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        try:
            text = content.decode(known or "cp1252")
        except UnicodeDecodeError:
            raise FileError(
                f"line {line} is not {known or 'UTF-8'} text; give the file's encoding with --encoding"
            ) from None
        # Numbers read the same in every code page; only copied text can come out wrong.
        warnings.warn(
            f"line {line} is not UTF-8, so the file is read as Windows-1252; --encoding names another",
            stacklevel=2,
        )
    text = (
        text.replace("\ufeff", "")
        .rstrip("\x1a\0")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
    if "\0" in text:
        raise FileError(f"line {text.count(chr(10), 0, text.index(chr(0))) + 1} holds binary data, not text")
    # Excel's hint at the delimiter; blanked, so that lines keep their numbers.
    return re.sub(r'\A"?sep=."?[^\n\w]*', "", text, flags=re.IGNORECASE)


def trimmed(cell: str) -> str:
    return cell.strip().strip("\u200b")


def _lines(text: str) -> Iterator[str]:
    """In blocks, since StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        check_time()
        stop = text.find("\n", start + (1 << 16)) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row that is neither empty nor a comment."""
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = list(map(trimmed, row))
            # An unclosed quote takes the following rows for one cell's text.
            if reader.line_num > line and "\n" in row[-1] and text.count('"') % 2:
                raise csv.Error("a quote is never closed")
            if any(cells[1:]) or (any(cells) and not cells[0].startswith("#")):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"line {line}: {error}") from None
