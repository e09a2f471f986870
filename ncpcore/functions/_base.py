"""What an NCP function is, and all that follows from its phi."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore import _sets
from ncpcore._kernels import CompiledFunction
from ncpcore._sets.cone import Cone
from ncpcore._support import validate
from ncpcore._support.subclasses import is_foreign
from ncpcore._support.types import Array

# Of a central difference, as a share of the larger argument.
STEP = 1e-6


def as_pair(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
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
    """The base of the NCP functions. A subclass gives `phi`, and best `phi_gradient` too; all else follows.

    phi may have either sign. Its methods take arrays of one shape, and work by component.

    >>> class Squared(NCPFunction):
    ...     def phi(self, a, b):
    ...         return np.minimum(a, 0) ** 2 + np.minimum(b, 0) ** 2 + (a * b) ** 2
    >>> Squared().merit([1.0, 0.0], [2.0, 3.0])
    8.0
    """

    def phi(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Zero exactly where a >= 0, b >= 0 and a b = 0."""
        raise NotImplementedError(f"{type(self).__name__} must define phi(a, b)")

    def phi_gradient(self, a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        """The partial derivatives in a and in b; by default central differences. They may be NaN at 0."""
        first, second = as_pair(a, b)
        h = STEP * np.maximum(np.maximum(np.abs(first), np.abs(second)), 1e-100)
        return (
            (self.phi(first + h, second) - self.phi(first - h, second)) / (2 * h),
            (self.phi(first, second + h) - self.phi(first, second - h)) / (2 * h),
        )

    def psi(self, a: ArrayLike, b: ArrayLike) -> Array:
        """A component's merit: phi^2 / 2, unless a class says otherwise."""
        return self.phi(*as_pair(a, b)) ** 2 / 2

    def psi_gradient(self, a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        """The partial derivatives in a and in b."""
        phi, (da, db) = self.phi(*as_pair(a, b)), self.phi_gradient(*as_pair(a, b))
        return np.where(phi == 0, 0.0, phi * da)[()], np.where(phi == 0, 0.0, phi * db)[()]

    def smoothed(self, epsilon: float) -> "NCPFunction":
        """For `SmoothingNewton`: a smooth function that tends to this one as epsilon falls to zero."""
        raise NotImplementedError(f"{self} has no smoothed form; a subclass can define smoothed(epsilon)")

    def merit(self, a: ArrayLike, b: ArrayLike, cone: Cone | Sequence[Cone] | None = None) -> float:
        """The sum of psi, in one pass. That is for a, b >= 0; on a `cone`, see `ImplicitLagrangian`."""
        if cone is not None:
            raise ValueError(f"{self} works by component; only ImplicitLagrangian has a merit on cones")
        return self._compiled.merit(*as_pair(a, b))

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

    @property
    def _compiled(self) -> CompiledFunction:
        """For the compiled loops, which call back here."""
        return CompiledFunction.own(self._root_of_merit)

    def _equation(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """What Newton's method drives to zero, as in `box`; and its gradient."""
        da, db = np.empty(a.size), np.empty(a.size)
        return self._compiled.box_equation(a, b, np.zeros(a.size), np.full(a.size, np.inf), da, db)[0], da, db

    def _has_own(self, method: str) -> bool:
        """Whether a class outside the package defines it."""
        return is_foreign(type(self), method)

    def _has_plain_merit(self) -> bool:
        return not self._has_own("psi")

    @np.errstate(all="ignore")
    def _root_of_merit(self, a: Array, b: Array, with_gradient: bool) -> list[Array]:
        """A root of 2 psi, and if asked its gradient."""

        def checked(name: str, *values: Any) -> list[Array]:
            return [validate.as_vector(f"{type(self).__name__}.{name}", own, a.size) for own in values]

        (phi,) = checked("phi", self.phi(a.copy(), b.copy()))
        gradient = checked("phi_gradient", *self.phi_gradient(a.copy(), b.copy())) if with_gradient else []
        if self._has_plain_merit():
            return [phi, *gradient]
        root = np.copysign(np.sqrt(2 * checked("psi", self.psi(a.copy(), b.copy()))[0]), phi)
        of_psi = checked("psi_gradient", *self.psi_gradient(a, b)) if with_gradient else []
        return [
            root,
            *(np.where(root == 0, flat, own / root) for flat, own in zip(gradient, of_psi, strict=True)),
        ]

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"
        )


def check_function(function: Any) -> None:
    if not isinstance(function, NCPFunction):
        raise TypeError(f"function must be an NCPFunction, as in ncpcore.functions, not {function!r}")
    if type(function).phi is NCPFunction.phi:
        raise TypeError(f"{type(function).__name__} must define phi(a, b)")
    if function._has_own("psi") and not function._has_own("psi_gradient"):
        raise TypeError(f"{type(function).__name__} defines its own psi, and so must define psi_gradient too")
