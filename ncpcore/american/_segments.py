"""An option's life in segments, each with its grid.

Time is cut at every dividend and knot, so that each segment has constant parameters. The grid moves with
the spot's drift: log spot = centre(t) + sign * width * x, with sign 1 for a put and -1 for a call. A put is
valued in cash and a call in shares, discounted to today, so that both are bounded and exercised at low x.
"""

from dataclasses import dataclass, replace

import numpy as np

from ncpcore._support.types import Array
from ncpcore.american import _grid
from ncpcore.american._book import Book
from ncpcore.american._jumps import Jumps
from ncpcore.american._models import LocalVol

SMALLEST_WIDTH, LARGEST_WIDTH = 1e-3, 25.0
# Where dividends can wipe out the spot, a grid stops at this share of its centre.
LOWEST_SHARE = 0.02


@dataclass(frozen=True)
class Segment:
    """Arrays are columns, with a row for each option."""

    start: float
    length: Array
    vol: Array
    drift: Array
    discount_rate: Array
    log_discount: Array  # at the start
    dividend: float  # paid at the start
    width: Array
    centre: Array  # at the start

    def time(self, fraction: Array | float) -> Array:
        """`fraction` runs backwards, from the segment's end."""
        return self.start + self.length * (1 - fraction)

    def centre_at(self, fraction: Array | float) -> Array:
        return self.centre + self.drift * self.length * (1 - fraction)

    def discount(self, fraction: Array | float) -> Array:
        return np.exp(self.log_discount - self.discount_rate * self.length * (1 - fraction))


def safe_exp(x: Array) -> Array:
    return np.exp(np.clip(x, -300, 300))


def _local_scale(book: Book, model: LocalVol) -> Array:
    """A volatility large enough to size the grid."""
    spot, times = book.spot[:, None, None], book.expiry[:, None, None] * np.linspace(0, 1, 5)[:, None]
    at_spot = model._at(spot, times).max(axis=1, keepdims=True)
    around = model._at(spot * safe_exp(at_spot * np.sqrt(times) * np.linspace(-2.5, 2.5, 7)), times)
    return np.sqrt((around**2).max(axis=2).mean(axis=1))


def plan_segments(book: Book, starts: Array, jumps: Jumps | None, more_reach: float) -> list[Segment]:
    """In units of the strike."""
    segments, variance, log_discount = [], np.zeros(len(book)), np.zeros(len(book))
    centre = np.log(book.spot / book.strike)
    local = _local_scale(book, book.model) if isinstance(book.model, LocalVol) else None
    for k, start in enumerate(starts.tolist()):
        length = (starts[k + 1] if k + 1 < starts.size else book.expiry) - start + np.zeros(len(book))
        rate, dividend_yield, vol = book.terms_at(start + length / 2)
        drift = rate - dividend_yield - book.sign * vol**2 / 2 - (jumps.compensation if jumps else 0)
        variance = variance + (vol if local is None else local) ** 2 * length
        spread = jumps.spread(variance, start + length) if jumps else np.sqrt(variance)
        # Under local volatility the grid follows the forward, from which the median drifts away.
        reach = more_reach + (0 if local is None else variance / 2)
        width = np.clip(spread + reach / _grid.HALF_WIDTH, SMALLEST_WIDTH, LARGEST_WIDTH)
        discount_rate = np.where(book.is_call, dividend_yield, rate)
        arrays = {"length": length, "vol": vol, "drift": drift, "width": width, "centre": centre}
        arrays |= {"discount_rate": discount_rate, "log_discount": log_discount}
        columns = {name: array[:, None] for name, array in arrays.items()}
        segments.append(Segment(start=start, dividend=float(book.paid_at(start)), **columns))
        centre, log_discount = centre + drift * length, log_discount - discount_rate * length
    # The grid changes only at dividends, so segments between two of them take the last one's width.
    for k in range(len(segments) - 2, -1, -1):
        if not segments[k + 1].dividend:
            segments[k] = replace(segments[k], width=segments[k + 1].width)
    return _after_dividends(segments, book.strike[:, None])


def _after_dividends(segments: list[Segment], strike: Array) -> list[Segment]:
    """Moves each grid to the median spot, and widens it by what the dividends so far add to the spread."""
    placed, paid = segments[:1], np.zeros(strike.shape)  # as a share of the median without dividends
    for segment in segments[1:]:
        centre, width = placed[-1].centre_at(0.0), placed[-1].width
        if segment.dividend:
            paid = paid + segment.dividend / strike * safe_exp(-segment.centre)
            reach = safe_exp(_grid.HALF_WIDTH * segment.width)
            high = np.maximum(reach - paid, LOWEST_SHARE)
            middle = np.maximum(1 - paid, LOWEST_SHARE * np.minimum(high, 1))
            low = np.maximum(1 / reach - paid, np.minimum(1 / reach, LOWEST_SHARE) * middle)
            centre = segment.centre + np.log(middle)
            width = np.maximum(
                np.log(np.maximum(high / middle, middle / low)) / _grid.HALF_WIDTH, SMALLEST_WIDTH
            )
        placed.append(replace(segment, centre=centre, width=width))
    return placed
