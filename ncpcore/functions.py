"""NCP functions: phi(a, b) is zero exactly where a >= 0, b >= 0 and a b = 0.

Each is compiled, works by component on arrays that broadcast, and gives NaN for NaN.

>>> FischerBurmeister().phi([3, 0], [4, 7]).tolist()
[-2.0, 0.0]
"""

import decimal
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ncpcore import _sets
from ncpcore._kernels import CompiledFunction
from ncpcore._sets.cone import Cone
from ncpcore._support import validate
from ncpcore._support.types import Array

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
]

# These follow kernels.hpp.
_PHI, _PSI = 0, 1
_ROOT_TERMS = 20


@lru_cache(maxsize=64)
def _root_polynomial(p: float) -> Array:
    """((1 + u)^(1/p) - 1) / u on [0, 1], in powers of 2u - 1, to rounding."""
    # Newton's interpolation at Chebyshev's nodes, in enough digits to outlast its cancellation.
    with decimal.localcontext(decimal.Context(prec=45, traps=[])):
        nodes = [Decimal(math.cos(math.pi * (k + 0.5) / _ROOT_TERMS)) for k in range(_ROOT_TERMS)]
        terms = [(((1 + u).ln() / Decimal(float(p))).exp() - 1) / u for u in ((t + 1) / 2 for t in nodes)]
        for order in range(1, _ROOT_TERMS):
            for k in reversed(range(order, _ROOT_TERMS)):
                terms[k] = (terms[k] - terms[k - 1]) / (nodes[k] - nodes[k - order])
        for order in reversed(range(_ROOT_TERMS - 1)):
            for k in range(order, _ROOT_TERMS - 1):
                terms[k] -= nodes[order] * terms[k + 1]
    return np.array(terms, dtype=np.float64)


@lru_cache(maxsize=256)
def _compile(
    family: int, p: float = 2.0, theta: float = 1.0, alpha: float = 0.0, mu: float = 0.0
) -> CompiledFunction:
    return CompiledFunction(family, p, theta, alpha, mu, _root_polynomial(p))


def _pair(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    first, second = validate.real_array("a", a, copy=False), validate.real_array("b", b, copy=False)
    if first.shape == second.shape:
        return first, second
    try:
        first, second = np.broadcast_arrays(first, second)
    except ValueError:
        raise ValueError(
            f"a and b must broadcast, but have shapes {first.shape} and {second.shape}"
        ) from None
    return first.copy(), second.copy()


class NCPFunction:
    """The base of the NCP functions. Unless a class says otherwise, psi = phi^2 / 2."""

    _family: ClassVar[int]  # follows Family in kernels.hpp

    @property
    def _compiled(self) -> CompiledFunction:
        return _compile(self._family, **vars(self))

    def _value(self, quantity: int, a: ArrayLike, b: ArrayLike) -> Any:
        first, second = _pair(a, b)
        value = np.empty(first.shape)
        self._compiled.evaluate(quantity, first, second, value)
        return value[()]

    def _gradient(self, quantity: int, a: ArrayLike, b: ArrayLike) -> tuple[Any, Any]:
        first, second = _pair(a, b)
        da, db = np.empty(first.shape), np.empty(first.shape)
        self._compiled.evaluate(quantity, first, second, None, da, db)
        return da[()], db[()]

    def phi(self, a: ArrayLike, b: ArrayLike) -> Array:
        return self._value(_PHI, a, b)

    def psi(self, a: ArrayLike, b: ArrayLike) -> Array:
        return self._value(_PSI, a, b)

    def phi_gradient(self, a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        """The partial derivatives in a and in b; at a kink, an element of the generalized gradient."""
        return self._gradient(_PHI, a, b)

    def psi_gradient(self, a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        """The partial derivatives in a and in b."""
        return self._gradient(_PSI, a, b)

    def merit(self, a: ArrayLike, b: ArrayLike, cone: Cone | Sequence[Cone] | None = None) -> float:
        """The sum of psi, in one pass. That is for a, b >= 0; on a `cone`, see `ImplicitLagrangian`."""
        if cone is not None:
            raise ValueError(f"{self} works by component; only ImplicitLagrangian has a merit on cones")
        return self._compiled.merit(*_pair(a, b))

    def box(self, x: ArrayLike, f: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf) -> Array:
        """The box form e(x - lower, e(upper - x, -f)), zero exactly where x and f are complementary.

        Here e is the root of 2 psi with the sign of -min(a, b); an infinite bound drops its layer.
        """
        point = validate.as_vector("x", x)
        bounds = _sets.bound("lower", lower, -np.inf), _sets.bound("upper", upper, np.inf)
        box = _sets.make_box(*bounds, point.size)
        return self._compiled.box_equation(
            point, validate.as_vector("f", f, point.size), box.lower, box.upper
        )[0]


@dataclass(frozen=True)
class FischerBurmeister(NCPFunction):
    """phi = (theta (|a|^p + |b|^p) + (1 - theta) |a - b|^p)^(1/p) - a - b; psi = alpha/2 (ab)+^2 + phi^2/2.

    Covers phi_p, phi_{theta,p}, psi_{alpha,p} and psi_{alpha,theta,p} of the papers.
    """

    p: float = 2.0
    theta: float = 1.0
    alpha: float = 0.0
    _family = 0

    def __post_init__(self) -> None:
        validate.fields(self, p="(1, inf)", theta="(0, 1]", alpha="[0, inf)")


@dataclass(frozen=True)
class _Penalized(NCPFunction):
    p: float = 2.0
    alpha: float = 1.0

    def __post_init__(self) -> None:
        validate.fields(self, p="(1, inf)", alpha="(0, inf)")


class Phi1(_Penalized):
    """phi = a + b - ||(a, b)||_p + alpha a+ b+."""

    _family = 1


class Phi2(_Penalized):
    """phi = a + b - ||(a, b)||_p + alpha (ab)+.

    It also vanishes on a curve where both arguments are negative, through a = b = -(2 + 2^(1/p)) / alpha.
    `solve` never takes such a point for a solution.
    """

    _family = 2


class Phi3(_Penalized):
    """phi = sqrt(phi_p^2 + alpha (a+ b+)^2)."""

    _family = 3


class Phi4(_Penalized):
    """phi = sqrt(phi_p^2 + alpha (ab)+^2)."""

    _family = 4


@dataclass(frozen=True)
class Regularized(NCPFunction):
    """phi_{theta,p}(a + mu b, mu a + b), of Lu, Gu and Wang; an NCP function at mu = 0."""

    p: float = 5.0
    theta: float = 0.5
    mu: float = 0.0
    _family = 5

    def __post_init__(self) -> None:
        validate.fields(self, p="(1, inf)", theta="[0, 1]", mu="[0, inf)")


@dataclass(frozen=True)
class SmoothedPenalized(NCPFunction):
    """phi = a + b - sqrt(a^2 + b^2 + 2 epsilon^2) + alpha s(a) s(b), of Li and Che.

    s(t) = (t + sqrt(t^2 + 4 epsilon^2)) / 2. At epsilon = 0 it is the penalized Fischer-Burmeister function.
    """

    alpha: float = 0.01
    epsilon: float = 0.0
    _family = 6

    def __post_init__(self) -> None:
        validate.fields(self, alpha="[0, inf)", epsilon="[0, inf)")

    @property
    def _compiled(self) -> CompiledFunction:
        return _compile(self._family, alpha=self.alpha, mu=self.epsilon)


@dataclass(frozen=True)
class Minimum(NCPFunction):
    """phi = min(a, b), the natural residual."""

    _family = 7


@dataclass(frozen=True)
class ImplicitLagrangian(NCPFunction):
    """psi = ab + ((a - alpha b)+^2 - a^2 + (b - alpha a)+^2 - b^2) / (2 alpha); phi = sqrt(2 psi)."""

    alpha: float = 15.0
    _family = 8

    def __post_init__(self) -> None:
        validate.fields(self, alpha="(1, inf)")

    def merit(self, a: ArrayLike, b: ArrayLike, cone: Cone | Sequence[Cone] | None = None) -> float:
        """With a `cone`, projections on it take the place of the positive parts."""
        if cone is None:
            return super().merit(a, b)
        region = _sets.Cones(_sets.as_product(cone))
        if region.compiled is None:
            raise ValueError("the implicit Lagrangian needs cones with a compiled projection")
        x, f = validate.as_vector("a", a, region.n), validate.as_vector("b", b, region.n)
        return region.compiled.implicit_lagrangian(self.alpha, x, f)[0]


def _check_function(function: Any) -> None:
    if not isinstance(function, NCPFunction):
        raise TypeError(f"function must be an object from ncpcore.functions, not {function!r}")
