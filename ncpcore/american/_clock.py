"""Local volatility's variation in time, found before the march so that no step passes over an event.

The march runs on a clock: the variance near the spot, summed over time. An event then gets steps by its
variance, however short it is, and what the steps sample is only the variance relative to the clock's.
"""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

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

    def total(self, times: Any) -> Any:
        return np.interp(times, self.edges, self.totals)

    def pace(self, times: Array) -> Array:
        """The clock's variance."""
        return (WEIGHTS @ self._watch(times.ravel()) ** 2).reshape(times.shape) + LEAST_VARIANCE

    def far_vols(self, spots: Array, times: Array, stand_in: Array | float) -> Array:
        """Far out in the tails a surface need not be defined."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                vols = self.model._unchecked(spots, times)
        except (ArithmeticError, LookupError, RuntimeError, ValueError):
            vols = np.full(np.broadcast_shapes(spots.shape, times.shape), np.nan)
        return np.where((vols >= 0) & (vols < np.inf), np.minimum(vols, 1e50), stand_in)

    def vols_at(self, spots: Array, times: Array, inner: slice) -> Array:
        """By time and spot. Outside the `inner` spots, what is not defined counts as flat."""
        vols, times = np.empty(spots.shape), times[:, None]
        vols[:, inner] = self.model._at(spots[:, inner], times)
        for outer, nearest in ((slice(inner.start), inner.start), (slice(inner.stop, None), inner.stop - 1)):
            if vols[:, outer].size:
                vols[:, outer] = self.far_vols(spots[:, outer], times, vols[:, [nearest]])
        return vols

    def relative_variances(
        self, times: Array, middles: Array, offsets: Array, shift: float, outer: int
    ) -> Array:
        """Over the clock's, by time and node. A node's log spot over today's is a middle plus an offset.

        A step ends at its time, coming from later ones, so it takes the later side of a jump.
        """
        times = np.minimum(times + 4 * INSTANT, (times + self.edges[-1]) / 2)
        spots = self.spot * np.outer(np.exp(middles), np.exp(offsets))
        vols = self.vols_at(spots, times, slice(outer, offsets.size - outer))
        return np.maximum(vols + shift, 0) ** 2 / self.pace(times)[:, None]

    def restarts(self, expiry: float) -> Array:
        within = np.flatnonzero(self.jumps < expiry - 10 * INSTANT)
        return self.jumps[within[np.argsort(-self.jump_sizes[within], kind="stable")[:MOST_RESTARTS]]]

    def extents(self, expiries: Array, growth: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The grid's width and reach for each expiry. `growth` gives log(forward / spot)."""
        totals = self.total(expiries)[:, None, None]
        reached = totals * (np.arange(8)[:, None] + 0.5) / 8
        times = np.interp(reached, self.totals, self.edges)
        paces = self.pace(times)
        # The width holds the most volatile of the likely spots, and the median's drift from the forward.
        likely = self.spot * np.exp(np.minimum(np.sqrt(reached), 20) * np.linspace(-2.5, 2.5, 7))
        variances = np.mean(
            totals * self.model._at(likely, times).max(axis=2, keepdims=True) ** 2 / paces, axis=1
        )
        widths = np.maximum(np.sqrt(variances) + variances / 11, NARROWEST)[:, 0]
        # Lamperti's transform gives distances in local deviations.
        ladders = np.pad(np.geomspace(np.minimum(widths, 1) / 2, FURTHEST, 48, axis=1), ((0, 0), (1, 0)))
        reaches = np.zeros(expiries.size)
        for side in (-1, 1):
            vols = self.far_vols(
                self.spot * np.exp(growth(times) + side * ladders[:, None]), times, np.sqrt(paces)
            )
            deviations = np.sqrt(np.mean(totals * vols**2 / paces, axis=1)) + 1e-100
            distances = np.cumsum(
                np.diff(ladders) / np.maximum(deviations[:, :-1], deviations[:, 1:]), axis=1
            )
            # The drift of the logarithm carries the spot half its deviation further.
            is_far = distances >= FAR_DEVIATIONS + np.maximum.accumulate(deviations[:, 1:], axis=1) / 2
            reaches = np.maximum(reaches, np.where(is_far, ladders[:, 1:], FURTHEST).min(axis=1))
        return widths, reaches
