"""Dividends that are a share of the spot, alone and with cash."""

from datetime import date

import numpy as np
import pytest
from exact_prices import black
from scipy.interpolate import CubicSpline

from ncpcore import american
from ncpcore.american import Dividend, Heston, LocalVol, Merton

RATE, VOL = 0.05, 0.25
# All are the same diffusion.
MODELS = [
    {"vol": VOL},
    {"model": LocalVol(lambda s, t: VOL)},
    {"model": Merton(VOL, 0.01, 0, 1e-3)},
    {"model": Heston(VOL**2, 1, VOL**2, 1e-4, 0)},
]
SCHEDULES = [
    [Dividend(0.25, proportional=0.03), Dividend(0.75, proportional=0.2)],
    [Dividend(0.25, 2), Dividend(0.5, 3, 0.04), Dividend(0.75, proportional=0.02)],
    [Dividend(0, 1, 0.05), Dividend(0.5, 1), Dividend(1, 2, 0.1)],
]


def by_explicit_steps(sign, schedule, is_american):
    """The value today as a function of the spot, for a strike of 100 and a year."""
    count, spacing = 6400, 0.004
    logs = np.log(100) + spacing * (np.arange(-600, 600) + 0.5)
    spots, paid = np.exp(logs), {round(own.time * count): own for own in schedule}
    values = payoff = np.maximum(sign * (spots - 100), 0)
    diffusion, drift = VOL**2 / 2 / spacing**2 / count, (RATE - VOL**2 / 2) / 2 / spacing / count
    weights = np.exp(-RATE / count) * np.array([diffusion + drift, 1 - 2 * diffusion, diffusion - drift])
    for step in range(count, -1, -1):
        if step < count:
            values = np.concatenate([values[:1], np.convolve(values, weights, "valid"), values[-1:]])
            values = np.maximum(values, payoff) if is_american else values
        if own := paid.get(step):
            after = np.maximum((1 - own.proportional) * spots - own.cash, spots[0])
            values = (
                np.maximum(sign * (after - 100), 0) if step == count else CubicSpline(spots, values)(after)
            )
            values = np.maximum(values, payoff) if is_american else values
    return CubicSpline(spots, values)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("exercise", ["american", "european"])
@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
def test_every_model_agrees_with_explicit_steps(kind, sign, exercise, schedule):
    spots, truth = np.array([90, 100, 106]), by_explicit_steps(sign, schedule, exercise == "american")
    for model in MODELS:
        quote = american.price(kind, spots, 100, 1, rate=RATE, dividends=schedule, exercise=exercise, **model)
        assert np.all(np.abs(quote.price - truth(spots)) < quote.error + 1e-3)
        assert quote.delta == pytest.approx(truth(spots, 1), abs=1e-3)
        assert quote.gamma == pytest.approx(truth(spots, 2), abs=3e-4)


@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize("time", [0, 0.4, 1])
@pytest.mark.parametrize("vol", [1e-9, VOL])
def test_a_european_option_sees_only_a_lower_spot(kind, sign, time, vol):
    strikes, market = np.array([60, 85, 120]), {"rate": RATE, "vol": vol, "exercise": "european", "tol": 1e-5}
    quote = american.price(kind, 100, strikes, 1, dividends=[Dividend(time, proportional=0.2)], **market)
    exact = [np.exp(-RATE) * black(sign, 80 * np.exp(RATE), strike, vol**2) for strike in strikes]
    assert np.all(np.abs(quote.price - exact) <= quote.error + 1e-12)
    lower = american.price(kind, 80, strikes, 1, **market)
    for name, factor in {"delta": 0.8, "gamma": 0.64, "theta": 1, "vega": 1, "rho": 1, "vanna": 0.8}.items():
        assert getattr(quote, name) == pytest.approx(factor * getattr(lower, name), rel=1e-2, abs=2e-3), name


@pytest.mark.parametrize("model", MODELS)
def test_a_call_is_exercised_just_before_it(model):
    quote = american.price("call", 100, 100, 0.3, rate=RATE, dividends=[Dividend(0.25, 0, 0.02)], **model)
    boundary, growth = quote.boundary(), np.exp(RATE * 0.05)
    (row,) = np.flatnonzero(~np.isnan(boundary.lower))
    spot = boundary.lower[row]
    assert boundary.times[row] == pytest.approx(0.25)
    assert black(1, 0.98 * spot * growth, 100, VOL**2 * 0.05) / growth == pytest.approx(spot - 100, abs=0.02)


def test_dates_underlyings_and_implied_volatilities():
    dated = {"A": [(date(2027, 3, 15), 1), Dividend(date(2027, 3, 15), proportional=0.03)], "B": []}
    market = {"rate": RATE, "dividends": dated, "underlying": ["A", "B"], "today": date(2027, 1, 1)}
    prices = american.price("put", 100, 100, 1, vol=VOL, **market).price
    alone = [
        american.price("put", 100, 100, 1, rate=RATE, vol=VOL, dividends=own)
        for own in ([Dividend(0.2, 1, 0.03)], [])
    ]
    assert prices == pytest.approx([quote.price for quote in alone], abs=1e-9)
    assert american.implied_vol("put", prices, 100, 100, 1, **market) == pytest.approx(VOL, abs=1e-5)


def test_impossible_dividends_are_refused():
    with pytest.raises(ValueError, match="proportional"):
        Dividend(0.5, proportional=2)
    with pytest.raises(ValueError, match="cash"):
        Dividend(0.5, -1)
    with pytest.raises(ValueError, match="leave nothing"):
        american.price("put", 1, 1, 1, rate=0, vol=VOL, dividends=[Dividend(0.5, proportional=0.6)] * 2)
