"""Lower and upper bounds."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ncpcore import _kernels
from ncpcore._native import checks
from ncpcore._sets.smoothing import Derivatives, smooth_plus, smooth_plus_drift, smooth_plus_quotient
from ncpcore._sets.spectral import BlockMap
from ncpcore._support import validate
from ncpcore._support.types import Array, Indices, Mask

if TYPE_CHECKING:
    from ncpcore.functions import NCPFunction


class Box:
    """`Cones` has the same methods, so that most solvers need not know which they have."""

    is_box = True
    # The curved cones, for compiled code.
    compiled = None

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self.n = lower, upper, lower.size

    @property
    def hull(self) -> "Box":
        """The bounds on single unknowns."""
        return self

    @property
    def heads(self) -> Indices:
        """For each unknown, the first unknown of its curved cone; here each stands alone."""
        return np.arange(self.n, dtype=np.int32)

    @property
    def is_orthant(self) -> bool:
        return checks.is_orthant(self.lower, self.upper)

    def project(self, z: Array) -> Array:
        return checks.clip(z, self.lower, self.upper)

    def residual(self, x: Array, f: Array) -> float:
        return _kernels.box_residual(x, f, self.lower, self.upper)

    def residual_vector(self, x: Array, f: Array) -> Array:
        return np.minimum(x - self.lower, np.maximum(x - self.upper, f))

    def is_held(self, x: Array, f: Array) -> Mask:
        """The unknowns that F pushes against a bound."""
        return ((x <= self.lower) & (f >= 0)) | ((x >= self.upper) & (f <= 0))

    def violations(self, x: Array, f: Array, terms: Array) -> Array:
        """How far F is from what x asks of it; negative where it has room to spare."""
        return checks.violation(x, f, self.lower, self.upper)

    def scaled_residuals(self, x: Array, f: Array, weights: Any = 1.0, units: Any = 1.0) -> Array:
        """The natural residual's sizes, for x / units and weights * f; infinite outside the bounds."""
        return checks.scaled_residual(x, f, self.lower, self.upper, weights, units)

    def cone_maximum(self, values: Array) -> Array:
        return values

    cone_minimum = cone_maximum

    def smooth_project(self, z: Array, mu: float) -> Array:
        """A point strictly inside the bounds for mu > 0, and the projection for mu = 0."""
        if mu == 0:
            return self.project(z)
        push = smooth_plus(-np.abs(z - self.lower), mu) - smooth_plus(-np.abs(z - self.upper), mu)
        return self.project(self.project(z) + push)

    def derivatives(self, z: Array, mu: float) -> Derivatives:
        above, below = np.minimum(z - self.lower, 1e150), np.minimum(self.upper - z, 1e150)
        nearer, further = np.minimum(above, below), np.maximum(above, below)
        beyond = smooth_plus_quotient(-further, -further, mu)
        inside = np.maximum(smooth_plus_quotient(nearer, nearer, mu) - beyond, 0)
        outside = np.where(inside == 0, 1, smooth_plus_quotient(-nearer, -nearer, mu) + beyond)
        return Derivatives(inside, outside, smooth_plus_drift(above, mu) - smooth_plus_drift(below, mu))

    def scaled(self, columns: Array) -> "Box":
        """The set of x / columns."""
        return Box(self.lower / columns, self.upper / columns)

    def restricted(self, kept: Indices) -> "Box":
        return Box(self.lower[kept], self.upper[kept])

    def snapped(self, x: Array, f: Array) -> Array:
        """x, with what F presses against a bound put on it."""
        return self.project(
            np.where(x - self.lower < f, self.lower, np.where(x - self.upper > f, self.upper, x))
        )

    def projection_jacobian(self, z: Array, margin: float) -> tuple[Mask, BlockMap]:
        """Where z is within `margin` of a kink of the projection; and its derivative, from the flat side."""
        depth = np.minimum(z - self.lower, self.upper - z)
        is_at_kink = (np.abs(depth) <= margin) & (self.lower < self.upper)
        return is_at_kink, BlockMap.diagonal((depth > margin).astype(np.float64))

    def takes(self, function: "NCPFunction") -> bool:
        return True

    def equation(self, function: "NCPFunction", x: Array, f: Array) -> tuple[Array, float]:
        """Phi, which is zero at solutions, and half its sum of squares."""
        return function._compiled.box_equation(x, f, self.lower, self.upper)

    def equation_jacobians(self, function: "NCPFunction", x: Array, f: Array) -> tuple[Array, Array]:
        """The derivatives of -Phi in x and in F."""
        da, db = np.empty(x.size), np.empty(x.size)
        function._compiled.box_equation(x, f, self.lower, self.upper, da, db)
        return -da, -db


def bound(name: str, value: Any, default: float) -> float | Array:
    """One number for all unknowns, or a vector."""
    if type(value) is float:
        return value
    if value is None:
        return default
    vector = validate.as_vector(name, value)
    return float(vector[0]) if np.ndim(value) == 0 else vector


def narrowed(box: Box, lower: Any, upper: Any) -> Box:
    own = make_box(bound("lower", lower, -math.inf), bound("upper", upper, math.inf), box.n)
    return make_box(np.maximum(own.lower, box.lower), np.minimum(own.upper, box.upper), box.n)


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
