"""Heston's model in space: a grid in the forward price and the variance, and what is done on it."""

import math

import numpy as np
import scipy.sparse as sp

from ncpcore._support.types import Array, Sparse
from ncpcore.american._models import Heston

COARSEST_SPOTS, COARSEST_VARIANCES = 48, 16
FURTHEST = 40.0
VARIANCE_CONCENTRATION = 1.5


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


def _neighbour_weights(x: Array) -> tuple[Array, Array]:
    """In half the second derivative; zero at the ends."""
    gaps = np.diff(x)
    spans = gaps[:-1] + gaps[1:]
    return np.pad(1 / (gaps[:-1] * spans), 1), np.pad(1 / (gaps[1:] * spans), 1)


def first_derivative(x: Array) -> Sparse:
    """Central, and one-sided at the ends."""
    gaps, (down, up) = np.diff(x), _neighbour_weights(x)
    below, above = (
        np.append(-down[1:-1] * gaps[1:], -1 / gaps[-1]),
        np.append(1 / gaps[0], up[1:-1] * gaps[:-1]),
    )
    return _with_zero_row_sums(below, above)


def half_second_derivative(x: Array) -> Sparse:
    down, up = _neighbour_weights(x)
    return _with_zero_row_sums(down[1:], up[:-1])


def _with_zero_row_sums(below: Array, above: Array) -> Sparse:
    return sp.diags_array(
        [below, -np.append(0, below) - np.append(above, 0), above], offsets=[-1, 0, 1], format="csr"
    )


class HestonGrid:
    """Values have a row for each variance and a column for each forward price, in units of the strike."""

    def __init__(self, model: Heston, expiry: float, drift: float, paid: float, level: int) -> None:
        self.model = model
        memory = min(expiry, 1 / model.kappa) if model.kappa else expiry
        typical = max(
            model.v0, model.v0 + (model.theta - model.v0) * (1 - math.exp(-model.kappa * expiry)), 1e-6
        )
        top = (math.sqrt(typical) + 2.2 * model.sigma * math.sqrt(memory)) ** 2 + typical
        self.variance_unit = top / math.sinh(VARIANCE_CONCENTRATION) ** 2
        self.variances = (
            self.variance_unit
            * np.sinh(np.linspace(0, VARIANCE_CONCENTRATION, (COARSEST_VARIANCES << level) + 1)) ** 2
        )
        deviation = max(math.sqrt(typical * expiry), 1e-7)
        reach = (
            6 * math.sqrt((typical + top / 4) * expiry)
            + top * expiry / 8
            + abs(drift)
            + math.log1p(paid)
            + deviation
        )
        self.unit = deviation + math.log1p(paid) / 2 + abs(drift) / 4
        self.reach = math.asinh(
            min(reach + (np.clip(2 - math.log(paid), 2, 8) if paid else 0), FURTHEST) / self.unit
        )
        self.spots = np.exp(
            self.unit * np.sinh(np.linspace(-self.reach, self.reach, (COARSEST_SPOTS << level) + 1))
        )

    def position(self, spots: Array) -> Array:
        return (np.arcsinh(np.log(np.maximum(spots, 1e-300)) / self.unit) / self.reach + 1) * (
            self.spots.size // 2
        )

    def sample(self, values: Array, spots: Array) -> Array:
        """Linear beyond the grid, as the boundary condition is."""
        s = self.spots
        low, high = (np.diff(values[..., ends]) / np.diff(s[ends]) for ends in (slice(2), slice(-2, None)))
        beyond = low * np.minimum(spots - s[0], 0) + high * np.maximum(spots - s[-1], 0)
        return interpolate(values, self.position(spots)) + beyond

    def variance_weights(self) -> Array:
        """Rows for the value at v0 and two derivatives, by a cubic in the variance itself."""
        first = int(np.clip(np.searchsorted(self.variances, self.model.v0) - 2, 0, self.variances.size - 4))
        nodes, weights = self.variances[first : first + 4], np.zeros((3, self.variances.size))
        span = nodes[-1] - nodes[0]
        coefficients = np.linalg.inv(np.vander((nodes - self.model.v0) / span, increasing=True))
        weights[:, first : first + 4] = coefficients[:3] * np.array([[1], [1 / span], [2 / span**2]])
        return weights

    def at_first_variance(self, values: Array) -> Array:
        return self.variance_weights()[0] @ values

    def between_variances(self, values: Array) -> Array:
        """At v0 too, but linearly, for values that jump."""
        below, share = divmod(
            float(np.interp(self.model.v0, self.variances, np.arange(self.variances.size))), 1
        )
        return (1 - share) * values[int(below)] + share * values[int(below) + 1]

    def operators(self, rate: float) -> tuple[Sparse, Sparse, Sparse]:
        """The generator's mixed part, its part along the spot, and its part along the variance."""
        m, s, v = self.model, sp.diags_array(self.spots), sp.diags_array(self.variances)
        s_identity, v_identity = sp.eye_array(self.spots.size), sp.eye_array(self.variances.size)
        v_slope, inner = first_derivative(self.variances), np.pad(np.ones(self.spots.size - 2), 1)
        mixed = (
            m.rho
            * m.sigma
            * sp.kron(v @ v_slope, sp.diags_array(inner) @ first_derivative(np.log(self.spots)))
        )
        along_spot = sp.kron(v, s @ s @ half_second_derivative(self.spots))
        line = (
            m.sigma**2 * v @ half_second_derivative(self.variances)
            + m.kappa * (m.theta * v_identity - v) @ v_slope
        )
        return (
            sp.csr_array(mixed),
            sp.csr_array(along_spot),
            sp.csr_array(sp.kron(line - rate * v_identity, s_identity)),
        )
