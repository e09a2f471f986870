import pickle

import numpy as np
import pytest
from exact_prices import black

from ncpcore import american
from ncpcore.american import Heston, LocalVol, Merton

SPOTS = np.linspace(70, 130, 21)


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize("tol", [None, 1e-7])
def test_spots_that_share_a_boundary_get_their_own_prices(kind, tol):
    market = {"rate": 0.05, "dividend_yield": 0.06, "vol": 0.2, "tol": tol}
    quote = pickle.loads(pickle.dumps(american.price(kind, 100, 100, 1.5, **market)))
    alone = [american.price(kind, spot, 100, 1.5, **market).price for spot in SPOTS.tolist()]
    assert quote.ladder(SPOTS) == pytest.approx(alone, abs=1e-10)
    assert quote.ladder(SPOTS[::-2].tolist()) == pytest.approx(alone[::-2], abs=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        {"vol": 0.2},
        {"model": LocalVol(lambda s, t: 0.2)},
        {"model": Merton(0.2, 0.01, 0, 1e-3)},
        {"model": Heston(0.04, 1, 0.04, 1e-5, 0)},
    ],
)
def test_a_call_without_dividends_follows_black_and_scholes(model):
    exact = [black(1, spot * np.exp(0.05), 100, 0.04) / np.exp(0.05) for spot in SPOTS]
    quote = american.price("call", 100, 100, 1, rate=0.05, tol=1e-3, **model)
    assert quote.ladder(SPOTS) == pytest.approx(exact, abs=1e-3)


def test_a_book_keeps_its_markets_and_its_bad_rows():
    spots, moves = np.array([100.0, 40, 50]), np.array([0.9, 1, 1.1, 1.2])
    terms = {"strike": [100, 42, None], "expiry": 0.5, "rate": 0.04, "vol": 0.3, "on_error": "nan"}
    terms |= {"dividends": {"A": [(0.2, 2)]}, "underlying": ["A", "B", "B"]}
    ladder = american.price("put", spots, **terms).ladder(spots[:, None] * moves)
    expected = np.transpose([american.price("put", spots * move, **terms).price for move in moves])
    np.testing.assert_allclose(ladder, expected, atol=3e-4)
    assert np.isnan(ladder).tolist() == [[False] * 4, [False] * 4, [True] * 4]


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize("expiry", [0.01, 1])
@pytest.mark.parametrize("model", [{"vol": 0.2}, {"model": Merton(0.2, 1, -0.1, 0.1)}])
def test_spots_that_are_read_from_one_grid(kind, expiry, model):
    market = {"rate": 0.06, "dividends": [(0, 1), (expiry / 3, 2), (expiry, 1)], **model}
    spots = np.append(SPOTS, [0, 2, 1e4])
    alone = american.price(kind, spots, 103, expiry, tol=3e-4, **market).price
    assert american.price(kind, 100, 103, expiry, **market).ladder(spots) == pytest.approx(alone, abs=1e-3)


def test_bad_spots_are_refused():
    one, two = (american.price("put", spot, 100, 1, rate=0.05, vol=0.2) for spot in (100, [90, 100]))
    assert one.ladder(np.empty(0)).shape == (0,)
    assert two.ladder(SPOTS).shape == (2, 21)
    for bad, words in ((-1.0, "zero or more"), (np.nan, "finite")):
        with pytest.raises(ValueError, match=words):
            one.ladder(np.array([100, bad]))
    with pytest.raises(ValueError, match="do not fit"):
        two.ladder(np.ones((3, 4)))
