"""Formulas for puts with constant parameters.

A call is the put with spot and strike, and rate and yield, swapped.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from ncpcore._support.types import Array


class Puts(NamedTuple):
    spot: Array
    strike: Array
    expiry: Array
    rate: Array
    dividend_yield: Array
    vol: Array

    def take(self, columns: np.ndarray) -> "Puts":
        return Puts(*(array[columns] for array in self))


def european(p: Puts, expiry: Array) -> Array:
    """Rows price, delta and gamma; right in the limits of zero variance, spot and strike."""
    deviation = p.vol * np.sqrt(expiry)
    share, cash = np.exp(-p.dividend_yield * expiry), p.strike * np.exp(-p.rate * expiry)
    moneyness = np.where(p.spot * share == cash, 0, np.log(p.spot * share) - np.log(cash))
    d1 = np.where(moneyness == 0, 0, moneyness / deviation) + deviation / 2
    gamma = share * np.exp(-d1 * d1 / 2) / (math.sqrt(2 * math.pi) * p.spot * deviation)
    price = cash * ndtr(deviation - d1) - p.spot * share * ndtr(-d1)
    return np.array([np.maximum(price, 0), -share * ndtr(-d1), np.nan_to_num(gamma, posinf=0)])


def best_fixed_date(p: Puts) -> Array:
    """The best of three European puts: for now, for the expiry, and for the best date at zero volatility."""
    carry = p.rate - p.dividend_yield
    turning = np.log(p.rate * p.strike / (p.dividend_yield * p.spot)) / carry
    turning = np.clip(np.nan_to_num(turning), 0, p.expiry)
    interior = european(p, turning)
    # An interior date moves with the spot, which gives the price a curvature.
    moving = (turning > 0) & (turning < p.expiry) & (interior[0] > 0)
    interior[2] += np.where(moving, interior[1] * p.dividend_yield / (carry * p.spot), 0)
    candidates = np.array([european(p, p.expiry), european(p, 0 * p.expiry), interior])
    return np.take_along_axis(candidates, candidates[:, :1].argmax(axis=0)[None], 0)[0]


def premium_bound(p: Puts) -> Array:
    """The most that early exercise can add: it earns rate * strike - yield * spot while spot < strike."""
    income = np.maximum(np.maximum(p.rate, p.rate - p.dividend_yield), 0)
    return income * p.strike * p.expiry * np.exp(np.maximum(-p.rate, 0) * p.expiry)


def perpetual(p: Puts) -> tuple[Array, Array]:
    """Rows price, delta and gamma of the perpetual put, and the most by which it exceeds this one.

    The bound is the value that its exercise rule would collect after the expiry. Needs a positive rate.
    """
    variance = p.vol**2
    drift = p.rate - p.dividend_yield - variance / 2
    root = np.sqrt(drift**2 + 2 * p.rate * variance)
    power = np.where(drift > 0, (drift + root) / variance, 2 * p.rate / (root - drift))
    distance = np.maximum(np.log(p.spot / p.strike) + np.log1p(1 / power), 0)
    price = p.strike / (1 + power) * np.exp(-power * distance)
    deviation, travel = p.vol * np.sqrt(p.expiry), root * p.expiry
    late = ndtr((distance - travel) / deviation) - np.exp(
        2 * root * distance / variance + log_ndtr(-(distance + travel) / deviation)
    )
    waiting = np.array([price, -power * price / p.spot, power * (power + 1) * price / p.spot / p.spot])
    exercised = np.array([p.strike - p.spot, -np.ones_like(price), np.zeros_like(price)])
    gap = np.where(distance > 0, price * np.abs(late), 0)
    return np.where(distance > 0, waiting, exercised), np.where(
        (p.rate > 0) & np.isfinite(gap + waiting.sum(0)), gap, np.inf
    )


def theta(
    price: Array, delta: Array, gamma: Array, *, spot: Array, rate: Array, dividend_yield: Array, vol: Array
) -> Array:
    """The time derivative that the Black-Scholes equation gives, for a put or a call."""
    return rate * price - (rate - dividend_yield) * spot * delta - vol**2 / 2 * spot * (spot * gamma)
