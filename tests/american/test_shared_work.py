"""A book shares a table of local variances, and Heston's marches. Each option must keep its own price."""

import numpy as np
import pytest
from exact_prices import heston_call
from scipy.interpolate import RegularGridInterpolator

from ncpcore import american
from ncpcore.american import Curve, Heston, LocalVol

EXPIRIES = np.array([3, 10, 30, 61, 91, 182, 273, 365, 540, 730]) / 365
SPOTS, TIMES = np.linspace(20, 300, 15), np.linspace(0, 2, 9)
BILINEAR = RegularGridInterpolator((SPOTS, TIMES), 0.15 + np.outer(8 / SPOTS, 1 / (1 + TIMES)))
SURFACES = {
    "smooth": lambda s, t: 0.25 - 0.1 * np.tanh(np.log(s / 100) / (t + 0.02) ** 0.4),
    "bilinear": lambda s, t: BILINEAR(np.stack([np.clip(s, 20, 300), t], axis=-1)),
    "events": lambda s, t: np.where((t % 0.25 > 0.1) & (t % 0.25 < 0.103), 1.0, 0.2) * (100 / (s + 5)) ** 0.3,
    "a step in the spot": lambda s, t: np.where(s < 93, 0.3, 0.25),
    "rows only": lambda s, t: np.array([0.2 + 0.05 * b + 0 * a for a, b in zip(s, t, strict=False)]),
}


@pytest.mark.parametrize("name", SURFACES)
def test_a_book_under_a_local_volatility_has_the_prices_of_its_options(name):
    market = {"rate": 0.04, "dividends": [(0.2, 1), (0.7, 1)], "model": LocalVol(SURFACES[name]), "tol": 2e-3}
    book = american.price([["put"], ["call"]], 100, 97, EXPIRIES, **market)
    for k in (0, 4, 9):
        alone = american.price(["put", "call"], 100, 97, EXPIRIES[k], **market)
        assert book.price[:, k] == pytest.approx(alone.price, abs=3e-4)
        assert book.vega[:, k] == pytest.approx(alone.vega, rel=5e-3)


def test_a_smooth_surface_is_sampled_once_for_all_expiries():
    def samples(expiries):
        sizes = []
        model = LocalVol(lambda s, t: sizes.append(np.broadcast(s, t).size) or SURFACES["smooth"](s, t))
        american.price("put", 100, 100, expiries, rate=0.04, model=model)
        return sum(sizes)

    assert samples(np.linspace(0.1, 2, 40)) < 2 * samples(2.0)


def test_hestons_expiries_that_share_a_march():
    model, expiries = Heston(0.05, 1.7, 0.09, 0.8, -0.75), np.append(EXPIRIES, 1 + 1e-9)
    strikes = 100 * np.exp(0.25 * np.outer([-2, 0, 1], expiries**0.5))
    book = american.price("call", 100, strikes, expiries, rate=0.03, model=model)

    def exact(own, expiry):
        return heston_call(model, 100 * np.exp(0.03 * expiry), own, expiry) * np.exp(-0.03 * expiry)

    for k, (own, expiry) in enumerate(zip(strikes.T, expiries, strict=True)):
        assert np.all(np.abs(book.price[:, k] - exact(own, expiry)) <= book.error[:, k])
        theta = (exact(own, 0.999 * expiry) - exact(own, 1.001 * expiry)) / (0.002 * expiry)
        assert book.theta[:, k] == pytest.approx(theta, rel=0.01)


@pytest.mark.parametrize(
    "market",
    [
        {"rate": Curve([0.6, 1.0, 2], [0.03, 0, 0.04]), "dividend_yield": 0.076},
        {"rate": -0.01, "dividend_yield": -0.04},
    ],
    ids=["exercise at a knot", "two boundaries"],
)
def test_hestons_model_with_a_constant_variance(market):
    strikes = np.array([90, 130, 200, 326, 450])
    own = american.price("put", 100, strikes, 2, model=Heston(0.04, 1, 0.04, 0, 0), **market)
    plain = american.price("put", 100, strikes, 2, vol=0.2, **market)
    assert np.all(np.abs(own.price - plain.price) <= own.error + plain.error)


@pytest.mark.parametrize("sigma", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("rho", [-0.98, -0.6, 0.9])
def test_hestons_march_is_stable_on_very_short_cells(sigma, rho):
    model = Heston(0.05, 4, 0.07, sigma, rho)
    terms = {"rate": 0, "model": model, "exercise": "european", "tol": 1e-3}
    quote = american.price(None, 100, None, 1, payoff=lambda s: np.clip(100 * (s - 100), 0, 1), **terms)
    exact = -100 * np.diff(heston_call(model, 100, np.array([100, 100.01]), 1)).item()
    assert abs(quote.price - exact) <= quote.error <= 3e-3
