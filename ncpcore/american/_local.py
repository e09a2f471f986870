"""Local volatility's variation in time, found before the march so that no step passes over an event.

The march runs on a clock: the variance near the spot, summed over time. An event then gets steps by its
variance, however short it is, and what the steps sample is only the variance relative to the clock's.
"""

import math
import warnings
from collections.abc import Callable
from functools import cache

import numpy as np

from ncpcore._native.marching import CompiledBook
from ncpcore._support.types import Array
from ncpcore.american._models import LocalVol

HOUR = 1 / (365 * 24)
# The spots that are watched, in standard deviations from today's.
DEVIATIONS = np.linspace(-2.5, 2.5, 5)
WEIGHTS = np.exp(-(DEVIATIONS**2) / 4) / np.exp(-(DEVIATIONS**2) / 4).sum()
# The clock never stands still, so that it can divide.
LEAST_VARIANCE = 1e-10
# The steps start afresh at this many jumps at the most, the largest ones.
MOST_RESTARTS = 24
# Jumps are located to within this many years.
INSTANT = 1e-11
NARROWEST = 1e-5
# The grid ends this many local standard deviations out, but no further than where the spot is negligible.
FAR_DEVIATIONS, FURTHEST = 6.5, 19.0


@cache
def _probe_times() -> Array:
    """Hourly for three years, closer in the first days, and further apart later."""
    first_days = np.geomspace(1e-7, 48 * HOUR, 512, endpoint=False)
    hourly = HOUR * np.arange(48, 3 * 365 * 24)
    return np.concatenate([[0], first_days, hourly, np.geomspace(3, 100, 30_000)])


class VarianceClock:
    def __init__(self, model: LocalVol, spot: float, horizon: float) -> None:
        self.model, self.spot = model, max(spot, 1e-100)
        self.todays_vol = float(model._at(np.array([self.spot]), np.zeros(1))[0])
        probes = _probe_times()
        edges = np.append(probes[: max(np.searchsorted(probes, horizon), 1)], horizon)
        middles = (edges[:-1] + edges[1:]) / 2
        vols = self._watch(middles)
        self.jumps, self.jump_sizes = self._find_jumps(middles, vols)
        if self.jumps.size:
            edges = np.union1d(edges, self.jumps)
            vols = self._watch((edges[:-1] + edges[1:]) / 2)
        variances = WEIGHTS @ vols**2 + LEAST_VARIANCE
        self.edges, self.vols = edges, np.sqrt(variances)
        self.totals = np.append(0, np.cumsum(variances * np.diff(edges)))

    def _watch(self, times: Array) -> Array:
        """A row for each of DEVIATIONS."""
        reach = min(max(self.todays_vol, 0.05), 1.0) * np.sqrt(np.minimum(times, 100))
        return self.model._at(self.spot * np.exp(DEVIATIONS[:, None] * reach), times)

    def _find_jumps(self, times: Array, vols: Array) -> tuple[Array, Array]:
        """Bisects where the volatility changes far more than just before or just after."""
        changes = np.abs(np.diff(vols)).max(axis=0)
        around = np.pad(changes, 2, mode="reflect") if changes.size > 2 else np.zeros(changes.size + 4)
        calm = np.minimum(np.minimum(around[:-4], around[4:]), np.minimum(around[1:-3], around[3:-1]))
        cells = np.flatnonzero(changes > 4 * calm + 1e-4 * vols.max())
        if not cells.size:
            return np.empty(0), np.empty(0)
        early, late, before, after = times[cells], times[cells + 1], vols[:, cells], vols[:, cells + 1]
        for _ in range(math.ceil(math.log2(max((late - early).max() / INSTANT, 1)))):
            middle = (early + late) / 2
            own = self._watch(middle)
            is_later = np.abs(own - before).max(axis=0) < np.abs(after - own).max(axis=0)
            early, late = np.where(is_later, (middle, late), (early, middle))
            before, after = np.where(is_later, own, before), np.where(is_later, after, own)
        sizes = np.abs(after - before).max(axis=0)
        is_jump = sizes > changes[cells] / 10
        return late[is_jump], sizes[is_jump]

    def _far_vols(self, spots: Array, times: Array, nearer: Array) -> Array:
        """Far out in the tails a surface need not be defined, and then counts as flat."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                vols = self.model._unchecked(spots, times)
        except (ArithmeticError, LookupError, RuntimeError, ValueError):
            vols = np.full(spots.shape, np.nan)
        return np.where((vols >= 0) & (vols < np.inf), np.minimum(vols, 1e50), nearer)

    def relative_variances(self, spots: Array, times: Array, shift: float, outer: int = 0) -> Array:
        """A step ends at its time, coming from later ones, so it takes the later side of a jump."""
        times = np.minimum(times + 4 * INSTANT, (times + self.edges[-1]) / 2)
        vols = self.model._at(spots[:, outer : spots.shape[1] - outer], times[:, None])
        if outer:
            first = self._far_vols(spots[:, :outer], times[:, None], vols[:, :1])
            vols = np.hstack([first, vols, self._far_vols(spots[:, -outer:], times[:, None], vols[:, -1:])])
        if shift:
            vols = np.maximum(vols + shift, 0)
        clock = WEIGHTS @ self._watch(times) ** 2 + LEAST_VARIANCE
        return np.ascontiguousarray(vols * vols / clock[:, None])

    def _width(self, expiry: float) -> float:
        """Holds the most volatile of the likely spots, and the median's drift from the forward."""
        total = float(np.interp(expiry, self.edges, self.totals))
        reached = total * np.linspace(0, 1, 8, endpoint=False) + total / 16
        spots = self.spot * np.exp(np.minimum(np.sqrt(reached), 20)[:, None] * np.linspace(-2.5, 2.5, 7))
        relative = self.relative_variances(spots, np.interp(reached, self.totals, self.edges), 0.0)
        variance = total * float(relative.max(axis=1).mean())
        return max(math.sqrt(variance) + variance / 11, NARROWEST)

    def _reach(self, expiry: float, width: float, growth: Callable[[float], float]) -> float:
        """From the forward, in the logarithm. Lamperti's transform gives distances in local deviations."""
        total = float(np.interp(expiry, self.edges, self.totals))
        times = np.interp(total * (np.arange(8) + 0.5) / 8, self.totals, self.edges)
        forwards = self.spot * np.exp([growth(time) for time in times])[:, None]
        clock = np.sqrt(WEIGHTS @ self._watch(times) ** 2 + LEAST_VARIANCE)[:, None]
        ladder, reach = np.append(0, np.geomspace(min(width, 1) / 2, FURTHEST, 64)), 0.0
        for side in (-1, 1):
            vols = self._far_vols(forwards * np.exp(side * ladder), times[:, None], clock)
            deviations = np.sqrt(total * np.mean((vols / clock) ** 2, axis=0)) + 1e-100
            distances = np.cumsum(np.diff(ladder) / np.maximum(deviations[:-1], deviations[1:]))
            # The drift of the logarithm carries the spot half its deviation further.
            is_far = distances >= FAR_DEVIATIONS + np.maximum.accumulate(deviations[1:]) / 2
            reach = max(reach, ladder[1:][is_far].min(initial=FURTHEST))
        return reach

    def configure(self, compiled: CompiledBook, expiry: float, growth: Callable[[float], float]) -> None:
        """`growth` gives the logarithm of the forward price for a time, over the spot."""
        count = int(np.searchsorted(self.edges, expiry)) or 1
        compiled.set_vols(self.edges[1 : count + 1], self.vols[:count])
        within = np.flatnonzero(self.jumps < expiry - 10 * INSTANT)
        largest = within[np.argsort(-self.jump_sizes[within], kind="stable")[:MOST_RESTARTS]]
        width, restarts = self._width(expiry), self.jumps[largest].tolist()
        reach = self._reach(expiry, width, growth)
        compiled.set_local_variance(self.relative_variances, self.todays_vol, restarts, reach)
        compiled.widen(width)
