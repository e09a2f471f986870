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
# more steps, and they shorten towards today by these weights, after a kink and without one.
MORE_TO_TODAY, CLUSTERING_AFTER_KINK, CLUSTERING = 2, 1.8, 0.8
# The jumps are explicit, which is stable for up to about one in two steps.
STEPS_A_JUMP = 4


class Stage(NamedTuple):
    """Steps without an event, back from `end` to `start`."""

    end: float
    start: float
    steps: int  # on the coarsest level
    follows_kink: bool
    paid: float = 0.0  # at its end, as is the chance to exercise
    kept: float = 1.0
    allows_exercise: bool = False


class Steps(NamedTuple):
    """After each of some steps. A node times `ratios` is a spot, and a value over `growths` is its worth."""

    times: Array
    ratios: Array
    growths: Array
    values: Array  # by claim, step, node and line


def list_stages(claim: Claim, dynamics: Dynamics, stops: Array) -> list[Stage]:
    """A stage also ends at each of the `stops`. Those must have no event before them."""
    option, expiry = claim.option, claim.option.expiry.item()
    dates = np.empty(0) if option.exercise_dates is None else option.exercise_dates
    events = [option.dividends[:, 0], dates, dynamics.knots]
    if not claim.follows_forward:
        curves = (term for term in (option.rate, option.dividend_yield) if isinstance(term, Curve))
        events += [curve._knots_before(expiry) for curve in curves]
    ends, gap = [expiry], SAME_TIME * expiry
    for time in np.sort(np.concatenate([*events, stops]))[::-1].tolist():
        if gap < time < ends[-1] - gap:
            ends.append(time)
    stages: list[Stage] = []
    paces = np.interp([*ends, 0], dynamics.times, dynamics.pace).tolist()
    for (end, start), (high, low) in zip(
        itertools.pairwise([*ends, 0.0]), itertools.pairwise(paces), strict=True
    ):
        is_date, (paid, kept) = bool((abs(dates - end) <= gap).any()), option.paid_at(end)
        follows_kink = not stages or is_date or (claim.dividends_leave_kinks and (paid > 0 or kept < 1))
        # Steps grow with the root of the time since the last kink.
        if follows_kink:
            share = 1 if start in stops else math.sqrt(high - low)
        elif start == 0 and end not in stops:
            share = MORE_TO_TODAY * math.sqrt(high - low)
        else:
            share = 1 - math.sqrt((1 - high) / (1 - low))
        by_jumps = STEPS_A_JUMP * dynamics.intensity * (end - start)
        steps = math.ceil(max(dynamics.steps * share, by_jumps, LEAST_STEPS))
        stages.append(Stage(end, start, steps, follows_kink, paid, kept, is_date))
    return stages


class March:
    """`rate_shift` moves the rate and leaves the grid alone."""

    def __init__(
        self, claim: Claim, dynamics: Dynamics, stages: list[Stage], level: int, rate_shift: float = 0.0
    ) -> None:
        self.claim, self.dynamics, self.stages, self.option = claim, dynamics, stages, claim.option
        self.grid, (self.lines, self.readers) = claim.grid(level), dynamics.lines(level)
        self.is_american = self.option.exercise_dates is None
        self.jumps, knocks = dynamics.jumps(self.grid.nodes, claim.has_barriers)
        self.nodes = self._describe_nodes(knocks)
        self.firsts = np.cumsum([0, *(stage.steps << level for stage in stages)])
        self.times = np.concatenate([[stages[0].end], *(self._times(stage, level) for stage in stages)])
        self._describe_steps(rate_shift)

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
        """Steps grow from the last event, as the root of the time since then is spread evenly."""
        share = np.arange(1, (stage.steps << level) + 1) / (stage.steps << level)
        high, low = np.interp([stage.end, stage.start], self.dynamics.times, self.dynamics.pace)
        clustering = stage.start == 0 and high < 1
        if stage.follows_kink:
            paces = high - (high - low) * share**2 * (1 + CLUSTERING_AFTER_KINK * clustering * (1 - share))
        else:
            share *= 1 + CLUSTERING * clustering * (1 - share)
            paces = 1 - ((1 - share) * math.sqrt(1 - high) + share * math.sqrt(1 - low)) ** 2
        times = np.interp(paces, self.dynamics.pace, self.dynamics.times)
        times[-1] = stage.start
        return times

    def _describe_steps(self, rate_shift: float) -> None:
        """The table of SplitStep; and the growths and ratios at `times`, before any dividend there is undone."""
        option, times, table = self.option, self.times, np.zeros((8, self.times.size - 1))
        rates, yields = (
            integral(option.rate, times) + rate_shift * times,
            integral(option.dividend_yield, times),
        )
        lengths, carries = np.maximum(times[:-1] - times[1:], 1e-100), rates - yields
        self.growths, self.ratios = np.exp(rates[0] - rates), np.ones(times.size)
        table[0], table[1] = lengths, IMPLICIT_SHARE
        for stage, first in zip(self.stages, self.firsts.tolist(), strict=False):
            if stage.follows_kink:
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
