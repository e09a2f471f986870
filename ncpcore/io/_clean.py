"""Clean files, through the parsers of NumPy and SciPy. Each reader returns None for a file that is not.

Those parsers pass over some mistakes in silence, so the text is checked first. Whatever is read here, the
forgiving readers read alike.
"""

import re
import warnings

import numpy as np
import scipy.io

from ncpcore._native.text import scan_entries
from ncpcore._support.types import Matrix
from ncpcore.io._csv import Table
from ncpcore.io._limits import MOST_UNKNOWNS
from ncpcore.io._sources import BLOCK, Source

_BANNER = re.compile(
    rb"%%MatrixMarket matrix (coordinate|array) (real|integer|pattern) "
    rb"(general|symmetric|skew-symmetric)\r?\n"
    rb"(?:%[ -~]*\r?\n)*(\d{1,10}) (\d{1,10})(?: (\d{1,10}))?\r?\n"
)
# A name alone, or as pandas heads a Series.
_HEADER = re.compile(rb"(?:[A-Za-z_]+,|,)(?:[A-Za-z_]+|0)\r?\n|(?![Ii]nf|[Nn]a[Nn])[A-Za-z_]+\r?\n")
_IN_NUMBERS = b"0123456789+-.eEinf,\n"


def read_clean_market(source: Source) -> Matrix | None:
    header = _BANNER.match(source.head(BLOCK))
    if header is None:
        return None
    layout, field, symmetry = header.groups()[:3]
    rows, columns, is_sparse = int(header[4]), int(header[5]), layout == b"coordinate"
    if is_sparse != bool(header[6]) or not (0 < rows <= MOST_UNKNOWNS and 0 < columns <= MOST_UNKNOWNS):
        return None
    if (symmetry != b"general" and not (is_sparse and rows == columns)) or (
        field == b"pattern" and not is_sparse
    ):
        return None
    found = scan_entries(source.blocks(header.end()), is_sparse, field != b"pattern", field == b"integer")
    if found is None:
        return None
    count, has_below, has_above, has_diagonal = found
    if count != (int(header[6]) if is_sparse else rows * columns):
        return None
    if (symmetry != b"general" and has_below and has_above) or (
        symmetry == b"skew-symmetric" and has_diagonal
    ):
        return None
    try:
        return scipy.io.mmread(source.path or source.open(), spmatrix=False)
    except (ValueError, OverflowError):
        return None


def read_clean_csv(source: Source, length: int | None) -> Table | None:
    """A square matrix, or a vector of that `length`."""
    header = _HEADER.match(source.head(1000)) if length is not None else None
    for block in source.blocks(header.end() if header else 0):
        others = block.translate(None, _IN_NUMBERS)
        if others and not (others == b"\r" * len(others) and block.count(b"\r\n") == len(others)):
            return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # that there are no numbers
            values = np.loadtxt(
                source.path or source.open(),
                delimiter=",",
                comments=None,
                skiprows=1 if header else 0,
                ndmin=2,
            )
    except (ValueError, UserWarning):
        return None
    if length is None:
        return Table(values) if values.shape[0] == values.shape[1] else None
    if not (header and b"," in header[0]):
        return Table(values) if values.shape == (length, 1) else None
    is_series = values.shape == (length, 2) and np.array_equal(values[:, 0], np.arange(length))
    return Table(values[:, 1:], range(length)) if is_series else None
