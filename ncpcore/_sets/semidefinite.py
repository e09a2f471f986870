"""The cone of positive semidefinite matrices, whose spectral values are their eigenvalues."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._native.cones import ConeKind
from ncpcore._sets.cone import Action, Cone, Weights
from ncpcore._support import validate
from ncpcore._support.types import Array, Indices

# LAPACK counts its workspace, of twice the square of the order, in 32 bits.
LARGEST_ORDER = 32_000


class SemidefiniteFrames:
    largest_block: ClassVar[int] = 78

    def __init__(self, z: Array) -> None:
        self.values, self.vectors = np.linalg.eigh(smat(np.nan_to_num(z, posinf=0, neginf=0)))

    def compose(self, values: Array) -> Array:
        return svec((self.vectors * values[:, None, :]) @ self.vectors.mT)

    def derivative(self, weights: Weights) -> tuple[Action, Array]:
        q, scale = self.vectors, weights(self.values[:, :, None], self.values[:, None, :])
        columns, rows = np.tril_indices(q.shape[-1])
        diagonal = (q**2 @ scale @ q.mT**2)[:, rows, columns]
        return (lambda v: svec(q @ (scale * (q.mT @ smat(v) @ q)) @ q.mT)), diagonal


class PSD(Cone):
    """A positive semidefinite n x n matrix, as the n (n + 1) / 2 unknowns of its `svec`."""

    _frames = SemidefiniteFrames
    _kind = ConeKind.SEMIDEFINITE
    _least = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n > LARGEST_ORDER:
            raise ValueError(f"the size n of PSD is {self.n:,}; the limit is {LARGEST_ORDER:,}")

    @property
    def size(self) -> int:
        return self.n * (self.n + 1) // 2


def _triangle(order: int) -> tuple[Indices, Indices, Array]:
    columns, rows = np.tril_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def svec(matrix: ArrayLike) -> Array:
    """The upper triangle by columns, off-diagonal entries times sqrt(2), so that dot products are kept.

    Takes the symmetric part, and works on stacks of matrices.

    >>> svec([[1, 0], [0, 3]]).tolist()
    [1.0, 0.0, 3.0]
    """
    square = validate.real_array("matrix", matrix, copy=False)
    if square.ndim < 2 or square.shape[-1] != square.shape[-2]:
        raise ValueError(f"matrix must be square, but has shape {square.shape}")
    rows, columns, weights = _triangle(square.shape[-1])
    return (square[..., rows, columns] + square[..., columns, rows]) * (weights / 2)


def smat(vector: ArrayLike) -> Array:
    """The inverse of `svec`."""
    packed = np.atleast_1d(validate.real_array("vector", vector, copy=False))
    order = math.isqrt(2 * packed.shape[-1])
    if order * (order + 1) != 2 * packed.shape[-1]:
        raise ValueError(f"vector must have length n (n + 1) / 2 for some n, not {packed.shape[-1]}")
    rows, columns, weights = _triangle(order)
    square = np.empty((*packed.shape[:-1], order, order))
    square[..., rows, columns] = square[..., columns, rows] = packed / weights
    return square
