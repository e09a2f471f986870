"""Merton's jumps, as a matrix on a grid in the logarithm."""

import math

import numpy as np
from scipy.special import ndtr

from ncpcore._support.types import Array
from ncpcore.american._grid import HALF_WIDTH
from ncpcore.american._models import Merton

# The jump term is explicit in time, which is stable for up to about one jump in two steps.
STEPS_A_JUMP = 3


class Jumps:
    """For a call, as seen with the share as numeraire and on the mirrored grid."""

    def __init__(self, model: Merton, is_call: bool) -> None:
        growth = math.exp(model.jump_mean + model.jump_std**2 / 2)
        self.compensation = model.intensity * (growth - 1)
        self.intensity = model.intensity * (growth if is_call else 1)
        self.mean = -(model.jump_mean + model.jump_std**2) if is_call else model.jump_mean
        self.deviation = max(model.jump_std, 1e-12)
        self._nodes, self._matrix = np.empty(0), np.empty(0)

    def spread(self, variance: Array, time: Array) -> Array:
        """The width of a grid that holds the diffusion, the usual number of jumps, and one large one."""
        count = self.intensity * time
        usual = (
            np.sqrt(variance + count * (self.mean**2 + self.deviation**2))
            + count * abs(self.mean) / HALF_WIDTH
        )
        return np.maximum(usual, (abs(self.mean) + 4.5 * self.deviation) / HALF_WIDTH * (count > 0))

    def least_steps(self, length: float) -> int:
        return math.ceil(STEPS_A_JUMP * self.intensity * length)

    def generator(self, values: Array, nodes: Array) -> Array:
        """intensity * (E[u(x + jump)] - u(x)), exact for u piecewise linear and constant beyond the grid."""
        if not np.array_equal(nodes, self._nodes):
            z = (nodes[:, None] + self.mean - nodes) / self.deviation
            beyond = self.deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
            self._nodes, self._matrix = nodes, -np.diff(beyond)  # the mean length of each cell passed
        expected = values[:, :1] + (np.diff(values) / np.diff(nodes)) @ self._matrix.T
        return self.intensity * (expected - values)
