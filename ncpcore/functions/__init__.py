"""NCP functions: phi(a, b) is zero exactly where a >= 0, b >= 0 and a b = 0.

Each is compiled, works by component on arrays that broadcast, and gives NaN for NaN. For one of your own,
subclass `NCPFunction`, or use `compiled`.

>>> FischerBurmeister().phi([3, 0], [4, 7]).tolist()
[-2.0, 0.0]
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ncpcore import _sets
from ncpcore._kernels import CompiledFunction, Family
from ncpcore._sets.cone import Cone
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.functions._base import NCPFunction
from ncpcore.functions._kernels import KernelFunction, kernel_for
from ncpcore.functions._numba import compiled

__all__ = [
    "FischerBurmeister",
    "ImplicitLagrangian",
    "Minimum",
    "NCPFunction",
    "Phi1",
    "Phi2",
    "Phi3",
    "Phi4",
    "Regularized",
    "SmoothedPenalized",
    "compiled",
]


@dataclass(frozen=True)
class FischerBurmeister(KernelFunction):
    """phi = (theta (|a|^p + |b|^p) + (1 - theta) |a - b|^p)^(1/p) - a - b; psi = alpha/2 (ab)+^2 + phi^2/2.

    Covers phi_p, phi_{theta,p}, psi_{alpha,p} and psi_{alpha,theta,p} of the papers.
    """

    p: float = 2.0
    theta: float = 1.0
    alpha: float = 0.0
    _family = Family.FISCHER_BURMEISTER

    def __post_init__(self) -> None:
        validate.fields(self, p="(1, inf)", theta="(0, 1]", alpha="[0, inf)")

    def psi(self, a: ArrayLike, b: ArrayLike) -> Array:
        if not self._is_replaced:
            return super().psi(a, b)
        return super().psi(a, b) + self.alpha / 2 * np.maximum(np.multiply(a, b), 0) ** 2

    def psi_gradient(self, a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        da, db = super().psi_gradient(a, b)
        if not self._is_replaced:
            return da, db
        pull = self.alpha * np.maximum(np.multiply(a, b), 0)
        return da + np.multiply(pull, b), db + np.multiply(pull, a)

    def smoothed(self, epsilon: float) -> NCPFunction:
        """Kanzow's, for the plain function; its sign is the other one."""
        return SmoothedPenalized(0, epsilon) if self == FischerBurmeister() else super().smoothed(epsilon)

    def _has_plain_merit(self) -> bool:
        return self.alpha == 0 and super()._has_plain_merit()


@dataclass(frozen=True)
class _Penalized(KernelFunction):
    p: float = 2.0
    alpha: float = 1.0

    def __post_init__(self) -> None:
        validate.fields(self, p="(1, inf)", alpha="(0, inf)")


class Phi1(_Penalized):
    """phi = a + b - ||(a, b)||_p + alpha a+ b+."""

    _family = Family.PHI_1


class Phi2(_Penalized):
    """phi = a + b - ||(a, b)||_p + alpha (ab)+.

    It also vanishes on a curve where both arguments are negative, through a = b = -(2 + 2^(1/p)) / alpha.
    `solve` never takes such a point for a solution.
    """

    _family = Family.PHI_2


class Phi3(_Penalized):
    """phi = sqrt(phi_p^2 + alpha (a+ b+)^2)."""

    _family = Family.PHI_3


class Phi4(_Penalized):
    """phi = sqrt(phi_p^2 + alpha (ab)+^2)."""

    _family = Family.PHI_4


@dataclass(frozen=True)
class Regularized(KernelFunction):
    """phi_{theta,p}(a + mu b, mu a + b), of Lu, Gu and Wang; an NCP function at mu = 0."""

    p: float = 5.0
    theta: float = 0.5
    mu: float = 0.0
    _family = Family.REGULARIZED

    def __post_init__(self) -> None:
        validate.fields(self, p="(1, inf)", theta="[0, 1]", mu="[0, inf)")


@dataclass(frozen=True)
class SmoothedPenalized(KernelFunction):
    """phi = a + b - sqrt(a^2 + b^2 + 2 epsilon^2) + alpha s(a) s(b), of Li and Che.

    s(t) = (t + sqrt(t^2 + 4 epsilon^2)) / 2. At epsilon = 0 it is the penalized Fischer-Burmeister function.
    """

    alpha: float = 0.01
    epsilon: float = 0.0
    _family = Family.SMOOTHED

    def __post_init__(self) -> None:
        validate.fields(self, alpha="[0, inf)", epsilon="[0, inf)")

    @property
    def _kernel(self) -> CompiledFunction:
        return kernel_for(self._family, alpha=self.alpha, mu=self.epsilon)

    def smoothed(self, epsilon: float) -> NCPFunction:
        return replace(self, epsilon=epsilon)


@dataclass(frozen=True)
class Minimum(KernelFunction):
    """phi = min(a, b), the natural residual."""

    _family = Family.MINIMUM

    def smoothed(self, epsilon: float) -> NCPFunction:
        return super().smoothed(epsilon) if self._is_replaced else _SmoothedMinimum(epsilon)


@dataclass(frozen=True)
class _SmoothedMinimum(NCPFunction):
    """That of Chen and Harker, Kanzow, and Smale."""

    epsilon: float

    def phi(self, a: ArrayLike, b: ArrayLike) -> Array:
        gap = np.abs(np.subtract(a, b))
        root = np.maximum(np.hypot(gap, 2 * self.epsilon), 1e-300)
        return np.minimum(a, b) - 2 * self.epsilon**2 / (root + gap)

    def phi_gradient(self, a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        tilt = np.subtract(a, b) / np.maximum(np.hypot(np.subtract(a, b), 2 * self.epsilon), 1e-300)
        return (1 - tilt) / 2, (1 + tilt) / 2


@dataclass(frozen=True)
class ImplicitLagrangian(KernelFunction):
    """psi = ab + ((a - alpha b)+^2 - a^2 + (b - alpha a)+^2 - b^2) / (2 alpha); phi = sqrt(2 psi)."""

    alpha: float = 15.0
    _family = Family.IMPLICIT_LAGRANGIAN

    def __post_init__(self) -> None:
        validate.fields(self, alpha="(1, inf)")

    def merit(self, a: ArrayLike, b: ArrayLike, cone: Cone | Sequence[Cone] | None = None) -> float:
        """With a `cone`, projections on it take the place of the positive parts."""
        if cone is None or self._is_replaced:
            return super().merit(a, b, cone)
        region = _sets.Cones(_sets.as_product(cone))
        if region.compiled is None:
            raise ValueError("the implicit Lagrangian needs cones with a compiled projection")
        x, f = validate.as_vector("a", a, region.n), validate.as_vector("b", b, region.n)
        return region.compiled.implicit_lagrangian(self.alpha, x, f)[0]
