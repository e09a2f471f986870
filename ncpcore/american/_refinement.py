"""Richardson extrapolation over finer and finer grids, until each option's error estimate is small."""

from collections.abc import Callable

import numpy as np

from ncpcore._types import Array, Indices

# Rows of a table of results, which has a column for each option.
PRICE, DELTA, GAMMA, THETA, ERROR = range(5)
# Two extrapolated prices can agree by chance, so the estimate also keeps shares of the differences before.
LAST_CHANGE, EARLIER_CHANGE, CORRECTION = 0.5, 0.03, 0.03


def extrapolate(solve: Callable[[int, Indices], Array], tol: Array, finest: int) -> Array:
    """`solve(level, columns)` gives the first four rows, with errors of second order in the spacing."""
    table, active = np.zeros((5, tol.size)), np.arange(tol.size)
    coarse, change = solve(0, active), np.zeros(tol.size)
    for level in range(1, finest + 1):
        fine = solve(level, active)
        correction = (fine - coarse) / 3
        earlier, change = change * (level > 2), np.abs(fine[PRICE] + correction[PRICE] - table[PRICE, active])
        table[:ERROR, active] = fine + correction
        error = np.maximum.reduce(
            [LAST_CHANGE * change, EARLIER_CHANGE * earlier, CORRECTION * np.abs(correction[PRICE])]
        )
        table[ERROR, active] = error
        unsettled = (error > tol[active]) | (level < 2)
        active, coarse, change = active[unsettled], fine[:, unsettled], change[unsettled]
        if not active.size:
            break
    return table


def in_slices(solve: Callable[[Indices], Array], columns: Indices, size: int) -> Array:
    """Bounds the memory and the time between two chances of Ctrl-C."""
    return np.hstack([solve(columns[k : k + size]) for k in range(0, columns.size, size)])
