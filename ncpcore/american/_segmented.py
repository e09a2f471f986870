"""One-factor options in general: cash dividends, term structures, local volatility, jumps, two boundaries.

Time is cut at every dividend and knot, so that each segment has constant parameters. The grid moves with
the spot's drift: log spot = centre(t) + sign * width * x, with sign 1 for a put and -1 for a call. A put is
valued in cash and a call in shares, discounted to today, so that both are bounded and exercised at low x.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ncpcore._native.marching import march_general
from ncpcore._types import Array, Indices
from ncpcore.american import _grid
from ncpcore.american._book import Book
from ncpcore.american._jumps import Jumps
from ncpcore.american._models import LocalVol, Merton
from ncpcore.american._refinement import extrapolate, in_slices

# Receives a time, the spots of one option's grid and its values there.
Recorder = Callable[[float, Array, Array], None]

SMALLEST_WIDTH, LARGEST_WIDTH = 1e-3, 25.0
# A grid need not reach further towards a spot of zero than this share of its top, less its own spread.
LOWEST_SHARE = 0.02
NODES_IN_A_SLICE = 200_000


@dataclass(frozen=True)
class _Segment:
    """Arrays are columns, with a row for each option."""

    start: float
    length: Array
    vol: Array
    drift: Array
    centre: Array  # at the start
    width: Array
    discount_rate: Array
    log_discount: Array  # at the start
    dividend: float  # paid at the start

    def time(self, fraction: Array | float) -> Array:
        """`fraction` runs backwards, from the segment's end."""
        return self.start + self.length * (1 - fraction)

    def centre_at(self, fraction: Array | float) -> Array:
        return self.centre + self.drift * self.length * (1 - fraction)

    def discount(self, fraction: Array | float) -> Array:
        return np.exp(self.log_discount - self.discount_rate * self.length * (1 - fraction))


def _exp(x: Array) -> Array:
    return np.exp(np.clip(x, -300, 300))


def _local_scale(book: Book, model: LocalVol) -> Array:
    """A volatility large enough to size the grid."""
    spot, times = book.spot[:, None, None], book.expiry[:, None, None] * np.linspace(0, 1, 5)[:, None]
    at_spot = model._at(spot, times).max(axis=1, keepdims=True)
    around = model._at(spot * _exp(at_spot * np.sqrt(times) * np.linspace(-2.5, 2.5, 7)), times)
    return np.sqrt((around**2).max(axis=2).mean(axis=1))


def _segments(book: Book, starts: Array, jumps: Jumps | None, more_reach: float) -> list[_Segment]:
    """In units of the strike."""
    sign, segments, spreads = book.sign, [], []
    variance = log_discount = np.zeros(len(book))
    local = _local_scale(book, book.model) if isinstance(book.model, LocalVol) else None
    for k, start in enumerate(starts.tolist()):
        length = (starts[k + 1] if k + 1 < starts.size else book.expiry) - start + np.zeros(len(book))
        rate, dividend_yield, vol = book.terms_at(start + length / 2)
        drift = rate - dividend_yield - sign * vol**2 / 2 - (jumps.compensation if jumps else 0)
        variance = variance + (vol if local is None else local) ** 2 * length
        spread = np.sqrt(variance) if local is None else np.sqrt(variance) + variance / (2 * _grid.HALF_WIDTH)
        spreads.append(
            np.clip(
                jumps.spread(variance, start + length) if jumps else spread, SMALLEST_WIDTH, LARGEST_WIDTH
            )
        )
        discount_rate = np.where(book.is_call, dividend_yield, rate)
        columns = (
            array[:, None] for array in (length, vol, drift, variance, variance, discount_rate, log_discount)
        )
        segments.append(_Segment(start, *columns, float(book.paid_at(start))))  # type: ignore[call-arg]
        log_discount = log_discount - discount_rate * length
    # The grid changes only at dividends, so segments between two of them take the widest spread.
    for k in range(len(segments) - 2, -1, -1):
        spreads[k] = spreads[k] if segments[k + 1].dividend else spreads[k + 1]
    return _placed(segments, [spread[:, None] + more_reach / _grid.HALF_WIDTH for spread in spreads], book)


def _placed(segments: list[_Segment], spreads: list[Array], book: Book) -> list[_Segment]:
    """Centres each grid on the median spot, and widens it by what the dividends so far add to the spread."""
    undisturbed = np.log(book.spot / book.strike)[:, None]
    placed: list[_Segment] = []
    paid = np.zeros(undisturbed.shape)  # as a share of the undisturbed median
    for segment, spread in zip(segments, spreads, strict=True):
        if placed and not segment.dividend:
            centre, width = placed[-1].centre_at(0.0), placed[-1].width
        elif not placed:
            centre, width = undisturbed, spread
        else:
            paid = paid + segment.dividend / book.strike[:, None] * _exp(-undisturbed)
            reach = _exp(_grid.HALF_WIDTH * spread)
            high = np.maximum(reach - paid, LOWEST_SHARE)
            middle = np.maximum(1 - paid, LOWEST_SHARE * np.minimum(high, 1))
            low = np.maximum(1 / reach - paid, np.minimum(1 / reach, LOWEST_SHARE) * middle)
            centre = undisturbed + np.log(middle)
            width = np.maximum(
                np.maximum(np.log(high / middle), np.log(middle / low)) / _grid.HALF_WIDTH, SMALLEST_WIDTH
            )
        placed.append(replace(segment, centre=centre, width=width))
        undisturbed = undisturbed + segment.drift * segment.length
    return placed


class _March:
    """Options with the same events before their expiries, on one level's grid."""

    def __init__(
        self, book: Book, starts: Array, level: int, record: Recorder | None, more_reach: float
    ) -> None:
        self.book, self.level, self.record, self.grid = book, level, record, _grid.grid(level)
        self.sign, self.is_call, self.strike = book.sign[:, None], book.is_call[:, None], book.strike[:, None]
        self.jumps = Jumps(book.model, bool(book.is_call[0])) if isinstance(book.model, Merton) else None
        self.segments = _segments(book, starts, self.jumps, more_reach)

    def spots(self, segment: _Segment, fraction: float) -> Array:
        return _exp(segment.centre_at(fraction) + self.sign * segment.width * self.grid.x)

    def obstacle(self, segment: _Segment, fraction: float) -> Array:
        return segment.discount(fraction) * (1 - self.spots(segment, fraction) ** self.sign)

    def payoff(self) -> Array:
        # A put is held through a dividend at the expiry; a call is exercised just before it.
        last = self.segments[-1]
        extra = np.where(self.is_call, 0, self.book.paid_at(self.book.expiry)[:, None] / self.strike)
        uncapped = self.obstacle(last, 0.0) + last.discount(0.0) * extra
        beyond = _grid.smoothed_maximum(uncapped - last.discount(0.0), 0 * uncapped) if extra.any() else 0
        return _grid.smoothed_maximum(uncapped, 0 * uncapped) - beyond

    def before_dividend(self, values: Array, later: _Segment, earlier: _Segment, worthless: Array) -> Array:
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

    def steps(self, segment: _Segment) -> int:
        count = max(2, math.ceil(_grid.COARSEST_STEPS / len(self.segments) ** 0.5))
        return (
            max(count, self.jumps.least_steps(float(segment.length.max())) if self.jumps else 0) << self.level
        )

    def through(self, segment: _Segment, values: Array) -> Array:
        grid, model = self.grid, self.book.model
        fractions, older = _grid.time_fractions(self.steps(segment)), values.copy()
        shape, level = _exp(segment.width * grid.x), segment.discount(fractions[1:])
        slope = level * _exp(self.sign * segment.centre_at(fractions[1:]))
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
        theta = (
            rate * price
            - (rate - dividend_yield) * book.spot * delta
            - vol**2 / 2 * book.spot * (book.spot * gamma)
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
