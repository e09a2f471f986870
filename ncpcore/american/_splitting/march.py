"""From the expiry back to today on one level's grid: the steps, and the events between them.

Values are in money at the expiry, so nothing is discounted on the way.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ncpcore._native import splitting
from ncpcore._support.types import Array
from ncpcore.american._book import SAME_TIME, integral
from ncpcore.american._differences import neighbour_weights
from ncpcore.american._models import Curve
from ncpcore.american._splitting.claims import Claim
from ncpcore.american._splitting.dynamics import Dynamics

IMPLICIT_SHARE = 1 / 3
# Theta is read from the last three steps, as far as there are so many.
LEAST_STEPS, READ_STEPS = 2, 3
# Ahead of a dividend, a put's exercise region can open within the last few steps to today. So that stage has
# more steps, and they shorten towards today.
MORE_TO_TODAY, CLUSTERING = 2, 0.8
# Where a rate or a yield steps so far, the best time to exercise may be just there.
LARGE_STEP = 0.005
# The jumps are explicit, which is stable for up to about one in two steps.
STEPS_A_JUMP = 4


class Stage(NamedTuple):
    """Steps without an event, back from `end` to `start`. They grow with the root of the time from `kink`."""

    end: float
    start: float
    kink: float  # the last time at which the values had one
    steps: int  # on the coarsest level
    paid: float  # at its end, as is the chance to exercise
    kept: float
    allows_exercise: bool


class Steps(NamedTuple):
    """After each of some steps. A node times `ratios` is a spot, and a value over `growths` is its worth."""

    times: Array
    ratios: Array
    growths: Array
    values: Array  # by claim, step, node and line


def _stage_ends(claim: Claim, dynamics: Dynamics, stops: Array) -> list[float]:
    """Backwards from the expiry to today."""
    option, expiry = claim.option, claim.option.expiry.item()
    events = [option.dividends[:, 0], dynamics.knots, stops]
    curves = [term for term in (option.rate, option.dividend_yield) if isinstance(term, Curve)]
    if option.exercise_dates is not None:
        events.append(option.exercise_dates)
    if not claim.follows_forward:
        events += [curve._knots_before(expiry) for curve in curves]
    elif option.exercise_dates is None:
        events += [curve.times[:-1][np.abs(np.diff(curve.values)) > LARGE_STEP] for curve in curves]
    ends, gap = [expiry], SAME_TIME * expiry
    for time in np.sort(np.concatenate(events))[::-1].tolist():
        if gap < time < ends[-1] - gap:
            ends.append(time)
    return [*ends, 0.0]


def list_stages(claim: Claim, dynamics: Dynamics, stops: Array) -> list[Stage]:
    """A stage also ends at each of the `stops`, where a shorter option starts. There is then no event."""
    option, ends, stages = claim.option, _stage_ends(claim, dynamics, stops), []
    dates, kink = np.empty(0) if option.exercise_dates is None else option.exercise_dates, ends[0]
    for end, start in itertools.pairwise(ends):
        is_date, (paid, kept) = bool((abs(dates - end) <= SAME_TIME * ends[0]).any()), option.paid_at(end)
        if is_date or (claim.dividends_leave_kinks and (paid > 0 or kept < 1)):
            kink = end
        first, last = dynamics.roots_since(kink, end, start)
        if stops.size:
            share = 1 - first / last
        elif start == 0 and kink > end:
            share = MORE_TO_TODAY * math.sqrt(last**2 - first**2)
        else:
            share = last - first
        steps = max(dynamics.steps * share, STEPS_A_JUMP * dynamics.intensity * (end - start), LEAST_STEPS)
        stages.append(Stage(end, start, kink, math.ceil(steps - 1e-9), paid, kept, is_date))
    return stages


class March:
    """`rate_shift` moves the rate and leaves the grid alone."""

    def __init__(
        self, claim: Claim, dynamics: Dynamics, stages: list[Stage], level: int, rate_shift: float = 0.0
    ) -> None:
        self.claim, self.dynamics, self.stages, self.option = claim, dynamics, stages, claim.option
        self.grid = claim.grid(level)
        self.is_american = self.option.exercise_dates is None
        self.jumps, knocks = dynamics.jumps(self.grid.nodes, claim.has_barriers)
        self.nodes = self._describe_nodes(knocks)
        self.firsts = np.cumsum([0, *(stage.steps << level for stage in stages)])
        self.times = np.concatenate([[stages[0].end], *(self._times(stage, level) for stage in stages)])
        self._describe_steps(rate_shift)
        self.lines, self.readers = dynamics.lines(level, self.steps[:, 0].max())

    def _describe_nodes(self, knocks: Array) -> Array:
        """The table of SplitNode."""
        spots = self.grid.nodes
        weights, central = neighbour_weights(spots / spots[0]), np.zeros(spots.size)
        weights *= spots / spots[0]
        weights[:2] *= spots / spots[0]
        central[1:-1] = 1 / np.log(spots[2:] / spots[:-2])
        return np.column_stack(
            [spots, np.maximum(self.grid.left, self.grid.right), *weights, central, knocks]
        )

    def _times(self, stage: Stage, level: int) -> Array:
        share, dynamics = np.arange(1, (stage.steps << level) + 1) / (stage.steps << level), self.dynamics
        if stage.start == 0 and stage is not self.stages[0]:
            share *= 1 + CLUSTERING * (1 - share)
        first, last = dynamics.roots_since(stage.kink, stage.end, stage.start)
        paces = np.interp(stage.kink, dynamics.times, dynamics.pace) - (first + share * (last - first)) ** 2
        times = np.interp(paces, dynamics.pace, dynamics.times)
        times[-1] = stage.start
        return times

    def _describe_steps(self, rate_shift: float) -> None:
        """The table of SplitStep; and the growths and ratios at `times`, after any dividend there."""
        option, times, table = self.option, self.times, np.zeros((8, self.times.size - 1))
        rates, yields = (
            integral(option.rate, times) + rate_shift * times,
            integral(option.dividend_yield, times),
        )
        lengths, carries = np.maximum(times[:-1] - times[1:], 1e-100), rates - yields
        self.growths, self.ratios = np.exp(rates[0] - rates), np.ones(times.size)
        table[0], table[1] = lengths, IMPLICIT_SHARE
        for stage, first in zip(self.stages, self.firsts.tolist(), strict=False):
            if stage.kink == stage.end:
                table[1, first] = 1
            if self.claim.follows_forward and stage.kept < 1:
                self.ratios[first + 1 :] /= stage.kept
        if self.claim.follows_forward:
            self.ratios *= np.exp(carries - carries[0])
        else:
            table[2] = (carries[:-1] - carries[1:]) / lengths - self.dynamics.compensation
            rebate, ends = option.barrier.rebate, self.grid.left[[0, -1]]
            # The holder of an American option exercises just before it is knocked out.
            ends = np.maximum(ends, rebate) if self.is_american else np.full(2, rebate)
            table[7] = rebate * (self.growths[:-1] + self.growths[1:]) / 2
            table[5:7] = ends[:, None] * self.growths[1:]
        table[3], table[4] = self.growths[1:], self.grid.slope * (self.growths * self.ratios)[1:]
        table[5:7][~self.claim.has_barriers] = np.nan
        self.steps = np.ascontiguousarray(table.T)

    def payoffs(self, ratio: float, growth: float) -> tuple[Array, Array]:
        """From the left and the right."""
        by_spot = self.grid.slope * ratio * self.grid.nodes
        return growth * (self.grid.left - by_spot), growth * (self.grid.right - by_spot)

    def _undo_event(self, values: Array, stage: Stage, first: int, units: Array) -> Array:
        """An exercise date comes after its dividend; an American option may be exercised before it too."""
        nodes, ratio, growth = self.grid.nodes, self.ratios[first], self.growths[first]
        if stage.allows_exercise:
            splitting.exercise(values, nodes, *self.payoffs(ratio, growth))
        if not (stage.paid or stage.kept < 1):
            return values
        if stage.paid and len(values) < units.size:
            values = np.repeat(values, units.size, axis=0)
        kept = 1 if self.claim.follows_forward else stage.kept
        targets = kept * nodes - stage.paid / ratio * units[: len(values), None]
        splitting.resample(values, nodes, np.maximum(targets, nodes[0] * self.claim.has_barriers[0]))
        left, right = self.payoffs(ratio * kept / stage.kept, growth)
        if self.is_american:
            splitting.exercise(values, nodes, left, right)
        if self.claim.has_barriers[0]:
            knocked = np.maximum(growth * self.option.barrier.rebate, left if self.is_american else -np.inf)
            # The share of each node's cell from which the dividend carries the spot over the barrier.
            shares = np.clip(0.5 + (nodes[0] - targets[0]) / np.gradient(targets[0]), 0, 1)
            values += shares[:, None] * (np.reshape(knocked, (-1, 1)) - values)
        return values

    def run(self, units: Array, kept_steps: int = READ_STEPS) -> Iterator[Steps]:
        """The last steps of each stage, for claims to which one of the dividends' money is worth `units`.

        There is a single claim until they meet a dividend.
        """
        paid, kept = self.stages[0].paid, self.stages[0].kept
        final = self.claim.at_expiry(self.grid, paid * units if paid else np.zeros(1), kept)
        values = np.repeat(final[:, :, None], len(self.lines), axis=2)
        for stage, (first, end) in zip(self.stages, itertools.pairwise(self.firsts.tolist()), strict=True):
            if first:
                values = self._undo_event(values, stage, first, units)
            times = self.times[first : end + 1]
            vols = None if self.claim.follows_forward else self.dynamics.vols(times, self.grid.nodes)
            history = splitting.advance(
                values,
                self.nodes,
                self.lines,
                self.steps[first:end],
                vols,
                self.jumps,
                self.claim.exercise,
                kept_steps,
            )
            rows = slice(end + 1 - history.shape[1], end + 1)
            yield Steps(self.times[rows], self.ratios[rows], self.growths[rows], history)
            values = history[:, -1].copy()
