"""Prices and Greeks by operator splitting: Heston's model, and any payoff or barrier in every model."""

from collections.abc import Iterator

import numpy as np

from ncpcore._native.marching import Greek
from ncpcore._support.types import Array
from ncpcore.american._book import Book
from ncpcore.american._refinement import DELTA, ERROR, GAMMA, PRICE, extrapolate
from ncpcore.american._splitting.family import HELD, POWERS, RHO, VANNA, VEGA, VOLGA, Family, families_of
from ncpcore.american._splitting.march import March

# As shares of an option's scale.
TIGHTEST_TOL = 1e-10
# Of `tol`. Far in the tails, grids can agree more closely than that by chance.
LEAST_ERROR = 0.02
# A spot or strike of zero is priced as this share of the other.
NEARLY_ZERO = 1e-7
# For the payoff's own delta and gamma, as a share of the spot.
SPOT_STEP = 1e-5


def _exercised(book: Book) -> Array:
    """The table of options that are exercised now."""
    table, barrier = np.zeros((POWERS.size, len(book))), book.barrier
    room = np.minimum(barrier.upper - book.spot, book.spot - barrier.lower) / 2
    step = np.minimum(SPOT_STEP * book.spot, room)
    below, table[PRICE], above = book.payoff_at(book.spot + step * np.array([[-1], [0], [1]]))
    rise, fall, step = above - table[PRICE], table[PRICE] - below, np.maximum(step, 1e-100)
    # Across a corner the two sides differ in earnest.
    is_smooth = np.abs(rise - fall) <= 1e-2 * np.abs(rise + fall) + 1e-8 * np.abs(table[PRICE])
    table[DELTA] = np.where(is_smooth | (np.abs(rise) < np.abs(fall)), rise, fall) / step
    table[DELTA] -= is_smooth * (rise - fall) / step / 2
    table[GAMMA] = (rise - fall) / step**2 * (is_smooth & (np.abs(rise - fall) > 1e-14 * book.scale))
    return table


def _refined(book: Book, tol: float | None, needs_rho: bool) -> Array:
    family, scale = Family(book), book.scale
    default = family.dynamics.default_tol(scale if book.payoff else book.strike)
    tols = np.maximum(default if tol is None else tol, TIGHTEST_TOL * scale)
    table = extrapolate(
        lambda level, rows: (
            family.solve_with_rho(level, rows) if needs_rho else family.solve(level, rows, tols[rows])
        ),
        tols,
        family.dynamics.finest_level,
        family.is_smooth,
    )
    table[ERROR] = np.maximum(table[ERROR], LEAST_ERROR * np.minimum(tols, default))
    if book.exercise_dates is None:
        exercised = _exercised(book)
        premiums = table[PRICE] - exercised[PRICE]
        is_exercised = (premiums < 0) | ((table[HELD] > 0.5) & (premiums <= tols))
        exercised[ERROR] = np.maximum(table[ERROR], premiums)
        table[:, is_exercised] = exercised[:, is_exercised]
    return table


@np.errstate(under="ignore")
def _after_todays_dividend(paid: Book, tol: float | None, needs_rho: bool) -> Array:
    table, is_out = np.zeros((POWERS.size, len(paid))), paid.barrier._is_hit(paid.spot)
    table[PRICE] = paid.barrier.rebate
    expired, live = np.flatnonzero(~is_out & (paid.expiry == 0)), np.flatnonzero(~is_out & (paid.expiry > 0))
    if expired.size:
        table[:, expired] = _exercised(paid[expired])
    book = paid.off_zero(NEARLY_ZERO)
    for rows in families_of(book[live]) if live.size else ():
        table[:, live[rows]] = _refined(book[live[rows]], tol, needs_rho)
    table[PRICE, live] += (table[DELTA] * (paid.spot - book.spot))[live]
    table[ERROR, live] += (book.strike - paid.strike)[live]
    return table


def _solve(book: Book, tol: float | None, needs_rho: bool) -> Array:
    paid, kept = book.after_todays_dividend(), book.kept_between(0.0, 0.0)
    table = _after_todays_dividend(paid, tol, needs_rho)
    table[[DELTA, VANNA]] *= kept
    table[GAMMA] *= kept**2
    is_alive = ~book.barrier._is_hit(book.spot)
    # An American option may be exercised ahead of that dividend, and a Bermudan one after it.
    if book.exercise_dates is None or 0 in book.exercise_dates:
        now = book if book.exercise_dates is None else paid
        if (rows := np.flatnonzero(is_alive & ~now.barrier._is_hit(now.spot))).size:
            exercised = _exercised(now[rows])
            exercised[DELTA] *= 1 if now is book else kept
            exercised[ERROR] = table[ERROR, rows]
            table[:, rows] = np.where(exercised[PRICE] > table[PRICE, rows], exercised, table[:, rows])
    table[:, ~is_alive] = 0
    table[PRICE, ~is_alive] = book.barrier.rebate
    return table


def price(book: Book, tol: float | None) -> Array:
    return _solve(book, tol, False)[: ERROR + 1]


def differentiate(book: Book, tol: float | None, greek: Greek) -> Array:
    return _solve(book, tol, True)[[VEGA, RHO] if greek == Greek.VEGA_AND_RHO else [VANNA, VOLGA]]


def record(option: Book, level: int) -> Iterator[tuple[float, Array, Array]]:
    """The time, the rising spots and the values after each step, backwards from the expiry."""
    family = Family(option.after_todays_dividend().off_zero(NEARLY_ZERO))
    march, money = March(family.claim, family.dynamics, family.stages, level), family.moneys.item()
    order = np.argsort(march.grid.nodes)
    for steps in march.run(1 / family.moneys, march.times.size):
        lines = steps.values[0] @ march.readers[0]
        for time, ratio, growth, values in zip(
            steps.times.tolist(), steps.ratios, steps.growths, lines, strict=True
        ):
            yield time, money * ratio * march.grid.nodes[order], money / growth * values[order]
