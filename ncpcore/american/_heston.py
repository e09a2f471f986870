"""Prices and Greeks under Heston's model.

Options that differ only in their spots and strikes share one march. With dividends, each strike sees them at
another size; three sizes are marched, and the others interpolated where that is within the tolerance.
"""

import math

import numpy as np

from ncpcore._support.types import Array
from ncpcore.american._book import SAME_TIME, Book
from ncpcore.american._heston_grid import first_derivative, half_second_derivative, interpolate
from ncpcore.american._heston_march import HestonMarch, State
from ncpcore.american._refinement import DELTA, ERROR, GAMMA, PRICE, Greek, extrapolate

FINEST_LEVEL = 4
RATE_STEP = 1e-6
# As shares of the strike.
DEFAULT_TOL, TIGHTEST_TOL = 5e-5, 1e-10
# A spot or strike of zero is priced as this share of the other.
NEARLY_ZERO = 1e-7
# Bounds the memory.
MARCHED_TOGETHER = 10
# Of the strikes that one parabola spans.
WIDEST_RATIO = 2.0
# A parabola's error beside its bend; it is more where the premium is below a share of the strike.
NEXT_TERM, NEXT_TERM_NEAR_BOUNDARY, NEAR_BOUNDARY = 0.25, 0.8, 0.03
# Further rows of a table. HELD passes from 0 to 1 across the exercise boundary.
HELD, VEGA, VANNA, VOLGA = range(ERROR + 1, ERROR + 5)
# The power of the strike in each row's unit.
POWERS = np.array([1, 0, -1, 1, 1, 0, 1, 0, 1])[:, None]


def _read(march: HestonMarch, state: State, moneyness: Array) -> Array:
    """The table for a strike of 1."""
    grid, (growth, ratio) = march.grid, march.factors(0.0)
    s, forwards = grid.spots, moneyness / ratio
    values, force = (array.reshape(march.splitting.shape) / growth for array in state)
    change = march.splitting.generator(values.ravel()).reshape(values.shape) + force
    lines = grid.variance_weights() @ values
    where = np.broadcast_to(forwards, (3, forwards.size))
    price, by_variance, twice_by_variance = grid.sample(lines, where)
    slope, slope_by_variance, _ = interpolate(lines @ first_derivative(s).T, grid.position(where))
    curvature = 2 * interpolate(half_second_derivative(s) @ lines[0], grid.position(forwards))
    rate, dividend_yield, _ = (term.item() for term in march.option.terms_at(0.0))
    drift = (rate - dividend_yield) * forwards * slope
    theta = rate * price - drift - grid.sample(grid.at_first_variance(change), forwards)

    # Where the option is exercised, the force makes up for all that waiting would lose.
    loss = march.sign * (rate - dividend_yield * ratio * s)
    shares = np.clip(np.divide(force, loss, out=np.zeros(force.shape), where=loss > 1e-6), 0, 1)
    held = np.interp(forwards, s, grid.between_variances(shares), left=0, right=0)

    vol = math.sqrt(grid.model.v0)
    vega, vanna = 2 * vol * by_variance, 2 * vol * slope_by_variance / ratio
    volga = 2 * by_variance + 4 * vol**2 * twice_by_variance
    return np.array([price, slope / ratio, curvature / ratio**2, theta, 0 * price, held, vega, vanna, volga])


def _march_each_strike(book: Book, level: int, rate_shift: float) -> Array:
    table, same_strikes = np.empty((POWERS.size, len(book))), book.groups(book.strike)
    for start in range(0, len(same_strikes), MARCHED_TOGETHER):
        some = same_strikes[start : start + MARCHED_TOGETHER]
        march = HestonMarch(book[:1], 1 / book.strike[[rows[0] for rows in some]], level, rate_shift)
        for rows, state in zip(some, march.run(), strict=True):
            table[:, rows] = _read(march, state, book.spot[rows] / book.strike[rows])
    return table


def _interpolate_strikes(book: Book, level: int) -> Array:
    """By a parabola in the size of the dividends, at each option's own moneyness."""
    units = 1 / book.strike
    march = HestonMarch(book[:1], np.linspace(units.min(), units.max(), 3), level)
    low, middle, high = (_read(march, state, book.spot * units) for state in march.run())
    place, bend = 2 * (units - units.min()) / np.ptp(units) - 1, (low + high) / 2 - middle
    table = middle + place * (high - low) / 2 + place**2 * bend
    is_near_boundary = np.minimum(low, high)[PRICE] - book.sign * (1 - book.spot * units) < NEAR_BOUNDARY
    is_near_boundary &= np.maximum(low, high)[HELD].any()
    table[ERROR] = np.where(is_near_boundary, NEXT_TERM_NEAR_BOUNDARY, NEXT_TERM) * np.abs(
        bend[PRICE] * place * (1 - place**2)
    )
    return table


def _share_marches(book: Book, level: int, allowed: Array) -> Array:
    if np.unique(book.strike).size <= 3:
        return _march_each_strike(book, level, 0.0)
    table = _interpolate_strikes(book, level)
    # Near the exercise boundary. A smaller error than allowed would still spoil the extrapolation.
    doubtful = table[ERROR] > allowed / 3
    table[:, doubtful] = _march_each_strike(book[doubtful], level, 0.0)
    return table


def _solve_contract(book: Book, level: int, allowed: Array, rate_shift: float) -> Array:
    """For options that differ only in their spots and strikes. Interpolation may cost the `allowed` error."""
    if not book.paid_between(0.0, book.expiry[0] * (1 + SAME_TIME)):
        march = HestonMarch(book[:1], np.ones(1), level, rate_shift)
        return _read(march, march.run()[0], book.spot / book.strike)
    if not allowed.any():
        return _march_each_strike(book, level, rate_shift)
    table = np.empty((POWERS.size, len(book)))
    for rows in book.groups(np.floor(np.log(book.strike / book.strike.min()) / math.log(WIDEST_RATIO))):
        table[:, rows] = _share_marches(book[rows], level, allowed[rows] / book.strike[rows])
    return table


@np.errstate(under="ignore")
def _solve(book: Book, level: int, allowed: Array | None = None, rate_shift: float = 0.0) -> Array:
    table = np.empty((POWERS.size, len(book)))
    allowed = np.zeros(len(book)) if allowed is None else allowed
    for rows in book.groups(book.is_call, book.expiry, book.rate, book.dividend_yield):
        table[:, rows] = _solve_contract(book[rows], level, allowed[rows], rate_shift)
    return table * book.strike**POWERS


def price(whole: Book, tol: float | None) -> Array:
    paid = whole.after_todays_dividend()
    book = paid.off_zero(NEARLY_ZERO)
    wanted = DEFAULT_TOL * book.strike if tol is None else tol
    tols = np.maximum(wanted, TIGHTEST_TOL * np.maximum(book.spot, book.strike))
    table = extrapolate(
        lambda level, columns: _solve(book[columns], level, tols[columns]), tols, FINEST_LEVEL
    )
    table[PRICE] += table[DELTA] * (paid.spot - book.spot)
    table[ERROR] += book.strike - paid.strike
    kept = whole.kept_between(0.0, 0.0)
    table[DELTA] *= kept
    table[GAMMA] *= kept**2
    is_exercised = (table[HELD] > 0.5) & (np.abs(table[PRICE] - paid.intrinsic) <= tols)
    table[PRICE, is_exercised] = paid.intrinsic[is_exercised]
    return table[: ERROR + 1]


def differentiate(whole: Book, tol: float | None, greek: Greek) -> Array:
    book = whole.after_todays_dividend().off_zero(NEARLY_ZERO)
    is_tight = tol is not None and len(book) and tol < DEFAULT_TOL * book.strike.min() / 4
    level = 3 if is_tight else 2
    if greek == Greek.VANNA_AND_VOLGA:
        return _solve(book, level)[[VANNA, VOLGA]] * [[whole.kept_between(0.0, 0.0)], [1]]

    def slopes(own_level: int) -> Array:
        table, moved = _solve(book, own_level), _solve(book, own_level, rate_shift=RATE_STEP)
        return np.array([table[VEGA], (moved[PRICE] - table[PRICE]) / RATE_STEP])

    return (4 * slopes(level) - slopes(level - 1)) / 3
