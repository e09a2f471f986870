"""The package's own NCP functions run in the vector kernels, but for what a subclass has replaced."""

import decimal
import math
from decimal import Decimal
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._kernels import ROOT_TERM_COUNT, CompiledFunction, Family, Quantity
from ncpcore._support.subclasses import is_foreign
from ncpcore._support.types import Array
from ncpcore.functions._base import NCPFunction, as_pair

_FORMULAS = "phi", "phi_gradient", "psi", "psi_gradient"


@lru_cache(maxsize=64)
def _root_polynomial(p: float) -> Array:
    """((1 + u)^(1/p) - 1) / u on [0, 1], in powers of 2u - 1, to rounding."""
    # Newton's interpolation at Chebyshev's nodes, in enough digits to outlast its cancellation.
    with decimal.localcontext(decimal.Context(prec=45, traps=[])):
        nodes = [Decimal(math.cos(math.pi * (k + 0.5) / ROOT_TERM_COUNT)) for k in range(ROOT_TERM_COUNT)]
        terms = [(((1 + u).ln() / Decimal(float(p))).exp() - 1) / u for u in ((t + 1) / 2 for t in nodes)]
        for order in range(1, ROOT_TERM_COUNT):
            for k in reversed(range(order, ROOT_TERM_COUNT)):
                terms[k] = (terms[k] - terms[k - 1]) / (nodes[k] - nodes[k - order])
        for order in reversed(range(ROOT_TERM_COUNT - 1)):
            for k in range(order, ROOT_TERM_COUNT - 1):
                terms[k] -= nodes[order] * terms[k + 1]
    return np.array(terms, dtype=np.float64)


@lru_cache(maxsize=256)
def kernel_for(
    family: Family, p: float = 2.0, theta: float = 1.0, alpha: float = 0.0, mu: float = 0.0
) -> CompiledFunction:
    return CompiledFunction(family, p, theta, alpha, mu, _root_polynomial(p))


class KernelFunction(NCPFunction):
    _family: ClassVar[Family]
    _is_replaced: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls._is_replaced = any(is_foreign(cls, name) for name in _FORMULAS)

    @property
    def _kernel(self) -> CompiledFunction:
        parameters = {
            name: value for name, value in vars(self).items() if name in ("p", "theta", "alpha", "mu")
        }
        return kernel_for(self._family, **parameters)

    @property
    def _compiled(self) -> CompiledFunction:
        return super()._compiled if self._is_replaced else self._kernel

    def _value(self, quantity: int, a: ArrayLike, b: ArrayLike) -> Any:
        first, second = as_pair(a, b)
        value = np.empty(first.shape)
        self._kernel.evaluate(quantity, first, second, value)
        return value[()]

    def _gradient(self, quantity: int, a: ArrayLike, b: ArrayLike) -> tuple[Any, Any]:
        first, second = as_pair(a, b)
        da, db = np.empty(first.shape), np.empty(first.shape)
        self._kernel.evaluate(quantity, first, second, None, da, db)
        return da[()], db[()]

    def phi(self, a: ArrayLike, b: ArrayLike) -> Array:
        return self._value(Quantity.PHI, a, b)

    def phi_gradient(self, a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        """The partial derivatives in a and in b; at a kink, an element of the generalized gradient."""
        is_stale = self._has_own("phi") and not self._has_own("phi_gradient")
        return super().phi_gradient(a, b) if is_stale else self._gradient(Quantity.PHI, a, b)

    def psi(self, a: ArrayLike, b: ArrayLike) -> Array:
        return super().psi(a, b) if self._is_replaced else self._value(Quantity.PSI, a, b)

    def psi_gradient(self, a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        return super().psi_gradient(a, b) if self._is_replaced else self._gradient(Quantity.PSI, a, b)
