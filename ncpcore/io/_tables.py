"""Matrices and vectors as text: CSV and Matrix Market."""

import io
import re
import warnings

import numpy as np
import scipy.io
import scipy.sparse as sp

from ncpcore._support.types import Array, Matrix
from ncpcore.io import _text
from ncpcore.io._limits import FileError, check_size
from ncpcore.io._numbers import NumberReader, is_number

_MARKET_NUMBER = r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|inf(?:inity)?|nan)"


def read_csv(text: str, decimal: str | None, length: int | None = None) -> Array:
    """A table of numbers, below any title or header. `length` is given where a vector is expected."""
    data_lines = [
        line
        for line in text.split("\n")
        if re.search(r"\d|inf|\u221e", line, re.IGNORECASE) and line.lstrip()[0] != "#"
    ]
    if not data_lines:
        raise FileError("the file holds no numbers")
    delimiter = next((mark for mark in ";\t|" if mark in data_lines[-1]), "," if "," in text else " ")
    if delimiter == "," and length is not None and _is_one_comma_column(text, data_lines, length, decimal):
        delimiter = ";"
    elif delimiter == "," and not any("," in line for line in data_lines[-2:]):
        delimiter = " "
    rows: list[tuple[int, list[str]]] = []
    has_index, header = False, None
    for line, cells in _text.rows(text, delimiter):
        cells = list(filter(None, cells)) if delimiter == " " else cells
        while not cells[-1]:
            cells.pop()
        if rows or _is_data(cells, delimiter):
            rows.append((line, cells[has_index:]))
        else:
            header = line, cells
            has_index = not cells[0]  # as pandas and R write a table's row labels
    if not rows:
        raise FileError("the file holds no numbers")
    if not any(row[0] for _, row in rows if row):  # the table starts in a later column
        margin = min(next((k for k, cell in enumerate(row) if cell), 0) for _, row in rows)
        rows = [(line, row[margin:]) for line, row in rows]
    reader, table = NumberReader((cell for _, row in rows for cell in row), delimiter, decimal), []
    for line, row in rows:
        if len(row) != len(rows[0][1]):
            raise FileError(f"line {line} has {len(row)} cells, but line {rows[0][0]} has {len(rows[0][1])}")
        try:
            table.append([reader.read(cell) for cell in row])
        except ValueError as error:
            raise FileError(f"line {line}: {error}") from None
    if header and length is not None and np.size(table) == length - 1:
        raise FileError(
            f"line {header[0]}: {header[1][0]!r} is not a number, and without it one value is missing"
        )
    return np.array(table)


def _is_data(cells: list[str], delimiter: str) -> bool:
    is_pandas_header = cells == ["", *map(str, range(len(cells) - 1))]
    if is_pandas_header or (delimiter == " " and not is_number(cells[0])):
        return False
    return any(is_number(cell) or cell.lower() == "nan" for cell in cells)


def _is_one_comma_column(text: str, data_lines: list[str], length: int, decimal: str | None) -> bool:
    """Whether a vector's commas are decimal marks, since it has a line for each component."""
    lines = [line.strip() for line in data_lines[-length:]]
    if len(lines) != length or not all(is_number(line.strip('"')) for line in lines):
        return False
    labels = [line.partition(",")[0] for line in lines]
    if not all(re.fullmatch(r"-?\d+,\d+([eE][+-]?\d+)?", line) for line in lines):
        return True
    # Each line could be a row's label and a whole number, as pandas writes a Series.
    above = [line for line in text.split("\n") if line.strip() and line.lstrip()[0] != "#"][:-length]
    if above and re.fullmatch(r'("[^"]*"|[^,"]*),("[^"]*"|[^,\s"][^,]*)?', above[-1].strip()):
        return False
    if decimal == "," or above or length == 1 or len(set(labels)) < length:
        return True
    doubt = "the commas could be decimal marks, or follow row labels"
    if decimal == "." or labels in ([str(k + first) for k in range(length)] for first in (0, 1)):
        raise FileError(f"line 1: {doubt}; write one number a line, or say --decimal ,")
    warnings.warn(f"{doubt}; they are read as decimal marks, which --decimal , confirms", stacklevel=2)
    return True


def read_matrix_market(text: str) -> Matrix:
    """Checks the file first: SciPy's reader stops at the first character that it does not expect."""
    text = text.strip() + "\n"
    header = re.match(r"(%%?MatrixMarket[^\n]*)\n(?:[ \t]*(?:%[^\n]*)?\n)*([^\n]*)\n", text, re.IGNORECASE)
    banner = header[1].lower().split() if header else []
    if header is None or len(banner) != 5:
        raise FileError("line 1 must be a banner such as '%%MatrixMarket matrix coordinate real general'")
    _, _, layout, field, symmetry = banner
    if field == "complex":
        raise FileError("line 1: the values must be real, not complex")
    line = header[0].count("\n")
    if not re.fullmatch(
        rf"\s*[0-9]{{1,30}}(\s+[0-9]{{1,30}}){{{2 if layout == 'coordinate' else 1}}}\s*", header[2]
    ):
        raise FileError(f"line {line} must give the sizes, but is {header[2][:60]!r}")
    sizes, body = [int(word) for word in header[2].split()], text[header.end() :]
    check_size(f"line {line}", sizes[:2], *sizes[2:])
    if symmetry != "general" and sizes[0] != sizes[1]:
        raise FileError(f"line {line}: a {symmetry} matrix must be square")
    cells = ([r"[0-9]+"] * 2 if layout == "coordinate" else []) + (
        [] if field == "pattern" else [_MARKET_NUMBER]
    )
    entry = r"[ \t]+".join(cells)
    if bad := re.search(rf"^(?![ \t]*(?:{entry})?[ \t]*$).+", body, re.IGNORECASE | re.MULTILINE):
        raise FileError(
            f"line {line + 1 + body.count(chr(10), 0, bad.start())} is not an entry: {bad[0][:60]!r}"
        )
    triangle = sizes[0] * (sizes[0] + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    claimed = (
        sizes[2] if layout == "coordinate" else sizes[0] * sizes[1] if symmetry == "general" else triangle
    )
    if claimed != (found := len(body.split()) // max(len(cells), 1)):
        raise FileError(f"line {line} promises {claimed} entries, but {found} follow")
    if 0 in sizes[:2]:
        return np.zeros(sizes[:2])
    is_triangle = layout == "coordinate" and symmetry in ("symmetric", "skew-symmetric", "hermitian")
    banner = ["%%MatrixMarket", "matrix", layout, "pattern" if field == "pattern" else "real"]
    banner.append("general" if is_triangle else symmetry)
    cleaned = (
        " ".join(banner)
        + "\n" * (line - 1)
        + " ".join(map(str, sizes))
        + "\n"
        + re.sub(r"(?<![eE])\+", "", body)
    )
    try:
        matrix = scipy.io.mmread(io.BytesIO(cleaned.encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:
        raise FileError(str(error)) from None
    return _mirrored(matrix, symmetry) if is_triangle else matrix


def _mirrored(triangle: Matrix, symmetry: str) -> Matrix:
    """The whole matrix. SciPy would add up an entry that is stored on both sides of the diagonal."""
    rows, columns, values = triangle.row.astype(np.int64), triangle.col.astype(np.int64), triangle.data
    n, is_skew = triangle.shape[0], symmetry == "skew-symmetric"
    below, above = (rows > columns) & (values != 0), (rows < columns) & (values != 0)
    for place in np.intersect1d((rows * n + columns)[below], (columns * n + rows)[above]):
        i, j = place // n + 1, place % n + 1
        raise FileError(
            f"line 1 says {symmetry}, which stores one triangle, but both ({i}, {j}) and ({j}, {i}) "
            "are there; write general in its place, or drop one triangle"
        )
    if is_skew and values[rows == columns].any():
        raise FileError("line 1 says skew-symmetric, but the diagonal is not zero")
    off = rows != columns
    places = np.append(rows, columns[off]), np.append(columns, rows[off])
    return sp.coo_array((np.append(values, -values[off] if is_skew else values[off]), places), (n, n))
