"""Kostreva's elasto-hydrodynamic lubrication of a line contact."""

import math

import numpy as np

from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.gallery._example import Example
from ncpcore.gallery._small import MCPLIB
from ncpcore.problems import NCP

INLET, LENGTH, SPEED, VISCOSITY = -3.0, 5.0, 6.057, 2.832


class _Film:
    """The unknowns are the film's offset k, and the pressures. The film is known between the nodes."""

    def __init__(self, n: int) -> None:
        self.dx, nodes = LENGTH / n, np.arange(n + 1)
        weights = np.where((nodes == 0) | (nodes == n), 0.5, 1.0)
        distances = (nodes - nodes[:, None] - 0.5) * self.dx
        kernel = weights * distances * np.log(np.abs(distances)) / math.pi
        # Each of these acts on the unknowns. The pressures beyond the ends are zero.
        padded = np.zeros((n + 3, n + 1))
        padded[2:-1, 1:] = np.eye(n)
        self.thickening = kernel @ (padded[2:] - padded[:-2]) + (nodes == 0)
        self.rise, self.mean = padded[2:] - padded[1:-1], (padded[2:] + padded[1:-1]) / 2
        self.load = 2 * self.dx / math.pi * weights * (nodes > 0)
        self.rigid = (INLET + (nodes + 0.5) * self.dx) ** 2 + 1

    def F(self, z: Array) -> Array:
        h = self.rigid + self.thickening @ z
        flow = h**3 * (self.rise @ z) * np.exp(-VISCOSITY * self.mean @ z)
        return np.append(1 - self.load @ z, np.diff(SPEED * h / self.dx - flow / self.dx**2))

    def jac(self, z: Array) -> Array:
        h, rise = (self.rigid + self.thickening @ z)[:, None], (self.rise @ z)[:, None]
        by_parts = 3 * rise * self.thickening + h * (self.rise - VISCOSITY * rise * self.mean)
        flow = h**2 * np.exp(-VISCOSITY * self.mean @ z)[:, None] * by_parts
        return np.vstack([-self.load, np.diff(SPEED * self.thickening / self.dx - flow / self.dx**2, axis=0)])


def ehl_kost(n: int = 100) -> Example:
    """The pressures at n nodes in the oil between two elastic cylinders, after one free unknown. Dense."""
    film = _Film(validate.integer("n", n, 2))
    start = np.append(1.6, np.maximum(1 - np.abs(np.arange(1, n + 1) * film.dx - 2) / 2, 0))
    return Example("ehl_kost", NCP(film.F, film.jac, lower=np.append(-np.inf, np.zeros(n))), (start,), MCPLIB)
