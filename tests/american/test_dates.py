"""Dates without a time of day."""

import datetime
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from ncpcore import american
from ncpcore.american import Curve

MARKET = {"rate": 0.05, "vol": 0.2}
CONTAINERS = {
    "text": list,
    "text at midnight": lambda days: [f"{day}T00:00" for day in days],
    "date": lambda days: [datetime.date.fromisoformat(day) for day in days],
    "datetime": lambda days: [datetime.datetime.fromisoformat(day) for day in days],
    "NumPy's days": lambda days: np.array(days, "M8[D]"),
    "NumPy's nanoseconds": lambda days: np.array(days, "M8[ns]"),
    "Timestamp": lambda days: [pd.Timestamp(day) for day in days],
    "index": pd.to_datetime,
    "column": lambda days: pd.Series(pd.to_datetime(days)),
    "column with a zone": lambda days: pd.Series(pd.to_datetime(days)).dt.tz_localize("Asia/Tokyo"),
}


@pytest.mark.parametrize("today", ["2027-03-17", "2027-03-17 16:00", pd.Timestamp("2027-03-17 08:00-05:00")])
@pytest.mark.parametrize("expiry", [None, "2027-04-16 16:00"])
def test_every_container_gives_one_price(today, expiry):
    def price(held):
        return american.price(
            "put",
            100,
            100,
            expiry or held(["2027-03-19", "2027-04-16"]),
            rate=0.05,
            vol=Curve(held(["2027-03-18", "2027-05-01"]), [0.5, 0.2]),
            dividends=zip(held(["2027-03-19", "2027-04-16"]), [1, 2], strict=True),
            exercise=held(["2027-03-22"]),
            today=today,
        ).price

    for name, held in CONTAINERS.items():
        np.testing.assert_array_equal(price(held), price(list), name)


def test_a_parsed_column_counts_whole_days():
    expiry, today = pd.Series(pd.to_datetime(["2027-03-19"])), pd.Timestamp("2027-03-17 16:00")
    vol = american.implied_vol("put", 1.5, 100, 100, expiry, rate=0.05, today=today)
    assert vol[0] == pytest.approx(0.5123, abs=1e-4)


def test_a_dividend_on_the_day_of_the_expiry_counts_at_any_time_of_day():
    terms = {"dividends": [("2027-01-15", 1.8)], **MARKET}
    after_the_close = american.price("put", 500, 500, "2027-01-15 16:00", today="2027-01-08 16:15", **terms)
    assert after_the_close.price == pytest.approx(6.219, abs=1e-3)
    for today in ("2027-01-08", "2027-01-08 07:00", "2027-01-08 23:00"):
        for expiry in ("2027-01-15", "2027-01-15 08:30", "2027-01-15 09:30", 7 / 365):
            paying, plain = (
                american.price("put", 500, 500, expiry, today=today, **own) for own in (terms, MARKET)
            )
            assert paying.price > plain.price + 0.8


@pytest.mark.parametrize("kind", ["put", "call"])
def test_a_price_is_continuous_in_today_until_an_event_passes(kind):
    terms = {"rate": 0.05, "vol": Curve(["2027-01-13", "2027-02-01"], [0.2, 0.4]), "tol": 1e-4}
    terms["dividends"] = [("2027-01-11", 1), ("2027-01-15", 1.8)]
    todays = pd.date_range("2027-01-08 12:00", "2027-01-12 12:00", freq="15min")
    with warnings.catch_warnings(action="ignore"):
        prices = [american.price(kind, 100, 100, "2027-01-15 16:00", today=t, **terms).price for t in todays]
    assert todays[1:][np.abs(np.diff(prices)) > 0.006].tolist() == [pd.Timestamp("2027-01-12")]


def test_a_price_does_not_depend_on_how_the_other_expiries_are_written():
    expiries = ["2027-01-15", "2027-01-15 16:00", "2027-01-15 08:00", 0.1]
    terms = {"rate": 0.05, "dividends": [("2027-01-15", 1.8)], "today": "2027-01-08 16:15"}
    book = pickle.loads(pickle.dumps(american.price("put", 100, 100, expiries, vol=0.2, **terms)))
    for k, expiry in enumerate(expiries):
        alone = american.price("put", 100, 100, expiry, vol=0.2, **terms)
        np.testing.assert_allclose([book.price[k], book.vega[k]], [alone.price, alone.vega], rtol=1e-7)
        np.testing.assert_array_equal(book.boundary(k).times, alone.boundary().times)
    np.testing.assert_allclose(
        american.implied_vol("put", book.price, 100, 100, expiries, **terms), 0.2, atol=1e-4
    )


def test_a_plain_date_of_today_draws_a_warning_once_today_has_a_time():
    with pytest.warns(UserWarning, match="expiry of today has no time of day.*16:00") as caught:
        assert american.price("put", 99, 100, "2027-01-15", today="2027-01-15 10:00", **MARKET).price == 1
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="already ex-dividend"):
        american.price("put", 99, 100, 1, dividends=[("2027-01-15", 1)], today="2027-01-15 10:00", **MARKET)
    with warnings.catch_warnings(action="error"):
        american.price(
            "put", 99, 100, "2027-01-15", dividends=[("2027-01-15", 1)], today="2027-01-15", **MARKET
        )


def test_dividends_and_exercise_dates_from_any_iterable():
    expected = american.price("put", 100, 100, 1, dividends=[(0.2, 1), (0.7, 2)], exercise=[0.5], **MARKET)
    schedule = {0.2: 1, 0.7: 2}
    for dividends in (
        zip([0.2, 0.7], [1, 2], strict=True),
        schedule,
        schedule.items(),
        set(schedule.items()),
    ):
        quote = american.price("put", 100, 100, 1, dividends=dividends, exercise=iter([0.5]), **MARKET)
        assert quote.price == expected.price


def test_each_option_may_have_its_own_style():
    quote = american.price("put", [[90], [50]], 100, 1, rate=0.06, vol=0.2, exercise=["European", "american"])
    np.testing.assert_allclose(quote.price[0], [9.6108, 11.2167], atol=1e-4)
    assert quote.rho[1].tolist() == pytest.approx([-94.1, 0], abs=0.1)
    with pytest.raises(ValueError, match="'asian' in row 1"):
        american.price("put", 90, 100, 1, rate=0.06, vol=0.2, exercise=["european", "asian"])


def test_a_negative_percentage_keeps_its_sign():
    with pytest.warns(UserWarning, match=r"rate = -1 looks like a percentage; for -1% write -0\.01"):
        american.price("put", 100, 100, 1, rate=-1, vol=0.2)
