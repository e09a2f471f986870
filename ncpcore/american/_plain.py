"""Black-Scholes options with constant parameters and no cash dividends: the fast path for books.

In x = (log spot - drift t) / (vol sqrt(T)) every such option solves the same heat equation, with the
spot on the middle node. Only the obstacle differs, so a whole book shares one factorisation a step.
"""

import numpy as np

from ncpcore._native.marching import march_plain
from ncpcore._support.types import Array, Indices
from ncpcore.american import _closed_forms, _grid, _segmented
from ncpcore.american._book import Book
from ncpcore.american._closed_forms import Puts
from ncpcore.american._refinement import DELTA, ERROR, GAMMA, PRICE, THETA, extrapolate, in_slices

# Below this deviation of the log spot, differences on a grid are mostly rounding.
NEARLY_CERTAIN = 1e-5
# A formula replaces the grid where it is provably within this share of the tolerance.
FORMULA_SHARE = 1e-3
# Past this deviation the grid's exponentials overflow; the option is then as good as perpetual.
LARGEST_DEVIATION = 25.0
NODE_STEPS_BETWEEN_CHECKS = 4e8


def _as_puts(book: Book) -> Puts:
    rate, dividend_yield, vol = book.terms_at(0.0)
    spot, strike = np.where(book.is_call, (book.strike, book.spot), (book.spot, book.strike))
    rate, dividend_yield = np.where(book.is_call, (dividend_yield, rate), (rate, dividend_yield))
    return Puts(spot, strike, book.expiry, rate, dividend_yield, vol)


def _march(puts: Puts, level: int, columns: Indices) -> Array:
    grid, times = _grid.grid(level), _grid.time_fractions(_grid.COARSEST_STEPS << level)

    def solve(part: Indices) -> Array:
        p = puts.take(part)
        deviation = p.vol * np.sqrt(p.expiry)
        parameters = np.column_stack(
            [p.spot / p.strike, p.rate * p.expiry, p.dividend_yield * p.expiry + deviation**2 / 2, deviation]
        )
        centre = march_plain(times, grid.x, grid.down, grid.up, parameters) * p.strike[:, None]
        step = deviation * grid.x[grid.x.size // 2 + 1]
        payoff = p.strike[:, None] - p.spot[:, None] * np.exp(step[:, None] * [-1, 0, 1])
        greeks = _grid.put_form_greeks(centre, step, p.spot, np.False_)
        return np.vstack([greeks, np.zeros(part.size), _grid.boundary_doubt(centre, payoff)])

    return in_slices(
        solve, columns, 64 * max(1, int(NODE_STEPS_BETWEEN_CHECKS / (64 * grid.x.size * times.size)))
    )


def price_plain(book: Book, tol: Array) -> Array:
    p = _as_puts(book)
    deviation, table = p.vol * np.sqrt(p.expiry), np.zeros((5, len(book)))
    floor, (lasting, gap) = _closed_forms.best_fixed_date(p), _closed_forms.perpetual(p)
    ceiling = p.strike * np.exp(np.maximum(-p.rate, 0) * p.expiry)
    doubt = np.minimum(_closed_forms.premium_bound(p), ceiling - floor[PRICE])
    doubt = np.where((p.spot == 0) | (p.strike == 0), 0, np.minimum(doubt, 2 * ceiling * deviation))
    table[:THETA], table[ERROR] = np.where(gap < doubt, lasting, floor), np.minimum(gap, doubt)
    needs_grid = (
        (table[ERROR] > FORMULA_SHARE * tol) & (deviation > NEARLY_CERTAIN) & (deviation < LARGEST_DEVIATION)
    )
    two_sided = needs_grid & (p.rate < 0)
    rows = np.flatnonzero(needs_grid & ~two_sided)
    if rows.size:
        some = p.take(rows)
        table[:, rows] = extrapolate(
            lambda level, columns: _march(some, level, columns),
            tol[rows],
            _grid.FINEST_LEVEL,
            floor[PRICE, rows],
        )
    if two_sided.any():
        some = p.take(two_sided)
        puts = Book(np.zeros(some.spot.size, bool), *some, np.empty((0, 2)), None)
        table[:, two_sided] = _segmented.price_segmented(puts, tol[two_sided])
    table[:THETA] = np.where(table[PRICE] < floor[PRICE], floor, table[:THETA])
    price, delta, gamma = table[:THETA].copy()
    table[THETA] = _closed_forms.theta(
        price, delta, gamma, spot=p.spot, rate=p.rate, dividend_yield=p.dividend_yield, vol=p.vol
    )
    # A price is homogeneous in spot and strike, which turns the put's derivatives into the call's.
    ratio = np.where(p.strike > 0, p.spot / p.strike, 0)
    call_delta = np.where(p.strike > 0, price / p.strike - ratio * delta, 0)
    table[DELTA], table[GAMMA] = np.where(book.is_call, (call_delta, ratio * (ratio * gamma)), (delta, gamma))
    return table
