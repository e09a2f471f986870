"""What is priced, and the grid of spots that suits it. Each level halves the cells."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ncpcore._native import splitting
from ncpcore._support.types import Array, Indices
from ncpcore.american._book import Book
from ncpcore.american._differences import STENCIL
from ncpcore.american._models import Curve
from ncpcore.american._splitting.corners import BESIDE, find_corners
from ncpcore.american._splitting.dynamics import FURTHEST, Dynamics


class Grid(NamedTuple):
    """The payoff is `left` or `right`, as a node is approached, less slope * spot."""

    nodes: Array
    left: Array
    right: Array
    slope: float = 0.0
    corners: Indices | None = None


def _after_dividends(spot: float, paid: float) -> float:
    """Where they can wipe it out, a grid must reach well below their size."""
    return max(spot - paid, min(spot, paid) / 30)


class Vanilla:
    """Puts or calls, in units of their strikes, on a grid in the forward price.

    Rates then only move the payoff. A call's nodes fall, so that exercise is always at the first ones.
    """

    follows_forward = True
    has_barriers = np.array([False, False])

    def __init__(self, book: Book, option: Book, dynamics: Dynamics) -> None:
        """`option` is the one of the book that lasts longest."""
        self.option, self.sign, self.cells = option, option.sign.item(), dynamics.cells
        expiry = option.expiry.item()
        drift, paid = abs(option.log_growth(expiry)), option.paid_in_life() / book.strike.min()
        high = min(dynamics.reach + drift + math.log1p(paid), FURTHEST)
        lowest = min((book.spot / book.strike).min(), 1) if paid else 1
        low = max(math.log(_after_dividends(lowest * math.exp(-high), paid)), -FURTHEST)
        deviation = dynamics.deviation * (book.expiry.min() / expiry) ** 0.25
        # The nodes are nearly even within `unit` of the strike, which is one of them (Tavella and Randall).
        self.unit = 0.6 * deviation + (math.log1p(paid) + drift) / 4
        below, above = math.asinh(-low / self.unit), math.asinh(high / self.unit)
        self.cell = (below + above) / dynamics.cells
        self.cells_below = round(below / self.cell)
        self.exercise = "nowhere" if option.exercise_dates is not None else self._where_exercised()
        self.dividends_leave_kinks = option.exercise_dates is None and self.sign < 0

    def _where_exercised(self) -> str:
        """A put has a second boundary only with yield < rate < 0, and a call with the two swapped."""
        terms = (self.option.rate, self.option.dividend_yield)[:: int(self.sign)]
        income, cost = (term.values if isinstance(term, Curve) else term for term in terms)
        return "first nodes" if income.min() >= 0 or cost.min() >= min(income.max(), 0) else "anywhere"

    def grid(self, level: int) -> Grid:
        places = (np.arange((self.cells << level) + 1) / (1 << level) - self.cells_below) * self.cell
        signs = np.full(places.size, self.sign)
        return Grid(np.exp(self.unit * np.sinh(places[:: int(self.sign)])), signs, signs, self.sign)

    def at_expiry(self, grid: Grid, paid: Array, kept: float) -> Array:
        """By claim and node, for each amount that is `paid` at the expiry."""
        values = self.sign * (1 - np.maximum(grid.nodes - paid[:, None], 0))
        floor = np.zeros(grid.nodes.size)
        if self.option.exercise_dates is None and (kept < 1 or paid.any()):
            values = np.maximum(values, self.sign * (1 - grid.nodes / kept))
        splitting.exercise(values[:, :, None], grid.nodes, floor, floor)
        return values


class Exotic:
    """Any payoff between any barriers, on a fixed grid that has a node at each corner of the payoff."""

    follows_forward, dividends_leave_kinks = False, True

    def __init__(self, book: Book, option: Book, dynamics: Dynamics) -> None:
        self.option, barrier, expiry = option, option.barrier, option.expiry.item()
        self.exercise = "nowhere" if option.exercise_dates is not None else "anywhere"
        growths = option.log_growth(np.linspace(0, expiry, 33)) - dynamics.compensation * np.linspace(
            0, expiry, 33
        )
        lowest, highest, paid = book.spot.min(), book.spot.max(), option.paid_in_life()
        low = lowest * math.exp(-min(dynamics.reach - growths.min(), FURTHEST))
        low = _after_dividends(low, paid * math.exp(-growths.min()))
        high = highest * math.exp(min(dynamics.reach + growths.max(), FURTHEST))
        self.has_barriers = np.array([barrier.lower >= low, barrier.upper <= high])
        low, high = max(low, barrier.lower), min(high, barrier.upper)
        spread = math.log(highest / lowest) + np.ptp(growths) + math.log1p(paid / lowest)
        self.unit, self.centre = dynamics.deviation + spread / 2, math.sqrt(lowest) * math.sqrt(highest)
        corners = find_corners(partial(self._payoffs, *option.paid_at(expiry)), low, high)
        self.corners = np.array([low, *corners, high])
        self.places = np.arcsinh(np.log(self.corners / self.centre) / self.unit)
        shares = np.diff(self.places) / np.ptp(self.places)
        self.counts = np.maximum(np.rint(dynamics.cells * shares), STENCIL - 1).astype(np.intp)

    def _final(self, paid: float, kept: float, spots: Array) -> Array:
        """A dividend at the expiry counts, unless the holder exercises ahead of it."""
        option, barrier = self.option, self.option.barrier
        after = np.maximum(kept * spots - paid, 0)
        values = option.payoff_at(np.maximum(after, barrier.lower))
        values = np.where(barrier._is_hit(after) & (after < spots), barrier.rebate, values)
        return values if option.exercise_dates is not None else np.maximum(values, option.payoff_at(spots))

    def _payoffs(self, paid: float, kept: float, spots: Array) -> Array:
        """A blend that has the corners of the payoff at the expiry and of that before it."""
        own = self.option.payoff_at(spots)
        return own + math.pi * self._final(paid, kept, spots) if paid or kept < 1 else own

    def _sides(self, nodes: Array, corners: Indices) -> Array:
        sides = np.array([nodes, nodes])
        sides[:, corners] *= [[1 - BESIDE], [1 + BESIDE]]
        sides[0, 0], sides[1, -1] = sides[1, 0], sides[0, -1]
        return sides

    def grid(self, level: int) -> Grid:
        corners = np.append(0, np.cumsum(self.counts << level))
        places = np.interp(np.arange(corners[-1] + 1), corners, self.places)
        nodes = self.centre * np.exp(self.unit * np.sinh(places))
        nodes[corners] = self.corners
        left, right = self.option.payoff_at(self._sides(nodes, corners))
        return Grid(nodes, left, right, corners=corners)

    def at_expiry(self, grid: Grid, paid: Array, kept: float) -> Array:
        assert grid.corners is not None
        left, right = self._final(paid.item(), kept, self._sides(grid.nodes, grid.corners))
        gaps = np.pad(np.diff(grid.nodes), 1)
        return ((gaps[:-1] * left + gaps[1:] * right) / (gaps[:-1] + gaps[1:]))[None]


Claim = Vanilla | Exotic
