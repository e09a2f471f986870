"""Cones for the `cone=` argument of `LCP` and `NCP`. A list of cones is their product.

>>> project([Nonnegative(1), SecondOrder(2)], [-1, 0, 2]).tolist()
[0.0, 1.0, 1.0]
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ncpcore import _validate
from ncpcore._native.cones import CompiledCones
from ncpcore._types import Array, Indices

__all__ = ["PSD", "Cone", "Free", "Nonnegative", "SecondOrder", "project", "smat", "svec"]


@dataclass(frozen=True)
class Cone:
    """The base of the four cones. `size` is the number of unknowns that a cone takes."""

    n: int
    _kind: ClassVar[int]  # follows ConeKind in cones.hpp
    _least: ClassVar[int] = 0

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "n", _validate.integer(f"the size n of {type(self).__name__}", self.n, self._least)
        )

    @property
    def size(self) -> int:
        return self.n


class Nonnegative(Cone):
    """n unknowns with x >= 0."""

    _kind = 0


class SecondOrder(Cone):
    """n unknowns with x[0] >= norm(x[1:])."""

    _kind = 1
    _least = 1


class PSD(Cone):
    """A positive semidefinite n x n matrix, as the n (n + 1) / 2 unknowns of its `svec`."""

    _kind = 2
    _least = 1

    @property
    def size(self) -> int:
        return self.n * (self.n + 1) // 2


class Free(Cone):
    """n unknowns of any sign, whose components of F must be zero."""

    _kind = 3


def _as_product(cone: Cone | Sequence[Cone]) -> tuple[Cone, ...]:
    if isinstance(cone, list | tuple):
        return tuple(factor for part in cone for factor in _as_product(part))
    if not isinstance(cone, Nonnegative | SecondOrder | PSD | Free):
        raise TypeError(f"cone must be Nonnegative, SecondOrder, PSD, Free or a list of them, not {cone!r}")
    return (cone,)


def _layout(product: Sequence[Cone]) -> tuple[Indices, Indices]:
    """The kind of each cone that is not empty, and where each starts."""
    used = [cone for cone in product if cone.n]
    _validate.integer("the total size of cone", sum(cone.size for cone in used), 0, 2**31 - 1)
    starts = np.cumsum([0] + [cone.size for cone in used], dtype=np.int32)
    return np.array([cone._kind for cone in used], np.int32), starts


def project(cone: Cone | Sequence[Cone], x: ArrayLike) -> Array:
    """The nearest point to x in a cone or a product of cones."""
    kinds, starts = _layout(_as_product(cone))
    return CompiledCones(kinds, starts).project(_validate.as_vector("x", x, int(starts[-1])))


def _triangle(order: int) -> tuple[Indices, Indices, Array]:
    columns, rows = np.tril_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def svec(matrix: ArrayLike) -> Array:
    """The upper triangle by columns, off-diagonal entries times sqrt(2), so that dot products are kept.

    Takes the symmetric part, and works on stacks of matrices.

    >>> svec([[1, 0], [0, 3]]).tolist()
    [1.0, 0.0, 3.0]
    """
    square = _validate.real_array("matrix", matrix, copy=False)
    if square.ndim < 2 or square.shape[-1] != square.shape[-2]:
        raise ValueError(f"matrix must be square, but has shape {square.shape}")
    rows, columns, weights = _triangle(square.shape[-1])
    return (square[..., rows, columns] + square[..., columns, rows]) * (weights / 2)


def smat(vector: ArrayLike) -> Array:
    """The inverse of `svec`."""
    packed = np.atleast_1d(_validate.real_array("vector", vector, copy=False))
    order = math.isqrt(2 * packed.shape[-1])
    if order * (order + 1) != 2 * packed.shape[-1]:
        raise ValueError(f"vector must have length n (n + 1) / 2 for some n, not {packed.shape[-1]}")
    rows, columns, weights = _triangle(order)
    square = np.empty((*packed.shape[:-1], order, order))
    square[..., rows, columns] = square[..., columns, rows] = packed / weights
    return square
