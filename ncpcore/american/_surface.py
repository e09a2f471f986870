"""One option's value surface and exercise boundary."""

import math
from dataclasses import dataclass

import numpy as np

from ncpcore._support.types import Array
from ncpcore.american._book import SAME_TIME, Book
from ncpcore.american._compiled import compile_parts
from ncpcore.american._heston import NEARLY_ZERO
from ncpcore.american._heston_march import HestonMarch
from ncpcore.american._models import Heston

LEVEL, MODEL_LEVEL, HESTON_LEVEL = 5, 4, 2
NARROWEST = 1e-3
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


def _time_levels(option: Book, reach: float = 0.0) -> list[tuple[float, Array, Array]]:
    """Time, rising spots and values, from today on. The grid spans at least `reach` in the logarithm."""
    levels: list[tuple[float, Array, Array]] = []
    if isinstance(option.model, Heston):
        option = option.after_todays_dividend().off_zero(NEARLY_ZERO)
        strike = option.strike.item()
        march = HestonMarch(option, 1 / option.strike, HESTON_LEVEL)
        march.run(lambda time, spots, values: levels.append((time, strike * spots, strike * values)))
        return levels[::-1]
    ((_, compiled),) = compile_parts(option, None)
    compiled.widen(max(reach / 4, NARROWEST))
    times, spots, values = compiled.record(LEVEL if option.model is None else MODEL_LEVEL)
    rising = slice(None, None, int(option.sign.item()))
    return list(zip(times.tolist(), spots[:, rising], values[:, rising], strict=True))[::-1]


def surface(option: Book) -> Surface:
    levels, sign, strike = _time_levels(option), option.sign.item(), option.strike.item()
    today = levels[0][1]
    spots = np.geomspace(today[today.size // 10], today[-1 - today.size // 10], SURFACE_SPOTS)
    payoff = np.maximum(sign * (strike - spots), 0)
    # The time value is interpolated, so that the surface keeps to the payoff where it should.
    premiums = [np.interp(spots, s, values - np.maximum(sign * (strike - s), 0)) for _, s, values in levels]
    times = np.array([time for time, _, _ in levels] + [option.expiry.item()])
    least = 0 if option.exercise_dates is None else -payoff
    return Surface(times, spots, payoff + np.maximum([*premiums, 0 * spots], least))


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
        dates = option.exercise_dates
        if dates is not None and not np.any(np.abs(dates - time) <= 2 * SAME_TIME * option.expiry):
            exercised = exercised[:0]
        if exercised.size == 0:
            rows.append((time, np.nan, np.nan))
            continue
        # At a single date the value crosses the payoff; an American option's only touches it.
        distance = np.sqrt(premium) if dates is None else premium
        lower = _edge(spots, distance, exercised[0], -1) if exercised[0] >= 2 else 0.0
        rows.append(
            (
                time,
                lower,
                _edge(spots, distance, exercised[-1], 1) if exercised[-1] < spots.size - 2 else np.inf,
            )
        )
    return Boundary(*np.array(rows).T)


def _edge(spots: Array, distance: Array, last: int, outward: int) -> float:
    """`distance` grows in proportion to that from the boundary."""
    near, far = last + outward, last + 2 * outward
    rise = distance[far] - distance[near]
    cells = min(distance[near] / rise, 2.0) if rise > 0 else 1.0
    return float(spots[near] - cells * (spots[far] - spots[near]))
