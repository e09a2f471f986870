"""Dates, exercise styles, events in time, and Greeks next to the exercise boundary."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import fftconvolve
from scipy.stats import norm, poisson
from test_american import HESTON, TODAY, european, flat, process

from ncpcore import american
from ncpcore.american import Curve, Heston, LocalVol, Merton

GREEKS = "theta", "vega", "rho", "vanna", "volga"
FLAT_MODELS = [{"vol": 0.25}, {"model": LocalVol(lambda s, t: 0.25)}, {"model": Merton(0.25, 0, 0, 0)}]


@pytest.mark.parametrize("days", [1, 0.1])
@pytest.mark.parametrize("shape", ["step", "bell"])
def test_local_volatility_does_not_step_over_an_event(shape, days):
    length = days / 365

    def f(spot, t):
        weight = (
            (t > 0.1) & (t < 0.1 + length) if shape == "step" else np.exp(-np.pi * ((t - 0.1) / length) ** 2)
        )
        return np.sqrt(0.25**2 + (1.5**2 - 0.25**2) * weight)

    vol = np.sqrt(0.25**2 + (1.5**2 - 0.25**2) * length / 0.25)
    quote = american.price("call", 100, 100, 0.25, rate=0.04, model=LocalVol(f))
    assert quote.price == pytest.approx(european("call", 100, 100, 0.25, 0.04, 0, vol), abs=2e-4)


def test_an_event_that_depends_on_the_spot():
    # Without rates, spot + 30 is lognormal.
    model = LocalVol(lambda s, t: np.where((t > 0.3) & (t < 0.302), 1.2, 0.2) * (s + 30) / s)
    vol = np.sqrt(0.2**2 + (1.2**2 - 0.2**2) * 0.002 / 0.5)
    quote = american.price("put", 100, [90, 110], 0.5, rate=0, model=model)
    np.testing.assert_allclose(
        quote.price, european("put", 130, np.array([120, 140]), 0.5, 0, 0, vol), atol=2e-4
    )


@pytest.mark.parametrize(
    ("arguments", "terms"),
    [
        ((8, 10, 0.25), {"rate": 0.1, "model": HESTON}),
        ((71.95, 100, 2.88), {"rate": 0.0164, "dividend_yield": 0.0143, "vol": 0.119}),
        ((70, 100, 1), {"rate": 0.08, "vol": 0.2, "dividends": [(0.9, 1)]}),
        ((60, 100, 1), {"rate": 0.08, "model": Merton(0.2, 0.5, -0.2, 0.2)}),
        ((60, 100, 1), {"rate": 0.08, "model": LocalVol(lambda s, t: 2 / np.sqrt(s))}),
    ],
)
def test_an_exercised_option_has_only_a_delta(arguments, terms):
    quote = american.price("put", *arguments, **terms)
    assert (quote.price, quote.delta, quote.gamma) == (arguments[1] - arguments[0], -1, 0)
    assert [getattr(quote, name) for name in GREEKS] == [0] * 5


def test_a_heston_put_never_gains_with_time():
    quote = american.price(
        "put", np.linspace(83, 87, 17), 100, 1, rate=0.05, model=Heston(0.04, 2, 0.04, 0.5, -0.7)
    )
    assert -0.6 < quote.theta.min() < 0
    assert quote.theta.max() == 0


def test_vega_and_rho_at_small_volatilities_and_rates():
    terms = {"rate": 0.04, "dividend_yield": 0.04}
    assert american.price("call", 96, 96.25, 0.25, vol=0.008, **terms).vega == pytest.approx(15.386, rel=2e-3)
    assert american.price("put", 100, 96, 0.25, vol=0.03, **terms).vega == pytest.approx(0.4770, rel=5e-3)
    assert american.price("put", 70, 100, 2, rate=0.0005, vol=0.2).rho == pytest.approx(-126.95, rel=2e-3)


def test_rho_of_puts_that_wait_only_for_a_dividend():
    """Coarse grids agree on these by chance."""
    contracts = "put", 100, np.linspace(123.5, 124.25, 4), 49 / 365
    terms = {"vol": 0.235, "dividends": [(40 / 365, 0.6)]}
    low, high = (american.price(*contracts, rate=r, tol=1e-6, **terms).price for r in (0.04495, 0.04505))
    np.testing.assert_allclose(
        american.price(*contracts, rate=0.045, **terms).rho, (high - low) / 1e-4, rtol=0.01
    )


def test_prices_are_smooth_enough_for_small_bumps():
    spots = np.linspace(85, 95, 101) + np.array([[-0.1], [0], [0.1]])
    quote = american.price("put", spots, 100, 1, rate=0.05, vol=0.25)
    np.testing.assert_allclose(np.diff(quote.price, 2, axis=0)[0] / 0.01, quote.gamma[1], rtol=0.02)


@pytest.mark.parametrize("model", [*FLAT_MODELS, {"model": Heston(0.0625, 0, 0, 0, 0)}])
def test_european_greeks_in_every_model(model):
    def exact(spot=100, vol=0.25, rate=0.05):
        return european("put", spot, 115, 1, rate, 0.02, vol)

    quote = american.price("put", 100, 115, 1, rate=0.05, dividend_yield=0.02, exercise="european", **model)
    h, vega = 1e-3, lambda **terms: (exact(vol=0.251, **terms) - exact(vol=0.249, **terms)) / 2e-3
    assert quote.price == pytest.approx(exact(), abs=3e-4)
    assert quote.vega == pytest.approx(vega(), rel=2e-3)
    assert quote.rho == pytest.approx((exact(rate=0.05 + h) - exact(rate=0.05 - h)) / (2 * h), rel=2e-3)
    assert quote.vanna == pytest.approx((vega(spot=100.1) - vega(spot=99.9)) / 0.2, rel=1e-2)
    assert quote.volga == pytest.approx((exact(vol=0.251) - 2 * exact() + exact(vol=0.249)) / h**2, rel=3e-2)


def test_vanna_and_volga_of_an_american_put():
    terms = {"rate": 0.06, "dividends": [(0.4, 1)], "tol": 1e-5}
    quote = american.price("put", 100, 115, 1, vol=[0.24, 0.25, 0.26], **terms)
    assert quote.vanna[1] == pytest.approx((quote.delta[2] - quote.delta[0]) / 0.02, rel=1e-2)
    assert quote.volga[1] == pytest.approx(np.diff(quote.price, 2)[0] / 1e-4, rel=2e-2)


def test_a_put_exercised_on_the_whole_grid_still_waits_for_its_dividends():
    dividends = [(0.0025, 0.448), (0.0072, 0.224)]
    quote = american.price("put", 0.889, 92.588, 0.0416, rate=0.0755, vol=0.06, dividends=dividends)
    assert quote.price == pytest.approx(92.588 * np.exp(-0.0755 * 0.0072) - 0.889 + 0.672, abs=5e-4)


def test_a_spell_without_volatility_is_the_limit_of_quiet_ones():
    def price(quiet):
        vol = Curve([0.7, 2, 6], [0.8, quiet, 0.8])
        return american.price("put", 100, 250, 6, rate=0.05, vol=vol, dividends=[(5.9, 13)], tol=2e-4)

    assert price(0).error <= 2e-4
    assert price(0).price == pytest.approx(price(1e-3).price, abs=4e-4)


def test_a_merton_call_with_dividends_against_convolution():
    # It is exercised only just before a dividend, and between those the log spot has a known density.
    model, dividends = Merton(0.03, 0.4, 0.16, 0.085), [(0.4, 4.7), (1.2, 2.4)]
    x = np.linspace(-4, 4, 32001)
    spots, moves, counts = 100 * np.exp(x), x[8000:24001], np.arange(15)[:, None]
    drift = 0.04 - model.vol**2 / 2 - model.intensity * np.expm1(model.jump_mean + model.jump_std**2 / 2)
    values, later = np.maximum(spots - 120, 0), 1.6
    for time, amount in [*dividends[::-1], (0, 0)]:
        length, later = later - time, time
        spread = np.sqrt(model.vol**2 * length + counts * model.jump_std**2)
        normals = norm.pdf(moves, drift * length + counts * model.jump_mean, spread)
        density = poisson.pmf(counts[:, 0], model.intensity * length) @ normals * (x[1] - x[0])
        values = np.exp(-0.04 * length) * fftconvolve(values, density[::-1], "same")
        values = np.maximum(np.interp(spots - amount, spots, values), spots - 120)
    quote = american.price("call", 100, 120, 1.6, rate=0.04, model=model, dividends=dividends)
    assert quote.price == pytest.approx(values[16000], abs=4e-4)


def test_a_dividend_at_the_expiry_survives_rounding():
    quote = american.price("put", 100, 100, 0.3, rate=0.04, vol=0.2, dividends=[(0.1 + 0.2, 2)])
    assert quote.price == pytest.approx(4.79, abs=5e-3)


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize("days", [[], [73, 146, 292]])
def test_european_and_bermudan_options_against_finite_differences(kind, days):
    ql.Settings.instance().evaluationDate = TODAY
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if kind == "put" else ql.Option.Call, 100)
    option = ql.VanillaOption(payoff, ql.BermudanExercise([TODAY + day for day in (*days, 365)]))
    cash = ql.DividendVector([TODAY + 219], [4.0])
    option.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(process(100.0, flat(0.06), 0.01, 0.25), cash, 730, 1500, 2)
    )
    terms = {"rate": 0.06, "dividend_yield": 0.01, "dividends": [(0.6, 4)]}
    exercise = np.array(days) / 365 if days else "european"
    for model in (*FLAT_MODELS, {"model": Heston(0.0625, 0, 0, 0, 0)}):
        quote = american.price(kind, 100, 100, 1, exercise=exercise, **terms, **model)
        assert quote.price == pytest.approx(option.NPV(), abs=1e-3)
    implied = american.implied_vol(kind, option.NPV(), 100, 100, 1, exercise=exercise, **terms)
    assert implied == pytest.approx(0.25, abs=1e-4)


def test_a_european_put_may_be_worth_less_than_its_payoff():
    quote = american.price("put", 50, 100, 1, rate=0.1, vol=0.2, exercise="european")
    assert quote.price == pytest.approx(european("put", 50, 100, 1, 0.1, 0, 0.2))
    assert np.isnan(quote.boundary().upper).all()
    surface = quote.surface()
    assert np.interp(50, surface.spots, surface.values[0]) == pytest.approx(quote.price, abs=1e-2)
    assert american.price("put", 50, 100, 1, rate=0.1, vol=0.2, exercise=[0, 0.5]).price == 50


def test_heston_strikes_that_share_their_marches():
    terms = {"rate": 0.03, "model": HESTON, "dividends": [(0.1, 0.15)]}
    strikes = np.linspace(8.5, 11.5, 7)
    book = american.price("call", 10, strikes, 0.25, **terms)
    for k in (1, 4):
        assert book.price[k] == pytest.approx(
            american.price("call", 10, strikes[k], 0.25, **terms).price, abs=5e-5
        )


@pytest.mark.parametrize(
    "date", [datetime.date.fromisoformat, datetime.datetime.fromisoformat, np.datetime64, pd.Timestamp, str]
)
def test_dates_are_actual_days_over_365(date):
    dated = american.price(
        "put",
        100,
        100,
        [date("2028-03-17"), date("2027-12-20")],
        rate=Curve.from_zero_rates(
            [date("2027-01-01"), date("2028-01-19"), date("2028-12-19")], [9, 0.05, 0.03]
        ),
        vol=Curve.from_implied_vols([date("2028-01-19"), date("2028-12-19")], [0.3, 0.2]),
        dividends=[(date("2027-11-01"), 50), (date("2028-02-29"), 1)],
        exercise=[date("2027-06-01"), date("2028-03-01")],
        today=date("2027-12-20"),
    )
    knots = [30 / 365, 1]
    curves = {
        "rate": Curve.from_zero_rates(knots, [0.05, 0.03]),
        "vol": Curve.from_implied_vols(knots, [0.3, 0.2]),
    }
    plain = american.price(
        "put", 100, 100, [88 / 365, 0], dividends=[(71 / 365, 1)], exercise=[72 / 365], **curves
    )
    np.testing.assert_array_equal(dated.price, plain.price)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(dated)).vega, plain.vega)


def test_dates_from_pandas():
    today, terms = pd.Timestamp("2027-01-04"), {"rate": 0.04, "vol": 0.2}
    expiries = pd.Series(pd.to_datetime(["2027-03-18", "2028-01-04"]))
    frame = pd.DataFrame({"date": pd.to_datetime(["2027-02-03"]), "amount": [2.0]})
    plain = american.price("call", 100, 95, [0.2, 1], dividends=[(30 / 365, 2)], **terms).price
    for dividends in (frame, frame.set_index("date")["amount"]):
        for expiry in (expiries, expiries - today):
            dated = american.price("call", 100, 95, expiry, dividends=dividends, today=today, **terms)
            np.testing.assert_array_equal(dated.price, plain)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"today": None}, "give today"),
        ({"today": 2027}, "today must be one date"),
        ({"today": "2027-07-01"}, "expiry must be today or later, but is '2027-06-18'"),
        ({"expiry": np.array(["2027-06-18", "NaT"], "M8[D]")}, "'NaT' in row 1"),
        ({"exercise": "asian"}, "exercise must be"),
        ({"exercise": [0.1, -1]}, "exercise must be zero or more"),
        ({"rate": Curve(["2026-01-01"], [0.01])}, "reach past today"),
    ],
)
def test_bad_dates_name_the_cause(changes, cause):
    terms = {"expiry": datetime.date(2027, 6, 18), "rate": 0.04, "vol": 0.2, "today": "2027-01-04"}
    with pytest.raises((TypeError, ValueError), match=cause):
        american.price("put", 100, 100, **terms | changes)


@pytest.mark.parametrize(
    "prices", [[np.nan, 6], [None, 6], np.ma.array([1, 6], mask=[1, 0]), pd.array([None, 6])]
)
def test_a_missing_quote_costs_its_own_row(prices):
    vols = american.implied_vol("put", prices, 100, 100, 1, rate=0.05)
    assert vols.reason.tolist() == ["the price is missing", ""]
    assert vols[1] == pytest.approx(american.implied_vol("put", 6, 100, 100, 1, rate=0.05))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    kind=st.sampled_from(["put", "call"]),
    strike=st.floats(40, 250),
    expiry=st.floats(0.003, 4),
    vol=st.floats(0.03, 1.5),
    rates=st.lists(st.floats(-0.02, 0.12), min_size=3, max_size=3),
    dividends=st.lists(st.tuples(st.floats(0.001, 4), st.floats(0, 15)), max_size=4),
)
def test_estimates_bounds_and_round_trips_in_any_market(kind, strike, expiry, vol, rates, dividends):
    contract, market = (100, strike, expiry), {"rate": Curve([0.1, 0.7, 2], rates), "dividends": dividends}
    quote = american.price(kind, *contract, vol=vol, **market)
    assert (
        abs(quote.price - american.price(kind, *contract, vol=vol, tol=5e-5, **market).price)
        <= quote.error + 2e-4
    )
    at_the_end, monthly = (
        american.price(kind, *contract, vol=vol, exercise=dates, **market).price
        for dates in ("european", np.arange(1, 48) / 12)
    )
    assert at_the_end - 1e-3 <= monthly <= quote.price + 1e-3
    if quote.vega > 1:
        assert american.implied_vol(kind, quote.price, *contract, **market) == pytest.approx(vol, abs=1e-4)
