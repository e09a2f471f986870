"""Richardson extrapolation over finer and finer grids, until each option's error estimate is small."""

from collections.abc import Callable

import numpy as np

from ncpcore._support.types import Array, Indices

# Rows of a table of results, which has a column for each option.
PRICE, DELTA, GAMMA, THETA, ERROR = range(5)
# Two extrapolated prices can agree by chance, so the estimate is the largest of several terms: the change
# in the extrapolated price, the change before it, the extrapolation's own correction, and the noise that
# comes from the exercise boundary falling between nodes, a share of the early-exercise premium.
LAST_CHANGE, EARLIER_CHANGE, CORRECTION, BOUNDARY_NOISE = 1.5, 0.15, 0.8, 0.014
# Stands in for the premium where no European price is at hand.
TYPICAL_PREMIUM = 0.02


def extrapolate(
    solve: Callable[[int, Indices], Array], tol: Array, finest: int, european: Array | None = None
) -> Array:
    """`solve(level, columns)` gives a table with errors of second order, and a least error estimate."""
    table, active = np.zeros((5, tol.size)), np.arange(tol.size)
    coarse, change = solve(0, active), np.zeros(tol.size)
    for level in range(1, finest + 1):
        fine = solve(level, active)
        correction = (fine - coarse) / 3
        price = fine[PRICE] + correction[PRICE]
        earlier, change = change * (level > 2), np.abs(price - table[PRICE, active])
        premium = TYPICAL_PREMIUM * price if european is None else price - european[active]
        terms = LAST_CHANGE * change, EARLIER_CHANGE * earlier, CORRECTION * np.abs(correction[PRICE])
        error = np.maximum.reduce([*terms, fine[ERROR], BOUNDARY_NOISE * premium / 4**level])
        table[:, active] = fine + correction
        table[ERROR, active] = error
        unsettled = (error > tol[active]) | (level < 2)
        active, coarse, change = active[unsettled], fine[:, unsettled], change[unsettled]
        if not active.size:
            break
    return table


def in_slices(solve: Callable[[Indices], Array], columns: Indices, size: int) -> Array:
    """Bounds the memory and the time between two chances of Ctrl-C."""
    return np.hstack([solve(columns[k : k + size]) for k in range(0, columns.size, size)])
