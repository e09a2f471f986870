"""Payoffs as functions, and barriers. test_error_estimates.py sweeps those that have formulas."""

import math
import pickle

import numpy as np
import pytest
from exact_prices import black
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from ncpcore import american
from ncpcore.american import Barrier, Curve, Dividend, Heston, LocalVol, Merton
from ncpcore.american._splitting.corners import find_corners

FLAT = {"rate": 0.05, "dividend_yield": 0.02, "vol": 0.25}
MODELS = [
    {"vol": Curve([0.3, 1], [0.3, 0.2])},
    {"model": Merton(0.2, 1, -0.1, 0.15)},
    {"model": LocalVol(lambda spot, time: 2.5 / np.sqrt(spot + 1) * (1 + time / 4))},
    {"model": Heston(0.05, 2, 0.07, 0.5, -0.6)},
]


def put(spot):
    return np.maximum(100 - spot, 0)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("exercise", ["american", "european", [0.3, 0.6]])
def test_a_put_as_a_function_is_the_put(model, exercise):
    dividends = [(0.25, 1.5), Dividend(0.6, 1, 0.02), (0.9, 1)]
    market = {"rate": Curve([0.4, 1], [0.06, 0.03]), "dividends": dividends, "exercise": exercise} | model
    own = american.price(None, [92, 110], None, 0.9, payoff=put, **market)
    plain = american.price("put", [92, 110], 100, 0.9, **market)
    assert np.all(np.abs(own.price - plain.price) <= own.error + plain.error)
    for greek in ("delta", "gamma", "theta", "vega", "rho"):
        assert getattr(own, greek) == pytest.approx(getattr(plain, greek), rel=0.02), greek


def test_the_greeks_of_a_digital():
    def exact(spot=103.0, vol=0.25, rate=0.05, expiry=0.5):
        score = (math.log(spot / 100) + (rate - 0.02 - vol**2 / 2) * expiry) / (vol * expiry**0.5)
        return math.exp(-rate * expiry) * norm.cdf(score)

    def slope(name, at, **more):
        return (exact(**{name: at * 1.001}, **more) - exact(**{name: at * 0.999}, **more)) / (0.002 * at)

    quote = american.price(None, 103, None, 0.5, payoff=lambda s: s > 100, exercise="european", **FLAT)
    assert abs(quote.price - exact()) <= quote.error <= 1e-5
    expected = {"delta": slope("spot", 103), "vega": slope("vol", 0.25), "rho": slope("rate", 0.05)}
    expected |= {"theta": -slope("expiry", 0.5), "gamma": (exact(103.1) - 2 * exact() + exact(102.9)) / 0.01}
    expected |= {"vanna": (slope("spot", 103, vol=0.251) - slope("spot", 103, vol=0.249)) / 0.002}
    expected |= {"volga": (exact(vol=0.251) - 2 * exact() + exact(vol=0.249)) / 1e-6}
    assert {name: getattr(quote, name) for name in expected} == pytest.approx(expected, rel=2e-3)


def tree(payoff, spot, nodes, cell, expiry, rate, dividend_yield, vol, ends=None):
    """Explicit steps in the log spot, on the `nodes` that are so many cells from the spot."""
    spots, steps = spot * np.exp(cell * nodes), math.ceil(3 * vol**2 * expiry / cell**2)
    dt, values = expiry / steps, payoff(spots)
    spread, drift = vol**2 * dt / cell**2 / 2, (rate - dividend_yield - vol**2 / 2) * dt / cell / 2
    for _ in range(steps):
        held = values[1:-1] + spread * np.diff(values, 2) + drift * (values[2:] - values[:-2])
        values[1:-1] = np.maximum(math.exp(-rate * dt) * held, payoff(spots[1:-1]))
        values[[0, -1]] = np.maximum(payoff(spots[[0, -1]]), ends or 0)
    return values[nodes == 0].item()


@pytest.mark.parametrize(
    "payoff",
    [
        lambda s: np.abs(s - 100),
        lambda s: np.maximum(10 - np.abs(s - 100), 0),
        lambda s: np.clip(s - 90, 0, 10),
    ],
    ids=["straddle", "butterfly", "capped call"],
)
def test_american_payoffs_against_a_tree(payoff):
    spot = 100 * math.exp(-0.06)
    expected = tree(payoff, spot, np.arange(-500, 501), 0.003, 1, **FLAT)
    assert american.price(None, spot, None, 1, payoff=payoff, **FLAT).price == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize("rebate", [0, 30])
def test_an_american_double_knock_out_against_a_tree(rebate):
    barrier = Barrier(100 * math.exp(-0.2), 100 * math.exp(0.1), rebate)
    expected = tree(put, 100, np.arange(-100, 51), 0.002, 0.5, ends=rebate, **FLAT)
    assert american.price("put", 100, 100, 0.5, barrier=barrier, **FLAT).price == pytest.approx(
        expected, abs=1e-3
    )


def test_a_dividend_can_carry_the_spot_over_a_barrier():
    """Without rates, a forward that is knocked out at its strike is worth spot - strike."""
    logs, step = np.linspace(math.log(90), 7, 400_001, retstep=True)
    deviation, drift = 0.3 * 0.4**0.5, -(0.3**2) * 0.4 / 2
    images = norm.pdf(logs, np.log([[100], [81]]) + drift, deviation)
    expected = step * (images[0] - images[1] * 100 / 90) @ np.maximum(np.exp(logs) - 4 - 90, 0)
    terms = {"rate": 0, "vol": 0.3, "dividends": [(0.4, 4)], "exercise": "european"}
    quote = american.price("call", 100, 90, 1, barrier=Barrier(90), **terms)
    assert abs(quote.price - expected) <= quote.error <= 1e-3


def test_a_jump_over_a_barrier_pays_the_rebate():
    terms = {"rate": 0.05, "model": Merton(0.02, 0.7, -1, 0.05), "payoff": lambda s: 0 * s}
    quote = american.price(None, 100, None, 0.5, barrier=Barrier(80, rebate=10), **terms)
    assert quote.price == pytest.approx(10 * 0.7 / 0.75 * -math.expm1(-0.75 * 0.5), abs=1e-4)


def test_a_barrier_under_hestons_model():
    """Without carry or correlation, a reflection prices it (Carr, Ellis and Gupta)."""
    terms = {"rate": 0, "model": Heston(0.05, 1.5, 0.08, 0.6, 0), "exercise": "european"}
    plain = american.price(["call", "put"], 100, [100, 81], 1, tol=3e-4, **terms).price
    quote = american.price("call", 100, 100, 1, barrier=Barrier(90), **terms)
    assert abs(quote.price - (plain[0] - plain[1] * 100 / 90)) <= quote.error <= 5e-3


def test_books_of_barriers_and_what_is_already_over():
    barrier = Barrier([80, 90, 100, 0], rebate=[0, 1, 2, 3])
    book = pickle.loads(pickle.dumps(american.price("put", 100, 105, [[1], [0]], barrier=barrier, **FLAT)))
    alone = american.price("put", 100, 105, 1, barrier=Barrier(90, rebate=1), **FLAT)
    assert (book.price[0, 1], book.vega[0, 1]) == (alone.price, alone.vega)
    assert (book.price[0, 2], book.delta[0, 2], book.vega[0, 2]) == (2, 0, 0)
    assert book.price[0, 3] == pytest.approx(american.price("put", 100, 105, 1, **FLAT).price, abs=1e-9)
    assert book.price[1].tolist() == [5, 5, 2, 5]
    assert alone.ladder([85, 100, 120]) == pytest.approx([1, alone.price, alone.ladder([120])[0]], abs=1e-3)


def test_an_exercised_payoff_has_its_own_slopes():
    quote = american.price(None, 50, None, 1, payoff=lambda s: 100 - s**2 / 100, **FLAT)
    assert (quote.price, quote.theta, quote.vega, quote.rho) == (75, 0, 0, 0)
    assert (quote.delta, quote.gamma) == pytest.approx((-1, -0.02), rel=1e-4)


@pytest.mark.parametrize("payoff", [lambda s: max(s - 100, 0), lambda s: np.max([s - 100, 0 * s])])
def test_a_payoff_for_single_numbers(payoff):
    quote = american.price("call", 100, 100, 1, rate=0, vol=0.2, payoff=payoff)
    assert quote.price == pytest.approx(black(1, 100, 100, 0.04), abs=1e-4)


def test_boundaries_and_surfaces():
    own, plain = (american.price("put", 100, 100, 1, payoff=payoff, **FLAT) for payoff in (put, None))
    assert own.boundary().upper[0] == pytest.approx(plain.boundary().upper[0], rel=2e-3)
    knocked = american.price("put", 100, 100, 1, barrier=Barrier(60, 120, 1), **FLAT)
    surface = knocked.surface()
    assert (surface.spots[0], surface.spots[-1], knocked.boundary().lower[0]) == (60, 120, 60)
    assert surface.values[0, [0, -1]] == pytest.approx([40, 1])
    assert np.interp(100, surface.spots, surface.values[0]) == pytest.approx(knocked.price, abs=2e-3)
    with pytest.raises(ValueError, match="several exercise regions"):
        american.price(None, 100, None, 1, payoff=lambda s: abs(s - 100), **FLAT | {"rate": 0.03}).boundary()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(2000, 30_000), st.booleans()), max_size=6, unique_by=lambda own: own[0])
)
def test_corners_are_found_on_a_curved_payoff(corners):
    def payoff(s):
        return 10 * np.sqrt(s) + sum(s > k / 100 if jumps else np.abs(s - k / 100) for k, jumps in corners)

    assert find_corners(payoff, 5, 2000) == pytest.approx(sorted(k / 100 for k, _ in corners), rel=2e-9)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: {"barrier": Barrier(110, 90)}, ValueError, "lower < upper"),
        (lambda: {"barrier": Barrier(np.nan)}, ValueError, "lower < upper"),
        (lambda: {"barrier": Barrier(90, rebate=np.inf)}, ValueError, "rebate"),
        (lambda: {"barrier": Barrier([1, 2], [3, 4, 5])}, ValueError, "broadcast"),
        (lambda: {"barrier": 90}, TypeError, "must be a Barrier"),
        (lambda: {"payoff": 3}, TypeError, "payoff"),
        (lambda: {"payoff": lambda s: np.where(s < 70, np.nan, s)}, ValueError, "finite, but is nan at spot"),
        (lambda: {"payoff": lambda s: [s, s]}, ValueError, "one number"),
    ],
)
def test_bad_contracts_are_refused(make, error, words):
    with pytest.raises(error, match=words):
        american.price("put", 100, 100, 1, **FLAT, **make())
