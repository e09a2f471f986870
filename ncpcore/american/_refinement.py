"""Tables of results, and Richardson extrapolation of them until each option's error estimate is small."""

from collections.abc import Callable

import numpy as np

from ncpcore._support.types import Array, Indices

# Rows of a table of results, which has a column for each option.
PRICE, DELTA, GAMMA, THETA, ERROR = range(5)
# Two extrapolated prices can agree by chance, so the estimate is the largest of several terms: the change
# in the extrapolated price, the change before it, the extrapolation's own correction, and the noise that
# comes from the exercise boundary falling between nodes, as a share of the price.
LAST_CHANGE, EARLIER_CHANGE, CORRECTION, BOUNDARY_NOISE = 1.5, 0.15, 0.8, 2.8e-4
# Of the last two, where the errors are smooth and two changes confirm each other.
SMOOTH_SHARE = 0.1


def extrapolate(
    solve: Callable[[int, Indices], Array], tol: Array, finest: int, is_smooth: bool = False
) -> Array:
    """`solve(level, columns)` gives a table with errors of second order, and a least error estimate.

    The row after that is taken from the finest grid as it is. `is_smooth` promises that the
    error is a series in the spacing, as it is without a free boundary.
    """
    active, change = np.arange(tol.size), np.zeros(tol.size)
    coarse = solve(0, active)
    table = np.zeros(coarse.shape)
    for level in range(1, finest + 1):
        fine = solve(level, active)
        correction = (fine - coarse) / 3
        correction[ERROR : ERROR + 2] = 0
        price = fine[PRICE] + correction[PRICE]
        earlier, change = change * (level > 2), np.abs(price - table[PRICE, active])
        doubt = np.maximum(CORRECTION * np.abs(correction[PRICE]), BOUNDARY_NOISE * np.abs(price) / 4**level)
        doubt *= SMOOTH_SHARE if is_smooth and level > 2 else 1
        error = np.maximum.reduce([LAST_CHANGE * change, EARLIER_CHANGE * earlier, doubt, fine[ERROR]])
        table[:, active] = fine + correction
        table[ERROR, active] = error
        unsettled = (error > tol[active]) | (level < 2)
        active, coarse, change = active[unsettled], fine[:, unsettled], change[unsettled]
        if not active.size:
            break
    return table
