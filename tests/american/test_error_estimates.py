"""`quote.error` against exact prices. bench/price_errors.py makes the same sweep at length."""

import exact_prices
import numpy as np
import pytest
from scipy.interpolate import interp1d

from ncpcore import american
from ncpcore.american import LocalVol, Merton

MARKETS = {"Merton, dividend": 20, "smile": 20, "integral equation": 40}
MARKETS |= {"Heston": 30, "barrier": 25, "one-touch": 25, "corners": 15}


@pytest.mark.parametrize("name", exact_prices.FAMILIES)
def test_the_stated_error_covers_the_true_one(name):
    true, stated = np.hstack([exact_prices.errors(name, seed) for seed in range(MARKETS.get(name, 60))])
    assert np.all(true <= stated)
    assert np.median(stated) < 2e-3


@pytest.mark.parametrize("tol", [None, 1e-4])
def test_jumps_that_carry_the_spot_far_beyond_its_usual_range(tol):
    terms = {"rate": 0.05, "model": Merton(0.2, 1, -0.4, 0.05), "tol": tol}
    own = exact_prices.Contracts(np.array([-1.0]), np.array([100.0]), 1 / 12, 0.05, 0.3)
    exact = exact_prices.merton_series(terms["model"], own, 100, 1 / 12).item()
    quote = american.price("put", 100, 100, 1 / 12, dividend_yield=0.3, **terms)
    assert exact == pytest.approx(4.48586, abs=1e-5)
    assert abs(quote.price - exact) <= quote.error <= (tol or 1e-3) * 1.01
    quote = american.price("put", 100, 100, 1 / 12, dividends=[(1 / 16, 1)], **terms)
    assert abs(quote.price - 3.90697) <= quote.error + 5e-6


@pytest.mark.parametrize("amount", [15, 20, 24, 28, 32, 45])
@pytest.mark.parametrize("vol", [0.05, 0.15, 0.4])
def test_a_late_dividend_that_carries_the_spot_past_the_grids_ends(amount, vol):
    strikes = np.tile([45.0, 60, 75, 90, 106, 130], 2)
    own = exact_prices.Contracts(np.repeat([1.0, -1.0], 6), strikes, 0.06, 0.07, 0.01)
    exact = exact_prices.with_one_event(Merton(vol, 0, 0, 0), own, 0.058, amount)
    quote = american.price(**own.arguments(vol=vol, dividends=[(0.058, amount)]), tol=1e-5)
    assert np.all(np.abs(quote.price - exact) <= quote.error)
    assert quote.error.max() < 2e-3


@pytest.mark.parametrize("beyond", ["raises", "is NaN"])
def test_a_local_volatility_need_not_be_defined_far_out(beyond):
    table = interp1d([25, 400], [0.2, 0.2], bounds_error=beyond == "raises")
    quote = american.price("call", 100, 100, 1, rate=0, model=LocalVol(lambda spot, time: table(spot)))
    assert quote.price == pytest.approx(exact_prices.black(1, 100, 100, 0.04), abs=2e-4)
