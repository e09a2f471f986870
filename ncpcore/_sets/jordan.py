"""The function of Fischer and Burmeister in a product of cones' own algebra."""

import numpy as np

from ncpcore._sets.spectral import BlockMap, Groups, Spectrum
from ncpcore._support.types import Array


def _sum_of_squares(groups: Groups, x: Array, f: Array) -> tuple[Spectrum, Spectrum, Spectrum]:
    first, second = Spectrum(groups, x), Spectrum(groups, f)
    return first, second, Spectrum(groups, first.function(np.square) + second.function(np.square))


def _root(values: Array) -> Array:
    return np.sqrt(np.maximum(values, 0))


def phi(groups: Groups, x: Array, f: Array) -> Array:
    """sqrt(x^2 + f^2) - x - f in the cones' own product."""
    return np.where(groups.free, -f, _sum_of_squares(groups, x, f)[2].function(_root) - x - f)


def phi_jacobians(groups: Groups, x: Array, f: Array) -> tuple[BlockMap, BlockMap]:
    first, second, squares = _sum_of_squares(groups, x, f)
    # Keeps the root's slope finite where x and f are both on the boundary.
    floor = 1e-8 * max(np.abs(x).max(), np.abs(f).max(), 1e-100)
    inverse = squares.derivative(lambda s, t: 1 / np.maximum(_root(s) + _root(t), floor))
    bound = (~groups.free).astype(np.float64)
    return (
        inverse.after(first.derivative(np.add)).affine(-bound, bound),
        inverse.after(second.derivative(np.add)).affine(-bound, 1.0),
    )
