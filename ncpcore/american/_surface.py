"""One option's value surface and exercise boundary."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ncpcore._support.types import Array
from ncpcore.american import _splitting
from ncpcore.american._book import SAME_TIME, Book
from ncpcore.american._compiled import compile_parts
from ncpcore.american._models import Heston

LEVEL, MODEL_LEVEL, HESTON_LEVEL, EXOTIC_LEVEL = 5, 4, 2, 3
NARROWEST = 1e-3
SURFACE_SPOTS = 201
FURTHEST = 8.0
# The instant before a dividend is earlier by this share.
JUST_BEFORE = 1e-14


@dataclass(frozen=True, eq=False)
class Surface:
    """values[i, j] is the option's value at times[i], in years from today, and spots[j]."""

    times: Array
    spots: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Boundary:
    """At times[i] exercise is optimal for spots from lower[i] to upper[i]; NaN if for none on the grid.

    A put usually has `lower` 0, and a call `upper` infinite. Negative rates can make both finite. The
    times include each exercise date, and the instant before each dividend.
    """

    times: Array
    lower: Array
    upper: Array


class Level(NamedTuple):
    """At a single date, `values` are those of holding on."""

    time: float
    spots: Array  # rising
    values: Array
    is_before_dividend: bool = False


def _marched_levels(option: Book, reach: float) -> list[Level]:
    if option.needs_splitting:
        level = HESTON_LEVEL if isinstance(option.model, Heston) else EXOTIC_LEVEL
        return [Level(*own) for own in _splitting.record(option, level)][::-1]
    ((_, compiled),) = compile_parts(option, None)
    compiled.widen(max(reach / 4, NARROWEST))
    times, spots, values = compiled.record(LEVEL if option.model is None else MODEL_LEVEL)
    rising = slice(None, None, int(option.sign.item()))
    return list(map(Level, times.tolist(), spots[:, rising], values[:, rising]))[::-1]


def _time_levels(option: Book, reach: float = 0.0) -> list[Level]:
    """From today to the expiry. The grid spans at least `reach` in the logarithm.

    Just before a dividend, to hold on is worth what it is just after, at the lower spot.
    """
    marched, expiry, levels = _marched_levels(option, reach), option.expiry.item(), []
    spots = marched[-1].spots if option.is_exotic else np.union1d(marched[-1].spots, option.strike)
    marched.append(Level(expiry, spots, option.payoff_at(spots)))
    for level in marched:
        paid, kept = option.paid_at(level.time)
        if pays := paid > 0 or kept < 1:
            levels.append(
                Level(level.time * (1 - JUST_BEFORE), (level.spots + paid) / kept, level.values, True)
            )
        if level.time > 0 or not pays:
            levels.append(level)
    return levels


def surface(option: Book) -> Surface:
    levels = _time_levels(option)
    today = levels[0].spots
    low = today[0 if today[0] <= option.barrier.lower else today.size // 10]
    high = today[-1 if today[-1] >= option.barrier.upper else -1 - today.size // 10]
    spots = np.geomspace(low, high, SURFACE_SPOTS)
    payoff, rows = option.payoff_at(spots), []
    for level in levels:
        # The time value is interpolated, so that the surface keeps to the payoff where it should.
        # A user's payoff may jump, and then the value is the smoother.
        if option.payoff is None:
            values = payoff + np.interp(spots, level.spots, level.values - option.payoff_at(level.spots))
        else:
            values = np.interp(spots, level.spots, level.values)
        least = payoff if _allows_exercise(option, level) else -np.inf if option.is_exotic else 0
        rows.append(np.maximum(values, least))
    return Surface(np.array([level.time for level in levels]), spots, np.array(rows))


def _allows_exercise(option: Book, level: Level) -> bool:
    """An exercise date comes after a dividend of the same time."""
    if (dates := option.exercise_dates) is None:
        return True
    is_a_date = np.any(np.abs(dates - level.time) <= 2 * SAME_TIME * option.expiry)
    return bool(is_a_date) and not level.is_before_dividend


def boundary(option: Book) -> Boundary:
    strike = option.strike.item()
    # At the expiry a boundary ends at the strike or at strike * rate / yield, so the grid must hold both.
    rate, dividend_yield, _ = (term.item() for term in option.terms_at(option.expiry))
    ratio = rate / dividend_yield if rate * dividend_yield > 0 else 1.0
    moneyness = (option.spot / strike).item() if strike > 0 and option.spot > 0 else 1.0
    reach = min(1.5 * (abs(math.log(ratio)) + abs(math.log(moneyness))), FURTHEST)
    rows = [(level.time, *_exercise_region(option, level)) for level in _time_levels(option, reach)[:-1]]
    return Boundary(*np.array(rows).T)


def _exercise_region(option: Book, level: Level) -> tuple[float, float]:
    # The nodes near the ends of the grid follow its boundary condition, not the option.
    barrier, count = option.barrier, level.spots.size // 20
    inner = slice(
        1 if level.spots[0] <= barrier.lower else count, -(1 if level.spots[-1] >= barrier.upper else count)
    )
    spots, values = level.spots[inner], level.values[inner]
    payoff = option.payoff_at(spots) if option.payoff else option.sign * (option.strike - spots)
    premium = np.maximum(values - payoff, 0)
    size = np.abs(payoff) if option.payoff else np.maximum(spots, option.strike)
    exercised = np.flatnonzero((premium <= 1e-12 * size) & (payoff > 0))
    if exercised.size == 0 or not _allows_exercise(option, level):
        return np.nan, np.nan
    if option.is_exotic and np.any(np.diff(exercised) > 1):
        raise ValueError(f"at time {level.time:.4g} there are several exercise regions; see `surface`")
    # At a single date the value crosses the payoff; between dates an American option's only touches it.
    distance = np.sqrt(premium) if option.exercise_dates is None and not level.is_before_dividend else premium
    lower = _edge(spots, distance, exercised[0], -1) if exercised[0] >= 2 else barrier.lower
    is_bounded = exercised[-1] < spots.size - 2
    return lower, _edge(spots, distance, exercised[-1], 1) if is_bounded else barrier.upper


def _edge(spots: Array, distance: Array, last: int, outward: int) -> float:
    """`distance` grows in proportion to that from the boundary."""
    near, far = last + outward, last + 2 * outward
    rise = distance[far] - distance[near]
    cells = min(distance[near] / rise, 2.0) if rise > 0 else 1.0
    return float(spots[near] - cells * (spots[far] - spots[near]))
