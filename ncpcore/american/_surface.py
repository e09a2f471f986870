"""One option's value surface and exercise boundary."""

import math
from dataclasses import dataclass

import numpy as np

from ncpcore._support.types import Array
from ncpcore.american import _heston, _segmented
from ncpcore.american._book import Book
from ncpcore.american._models import Heston
from ncpcore.american._pricing import after_todays_dividend, off_zero

LEVEL, HESTON_LEVEL = 5, 2
SURFACE_SPOTS = 201
FURTHEST = 8.0


@dataclass(frozen=True, eq=False)
class Surface:
    """values[i, j] is the option's value at times[i], in years from today, and spots[j]."""

    times: Array
    spots: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Boundary:
    """At times[i] exercise is optimal for spots from lower[i] to upper[i]; NaN if for none on the grid.

    A put usually has `lower` 0, and a call `upper` infinite. Negative rates can make both finite.
    """

    times: Array
    lower: Array
    upper: Array


@np.errstate(all="ignore")
def _time_levels(option: Book, more_reach: float = 0.0) -> list[tuple[float, Array, Array]]:
    """Time, rising spots and values, from today on."""
    levels = []

    def record(time: float, spots: Array, values: Array) -> None:
        order = np.argsort(spots)
        levels.append((max(time, 0.0), spots[order], values[order]))

    option = off_zero(after_todays_dividend(option))
    if isinstance(option.model, Heston):
        _heston.march(option, HESTON_LEVEL, record)
    else:
        _segmented.march(option, LEVEL, record, more_reach)
    return levels[::-1]


def surface(option: Book) -> Surface:
    levels, sign, strike = _time_levels(option), option.sign.item(), option.strike.item()
    today = levels[0][1]
    spots = np.geomspace(today[today.size // 10], today[-1 - today.size // 10], SURFACE_SPOTS)
    payoff = np.maximum(sign * (strike - spots), 0)
    # The time value is interpolated, so that the surface keeps to the payoff where it should.
    premiums = [np.interp(spots, s, values - np.maximum(sign * (strike - s), 0)) for _, s, values in levels]
    times = np.array([time for time, _, _ in levels] + [option.expiry.item()])
    return Surface(times, spots, payoff + np.maximum([*premiums, 0 * spots], 0))


def boundary(option: Book) -> Boundary:
    sign, strike, rows = option.sign.item(), option.strike.item(), []
    # At the expiry a boundary ends at the strike or at strike * rate / yield, so the grid must hold both.
    rate, dividend_yield, _ = (term.item() for term in option.terms_at(option.expiry))
    ratio = rate / dividend_yield if rate * dividend_yield > 0 else 1.0
    moneyness = (option.spot / strike).item() if strike > 0 and option.spot > 0 else 1.0
    for time, spots, values in _time_levels(
        option, min(1.5 * (abs(math.log(ratio)) + abs(math.log(moneyness))), FURTHEST)
    ):
        # The nodes near the ends of the grid follow its boundary condition, not the option.
        inner = slice(spots.size // 20, -(spots.size // 20))
        spots, payoff = spots[inner], sign * (strike - spots[inner])
        premium = np.maximum(values[inner] - payoff, 0)
        exercised = np.flatnonzero((premium <= 1e-12 * np.maximum(spots, strike)) & (payoff > 0))
        if exercised.size == 0:
            rows.append((time, np.nan, np.nan))
            continue
        lower = _edge(spots, premium, exercised[0], -1) if exercised[0] >= 2 else 0.0
        rows.append(
            (
                time,
                lower,
                _edge(spots, premium, exercised[-1], 1) if exercised[-1] < spots.size - 2 else np.inf,
            )
        )
    return Boundary(*np.array(rows).T)


def _edge(spots: Array, premium: Array, last: int, outward: int) -> float:
    """The premium grows like the square of the distance from the boundary, so its root locates it."""
    near, far = last + outward, last + 2 * outward
    rise = np.sqrt(premium[far]) - np.sqrt(premium[near])
    cells = min(np.sqrt(premium[near]) / rise, 2.0) if rise > 0 else 1.0
    return float(spots[near] - cells * (spots[far] - spots[near]))
