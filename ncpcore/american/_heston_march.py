"""Heston's model in time: the modified Craig-Sneyd splitting, with tridiagonal LCPs along the spot.

The grid is in the forward price, which has no drift, and values are in money at the expiry, in units of the
strike. Rates then only move the payoff, so a knot in their curves costs nothing.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv

from ncpcore._native.marching import solve_lines
from ncpcore._support.types import Array
from ncpcore.american._book import SAME_TIME, Book, integral
from ncpcore.american._heston_grid import HestonGrid, smoothed_maximum
from ncpcore.american._models import Heston

COARSEST_STEPS = 16
IMPLICIT_SHARE = 1 / 3
# Steps after a kink that are fully implicit, to damp it.
DAMPED_STEPS = 2
BEFORE_AN_EVENT = 1.8
NO_OBSTACLE = -1e300

# Receives a time, the spots of one option's grid and its values there.
Recorder = Callable[[float, Array, Array], None]


class State(NamedTuple):
    """Flat. `force` is the LCP's multiplier: what it takes to keep the value above the payoff."""

    values: Array
    force: Array


class Splitting:
    def __init__(self, grid: HestonGrid) -> None:
        self.parts, self.shape = grid.operators(0.0), (grid.variances.size, grid.spots.size)
        self.spots = grid.spots
        self.down, self.up = np.append(0, self.parts[1].diagonal(-1)), np.append(self.parts[1].diagonal(1), 0)
        columns = grid.spots.size
        self.variance_bands = [self.parts[2].diagonal(k * columns)[::columns] for k in (-1, 0, 1)]

    def generator(self, u: Array) -> Array:
        return self.parts[0] @ u + self.parts[1] @ u + self.parts[2] @ u

    def step(
        self, states: list[State], length: float, level: float, slope: float, damped: bool
    ) -> list[State]:
        """The values stay above level - slope * forward."""
        implicit = length if damped else IMPLICIT_SHARE * length
        below, middle, above = self.variance_bands
        # Every line along the variance has the same small matrix, so its inverse serves them all at once.
        inverse = dgtsv(-implicit * below, 1 - implicit * middle, -implicit * above, np.eye(middle.size))[3]

        def stages(base: Array, explicit: Array) -> tuple[Array, Array]:
            right = base + (inverse @ explicit.reshape(self.shape)).ravel()
            solved = right.copy()
            solve_lines(implicit, self.down, self.up, self.spots, level, slope, solved)
            return solved, right

        def advance(u: Array, force: Array) -> State:
            mixed, spot, variance = (part @ u for part in self.parts)
            explicit, base = length * (mixed + spot + variance + force), u - implicit * spot - length * force
            new, right = stages(base, explicit)
            if not damped:
                change = new - u
                mixed, spot, variance = (part @ change for part in self.parts)
                explicit += length * (mixed / 2 + (0.5 - IMPLICIT_SHARE) * (spot + variance))
                new, right = stages(base, explicit)
            return State(new, (new - implicit * (self.parts[1] @ new) - right) / length)

        return [advance(*state) for state in states]


class HestonMarch:
    """One contract, for each of several `units`: what one of the dividends' money is, in strikes.

    The marches are one until they meet a dividend. `rate_shift` moves the rate and leaves the grid alone.
    """

    def __init__(self, option: Book, units: Array, level: int, rate_shift: float = 0.0) -> None:
        assert isinstance(option.model, Heston)
        self.option, self.units, self.level, self.rate_shift = option, units, level, rate_shift
        self.expiry, self.sign = option.expiry.item(), option.sign.item()
        self.is_american = option.exercise_dates is None
        paid = option.paid_between(0.0, self.expiry * (1 + SAME_TIME)) * units.max()
        self.grid = HestonGrid(option.model, self.expiry, option.log_growth(self.expiry), paid, level)
        self.splitting = Splitting(self.grid)

    def factors(self, t: float) -> tuple[float, float]:
        """What money at t grows to by the expiry, and the spot, after any dividend, over the forward."""
        rate, carry = (
            float(integral(term, self.expiry) - integral(term, t))
            for term in (self.option.rate, self.option.dividend_yield)
        )
        rate += self.rate_shift * (self.expiry - t)
        gap = SAME_TIME * self.expiry
        return math.exp(rate), math.exp(carry - rate) / self.option.kept_between(t + gap, self.expiry + gap)

    def _kept(self, t: float) -> float:
        return self.option.kept_between(t - SAME_TIME * self.expiry, t + SAME_TIME * self.expiry)

    def _paid(self, t: float) -> Array:
        """For each march, or one zero for all."""
        paid = self.option.paid_between(t - SAME_TIME * self.expiry, t + SAME_TIME * self.expiry)
        return paid * self.units if paid else np.zeros(1)

    def _at_rest(self, values: Array) -> State:
        flat = np.broadcast_to(values, self.splitting.shape).ravel()
        return State(flat, np.zeros(flat.size))

    def _payoff(self, paid: float) -> State:
        s = self.grid.spots
        payoff = self.sign * (1 - np.maximum(s - paid, 0))
        if self.is_american:
            payoff = np.maximum(payoff, self.sign * (1 - s / self._kept(self.expiry)))
        return self._at_rest(smoothed_maximum(payoff, 0 * s))

    def _before_event(self, state: State, t: float, paid: float) -> State:
        """An exercise date comes after its dividend; an American option may be exercised before it too."""
        (growth, ratio), s = self.factors(t), self.grid.spots
        values, payoff = state.values.reshape(self.splitting.shape), growth * self.sign * (1 - ratio * s)
        dates = self.option.exercise_dates
        if dates is not None and np.any(np.abs(dates - t) <= SAME_TIME * self.expiry):
            values = smoothed_maximum(values, payoff)
        if paid:
            values = self.grid.sample(values, np.broadcast_to(np.maximum(s - paid / ratio, 0), values.shape))
        payoff = growth * self.sign * (1 - ratio / self._kept(t) * s)
        return self._at_rest(smoothed_maximum(values, payoff) if self.is_american else values)

    def _stage_ends(self) -> list[float]:
        """Backwards from the expiry."""
        dates = () if self.option.exercise_dates is None else self.option.exercise_dates
        ends, gap = [self.expiry], SAME_TIME * self.expiry
        for t in np.union1d(self.option.dividends[:, 0], dates)[::-1].tolist():
            if gap < t < ends[-1] - gap:
                ends.append(t)
        return [*ends, 0.0]

    def run(self, record: Recorder | None = None) -> list[State]:
        """Today's state for each unit."""
        states, ends = [self._payoff(paid) for paid in self._paid(self.expiry)], self._stage_ends()
        for end, start in itertools.pairwise(ends):
            count = max(3, math.ceil(COARSEST_STEPS * math.sqrt((end - start) / self.expiry))) << self.level
            # Ahead of a dividend, a put's exercise region can open within the last few steps to today.
            clustering = BEFORE_AN_EVENT if start == 0 and end < self.expiry else 0.0
            share = np.linspace(0, 1, count + 1)
            elapsed = (end - start) * share**2 * (1 + clustering * (1 - share))
            for j, length in enumerate(np.diff(elapsed).tolist()):
                t = max(end - elapsed[j + 1], 0.0)
                growth, ratio = self.factors(t)
                level, slope = (
                    (growth * self.sign, growth * self.sign * ratio) if self.is_american else (NO_OBSTACLE, 0)
                )
                states = self.splitting.step(states, length, level, slope, damped=j < DAMPED_STEPS)
                if record:
                    line = self.grid.at_first_variance(states[0].values.reshape(self.splitting.shape))
                    record(t, ratio * self.grid.spots, line / growth)
            if start:
                paid = self._paid(start)
                count = max(len(states), paid.size)
                states = [
                    self._before_event(states[k % len(states)], start, paid[k % paid.size])
                    for k in range(count)
                ]
        return states * (self.units.size // len(states))
