"""The sets that x lives in: a box, or a product of cones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ncpcore import _kernels, _validate
from ncpcore._native import checks, verdict
from ncpcore._native.cones import CompiledCones
from ncpcore._spectral import BlockMap, Groups, Spectrum
from ncpcore._types import Array, Indices
from ncpcore.cones import Cone, Free, Nonnegative, _layout

# The relative error of a projection on a curved cone, at the most.
PROJECTION_ROUNDING = 1e-13


def _smooth_plus(t: Array, mu: float) -> Array:
    """(t + sqrt(t^2 + 4 mu^2)) / 2, without cancellation."""
    larger = (np.abs(t) + np.hypot(t, 2 * mu)) / 2
    return np.where(t >= 0, larger, mu * mu / np.maximum(larger, 1e-300))


def _smooth_plus_slope(s: Array, t: Array, mu: float) -> Array:
    """The divided difference of `_smooth_plus`; zero at the kink."""
    roots = np.hypot(s, 2 * mu) + np.hypot(t, 2 * mu)
    return (_smooth_plus(s, mu) + _smooth_plus(t, mu)) / np.maximum(roots, 1e-300)


def _smooth_plus_drift(t: Array, mu: float) -> Array:
    return 2 * mu / np.maximum(np.hypot(t, 2 * mu), 1e-300)


@dataclass(frozen=True)
class Slopes:
    """Derivatives of the smoothed projection P(z, mu)."""

    along_z: Array | BlockMap
    complement: Array | BlockMap  # the identity less `along_z`
    along_mu: Array


class Box:
    # For each unknown, the first unknown of its cone; None where every unknown stands alone.
    blocks: Indices | None = None

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self.n = lower, upper, lower.size

    @property
    def hull(self) -> "Box":
        """The bounds on single unknowns."""
        return self

    @property
    def is_orthant(self) -> bool:
        return checks.is_orthant(self.lower, self.upper)

    def project(self, z: Array) -> Array:
        return checks.clip(z, self.lower, self.upper)

    def residual(self, x: Array, f: Array) -> float:
        return _kernels.box_residual(x, f, self.lower, self.upper)

    def residual_vector(self, x: Array, f: Array) -> Array:
        return np.minimum(x - self.lower, np.maximum(x - self.upper, f))

    def violations(self, x: Array, f: Array, terms: Array, doubt: float = 0.0) -> Array:
        """How far F is from what x asks of it, if it may be off by the share `doubt` of its terms."""
        return verdict.violations(x, f, self.lower, self.upper, terms, doubt)

    def block_maximum(self, values: Array) -> Array:
        return values

    def smooth_project(self, z: Array, mu: float) -> Array:
        """A point strictly inside the bounds for mu > 0, and the projection for mu = 0."""
        if mu == 0:
            return self.project(z)
        push = _smooth_plus(-np.abs(z - self.lower), mu) - _smooth_plus(-np.abs(z - self.upper), mu)
        return self.project(self.project(z) + push)

    def slopes(self, z: Array, mu: float) -> Slopes:
        above, below = np.minimum(z - self.lower, 1e150), np.minimum(self.upper - z, 1e150)
        nearer, further = np.minimum(above, below), np.maximum(above, below)
        beyond = _smooth_plus_slope(-further, -further, mu)
        inside = np.maximum(_smooth_plus_slope(nearer, nearer, mu) - beyond, 0)
        outside = np.where(inside == 0, 1, _smooth_plus_slope(-nearer, -nearer, mu) + beyond)
        return Slopes(inside, outside, _smooth_plus_drift(above, mu) - _smooth_plus_drift(below, mu))


class Cones:
    """A product with at least one curved cone. Its `lower` and `upper` are infinite."""

    is_orthant = False

    def __init__(self, kinds: Indices, starts: Indices) -> None:
        self.kinds, self.starts, self.n = kinds, starts, int(starts[-1])
        self.compiled = CompiledCones(kinds, starts)
        self.lower, self.upper = checks.filled(self.n, -math.inf), checks.filled(self.n, math.inf)

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.kinds, self.starts)

    @cached_property
    def hull(self) -> Box:
        return Box(np.where(self.groups.flat & ~self.groups.free, 0, self.lower), self.upper)

    @cached_property
    def blocks(self) -> Indices:
        return np.where(
            self.groups.flat, np.arange(self.n), np.repeat(self.starts[:-1], np.diff(self.starts))
        )

    def project(self, z: Array) -> Array:
        return self.compiled.project(z)

    def residual(self, x: Array, f: Array) -> float:
        if checks.first_not_finite(f) >= 0:
            return math.inf
        return _kernels.box_residual(x, self.compiled.residual(x, f), self.lower, self.upper)

    def residual_vector(self, x: Array, f: Array) -> Array:
        return self.compiled.residual(x, f)

    def violations(self, x: Array, f: Array, terms: Array, doubt: float = 0.0) -> Array:
        """On a curved cone, the natural residual once x is scaled to the size of F's terms."""
        size_x, size_f = self.block_maximum(np.abs(x)), self.block_maximum(np.abs(f))
        size = np.maximum(self.block_maximum(terms), size_f)
        scaled = np.divide(x, size_x, out=np.zeros(self.n), where=size_x > 0) * np.where(size > 0, size, 1)
        residual = self.compiled.residual(scaled, f)
        # Inside the cone the residual is F itself, which is known without the projection's rounding.
        is_inside = self.block_maximum(np.abs(residual - f)) <= PROJECTION_ROUNDING * size
        errors = np.abs(np.where(is_inside & (size > 0), f, residual))
        is_outside = (size == 0) & (self.block_maximum(errors) > PROJECTION_ROUNDING)
        errors = np.where(size > 0, errors, np.where(is_outside, np.inf, 0))
        is_slack = (size_x == 0) & (size_f > 1e6 * doubt * size)
        errors += np.where(is_slack, 0, doubt * terms)
        return np.where(self.groups.flat, self.hull.violations(x, f, terms, doubt), errors)

    def block_maximum(self, values: Array) -> Array:
        """The same value across each curved cone, as a scaling needs in order to keep the cone."""
        largest = np.repeat(np.maximum.reduceat(values, self.starts[:-1]), np.diff(self.starts))
        return np.where(self.groups.flat, values, largest)

    def smooth_project(self, z: Array, mu: float) -> Array:
        if mu == 0:
            return self.project(z)
        return np.where(self.groups.free, z, Spectrum(self.groups, z).function(lambda t: _smooth_plus(t, mu)))

    def slopes(self, z: Array, mu: float) -> Slopes:
        spectrum, free = Spectrum(self.groups, z), self.groups.free.astype(np.float64)
        inside = spectrum.derivative(lambda s, t: _smooth_plus_slope(s, t, mu)).affine(1 - free, free)
        drift = spectrum.function(lambda t: _smooth_plus_drift(t, mu))
        return Slopes(inside, inside.affine(-1, 1), (1 - free) * drift)


Region = Box | Cones


def bound(name: str, value: Any, default: float) -> float | Array:
    """One number for all unknowns, or a vector."""
    if type(value) is float:
        return value
    if value is None:
        return default
    vector = _validate.as_vector(name, value)
    return float(vector[0]) if np.ndim(value) == 0 else vector


def make_box(lower: float | Array, upper: float | Array, n: int) -> Box:
    low = checks.filled(n, lower) if isinstance(lower, float) else lower
    high = checks.filled(n, upper) if isinstance(upper, float) else upper
    if low.size != n or high.size != n:
        name, size = ("lower", low.size) if low.size != n else ("upper", high.size)
        raise ValueError(f"{name} must be one number or have length {n}, but has length {size}")
    i = checks.first_bad_bound(low, high)
    if i < 0:
        return Box(checks.freeze(low), checks.freeze(high))
    if not low[i] < math.inf:
        raise ValueError(f"lower must be a number or -inf, but lower[{i}] is {low[i]}")
    if not high[i] > -math.inf:
        raise ValueError(f"upper must be a number or inf, but upper[{i}] is {high[i]}")
    raise ValueError(f"the bounds cross at index {i}: upper[{i}] = {high[i]} is below lower[{i}] = {low[i]}")


def cone_region(product: Sequence[Cone], lower: float | Array, upper: float | Array, n: int | None) -> Region:
    if np.any(lower != 0) or np.any(upper != math.inf):
        raise ValueError(
            "cone cannot be combined with lower or upper; use Nonnegative and Free cones instead"
        )
    kinds, starts = _layout(product)
    if n not in (None, starts[-1]):
        raise ValueError(f"cone has {starts[-1]} unknowns in all, but the problem has {n}")
    if not np.isin(kinds, [Nonnegative._kind, Free._kind]).all():
        return Cones(kinds, starts)
    low = np.repeat(np.where(kinds == Free._kind, -math.inf, 0.0), np.diff(starts))
    return make_box(low, math.inf, low.size)
