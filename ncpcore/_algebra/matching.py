"""Gives each plain equation an unknown and a sign, such that a model which can be monotone is.

Neither choice changes the solutions. But in a market or in optimality conditions, an equation's row mirrors
its multiplier's column, and only that pairing, with opposite signs, lets the solver see the structure.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from ncpcore._support.types import Array, Indices, Mask, Sparse

# An unknown that links more pairs of a row and a column than this says little of any of them.
MOST_LINKS = 10_000
MIRRORED = 0.999


def _likeness(rows: Sparse, columns: Sparse) -> Sparse:
    """The squared cosine between the pattern of each row and that of each column."""
    rows, columns = (sp.csr_array(part != 0).astype(np.float64) for part in (rows, columns))
    is_telling = sp.diags_array((rows.sum(axis=0) * columns.sum(axis=1) <= MOST_LINKS).astype(np.float64))
    rows, columns = rows @ is_telling, is_telling @ columns
    shared = sp.coo_array(rows @ columns)
    shared.data = shared.data**2 / np.maximum(
        rows.sum(axis=1)[shared.row] * columns.sum(axis=0)[shared.col], 1
    )
    return sp.csr_array(shared)


def _dominant(entries: Sparse) -> Sparse:
    """Marks the entries that are nearly the largest of their rows."""
    sizes = abs(entries)
    largest = np.maximum(sizes.max(axis=1).toarray().ravel(), 1e-300)
    return sp.csr_array(sp.diags_array(1 / largest) @ sizes >= 0.9)


def match(slopes: Sparse, row_of: Indices) -> tuple[Indices, Indices]:
    """`row_of` with as many as possible of its -1 filled in, and the rows that are left over."""
    row_of, paired = row_of.copy(), np.flatnonzero(row_of >= 0)
    columns, rows = np.flatnonzero(row_of < 0), np.setdiff1d(np.arange(slopes.shape[0]), row_of)
    if not (rows.size and columns.size):
        return row_of, rows
    entries = slopes[rows][:, columns]
    likeness = _likeness(slopes[rows][:, paired], slopes[row_of[paired]][:, columns])
    direct, mirrored, is_free = entries != 0, likeness > MIRRORED, np.ones(rows.size, bool)
    tiers = [
        (mirrored.multiply(direct), False),
        (mirrored, False),
        (_dominant(entries), True),
        (direct, False),
        (likeness > 0, False),
    ]
    for allowed, must_be_complete in tiers:
        open_rows, open_columns = np.flatnonzero(is_free), np.flatnonzero(row_of[columns] < 0)
        pattern = sp.csr_array(allowed)[open_rows][:, open_columns]
        pattern.eliminate_zeros()
        partners = (
            maximum_bipartite_matching(pattern, "row") if pattern.nnz else np.full(open_columns.size, -1)
        )
        if must_be_complete and np.any(partners < 0):
            continue
        taken = open_rows[partners[partners >= 0]]
        row_of[columns[open_columns[partners >= 0]]], is_free[taken] = rows[taken], False
    return row_of, rows[is_free]


def signs(slopes: Sparse, is_equation: Mask) -> Array:
    """For the rows of a square Jacobian: a positive diagonal, and failing that opposite to the column."""
    found = np.where(is_equation, np.sign(slopes.diagonal()), 1.0)
    mirror = sp.csr_array(slopes.multiply(slopes.T)).sign()
    for _ in range(3):
        found = np.where(found == 0, -np.sign(mirror @ found), found)
    return np.where(found == 0, 1.0, found)
