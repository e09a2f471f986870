"""One-factor options in general: cash dividends, term structures, local volatility, jumps, two boundaries.

Steps backwards through the segments of `_segments`, and carries the values across each dividend.
"""

import math
from collections.abc import Callable

import numpy as np

from ncpcore._native.marching import march_general
from ncpcore._support.types import Array, Indices
from ncpcore.american import _closed_forms, _grid
from ncpcore.american._book import Book
from ncpcore.american._jumps import Jumps
from ncpcore.american._models import LocalVol, Merton
from ncpcore.american._refinement import extrapolate, in_slices
from ncpcore.american._segments import Segment, plan_segments, safe_exp

# Receives a time, the spots of one option's grid and its values there.
Recorder = Callable[[float, Array, Array], None]

NODES_IN_A_SLICE = 200_000


class _March:
    """Options with the same events before their expiries, on one level's grid."""

    def __init__(
        self, book: Book, starts: Array, level: int, record: Recorder | None, more_reach: float
    ) -> None:
        self.book, self.level, self.record, self.grid = book, level, record, _grid.grid(level)
        self.sign, self.is_call, self.strike = book.sign[:, None], book.is_call[:, None], book.strike[:, None]
        self.jumps = Jumps(book.model, bool(book.is_call[0])) if isinstance(book.model, Merton) else None
        self.segments = plan_segments(book, starts, self.jumps, more_reach)

    def spots(self, segment: Segment, fraction: float) -> Array:
        return safe_exp(segment.centre_at(fraction) + self.sign * segment.width * self.grid.x)

    def obstacle(self, segment: Segment, fraction: float) -> Array:
        return segment.discount(fraction) * (1 - self.spots(segment, fraction) ** self.sign)

    def payoff(self) -> Array:
        # A put is held through a dividend at the expiry; a call is exercised just before it.
        last = self.segments[-1]
        extra = np.where(self.is_call, 0, self.book.paid_at(self.book.expiry)[:, None] / self.strike)
        uncapped = self.obstacle(last, 0.0) + last.discount(0.0) * extra
        beyond = _grid.smoothed_maximum(uncapped - last.discount(0.0), 0 * uncapped) if extra.any() else 0
        return _grid.smoothed_maximum(uncapped, 0 * uncapped) - beyond

    def before_dividend(self, values: Array, later: Segment, earlier: Segment, worthless: Array) -> Array:
        """`worthless` is the value at a spot of zero."""
        before = self.spots(earlier, 0.0)
        after = np.maximum(before - later.dividend / self.strike, 0)
        x = self.sign * (np.log(np.maximum(after, 1e-300)) - later.centre) / later.width
        held = _grid.interpolate(values, self.grid.position(x))
        lowest = self.spots(later, 1.0).min(axis=1, keepdims=True)
        held = worthless + (held - worthless) * np.minimum(after / lowest, 1)
        return _grid.smoothed_maximum(
            np.where(self.is_call, held * after / before, held), self.obstacle(earlier, 0.0)
        )

    def steps(self, segment: Segment) -> int:
        count = max(2, math.ceil(_grid.COARSEST_STEPS / len(self.segments) ** 0.5))
        return (
            max(count, self.jumps.least_steps(float(segment.length.max())) if self.jumps else 0) << self.level
        )

    def through(self, segment: Segment, values: Array) -> Array:
        grid, model = self.grid, self.book.model
        fractions, older = _grid.time_fractions(self.steps(segment)), values.copy()
        shape, level = safe_exp(segment.width * grid.x), segment.discount(fractions[1:])
        slope = level * safe_exp(self.sign * segment.centre_at(fractions[1:]))
        diffusion = segment.length * (segment.vol / segment.width) ** 2
        down, up, source = diffusion * grid.down, diffusion * grid.up, None
        if model is None and self.record is None:
            march_general(fractions, 0.0, down, up, shape, None, level, slope, values, older)
            return values
        weights = [w * shape**2 * segment.length for w in _grid.half_second_derivative(shape)]
        for j, fraction in enumerate(fractions[1:]):
            last_step = fractions[j] - fractions[j - 1] if j else 0.0
            if isinstance(model, LocalVol):
                variance = model._at(self.spots(segment, fraction) * self.strike, segment.time(fraction)) ** 2
                down, up = variance * weights[0], variance * weights[1]
            if self.jumps:  # explicit, from values extrapolated to the new time
                ahead = values + (values - older) * ((fraction - fractions[j]) / last_step if j else 0)
                source = segment.length * self.jumps.generator(ahead, segment.width.item() * grid.x)
            march_general(
                fractions[j : j + 2],
                last_step,
                down,
                up,
                shape,
                source,
                level[:, j].copy(),
                slope[:, j].copy(),
                values,
                older,
            )
            if self.record:
                spots = self.spots(segment, fraction)
                money = values / segment.discount(fraction) * np.where(self.is_call, spots, 1)
                self.record(segment.time(fraction).item(), (spots * self.strike)[0], (money * self.strike)[0])
        return values

    def results(self) -> Array:
        values, worthless = self.payoff(), np.zeros(self.sign.shape)
        for k, segment in reversed(list(enumerate(self.segments))):
            values = self.through(segment, values)
            worthless = np.where(
                self.is_call, 0, np.maximum.reduce([worthless, segment.discount(0.0), segment.discount(1.0)])
            )
            if k and segment.dividend:
                values = self.before_dividend(values, segment, self.segments[k - 1], worthless)
        book, middle, width = self.book, self.grid.x.size // 2, self.segments[0].width[:, 0]
        centre = values[:, middle - 1 : middle + 2] * np.where(self.is_call, 1, self.strike)
        price, delta, gamma = _grid.put_form_greeks(
            centre, width * self.grid.x[middle + 1], book.spot, book.is_call
        )
        rate, dividend_yield, vol = book.terms_at(0.0)
        if isinstance(book.model, LocalVol):
            vol = book.model._at(book.spot, np.zeros(1))
        theta = _closed_forms.theta(
            price, delta, gamma, spot=book.spot, rate=rate, dividend_yield=dividend_yield, vol=vol
        )
        unit = np.where(book.is_call, book.spot, book.strike)
        if self.jumps:
            gain = self.jumps.generator(values, width.item() * self.grid.x)[:, middle] * unit
            theta -= gain + self.jumps.compensation * (np.where(book.is_call, price, 0) - book.spot * delta)
        payoff = self.obstacle(self.segments[0], 1.0)[:, middle - 1 : middle + 2]
        doubt = _grid.boundary_doubt(values[:, middle - 1 : middle + 2], payoff) * unit
        return np.array([price, delta, gamma, theta, doubt])


def march(book: Book, level: int, record: Recorder | None = None, more_reach: float = 0.0) -> Array:
    """The table of results on one level. Spot, strike and expiry must be positive.

    `more_reach` widens the grid by that much in the logarithm of the spot.
    """
    table, events = np.empty((5, len(book))), book.events
    passed = np.searchsorted(events, book.expiry)
    # Each option has a jump matrix of its own.
    size = 1 if isinstance(book.model, Merton) else max(16, NODES_IN_A_SLICE // _grid.grid(level).x.size)
    for count in np.unique(passed):
        rows, starts = np.flatnonzero(passed == count), np.append(0.0, events[:count])

        def solve(part: Indices, starts: Array = starts) -> Array:
            return _March(book[part], starts, level, record, more_reach).results()

        table[:, rows] = in_slices(solve, rows, size)
    return table


def price_segmented(book: Book, tol: Array) -> Array:
    finest = _grid.FINEST_LEVEL - (2 if isinstance(book.model, Merton) else 1)
    return extrapolate(lambda level, columns: march(book[columns], level), tol, finest)
