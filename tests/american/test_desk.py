"""Books with bad rows and several underlyings, and the borrow that quotes imply."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from ncpcore import american

GOOD = {"kind": "put", "spot": 100.0, "strike": 105.0, "expiry": "2027-06-18", "rate": 0.04, "vol": 0.25}
MARKET = {"today": date(2027, 1, 4), "dividends": [("2027-03-01", 1.0)]}


@pytest.mark.parametrize(
    ("name", "bad", "cause"),
    [
        ("kind", "straddle", "kind must be 'put' or 'call', but is 'straddle'"),
        ("kind", None, "kind must be"),
        ("spot", None, "spot must be finite"),
        ("strike", -1.0, "strike must be zero or more"),
        ("expiry", "2026-12-18", "expiry must be today or later, but is '2026-12-18'"),
        ("expiry", None, "expiry must be finite"),
        ("expiry", "", "expiry must be finite"),
        ("rate", pd.NA, "rate must be finite"),
        ("vol", np.nan, "vol must be finite"),
    ],
)
def test_a_bad_row_costs_only_itself(name, bad, cause):
    terms, alone = GOOD | {name: [GOOD[name], bad, GOOD[name]]}, american.price(**GOOD, **MARKET)
    quote = american.price(**terms, **MARKET, on_error="nan")
    for field in ("price", "delta", "error", "vega", "volga"):
        np.testing.assert_allclose(
            getattr(quote, field), getattr(alone, field) * np.array([1, np.nan, 1]), rtol=1e-9
        )
    assert quote.reason[0] == quote.reason[2] == alone.reason == "" and quote.reason[1].startswith(cause)
    with pytest.raises(ValueError, match=name):
        quote.boundary(1)
    with pytest.raises((ValueError, TypeError), match=name):
        american.price(**terms, **MARKET)
    if terms.pop("vol") and name != "vol":
        vols = american.implied_vol(price=alone.price, **terms, **MARKET, on_error="nan")
        np.testing.assert_allclose(vols, [0.25, np.nan, 0.25], atol=1e-4)
        assert vols.reason[1] == quote.reason[1]


def test_bad_values_broadcast_and_a_bad_market_still_raises():
    expiries = pd.to_datetime(["2027-06-18", None, "2026-01-01"]).to_numpy()
    quote = american.price(**GOOD | {"expiry": expiries, "spot": [[100], [np.inf]]}, **MARKET, on_error="nan")
    assert (
        np.isfinite(quote.price).tolist()
        == (quote.reason == "").tolist()
        == [[True, False, False], [False] * 3]
    )
    with pytest.raises(ValueError, match="amount in dividends"):
        american.price(**GOOD, today=MARKET["today"], dividends=[(0.1, np.nan)], on_error="nan")


@pytest.mark.parametrize("today", ["2027-01-04", "2027-01-04 14:00"])
def test_each_underlying_has_its_own_dividends(today):
    schedules = {
        "A": [("2027-03-01", 1.0)],
        "B": {"2027-02-01": 2.0, "2027-06-18": 2.0},
        "unused": [(0.1, 9.0)],
    }
    names, terms = ["B", "none", "A", "B"], GOOD | {"today": today, "expiry": "2027-06-18 16:00"}
    quote = american.price(**terms, dividends=schedules, underlying=names)
    alone = [american.price(**terms, dividends=schedules.get(name, ())) for name in names]
    np.testing.assert_allclose(
        [quote.price, quote.rho], [[own.price for own in alone], [own.rho for own in alone]], rtol=1e-8
    )
    assert len(set(quote.price)) == 3
    with pytest.warns(UserWarning, match="'a' gets no dividend"):
        american.price(**terms, dividends=schedules, underlying="a")
    with pytest.raises(ValueError, match="give underlying"):
        american.price(**terms, dividends=schedules)


@pytest.mark.parametrize("market", [{}, {"dividends": [(0.1, 1.0), (0.6, 1.0)]}, {"exercise": "european"}])
def test_the_borrow_is_recovered(market):
    rng = np.random.default_rng(0)
    expiry, borrow, vol, z = rng.uniform([0.02, -0.03, 0.15, -1], [2, 0.15, 0.6, 1], (60, 4)).T
    terms = {
        "spot": 100,
        "strike": 100 * np.exp(0.7 * z * vol * expiry**0.5),
        "expiry": expiry,
        "rate": 0.04,
    } | market
    call, put = american.price([["call"], ["put"]], **terms, vol=vol, dividend_yield=borrow, tol=1e-5).price
    found = american.implied_yield(call, put, **terms)
    assert np.all(found.reason == "")
    np.testing.assert_allclose(found * expiry, borrow * expiry, atol=2e-5)


def test_quotes_that_imply_no_borrow():
    call = american.price("call", 60, 100, 1, rate=0.05, vol=0.2).price
    found = american.implied_yield(
        [call, None, 5, 150], [40, 5, 5, 150], [60, 100, 100, 100], 100, [1, 1, 0, 1], rate=0.05
    )
    assert np.isnan(found).all()
    assert [own.split()[1] for own in found.reason] == ["prices", "price", "options", "yield"]
