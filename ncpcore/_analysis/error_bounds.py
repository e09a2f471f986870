"""Bounds on the distance to the solution, from a merit value."""

import math

from ncpcore._support import validate
from ncpcore.functions import (
    FischerBurmeister,
    ImplicitLagrangian,
    Minimum,
    NCPFunction,
    Phi1,
    Phi3,
    Phi4,
)
from ncpcore.functions._base import check_function
from ncpcore.functions._kernels import KernelFunction


def _residual_factor(function: NCPFunction) -> float:
    """c such that the natural residual's 2-norm is at most c sqrt(Psi)."""
    if not isinstance(function, KernelFunction) or function._is_replaced or not hasattr(function, "_family"):
        raise ValueError(f"no error bound is known for {function}, which is not one of the package's own")
    if isinstance(function, ImplicitLagrangian):
        return math.sqrt(function.alpha / (function.alpha - 1))
    if isinstance(function, Minimum):
        return math.sqrt(2)
    if isinstance(function, FischerBurmeister | Phi1 | Phi3 | Phi4):
        return math.sqrt(2) / min(2 - (2 * getattr(function, "theta", 1.0)) ** (1 / function.p), 1.0)
    raise ValueError(f"function {function} has no error bound, since it can vanish away from a solution")


def error_bound(
    function: NCPFunction,
    merit: float,
    modulus: float,
    lipschitz: float | None = None,
    *,
    size: float | None = None,
) -> float:
    """An upper bound on ||x - x*|| where `merit` is ``function.merit(x, F(x))``.

    That is for x >= 0. On cones, `merit` must be ``ImplicitLagrangian().merit(x, F(x), cone)``. There is no
    bound here for other boxes.

    Parameters
    ----------
    modulus : float
        Of F as a uniform P-function, or as a strongly monotone one. On cones, where only the implicit
        Lagrangian applies, of the uniform Cartesian P-property.
    lipschitz : float, optional
        A Lipschitz constant of F. Gives a bound in sqrt(merit): Lemma 3.2 of Chen, Gao and Pan, and
        Proposition 3.2 of Pan and Chen.
    size : float, optional
        A bound on all components of x* and F(x*), and for alpha = 0 of x and F(x) too. Gives the bound in
        merit^(1/4) of Chen, Gao and Pan's Theorem 3.4, for `FischerBurmeister`. With both, the smaller.

    Examples
    --------
    >>> round(error_bound(Minimum(), 0.5, modulus=2, lipschitz=3), 9)
    2.0
    """
    check_function(function)
    merit, modulus = (
        validate.number("merit", merit, "[0, inf]"),
        validate.number("modulus", modulus, "(0, inf)"),
    )
    factor, bounds = _residual_factor(function), []
    if lipschitz is not None:
        bounds.append(
            (1 + validate.number("lipschitz", lipschitz, "(0, inf)")) / modulus * (factor * math.sqrt(merit))
        )
    if size is not None:
        if not isinstance(function, FischerBurmeister):
            raise ValueError("size gives a bound only for FischerBurmeister; give lipschitz")
        size = validate.number("size", size, "[0, inf)")
        # Bounds (ab)+ + (-a)+ + (-b)+ by a multiple of sqrt(psi).
        violation = math.sqrt(max(6 / function.alpha, 6)) if function.alpha else size * factor + 2
        bounds.append(math.sqrt(max(size, 1.0) * violation * math.sqrt(merit) / modulus))
    if not bounds:
        raise ValueError("give lipschitz or size")
    return min(bounds)
