"""Matrix Market files as people save them."""

import io
import re

import numpy as np
import scipy.io
import scipy.sparse as sp

from ncpcore._support.deadline import check_time
from ncpcore._support.types import Matrix
from ncpcore.io._limits import FileError, check_size

CHARACTERS_AT_A_TIME = 1 << 20
_MARKET_NUMBER = r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|inf(?:inity)?|nan)"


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
    found = _count_words(body, entry, line) // max(len(cells), 1)
    triangle = sizes[0] * (sizes[0] + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    claimed = (
        sizes[2] if layout == "coordinate" else sizes[0] * sizes[1] if symmetry == "general" else triangle
    )
    if claimed != found:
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


def _count_words(body: str, entry: str, lines_above: int) -> int:
    """In blocks, each line of which must be an entry or empty."""
    no_entry = re.compile(rf"^(?![ \t]*(?:{entry})?[ \t]*$).+", re.IGNORECASE | re.MULTILINE)
    count, start = 0, 0
    while start < len(body):
        check_time()
        stop = body.find("\n", start + CHARACTERS_AT_A_TIME) + 1 or len(body)
        if bad := no_entry.search(body, start, stop):
            line = lines_above + 1 + body.count("\n", 0, bad.start())
            raise FileError(f"line {line} is not an entry: {bad[0][:60]!r}")
        count, start = count + len(body[start:stop].split()), stop
    return count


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
