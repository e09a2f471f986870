"""Gives each plain equation an unknown and a sign, such that a model which can be monotone is.

Neither choice changes the solutions. But in a market or in optimality conditions, an equation's row mirrors
its multiplier's column, and only that pairing, with opposite signs, lets the solver see the structure.

An edge from a row to a column is the number row * width + column.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from ncpcore._algebra.model import Entries
from ncpcore._support.types import Array, Indices, Mask

# An unknown that links more pairs of a row and a column than this says little of any of them.
MOST_LINKS = 10_000
MIRRORED, DOMINANT = 0.999, 0.9


def _likeness(entries: Entries, row_of: Indices, column_of: Indices) -> tuple[Indices, Array]:
    """For open rows and open columns, the squared cosine between their patterns on the paired unknowns."""
    width, is_open_row, is_open_column = row_of.size, column_of[entries.rows] < 0, row_of[entries.columns] < 0
    across, down = entries.where(is_open_row & ~is_open_column), entries.where(~is_open_row & is_open_column)
    down = down._replace(rows=column_of[down.rows])
    counts = np.bincount(down.rows, minlength=width)
    is_telling = np.bincount(across.columns, minlength=width) * counts <= MOST_LINKS
    across, down = across.where(is_telling[across.columns]), down.where(is_telling[down.rows])
    counts *= is_telling
    # Each entry across meets all the entries down that share its paired unknown.
    repeats = counts[across.columns]
    firsts = counts.cumsum()[across.columns] - repeats.cumsum()
    met = down.columns[down.rows.argsort(kind="stable")][firsts.repeat(repeats) + np.arange(repeats.sum())]
    edges, shared = np.unique(across.rows.repeat(repeats) * width + met, return_counts=True)
    return edges, shared**2 / (
        np.bincount(across.rows)[edges // width] * np.bincount(down.columns)[edges % width]
    )


def _tiers(entries: Entries, row_of: Indices, column_of: Indices) -> Iterator[tuple[Indices, bool]]:
    """Sorted edges, from the best; and whether they count only if they pair every open column."""
    own = entries.where((column_of[entries.rows] < 0) & (row_of[entries.columns] < 0))
    direct = own.rows * row_of.size + own.columns
    alike, likeness = _likeness(entries, row_of, column_of)
    if (mirrored := alike[likeness > MIRRORED]).size:
        yield np.intersect1d(mirrored, direct, assume_unique=True), False
        yield mirrored, False
    largest = np.zeros(column_of.size)
    np.maximum.at(largest, own.rows, np.abs(own.values))
    yield direct[np.abs(own.values) >= DOMINANT * largest[own.rows]], True
    yield direct, False
    yield alike, False


def match(entries: Entries, height: int, row_of: Indices) -> tuple[Indices, Indices]:
    """`row_of` with as many as possible of its -1 filled in, and the rows that are left over."""
    row_of, column_of, width = row_of.copy(), np.full(height, -1), row_of.size
    column_of[row_of[row_of >= 0]] = np.flatnonzero(row_of >= 0)
    tiers = _tiers(entries, row_of.copy(), column_of.copy())
    while (
        (open_count := np.count_nonzero(row_of < 0)) and (column_of < 0).any() and (tier := next(tiers, None))
    ):
        (rows, columns), must_be_complete = np.divmod(tier[0], width), tier[1]
        is_open = (column_of[rows] < 0) & (row_of[columns] < 0)
        if np.count_nonzero(is_open) < (open_count if must_be_complete else 1):
            continue
        starts = rows[is_open].searchsorted(np.arange(height + 1))
        parts = np.ones(starts[-1]), columns[is_open].astype(np.int32), starts.astype(np.int32)
        partners = maximum_bipartite_matching(sp.csr_array(parts, (height, width)), "row")
        taken = np.flatnonzero(partners >= 0)
        if taken.size == open_count or not must_be_complete:
            row_of[taken], column_of[partners[taken]] = partners[taken], taken
    return row_of, np.flatnonzero(column_of < 0)


def signs(entries: Entries, is_equation: Mask) -> Array:
    """For the rows of a square Jacobian: a positive diagonal, and failing that opposite to the column."""
    n, diagonal = is_equation.size, entries.where(entries.rows == entries.columns)
    found = np.where(is_equation, np.bincount(diagonal.rows, np.sign(diagonal.values), n), 1.0)
    if found.all():
        return found
    edges = entries.rows * n + entries.columns, entries.columns * n + entries.rows
    _, own, mirror = np.intersect1d(*edges, assume_unique=True, return_indices=True)
    products = np.sign(entries.values[own]) * np.sign(entries.values[mirror])
    for _ in range(3):
        votes = np.bincount(entries.rows[own], products * found[entries.columns[own]], n)
        found = np.where(found == 0, -np.sign(votes), found)
    return np.where(found == 0, 1.0, found)
