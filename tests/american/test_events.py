"""Exercise at single instants, and data that jump in time."""

import numpy as np
import pytest
import scipy.sparse as sp
import time_stepped
from exact_prices import black
from scipy.optimize import brentq

import ncpcore as nc
from ncpcore import american
from ncpcore.american import Heston, LocalVol, Merton

MODELS = [
    {"vol": 0.2},
    {"model": LocalVol(lambda s, t: 0.2)},
    {"model": Merton(0.2, 0.01, 0, 1e-3)},
    {"model": Heston(0.04, 1, 0.04, 1e-3, 0)},
]


def critical_spot(sign, time_left, amount):
    """Where the payoff equals a European option on the spot less the amount; strike 100 and rate 0.05."""
    growth = np.exp(0.05 * time_left)

    def gain(spot):
        return sign * (spot - 100) - black(sign, (spot - amount) * growth, 100, 0.04 * time_left) / growth

    return brentq(gain, 100, 100 + 50 * sign)


@pytest.mark.parametrize("model", MODELS)
def test_a_call_is_exercised_just_before_its_dividend(model):
    quote = american.price("call", 100, 100, 0.3, rate=0.05, dividends=[(0.25, 1.5)], **model)
    boundary = quote.boundary()
    (row,) = np.flatnonzero(~np.isnan(boundary.lower))
    assert 0.25 - 1e-12 < boundary.times[row] < 0.25
    assert np.all(np.diff(boundary.times) > 0)
    assert critical_spot(1, 0.05, 1.5) == pytest.approx(102.46, abs=5e-3)
    assert (boundary.lower[row], boundary.upper[row]) == (pytest.approx(102.46, abs=0.03), np.inf)
    (instant,) = nc.plot.exercise_boundary(boundary).collections[0].get_segments()
    assert instant[0] == pytest.approx([0.25, 102.46], abs=0.03)
    surface = quote.surface()
    before, after = (np.interp(110, surface.spots, surface.values[k]) for k in (row, row + 1))
    assert (before, after) == pytest.approx((10, 10.27), abs=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_dividends_of_today_and_of_the_expiry(model):
    today = american.price("call", 100, 100, 0.05, rate=0.05, dividends=[(0, 1.5)], **model).boundary()
    assert (today.times[0], today.lower[0]) == (0, pytest.approx(102.46, abs=0.03))
    last = american.price("call", 100, 100, 0.3, rate=0.05, dividends=[(0.3, 1.5)], **model).boundary()
    assert (last.times[-1], last.lower[-1]) == pytest.approx((0.3, 100), abs=0.03)


@pytest.mark.parametrize("model", MODELS)
def test_a_bermudan_boundary_has_its_dates(model):
    terms = {"rate": 0.05, "dividends": [(0.25, 1)], "exercise": [0.25, 0.5]}
    boundary = american.price("put", 100, 100, 1, **terms, **model).boundary()
    is_date = ~np.isnan(boundary.upper)
    assert boundary.times[is_date] == pytest.approx([0.25, 0.5])
    assert boundary.upper[is_date][1] == pytest.approx(critical_spot(-1, 0.5, 0), abs=0.05)


def last(steps):
    return list(steps)[-1][1]


@pytest.mark.parametrize("between", [0.0, -np.inf])
def test_a_bermudan_put_by_the_stepper(between):
    spots, generator = time_stepped._log_spots(801)
    operator, payoff = generator - 0.05 * sp.eye_array(801), np.maximum(100 - spots, 0)
    times = np.linspace(0, 1, 201)
    # Defined only at the given times.
    obstacles = {t: payoff if k in (50, 100, 150) else between for k, t in enumerate(times)}
    assert last(american.obstacle_steps(operator, obstacles.get, times, payoff))[400] == pytest.approx(
        5.9566, abs=1e-3
    )


def order_of(error):
    return np.log2(abs(error(200) / error(400)))


@pytest.mark.parametrize(
    ("data", "exact"),
    [
        ({"operator": lambda t: [[-1.0 if t <= 0.5 else -3.0]]}, np.exp(-2)),
        ({"source": lambda t: 2.0 * (t > 0.5)}, np.exp(-1) + 2 - 2 * np.exp(-0.5)),
        ({"obstacle": lambda t: 2.0 * (t == 0.5)}, 2 * np.exp(-0.5)),
        ({"obstacle": lambda t: 1.0 * (t <= 0.5)}, np.exp(-0.5)),
        ({"upper": lambda t: 0.1 if t == 0.5 else np.inf}, 0.1 * np.exp(-0.5)),
        # These are smooth, and must not be taken for jumps.
        ({"operator": lambda t: [[-2 * t]]}, np.exp(-1)),
        ({"source": lambda t: np.sin(20 * t)}, (421 * np.exp(-1) + np.sin(20) - 20 * np.cos(20)) / 401),
    ],
)
def test_the_stepper_keeps_its_second_order_where_the_data_jump(data, exact):
    def error(count):
        arguments = {"operator": [[-1.0]], "obstacle": 0.0, "initial": [1.0]} | data
        return last(american.obstacle_steps(times=np.linspace(0, 1, count + 1), **arguments))[0] - exact

    assert abs(error(400)) < 1e-4
    assert order_of(error) > 1.7
