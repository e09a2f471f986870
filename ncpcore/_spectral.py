"""Functions of a point of a cone product, through its spectral values, and their derivatives.

The derivative of z -> f(z) scales the (i, j) part of a direction, in z's own frame, by the divided
difference of f between spectral values i and j.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ncpcore._types import Array, Indices, Sparse
from ncpcore.cones import PSD, Free, SecondOrder, smat, svec

Weights = Callable[[Array, Array], Array]
Action = Callable[[Array], Array]

# Larger cones are never stored as dense blocks.
LARGEST_SECOND_ORDER_BLOCK = 32
LARGEST_SEMIDEFINITE_BLOCK = 78


@dataclass(frozen=True)
class BlockMap:
    """A linear map that acts on each cone by itself. `apply` takes vectors along the last axis.

    `sparse` equals the map if `exact`; otherwise it holds only a diagonal for the large cones. It is built
    on demand, since that takes longer than a whole step of a small problem.
    """

    apply: Action
    build: Callable[[], Sparse]
    exact: bool

    @cached_property
    def sparse(self) -> Sparse:
        return self.build()

    def after(self, other: "BlockMap") -> "BlockMap":
        return BlockMap(
            lambda v: self.apply(other.apply(v)),
            lambda: self.sparse @ other.sparse,
            self.exact and other.exact,
        )

    def affine(self, factor: Array | float, shift: Array | float) -> "BlockMap":
        """diag(factor) self + diag(shift)."""

        def build() -> Sparse:
            ones = np.ones(self.sparse.shape[0])
            return sp.diags_array(factor * ones) @ self.sparse + sp.diags_array(shift * ones)

        return BlockMap(lambda v: factor * self.apply(v) + shift * v, build, self.exact)


class _ScalarFrames:
    largest_block = 1

    def __init__(self, z: Array) -> None:
        self.values = z

    def compose(self, values: Array) -> Array:
        return values

    def derivative(self, weights: Weights) -> tuple[Action, Array]:
        diagonal = weights(self.values, self.values)
        return (lambda v: diagonal * v), diagonal


class _SecondOrderFrames:
    largest_block = LARGEST_SECOND_ORDER_BLOCK

    def __init__(self, z: Array) -> None:
        norm = np.linalg.norm(z[:, 1:], axis=1, keepdims=True)
        unit = z[:, 1:] / np.where(norm > 0, norm, 1)
        unit[norm[:, 0] == 0, 0] = 1
        self.values = z[:, :1] + norm * [-1, 1]
        self.axes = [np.hstack([np.ones_like(norm), sign * unit]) for sign in (-1, 1)]

    def compose(self, values: Array) -> Array:
        return (values[:, :1] * self.axes[0] + values[:, 1:] * self.axes[1]) / 2

    def derivative(self, weights: Weights) -> tuple[Action, Array]:
        across = weights(self.values[:, :1], self.values[:, 1:])
        along = (weights(self.values, self.values) - across) / 2

        def apply(v: Array) -> Array:
            low, high = (axis * np.sum(axis * v, axis=-1, keepdims=True) for axis in self.axes)
            return across * v + along[:, :1] * low + along[:, 1:] * high

        return apply, np.broadcast_to(across, self.axes[0].shape)


class _SemidefiniteFrames:
    largest_block = LARGEST_SEMIDEFINITE_BLOCK

    def __init__(self, z: Array) -> None:
        self.values, self.vectors = np.linalg.eigh(smat(np.nan_to_num(z, posinf=0, neginf=0)))

    def compose(self, values: Array) -> Array:
        return svec((self.vectors * values[:, None, :]) @ self.vectors.mT)

    def derivative(self, weights: Weights) -> tuple[Action, Array]:
        q, scale = self.vectors, weights(self.values[:, :, None], self.values[:, None, :])
        columns, rows = np.tril_indices(q.shape[-1])
        diagonal = (q**2 @ scale @ q.mT**2)[:, rows, columns]
        return (lambda v: svec(q @ (scale * (q.mT @ smat(v) @ q)) @ q.mT)), diagonal


class Groups:
    """A product's cones, batched by kind and size. Each batch has an index array with a row a cone."""

    def __init__(self, kinds: Indices, starts: Indices) -> None:
        sizes = np.diff(starts)
        curved = np.isin(kinds, [SecondOrder._kind, PSD._kind]) & (sizes > 1)
        self.free = np.repeat(kinds == Free._kind, sizes)
        self.flat = np.repeat(~curved, sizes)
        self.batches: list[tuple[Any, Indices]] = [(_ScalarFrames, np.flatnonzero(self.flat)[:, None])]
        for kind, size in sorted(set(zip(kinds[curved].tolist(), sizes[curved].tolist(), strict=True))):
            frames = _SecondOrderFrames if kind == SecondOrder._kind else _SemidefiniteFrames
            self.batches.append(
                (frames, starts[:-1][(kinds == kind) & (sizes == size), None] + np.arange(size))
            )


class Spectrum:
    """The spectral decomposition of z. Free unknowns count as scalar cones."""

    def __init__(self, groups: Groups, z: Array) -> None:
        self.n = z.size
        self.batches = [(frames(z[index]), index) for frames, index in groups.batches]

    def function(self, of_values: Action) -> Array:
        result = np.empty(self.n)
        for frames, index in self.batches:
            result[index] = frames.compose(of_values(frames.values))
        return result

    def derivative(self, weights: Weights) -> BlockMap:
        parts = []
        for frames, index in self.batches:
            action, diagonal = frames.derivative(weights)
            parts.append((action, diagonal, index, index.shape[1] <= frames.largest_block))

        def apply(v: Array) -> Array:
            result = np.empty(v.shape)
            for action, _, index, _ in parts:
                result[..., index] = action(v[..., index])
            return result

        def build() -> Sparse:
            values, rows, columns = [], [], []
            for action, diagonal, index, is_stored in parts:
                count, size = index.shape
                if is_stored:
                    block = action(np.broadcast_to(np.eye(size)[:, None, :], (size, count, size)))
                    row, column = np.broadcast_arrays(index, index.T[:, :, None])
                else:
                    block, row, column = diagonal, index, index
                values.append(block.ravel())
                rows.append(row.ravel())
                columns.append(column.ravel())
            places = np.concatenate(rows), np.concatenate(columns)
            return sp.csr_array((np.concatenate(values), places), (self.n, self.n))

        return BlockMap(apply, build, all(is_stored for *_, is_stored in parts))
