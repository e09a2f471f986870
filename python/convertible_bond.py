"""A convertible bond between two obstacles, by `obstacle_steps`, beside a binomial tree.

The holder may convert, or put the bond back: that is the lower obstacle. The issuer may call it, whereupon
the holder may still convert: that is the upper one. At a default, stock and bond become worthless. The model
is that of Ayache, Forsyth and Vetzal, "Valuation of convertible bonds with credit risk" (2003).
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ncpcore import american

SPOT, VOL, RATE, HAZARD = 100.0, 0.2, 0.05, 0.02
FACE, SHARES, COUPON, PERIOD, PERIODS = 100.0, 1.0, 4.0, 0.5, 10
# Clean prices. The bond is callable from the start of one period on, and can be put at the start of another.
CALL_PRICE, FIRST_CALLABLE = 110.0, 4
PUT_PRICE, PUTTABLE = 105.0, 6
GROWTH = RATE + HAZARD  # of the stock while it survives; and the rate of discount


def bounds(spots: np.ndarray, period: int, elapsed: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that the bond is worth, at a time after the period's start."""
    converted = SHARES * spots
    called = CALL_PRICE + COUPON * elapsed / PERIOD if period >= FIRST_CALLABLE else np.inf
    return converted, np.maximum(converted, called)


def before_period(values: np.ndarray, spots: np.ndarray, period: int) -> np.ndarray:
    """The values at the end of the period before, with its coupon."""
    if period == PUTTABLE:
        values = np.maximum(values, PUT_PRICE)
    return np.clip(values + COUPON, *bounds(spots, period - 1, PERIOD))


def generator(spots: np.ndarray) -> sp.csr_array:
    """Central differences on even spots from 0. In the last row the bond is stock, which earns GROWTH."""
    nodes = np.arange(spots.size)
    diffusion, drift = (VOL * nodes) ** 2 / 2, GROWTH * nodes / 2
    below, middle, above = diffusion - drift, -2 * diffusion - GROWTH, diffusion + drift
    below[-1] = middle[-1] = 0
    return sp.diags_array([below[1:], middle, above[:-1]], offsets=[-1, 0, 1], format="csr")


def by_obstacle_steps(spacing: float = 0.1, steps: int = 200) -> float:
    spots = np.arange(0, 6 * SPOT, spacing)
    operator, left = generator(spots), np.linspace(0, PERIOD, steps + 1)

    def most(period: int, time_left: float) -> np.ndarray:
        return bounds(spots, period, PERIOD - time_left)[1]

    values = np.full(spots.size, FACE)
    for period in reversed(range(PERIODS)):
        at_end = before_period(values, spots, period + 1)
        *_, (_, values) = american.obstacle_steps(
            operator, SHARES * spots, left, at_end, upper=partial(most, period)
        )
    return float(np.interp(SPOT, spots, values))


def by_tree(steps: int = 2000) -> float:
    """Cox, Ross and Rubinstein's, with `steps` in each period."""
    step, count = PERIOD / steps, PERIODS * steps
    up = np.exp(VOL * np.sqrt(step))
    chance = (np.exp(GROWTH * step) - 1 / up) / (up - 1 / up)
    spots, values = SPOT * up ** np.arange(-count, count + 1, 2), np.full(count + 1, FACE)
    for period in reversed(range(PERIODS)):
        values = before_period(values, spots, period + 1)
        for k in reversed(range(steps)):
            spots = spots[:-1] * up
            held = np.exp(-GROWTH * step) * (chance * values[1:] + (1 - chance) * values[:-1])
            values = np.clip(held, *bounds(spots, period, k * step))
    return float(values[0])


if __name__ == "__main__":
    stepped, tree = by_obstacle_steps(), by_tree()
    print(f"time stepping {stepped:.3f}, tree {tree:.3f}, difference {abs(stepped - tree):.3f}")
