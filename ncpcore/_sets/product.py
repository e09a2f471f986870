"""Products of cones."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncpcore import _kernels
from ncpcore._native import checks
from ncpcore._native.cones import CompiledCones
from ncpcore._sets import jordan
from ncpcore._sets.box import Box
from ncpcore._sets.cone import Cone, Free, ScalarFrames
from ncpcore._sets.smoothing import Derivatives, smooth_plus, smooth_plus_drift, smooth_plus_quotient
from ncpcore._sets.spectral import BlockMap, Groups, Spectrum
from ncpcore._support import validate
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Indices, Mask
from ncpcore.functions import FischerBurmeister, Minimum, NCPFunction

# The relative error of a projection on a curved cone, at the most.
PROJECTION_ROUNDING = 1e-13


def as_product(cone: Cone | Sequence[Cone]) -> tuple[Cone, ...]:
    if isinstance(cone, list | tuple):
        return tuple(factor for part in cone for factor in as_product(part))
    if not isinstance(cone, Cone) or type(cone) is Cone:
        raise TypeError(f"cone must be Nonnegative, SecondOrder, PSD, Free or a list of them, not {cone!r}")
    if hasattr(cone, "project") or (cone._kind is None and cone._frames is ScalarFrames):
        raise TypeError(
            f"{type(cone).__name__} is a cone of your own, but the solvers know only Nonnegative, "
            "SecondOrder, PSD and Free; write it through those, or as a GCP if it is polyhedral"
        )
    return (cone,)


class Cones:
    """A product with at least one curved cone. Its `lower` and `upper` are infinite."""

    is_box = is_orthant = False

    def __init__(self, product: Sequence[Cone]) -> None:
        self.cones = [cone for cone in product if cone.n]
        sizes = [cone.size for cone in self.cones]
        self.n = validate.integer("the total size of cone", sum(sizes), 0, 2**31 - 1)
        self.starts = np.array([0, *sizes], np.int32).cumsum(dtype=np.int32)
        kinds = [cone._kind for cone in self.cones]
        self.compiled = None if None in kinds else CompiledCones(np.array(kinds, np.int32), self.starts)
        self.lower, self.upper = checks.filled(self.n, -math.inf), checks.filled(self.n, math.inf)

    @lazy
    def groups(self) -> Groups:
        return Groups(self.cones, self.starts)

    @lazy
    def hull(self) -> Box:
        limits = [0.0 if cone._is_flat and not isinstance(cone, Free) else -math.inf for cone in self.cones]
        return Box(np.array(limits).repeat(self._lengths), self.upper)

    @lazy
    def is_flat(self) -> Mask:
        return np.array([cone._is_flat for cone in self.cones]).repeat(self._lengths)

    @lazy
    def heads(self) -> Indices:
        return np.where(
            self.is_flat, np.arange(self.n, dtype=np.int32), self.starts[:-1].repeat(self._lengths)
        )

    @lazy
    def _lengths(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    def project(self, z: Array) -> Array:
        if self.compiled is not None:
            return self.compiled.project(z)
        return np.where(self.groups.free, z, Spectrum(self.groups, z).function(lambda t: np.maximum(t, 0)))

    def residual(self, x: Array, f: Array) -> float:
        if checks.first_not_finite(f) >= 0:
            return math.inf
        return _kernels.box_residual(x, self.residual_vector(x, f), self.lower, self.upper)

    def residual_vector(self, x: Array, f: Array) -> Array:
        return x - self.project(x - f) if self.compiled is None else self.compiled.residual(x, f)

    def violations(self, x: Array, f: Array, terms: Array) -> Array:
        """On a curved cone, the natural residual once x is scaled to `terms`, which are at least |F|."""
        size_x = self.cone_maximum(np.abs(x))
        scaled = np.divide(x, size_x, out=np.zeros(self.n), where=size_x > 0) * np.where(terms > 0, terms, 1)
        residual = self.residual_vector(scaled, f)
        # Inside the cone the residual is F itself, which is known without the projection's rounding.
        misses = self.cone_maximum(np.abs(residual - f))
        errors = np.abs(np.where(misses <= PROJECTION_ROUNDING * terms, f, residual))
        errors = np.where(terms > 0, errors, np.where(misses > PROJECTION_ROUNDING, np.inf, 0))
        return np.where(self.is_flat, self.hull.violations(x, f, terms), errors)

    def scaled_residuals(self, x: Array, f: Array, weights: Any = 1.0, units: Any = 1.0) -> Array:
        return np.where(x < self.hull.lower, np.inf, np.abs(self.residual_vector(x / units, weights * f)))

    def has_room(self, x: Array, f: Array, margins: Array) -> Mask:
        """Curved cones whose x is zero and whose F is inside by a margin. A large F can be on the edge."""
        outside = np.abs(x) + np.abs(self.project(margins * self._identity - f))
        return (self.cone_maximum(outside) == 0) & ~self.is_flat

    @lazy
    def _identity(self) -> Array:
        return Spectrum(self.groups, np.zeros(self.n)).function(np.ones_like)

    def cone_maximum(self, values: Array) -> Array:
        """The same value across each curved cone, as a scaling needs in order to keep the cone."""
        return checks.largest_by_label(self.heads, values)

    def cone_minimum(self, values: Array) -> Array:
        return -self.cone_maximum(-values)

    def smooth_project(self, z: Array, mu: float) -> Array:
        if mu == 0:
            return self.project(z)
        return np.where(self.groups.free, z, Spectrum(self.groups, z).function(lambda t: smooth_plus(t, mu)))

    def derivatives(self, z: Array, mu: float) -> Derivatives:
        spectrum, free = Spectrum(self.groups, z), self.groups.free.astype(np.float64)
        inside = spectrum.derivative(lambda s, t: smooth_plus_quotient(s, t, mu)).affine(1 - free, free)
        drift = spectrum.function(lambda t: smooth_plus_drift(t, mu))
        return Derivatives(inside, inside.affine(-1, 1), (1 - free) * drift)

    def scaled(self, columns: Array) -> "Cones":
        """A factor that is constant across each cone changes nothing."""
        return self

    def restricted(self, kept: Indices) -> "Cones":
        """No unknown of a cone is ever fixed, so all are kept."""
        return self

    def factors_in(self, kept: Mask) -> list[Cone]:
        """The product on these unknowns, which must hold all of a curved cone or none."""
        counts = np.add.reduceat(kept.astype(np.intp), self.starts[:-1]).tolist()
        pairs = zip(self.cones, counts, strict=True)
        return [cone if count == cone.size else type(cone)(count) for cone, count in pairs if count]

    def snapped(self, x: Array, f: Array) -> Array:
        return self.project(x)

    def projection_jacobian(self, z: Array, margin: float) -> tuple[Mask, BlockMap]:
        def weights(s: Array, t: Array) -> Array:
            s, t = (np.where(np.abs(values) <= margin, 0, values) for values in (s, t))
            return (np.maximum(s, 0) + np.maximum(t, 0)) / np.maximum(np.abs(s) + np.abs(t), 1e-300)

        spectrum, free = Spectrum(self.groups, z), self.groups.free.astype(np.float64)
        null_part = spectrum.function(lambda t: (np.abs(t) <= margin).astype(np.float64))
        is_at_kink = (self.cone_maximum(np.abs(null_part)) > 0) & ~self.groups.free
        return is_at_kink, spectrum.derivative(weights).affine(1 - free, free)

    def takes(self, function: NCPFunction) -> bool:
        return function in (FischerBurmeister(), Minimum())

    def equation(self, function: NCPFunction, x: Array, f: Array) -> tuple[Array, float]:
        value = (
            -self.residual_vector(x, f) if isinstance(function, Minimum) else jordan.phi(self.groups, x, f)
        )
        return value, float(value @ value) / 2

    def equation_jacobians(self, function: NCPFunction, x: Array, f: Array) -> tuple[BlockMap, BlockMap]:
        if not isinstance(function, Minimum):
            return jordan.phi_jacobians(self.groups, x, f)
        derivatives = self.derivatives(x - f, 0.0)
        assert isinstance(derivatives.complement, BlockMap) and isinstance(derivatives.along_z, BlockMap)
        return derivatives.complement, derivatives.along_z
