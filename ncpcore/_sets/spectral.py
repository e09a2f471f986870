"""Functions of a point of a cone product, through its spectral values, and their derivatives.

The derivative of z -> f(z) scales the (i, j) part of a direction, in z's own frame, by the divided
difference of f between spectral values i and j.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ncpcore._sets.cone import Action, Cone, Free, JordanFrames, ScalarFrames, Weights
from ncpcore._support.types import Array, Indices, Sparse


@dataclass(frozen=True)
class BlockMap:
    """A linear map that acts on each cone by itself. `apply` takes vectors along the last axis.

    `sparse` equals the map if `exact`; otherwise it holds only a diagonal for the large cones. It is built
    on demand, since that takes longer than a whole step of a small problem.
    """

    apply: Action
    build: Callable[[], Sparse]
    exact: bool

    @classmethod
    def diagonal(cls, entries: Array) -> "BlockMap":
        return cls(lambda v: entries * v, lambda: sp.diags_array(entries, format="csr"), True)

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


class Groups:
    """A product's cones, batched by kind and size. Each batch has an index array with a row a cone."""

    def __init__(self, cones: Sequence[Cone], starts: Indices) -> None:
        sizes = np.diff(starts)
        curved: dict[Cone, list[int]] = defaultdict(list)
        is_flat = np.ones(len(cones), bool)
        for k, cone in enumerate(cones):
            if not cone._is_flat:
                curved[cone].append(k)
                is_flat[k] = False
        self.free = np.repeat(np.array([isinstance(cone, Free) for cone in cones], bool), sizes)
        self.flat = np.repeat(is_flat, sizes)
        self.batches: list[tuple[type[JordanFrames], Indices]] = [
            (ScalarFrames, np.flatnonzero(self.flat)[:, None])
        ]
        for cone, places in curved.items():
            self.batches.append((cone._frames, starts[places, None] + np.arange(cone.size)))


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
