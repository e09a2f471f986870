"""Finds the constants of an LCP that are only rounding left over from the making of its data.

Real models hold many a 1e-16 that stands for zero. Taken at its word, a row such as x1 + x2 = -1e-16 makes
the whole problem infeasible. A constant is dust only if it is tiny twice over: in the caller's units, and
beside the size that the other constants give to its row, which does not depend on the units.
"""

import numpy as np

from ncpcore._native import checks
from ncpcore._support.types import Array
from ncpcore.problems import LCP

# As shares of the row's coefficients, and of the size that the other data give its terms.
OF_COEFFICIENTS, OF_DATA = 1e-9, 1e-13
LAST_PLACES, OF_DATA_IF_SLIGHT = 1e-14, 1e-9
# Sizes are passed from row to unknown to row at most so often.
MOST_HOPS = 30
# Bounds from this size on stand for infinity in many models.
VIRTUAL_INFINITY = 1e20


def without_dust(problem: LCP) -> Array:
    """q with its dust at zero; q itself if there is none."""
    q, compiled = problem.q, problem._compiled
    if compiled is None:
        return q
    sizes = np.abs(q)
    coefficients = compiled.absolute_product(checks.filled(q.size, 1.0))
    suspects = (sizes > 0) & (sizes <= OF_COEFFICIENTS * coefficients)
    if suspects.any():  # a row that holds its own unknown can answer any constant with it
        suspects &= problem.M.diagonal() == 0
    if not suspects.any():
        return q
    bounds = np.abs([problem.lower, problem.upper])
    rows, unknowns = np.where(suspects, 0, sizes), np.where(bounds < VIRTUAL_INFINITY, bounds, 0).max(axis=0)
    transposed = abs(problem.M).T
    for _ in range(MOST_HOPS):
        # An unknown is as large as the most sensitive of its rows lets it be.
        weights = transposed @ np.divide(1, rows, out=np.zeros(q.size), where=rows > 0)
        np.divide(1, weights, out=unknowns, where=(unknowns == 0) & (weights > 0))
        known = np.count_nonzero(rows)
        rows = np.where(rows > 0, rows, compiled.absolute_product(unknowns))
        if rows[suspects].all() or np.count_nonzero(rows) == known:
            break
    is_dust = suspects & (sizes <= OF_DATA * rows) & np.isfinite(rows)
    # A few units in the last place of the coefficients need less confirmation, and none where no data reach.
    is_slight = suspects & (sizes <= LAST_PLACES * coefficients) & rows.any()
    is_dust |= is_slight & ((rows == 0) | (sizes <= OF_DATA_IF_SLIGHT * rows))
    return np.where(is_dust, 0.0, q) if is_dust.any() else q
