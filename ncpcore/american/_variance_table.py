"""A local volatility, sampled once for all the marches of a book."""

from collections.abc import Callable

import numpy as np

from ncpcore._native.marching import sample_table
from ncpcore._support.types import Array, Indices
from ncpcore.american._clock import FURTHEST, INSTANT, VarianceClock

FIRST_COLUMNS, FIRST_ROWS = 128, 32
# Every other row of a piece must still carry a cubic.
LEAST_ROWS = 6
MOST_PIECES = 200
# A spot's weight in a price falls by this rate for each standard deviation. Beyond the second number of
# them, the volatility need not be defined.
DECAY, DEFINED = 1.5, 8.0
# The error on every other node is at least so many times that on all, where the slope may jump.
GAIN = 4


def _cubic_weights(places: Array, first: Indices, last: Indices) -> tuple[Indices, Array]:
    """For even nodes at whole `places`, of which those from `first` to `last` may be used."""
    starts = np.clip(places.astype(np.intp) - 1, first, last - 3)
    a, b, c, d = places - starts - np.arange(4)[:, None]
    return starts, np.column_stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])


class VarianceTable:
    """The variance over the clock's. Columns are even in asinh(log spot), and rows in the clock's cube root.

    Where the volatility jumps in time, a new piece of rows starts.
    """

    def __init__(self, clock: VarianceClock, expiries: Array) -> None:
        self.clock, self.expiries = clock, expiries
        jumps = clock.jumps if clock.jumps.size < MOST_PIECES else np.empty(0)
        self.ends = np.array([0, *jumps[jumps < clock.edges[-1] - 10 * INSTANT], clock.edges[-1]])
        self.roots = np.cbrt(clock.total(self.ends))
        halves = np.ceil(FIRST_ROWS / 2 * np.diff(self.roots) / self.roots[-1])
        self.counts = np.maximum(2 * halves, LEAST_ROWS).astype(np.intp)
        self.unit, self.cells = np.sqrt(clock.total(expiries.min())), FIRST_COLUMNS
        self._place_nodes()
        self.vols = self._vols(self.times, self.logs)
        self._by_shift: dict[float, Array] = {}
        self._last_key, self._last_samples = np.empty(0), np.empty((0, 0))

    def _place_nodes(self) -> None:
        self.logs = self.unit * np.sinh(np.linspace(-1, 1, self.cells + 1) * np.arcsinh(FURTHEST / self.unit))
        self.firsts = np.append(0, np.cumsum(self.counts + 1))
        self.piece = piece = np.repeat(np.arange(self.counts.size), self.counts + 1)
        self.place = np.arange(piece.size) - self.firsts[piece]
        self.totals = (self.roots[piece] + self.place / self.counts[piece] * np.diff(self.roots)[piece]) ** 3
        times = np.interp(self.totals, self.clock.totals, self.clock.edges)
        self.times = np.clip(times, self.ends[piece] + 4 * INSTANT, self.ends[piece + 1] - 4 * INSTANT)
        self.paces = self.clock.pace(self.times)[:, None]

    def _vols(self, times: Array, logs: Array) -> Array:
        return self.clock.far_vols(self.clock.spot * np.exp(logs), times[:, None], np.nan)

    def _halve(self, axis: int) -> None:
        old = self.vols
        self.counts, self.cells = self.counts << (axis == 0), self.cells << axis
        self._place_nodes()
        self.vols = np.empty((self.times.size, self.logs.size))
        if axis:
            self.vols[:, ::2], self.vols[:, 1::2] = old, self._vols(self.times, self.logs[1::2])
        else:
            is_new = self.place % 2 == 1
            self.vols[~is_new], self.vols[is_new] = old, self._vols(self.times[is_new], self.logs)

    def variances(self, shift: float) -> Array:
        return np.where(np.isnan(self.vols), 1, np.maximum(self.vols + shift, 0) ** 2 / self.paces)

    def _errors(self, growth: Callable[[Array], Array]) -> Array:
        """What interpolation between rows, and between columns, may cost a price; by expiry, for a unit spot.

        Every other node is predicted from the rest. The misses are averaged over where the spot may be, and
        summed over the clock.
        """
        deviations = (
            np.abs(self.logs) / (np.sqrt(self.totals) + np.abs(growth(self.times)) + self.unit / 8)[:, None]
        )
        if np.isnan(self.vols[deviations < DEFINED]).any():
            return np.full((2, self.expiries.size), np.inf)
        weights = np.exp(-DECAY * np.minimum(deviations, 200)) * np.gradient(self.logs)
        weights /= weights.sum(axis=1, keepdims=True)
        table, odd = self.variances(0.0), np.flatnonzero(self.place % 2)
        starts, shares = _cubic_weights(self.place[odd] / 2, 0 * odd, self.counts[self.piece[odd]] // 2)
        rows = (odd - self.place[odd] + 2 * starts)[:, None] + 2 * np.arange(4)
        in_time = np.sum(
            weights[odd] * np.abs(np.einsum("rk,rkc->rc", shares, table[rows]) - table[odd]), axis=1
        )
        alone, logs = np.tile([1.0, 0, 0, 0], (odd.size, 1)), self.logs
        even = np.pad(table[odd, ::2], ((0, 3), (0, 0)))
        guesses = sample_table(
            logs[::2].copy(), even, np.arange(odd.size), alone, 0 * in_time, logs[1::2].copy()
        )
        in_spot = np.sum(2 * weights[odd, 1::2] * np.abs(guesses - table[odd, 1::2]), axis=1)
        sums = np.cumsum([in_time, in_spot] * (self.totals[odd + 1] - self.totals[odd - 1]), axis=1)
        totals = self.clock.total(self.expiries)
        # Vega is at most 0.4 sqrt(expiry), and the volatility's error is half that of the variance.
        by_expiry = [np.interp(totals, np.append(0, self.totals[odd + 1]), np.append(0, own)) for own in sums]
        return 0.2 * np.array(by_expiry) / np.sqrt(totals) / GAIN

    def refine(self, allowed: float, most_samples: float, growth: Callable[[Array], Array]) -> float:
        """Returns what the table may cost a price. That exceeds `allowed` if the samples do not suffice."""
        while True:
            errors = self.clock.spot * self._errors(growth)
            error = float(errors.sum(axis=0).max())
            if not allowed < error < np.inf or 2 * self.vols.size > most_samples:
                return error
            self._halve(int(np.argmax(errors.max(axis=1))))

    def relative_variances(
        self, times: Array, middles: Array, offsets: Array, shift: float, outer: int
    ) -> Array:
        """As `VarianceClock`'s."""
        # The calls of an expiry follow its puts, on the mirrored grid.
        key = np.concatenate([times, middles, [shift]])
        if np.array_equal(self._last_key, np.append(key, offsets[::-1])):
            return self._last_samples[:, ::-1].copy()
        if shift not in self._by_shift:
            self._by_shift[shift] = self.variances(shift)
        piece = np.minimum(np.searchsorted(self.ends, times + 4 * INSTANT), self.counts.size) - 1
        shares = (np.cbrt(self.clock.total(times)) - self.roots[piece]) / np.diff(self.roots)[piece]
        first = self.firsts[piece]
        places = first + np.clip(shares, 0, 1) * self.counts[piece]
        rows, weights = _cubic_weights(places, first, first + self.counts[piece])
        samples = sample_table(self.logs, self._by_shift[shift], rows, weights, middles, offsets)
        self._last_key, self._last_samples = np.append(key, offsets), samples
        return samples
