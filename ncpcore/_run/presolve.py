"""Finds the constants that are only roundoff, left over from the making of a problem's data.

Real models hold many a 1e-16 that stands for zero. Taken at its word, a row such as x1 + x2 = -1e-16 makes
the whole problem infeasible. A constant is roundoff only if it is tiny twice over: in the caller's units, and
beside the size that the other constants give to its row, which does not depend on the units.
"""

import numpy as np

from ncpcore._run.verdict.jacobian import Jacobian, MatrixFree
from ncpcore._sets import Region
from ncpcore._support.types import Array, Mask
from ncpcore.problems import LCP

# Pairs of shares, of a row's coefficients and of the size that the other data give its terms. A few units in
# the last place of the coefficients need less confirmation, and none where no data reach.
SMALL, LAST_PLACES = (1e-9, 1e-13), (1e-14, 1e-9)
# Sizes are passed from row to unknown to row at most so often.
MOST_HOPS = 30
# Bounds from this size on stand for infinity in many models.
VIRTUAL_INFINITY = 1e20


def without_roundoff(problem: LCP, largest: float) -> LCP:
    """The problem with such constants at zero, up to the `largest`; itself if there are none."""
    jacobian = Jacobian(problem.M, problem._region, problem._compiled)
    found = is_roundoff(jacobian, sizes := np.abs(problem.q), problem._region) & (sizes <= largest)
    return problem._replace(np.where(found, 0.0, problem.q), None, None) if found.any() else problem


def is_roundoff(jacobian: Jacobian, constants: Array, region: Region) -> Mask:
    """An empty row counts as one with a coefficient of 1, and with terms as large as the largest constant."""
    coefficients = jacobian.terms(np.ones(constants.size))
    is_empty = coefficients == 0
    coefficients[is_empty] = 1
    suspects = (constants > 0) & (constants <= SMALL[0] * coefficients)
    if suspects.any():  # a row that holds its own unknown can answer any constant with it
        suspects &= is_empty if isinstance(jacobian, MatrixFree) else jacobian.matrix.diagonal() == 0
    if not suspects.any():
        return suspects
    sizes = np.where(suspects, 0, constants)
    sizes[is_empty] = 100 * sizes.max()
    if not sizes[suspects].all():
        sizes = _spread(jacobian, sizes, suspects, region)
    is_slight = (constants <= LAST_PLACES[0] * coefficients) & sizes.any()
    is_slight &= (sizes == 0) | (constants <= LAST_PLACES[1] * sizes)
    return suspects & (is_slight | ((constants <= SMALL[1] * sizes) & np.isfinite(sizes)))


def _spread(jacobian: Jacobian, rows: Array, wanted: Mask, region: Region) -> Array:
    """Sizes for the `wanted` rows, from those that are known and from the bounds."""
    bounds = np.abs([region.lower, region.upper])
    unknowns, transposed = np.where(bounds < VIRTUAL_INFINITY, bounds, 0).max(axis=0), abs(jacobian.matrix).T
    for _ in range(MOST_HOPS):
        # An unknown is as large as the most sensitive of its rows lets it be.
        weights = transposed @ np.divide(1, rows, out=np.zeros(rows.size), where=rows > 0)
        np.divide(1, weights, out=unknowns, where=(unknowns == 0) & (weights > 0))
        known = np.count_nonzero(rows)
        rows = np.where(rows > 0, rows, jacobian.terms(unknowns))
        if rows[wanted].all() or np.count_nonzero(rows) == known:
            break
    return rows
