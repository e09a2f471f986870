"""The second-order cone, whose spectral values are x[0] -+ norm(x[1:])."""

from typing import ClassVar

import numpy as np

from ncpcore._native.cones import ConeKind
from ncpcore._sets.cone import Action, Cone, Weights
from ncpcore._support.types import Array


class SecondOrderFrames:
    largest_block: ClassVar[int] = 32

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


class SecondOrder(Cone):
    """n unknowns with x[0] >= norm(x[1:])."""

    _frames = SecondOrderFrames
    _kind = ConeKind.SECOND_ORDER
    _least = 1
