"""Options that share a grid, and as many of their marches as they can.

Spots always share a march, and so do the strikes of puts or calls without cash dividends. With those, each
strike sees them at another size; three sizes are marched, and the others interpolated where that is within
the tolerance. Where nothing depends on the date, one march passes through several expiries.
"""

import math

import numpy as np

from ncpcore._support.groups import groups_of
from ncpcore._support.types import Array, Indices
from ncpcore.american._book import SAME_TIME, Book
from ncpcore.american._differences import polynomial_weights, read
from ncpcore.american._refinement import ERROR, PRICE
from ncpcore.american._splitting.claims import Claim, Exotic, Vanilla
from ncpcore.american._splitting.dynamics import dynamics_of
from ncpcore.american._splitting.march import March, Steps, list_stages

# Further rows of a table. HELD is 1 where the nearest node is exercised.
HELD, VEGA, VANNA, VOLGA, RHO = range(ERROR + 1, ERROR + 6)
# The power of the money's unit in each row.
POWERS = np.array([1, 0, -1, 1, 1, 0, 1, 0, 1, 1])[:, None]
RATE_STEP = 1e-6
# Ratios of the strikes that one grid and one parabola span, and of the expiries in one march.
WIDEST_STRIKES, WIDEST_PARABOLA, WIDEST_EXPIRIES = 16.0, 2.0, 4.0
# Of the spots on one fixed grid, in standard deviations.
WIDEST_SPOTS = 3.0
# Bounds the memory.
MARCHED_TOGETHER = 10
# A parabola's error beside its bend; it is more where the premium is below a share of the strike.
NEXT_TERM, NEXT_TERM_NEAR_BOUNDARY, NEAR_BOUNDARY = 0.25, 0.8, 0.03


def _bands(values: Array, ratio: float) -> Array:
    return np.floor(np.log(values / values.min()) / math.log(ratio))


def families_of(book: Book) -> list[Indices]:
    """The options are live, and their spots and strikes positive."""
    families: list[Indices] = []
    if book.is_exotic:
        for rows in book.groups(
            book.is_call, book.strike, book.expiry, book.rate, book.dividend_yield, book.vol
        ):
            deviation = dynamics_of(book[rows[:1]]).deviation if rows.size > 1 else 1.0
            bands = _bands(book.spot[rows], math.exp(min(WIDEST_SPOTS * deviation, 10)))
            families += [rows[own] for own in groups_of(bands)]
        return families
    is_timeless = book.expiry * (1 + SAME_TIME) < book.first_event()
    expiries = np.where(is_timeless, _bands(1 / book.expiry, WIDEST_EXPIRIES), book.expiry)
    for rows in book.groups(book.is_call, is_timeless, expiries, book.rate, book.dividend_yield):
        pays = book[rows[:1]].paid_in_life() > 0
        families += [rows[own] for own in groups_of(pays * _bands(book.strike[rows], WIDEST_STRIKES))]
    return families


class Family:
    def __init__(self, book: Book) -> None:
        self.book, option = book, book[[int(np.argmax(book.expiry))]]
        self.dynamics = dynamics_of(option)
        self.claim: Claim = (Exotic if book.is_exotic else Vanilla)(book, option, self.dynamics)
        # When each option starts, on the longest one's calendar; and the unit of its money.
        self.starts = option.expiry - book.expiry
        self.moneys = np.ones(len(book)) if book.is_exotic else book.strike
        self.stages = list_stages(self.claim, self.dynamics, np.unique(self.starts[self.starts > 0]))
        self.pays = option.paid_in_life() > 0
        is_european = option.exercise_dates is not None and not any(
            own.allows_exercise for own in self.stages[1:]
        )
        self.is_smooth = is_european and not self.pays and self.dynamics.is_smooth
        self.rate, self.dividend_yield, _ = (term.item() for term in option.terms_at(0.0))

    def solve(self, level: int, rows: Indices, allowed: Array) -> Array:
        """The table for those options. Interpolation between strikes may cost the `allowed` error."""
        march, moneys = March(self.claim, self.dynamics, self.stages, level), self.moneys[rows]
        table, is_open = np.empty((POWERS.size, rows.size)), np.ones(rows.size, bool)
        for own in groups_of(_bands(moneys, WIDEST_PARABOLA)) if self.pays else ():
            if np.unique(moneys[own]).size > 4:
                table[:, own] = self._interpolate(march, rows[own])
                # Near the boundary. A smaller error than allowed would still spoil the extrapolation.
                is_open[own] = table[ERROR, own] * moneys[own] > allowed[own] / 3
        table[:, is_open] = self._march_each(march, rows[is_open])
        return table * moneys**POWERS

    def solve_with_rho(self, level: int, rows: Indices) -> Array:
        table, moved = (
            self._march_each(March(self.claim, self.dynamics, self.stages, level, shift), rows)
            for shift in (0.0, RATE_STEP)
        )
        table[RHO] = (moved[PRICE] - table[PRICE]) / RATE_STEP
        return table * self.moneys[rows] ** POWERS

    def _march_each(self, march: March, rows: Indices) -> Array:
        units, claims = np.unique(
            1 / self.moneys[rows] if self.pays else np.ones(rows.size), return_inverse=True
        )
        table = np.empty((POWERS.size, rows.size))
        for first in range(0, units.size, MARCHED_TOGETHER):
            own = np.flatnonzero((claims >= first) & (claims < first + MARCHED_TOGETHER))
            tables = self._march(march, units[first : first + MARCHED_TOGETHER], rows[own])
            table[:, own] = tables[:, claims[own] - first, np.arange(own.size)]
        return table

    def _interpolate(self, march: March, rows: Indices) -> Array:
        """By a parabola in the size of the dividends, at each option's own moneyness."""
        units = 1 / self.moneys[rows]
        tables = self._march(march, np.linspace(units.min(), units.max(), 3), rows)
        low, middle, high = tables.swapaxes(0, 1)
        place, bend = 2 * (units - units.min()) / np.ptp(units) - 1, (low + high) / 2 - middle
        table = middle + place * (high - low) / 2 + place**2 * bend
        premiums = np.minimum(low, high)[PRICE] - self.book.sign[rows] * (1 - self.book.spot[rows] * units)
        is_near_boundary = (premiums < NEAR_BOUNDARY) & tables[HELD].any()
        table[ERROR] = np.where(is_near_boundary, NEXT_TERM_NEAR_BOUNDARY, NEXT_TERM) * np.abs(
            bend[PRICE] * place * (1 - place**2)
        )
        return table

    def _march(self, march: March, units: Array, rows: Indices) -> Array:
        """By row of the table, claim and option, for a unit of money."""
        tables = np.empty((POWERS.size, units.size, rows.size))
        is_open, due = np.ones(rows.size, bool), self.starts[rows] + SAME_TIME * self.stages[0].end
        for steps in march.run(units):
            if (own := is_open & (steps.times[-1] <= due)).any():
                tables[:, :, own] = self._read(march, steps, (self.book.spot / self.moneys)[rows[own]])
                is_open &= ~own
            if not is_open.any():
                break
        return tables

    def _read(self, march: March, steps: Steps, spots: Array) -> Array:
        ratio, growth, rising = (
            steps.ratios[-1],
            steps.growths[-1],
            slice(None, None, int(march.grid.slope or 1)),
        )
        lines = steps.values @ (march.readers.T / growth)
        in_time = polynomial_weights(steps.times - steps.times[-1])[1] @ lines[..., 0]
        nodes = ratio * march.grid.nodes[rising]
        rows = np.stack([*np.moveaxis(lines[:, -1, :, :3], -1, 0), in_time])[..., rising]
        (price, vega, volga, change), (delta, vanna, *_), (gamma, *_) = read(
            nodes, rows, spots, march.grid.corners
        )
        carry = (self.rate - self.dividend_yield) * self.claim.follows_forward
        theta = change + self.rate * price - carry * spots * delta
        payoffs = np.maximum(*march.payoffs(ratio, 1.0))
        is_held = (lines[:, -1, :, 3] - payoffs <= 1e-12 * np.abs(payoffs))[:, rising] & march.is_american
        held = is_held[:, np.searchsorted((nodes[1:] + nodes[:-1]) / 2, spots)]
        return np.array([price, delta, gamma, theta, 0 * price, held, vega, vanna, volga, 0 * price])
