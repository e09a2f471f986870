"""Grids in space and time, and what is done on them. Each level halves both spacings."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ncpcore._support.types import Array, Mask

# The grid spans this many standard deviations on each side of the spot.
HALF_WIDTH = 5.5
CONCENTRATION = 3.2
COARSEST_NODES = 48
COARSEST_STEPS = 14
END_CLUSTERING = 0.8
FINEST_LEVEL = 8
# A second difference below this share of the value is noise.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Grid:
    x: Array
    down: Array  # the weights of a node's neighbours in half the second derivative
    up: Array

    def position(self, x: Array) -> Array:
        """The fractional index of x."""
        return (np.arcsinh(x * (math.sinh(CONCENTRATION) / HALF_WIDTH)) / CONCENTRATION + 1) * (
            self.x.size // 2
        )


@cache
def grid(level: int) -> Grid:
    x = np.sinh(CONCENTRATION * np.linspace(-1, 1, (COARSEST_NODES << level) + 1)) * (
        HALF_WIDTH / math.sinh(CONCENTRATION)
    )
    x[x.size // 2] = 0
    return Grid(x, *half_second_derivative(x))


def half_second_derivative(x: Array) -> tuple[Array, Array]:
    """Weights along the last axis; zero at the ends."""
    gaps, down, up = np.diff(x), np.zeros(x.shape), np.zeros(x.shape)
    spans = gaps[..., :-1] + gaps[..., 1:]
    down[..., 1:-1], up[..., 1:-1] = 1 / (gaps[..., :-1] * spans), 1 / (gaps[..., 1:] * spans)
    return down, up


def time_fractions(steps: int) -> Array:
    """From 0 to 1. Steps are short at the start, where the payoff has a kink, and at the end, where the
    grid is finest and the exercise boundary passes the spot."""
    u = np.linspace(0, 1, steps + 1)
    return u * u * (1 + END_CLUSTERING * (1 - u))


def smoothed_maximum(first: Array, second: Array) -> Array:
    """max(first, second), corrected so that the error from its kinks does not depend on where they fall.

    Sampling a kink at the fraction f of a cell loses a mass proportional to f^2 - f + 1/6. Adding
    (f - 1/2)^2 leaves a constant, which extrapolation removes, and never lowers a value.
    """
    gap, result = first - second, np.maximum(first, second)
    left, right = gap[..., :-1], gap[..., 1:]
    drop = np.where((left > 0) != (right > 0), np.abs(left - right), 0)
    share = np.divide(np.abs(left), drop, out=np.zeros(drop.shape), where=drop > 0)
    mass = drop * (share - 0.5) ** 2 / 2
    result[..., :-1] += mass * (1 - share)
    result[..., 1:] += mass * share
    return result


def interpolate(values: Array, position: Array) -> Array:
    """Cubic interpolation along the last axis at fractional indices; constant beyond the ends."""
    position = np.clip(position, 0, values.shape[-1] - 1)
    base = np.clip(position.astype(np.intp), 1, values.shape[-1] - 3)
    a, b, c, d = (np.take_along_axis(values, base + k, -1) for k in (-1, 0, 1, 2))
    t = position - base
    return (t - 1) * t * ((t + 1) * d - (t - 2) * a) / 6 + (t + 1) * (t - 2) * ((t - 1) * b - t * c) / 2


def boundary_doubt(centre: Array, payoff: Array) -> Array:
    """The error to allow for where the exercise boundary is within a cell of the spot.

    Several grids may then all give exactly the payoff, although the option is worth a little more.
    """
    premium = centre - payoff
    exercised = (premium <= ROUNDING * np.abs(payoff)) & (payoff > 0)
    return np.where(exercised.any(axis=1), np.abs(np.diff(premium, 2)[:, 0]) / 2, 0)


def put_form_greeks(centre: Array, step: Array, spot: Array, is_call: Mask | np.bool_) -> Array:
    """Rows price, delta and gamma, from u at the spot and at `step` either side of it in the logarithm.

    u is the value of a put; for a call it is the value over the spot, on a grid in 1 / spot.
    """
    low, middle, high = centre.T
    below, above = -np.expm1(-step), np.expm1(step)
    left, right = (middle - low) / below, (high - middle) / above
    slope, curvature = (left * above + right * below) / (below + above), 2 * (right - left) / (below + above)
    curvature[np.abs(curvature) * step**2 < ROUNDING * np.abs(middle)] = 0
    put = middle, slope / spot, curvature / spot / spot
    return np.where(is_call, (middle * spot, middle - slope, curvature / spot), put)
