"""The smoothed positive part, from which each set builds its smoothed projection."""

from dataclasses import dataclass

import numpy as np

from ncpcore._sets.spectral import BlockMap
from ncpcore._support.types import Array


def smooth_plus(t: Array, mu: float) -> Array:
    """(t + sqrt(t^2 + 4 mu^2)) / 2, without cancellation."""
    larger = (np.abs(t) + np.hypot(t, 2 * mu)) / 2
    return np.where(t >= 0, larger, mu * mu / np.maximum(larger, 1e-300))


def smooth_plus_quotient(s: Array, t: Array, mu: float) -> Array:
    """The divided difference of `smooth_plus`; zero at the kink."""
    roots = np.hypot(s, 2 * mu) + np.hypot(t, 2 * mu)
    return (smooth_plus(s, mu) + smooth_plus(t, mu)) / np.maximum(roots, 1e-300)


def smooth_plus_drift(t: Array, mu: float) -> Array:
    return 2 * mu / np.maximum(np.hypot(t, 2 * mu), 1e-300)


@dataclass(frozen=True)
class Derivatives:
    """Derivatives of the smoothed projection P(z, mu)."""

    along_z: Array | BlockMap
    complement: Array | BlockMap  # the identity less `along_z`
    along_mu: Array
