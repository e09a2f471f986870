"""The integral equation and time stepping, each as a check on the other."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from ncpcore import american

GREEKS = {"delta": 1e-4, "gamma": 1e-4, "theta": 1e-2, "vega": 0.06, "rho": 0.3}


def book(count, seed=0):
    rng = np.random.default_rng(seed)
    spot, days, rate, carry, vol = rng.uniform(
        [70, 7, 0.001, 0, 0.1], [130, 1095, 0.1, 0.08, 0.6], (count, 5)
    ).T
    contracts = {
        "kind": rng.choice(["put", "call"], count),
        "spot": spot,
        "strike": 100,
        "expiry": days // 1 / 365,
    }
    return contracts | {"rate": rate, "dividend_yield": carry, "vol": vol}


def test_the_two_methods_agree_in_prices_and_greeks(instruction_set):
    terms = book(300)
    quick, stepped = american.price(**terms), american.price(**terms, method="stepping", tol=5e-5)
    assert (
        np.all(np.abs(quick.price - stepped.price) <= quick.error + stepped.error)
        and quick.error.max() <= 1e-3
    )
    assert np.any(quick.price != american.price(**terms, method="stepping").price)
    for name, allowed in GREEKS.items():
        np.testing.assert_allclose(getattr(quick, name), getattr(stepped, name), atol=allowed, err_msg=name)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-7])
def test_against_quantlibs_own_integral_equation(tol):
    terms, today, count = book(12, 1), ql.Date(1, 1, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    quote, scheme = american.price(**terms, tol=tol), ql.QdFpTanhSinhIterationScheme(20, 45, 1e-11)
    for k, (kind, spot, _, expiry, rate, carry, vol) in enumerate(np.broadcast(*terms.values())):
        curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, own, count)) for own in (carry, rate))
        vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count))
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if kind == "put" else ql.Option.Call, 100)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + round(365 * expiry)))
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, vols)
        option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
        assert abs(quote.price[k] - option.NPV()) <= quote.error[k] + 5e-8 <= max(tol, 1e-6) + 5e-8


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_wide_ranging_contracts_keep_within_their_stated_errors(seed):
    rng = np.random.default_rng(seed)
    expiry, vol, rate, carry = np.exp(rng.uniform(*np.log([[1e-3, 0.02, 1e-4, 1e-3], [30, 2, 0.3, 0.3]])))
    carry = rng.choice([0, rate, rate * 1.01, -carry / 3, carry])
    spots = 100 * np.exp(min(vol * expiry**0.5, 1) * rng.normal(size=3))
    terms = {
        "kind": "put",
        "spot": spots,
        "strike": 100,
        "expiry": expiry,
        "rate": rate,
        "dividend_yield": carry,
        "vol": vol,
    }
    quick, stepped = american.price(**terms), american.price(**terms, method="stepping", tol=1e-4)
    assert np.all(np.abs(quick.price - stepped.price) <= quick.error + stepped.error)


def test_the_value_leaves_the_payoff_smoothly():
    """At the boundary B, the equation gives gamma = 2 rate strike / (vol B)^2."""
    spots = np.linspace(80.5, 82, 3001)
    quote = american.price("put", spots, 100, 1, rate=0.05, vol=0.2)
    first = np.argmax(quote.delta > -1)
    assert quote.gamma[first] == pytest.approx(10 / (0.2 * spots[first]) ** 2, rel=1e-3)
    np.testing.assert_allclose(np.gradient(quote.price, spots), quote.delta, atol=3e-4)
    assert np.all(quote.price >= 100 - spots - 1e-12)


def test_an_option_does_not_depend_on_its_neighbours_and_inverts():
    terms = book(40, 2)
    quote = american.price(**terms, tol=1e-6)
    for k, own in enumerate(np.broadcast(*terms.values())):
        assert american.price(**dict(zip(terms, own, strict=True)), tol=1e-6).price == quote.price[k]
    vols = american.implied_vol(
        price=quote.price, tol=1e-6, **{name: own for name, own in terms.items() if name != "vol"}
    )
    np.testing.assert_allclose(vols[quote.vega > 1], terms["vol"][quote.vega > 1], atol=1e-6)
    with pytest.raises(ValueError, match="method must be one of"):
        american.price(**terms, method="grid")
