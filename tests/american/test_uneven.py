"""Negative rates and uneven curves, against a binomial tree with the same curves."""

import numpy as np
import pytest

from ncpcore import american

KNOTS = np.arange(1, 9) / 8
NOISE = np.array([2.5, -3, 1, -1.5, 0.5, -2, 1.5, -1]) / 100


def by_tree(sign, strikes, rates, yields, vol, steps):
    """For a year, on a spot of 100. `sign` is 1 for a call. The mean over two trees damps their wobble."""
    prices = []
    for count in (steps, steps + 8):
        times, up = (np.arange(count) + 0.5) / count, np.exp(vol / count**0.5)
        spots = 100 * up ** np.arange(-count, count + 1.0)[:, None]
        payoffs = np.maximum(sign * (spots - strikes), 0)
        values = payoffs[::2]
        for k, (rate, carry) in enumerate(zip(rates(times)[::-1], yields(times)[::-1], strict=True), 1):
            chance = (np.exp((rate - carry) / count) - 1 / up) / (up - 1 / up)
            values = np.exp(-rate / count) * (chance * values[1:] + (1 - chance) * values[:-1])
            values = np.maximum(values, payoffs[k : len(payoffs) - k : 2])
        prices.append(values[0])
    return np.mean(prices, axis=0)


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize(
    ("own", "other"),
    [
        (NOISE - 0.004, 0.04),
        (0.04, NOISE - 0.004),
        (3 * NOISE, 0.002),
        (-0.01, -0.05),
        (-0.02, -0.025),
        (NOISE, -0.03),
    ],
)
def test_negative_and_noisy_terms(kind, own, other):
    """`own` is what exercise earns: a put's rate, or a call's yield."""
    curves = [american.Curve(KNOTS, np.broadcast_to(values, 8)) for values in (own, other)]
    rates, yields = curves if kind == "put" else curves[::-1]
    strikes = 100 * np.exp(np.array([-0.6, -0.3, -0.1, 0, 0.1, 0.3, 0.6]))
    quote = american.price(kind, 100, strikes, 1, rate=rates, dividend_yield=yields, vol=0.1)
    np.testing.assert_allclose(
        quote.price, by_tree(1 if kind == "call" else -1, strikes, rates, yields, 0.1, 3200), atol=6e-4
    )
