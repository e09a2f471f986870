"""Obstacle problems on grids of m interior points a side, with h = 1 / (m + 1)."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ncpcore._support import validate
from ncpcore._support.types import Array, Sparse
from ncpcore.gallery._example import Example
from ncpcore.problems import LCP, NCP


def along(line: Sparse, axis: int, dimensions: int) -> Sparse:
    """A 1-D operator applied along one axis of a grid."""
    factors = [line if k == axis else sp.eye_array(line.shape[0]) for k in range(dimensions)]
    return sp.csr_array(functools.reduce(lambda a, b: sp.kron(a, b, format="csr"), factors))


def second_difference(m: int) -> Sparse:
    return 2 * sp.eye_array(m) - sp.eye_array(m, k=1) - sp.eye_array(m, k=-1)


def laplacian(m: int, dimensions: int = 2) -> Sparse:
    """The 3-, 5- or 7-point stencil, without its 1 / h^2."""
    return sum(along(second_difference(m), axis, dimensions) for axis in range(dimensions))


def grid(m: int, dimensions: int = 2) -> tuple[float, Array]:
    """The spacing and the coordinates, one row an axis."""
    h = 1 / (validate.integer("m", m, 1) + 1)
    return h, h * (np.indices((m,) * dimensions, np.float64).reshape(dimensions, -1) + 1)


def linear(
    name: str, source: str, M: Sparse, q: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf
) -> Example:
    problem = LCP(M, np.broadcast_to(q, M.shape[0]), lower=lower, upper=upper)
    return Example(name, problem, (np.clip(0.0, problem.lower, problem.upper),), source)


def wavy_bounds(t: Array) -> tuple[Array, Array]:
    s = np.sin(9.2 * t[0]) * np.sin(9.3 * t[1])
    return s**3, s**2 + 0.2


def obstacle(m: int = 50) -> Example:
    """A loaded membrane between two wavy obstacles."""
    h, t = grid(m)
    return linear("obstacle", "MCPLIB (Dirkse and Ferris)", laplacian(m), -(h**2), *wavy_bounds(t))


def torsion(m: int = 50) -> Example:
    """Elastic-plastic torsion of a square bar."""
    h, t = grid(m)
    distance = np.minimum(t, 1 - t).min(axis=0)
    return linear(
        "torsion", "the elastic-plastic torsion problem", laplacian(m), -5 * h**2, -distance, distance
    )


def convection(m: int = 50) -> Example:
    """Upwinded convection and diffusion with x >= 0; M is not symmetric."""
    h, t = grid(m)
    backward = sp.eye_array(m) - sp.eye_array(m, k=-1)
    M = laplacian(m) + h * (20 * along(backward, 0, 2) + 50 * along(backward, 1, 2))
    return linear(
        "convection", "ncpcore", M, 100 * h**2 * np.sin(3 * np.pi * t[0]) * np.cos(2 * np.pi * t[1])
    )


def obstacle3d(m: int = 20) -> Example:
    """A paraboloid obstacle in the unit cube."""
    h, t = grid(m, 3)
    return linear("obstacle3d", "ncpcore", laplacian(m, 3), h**2, 0.3 - 4 * ((t - 0.5) ** 2).sum(axis=0))


def string(m: int = 1000) -> Example:
    """A loaded string over a wavy obstacle; M is tridiagonal."""
    h, t = grid(m, 1)
    return linear(
        "string", "ncpcore", laplacian(m, 1), 2 * h**2, 0.3 * np.sin(np.pi * t[0]) * np.cos(17 * t[0]) - 0.05
    )


def jumping(m: int = 50, contrast: float = 1e4) -> Example:
    """The obstacle problem with a conductivity that jumps between random patches."""
    h, t = grid(m)
    patches = contrast ** np.random.default_rng(0).uniform(-0.5, 0.5, (7, 7))
    difference = sp.eye_array(m + 1, m) - sp.eye_array(m + 1, m, k=-1)
    edges, nodes = ((np.arange(m + 1) + 0.5) * h * 7).astype(int), (np.arange(1, m + 1) * h * 7).astype(int)
    down, across = sp.kron(difference, sp.eye_array(m), "csr"), sp.kron(sp.eye_array(m), difference, "csr")
    M = down.T @ sp.diags_array(patches[np.ix_(edges, nodes)].ravel()) @ down
    M += across.T @ sp.diags_array(patches[np.ix_(nodes, edges)].ravel()) @ across
    return linear("jumping", "ncpcore", M, -(h**2), *wavy_bounds(t))


def anisotropic(m: int = 50, ratio: float = 100.0) -> Example:
    """The obstacle problem with diffusion `ratio` times weaker along one axis."""
    h, t = grid(m)
    M = along(second_difference(m), 0, 2) + along(second_difference(m), 1, 2) / ratio
    return linear("anisotropic", "ncpcore", M, -(h**2), *wavy_bounds(t))


def plate(m: int = 30) -> Example:
    """A simply supported plate pressed on a curved obstacle; M is the biharmonic stencil."""
    h, t = grid(m)
    return linear(
        "plate", "ncpcore", laplacian(m) @ laplacian(m), 200 * h**4, 0.1 - 2 * ((t - 0.5) ** 2).sum(axis=0)
    )


def control(m: int = 30) -> Example:
    """Optimal control of a membrane with bounded load. M is a KKT matrix in (state, load, multiplier)."""
    h, t = grid(m)
    n, identity = m * m, sp.eye_array(m * m)
    M = sp.block_array(
        [
            [h**2 * identity, None, -laplacian(m)],
            [None, 1e-4 * h**2 * identity, h**2 * identity],
            [laplacian(m), -(h**2) * identity, None],
        ]
    )
    q = np.concatenate([-(h**2) * np.sin(2 * np.pi * t[0]) * np.sin(np.pi * t[1]), np.zeros(2 * n)])
    upper = np.repeat([np.inf, 20, np.inf], n)
    return linear("control", "ncpcore", M, q, -upper, upper)


@dataclass(frozen=True)
class _Bratu:
    L: Sparse
    weight: float

    def F(self, x: Array) -> Array:
        return self.L @ x - self.weight * np.exp(x)

    def jac(self, x: Array) -> Sparse:
        return self.L - sp.diags_array(self.weight * np.exp(x))


def bratu(m: int = 50, strength: float = 1.0) -> Example:
    """The obstacle problem with the load `strength` exp(x)."""
    h, t = grid(m)
    model, (lower, upper) = _Bratu(laplacian(m), strength * h**2), wavy_bounds(t)
    return Example(
        "bratu", NCP(model.F, model.jac, lower=lower, upper=upper), (np.clip(0, lower, upper),), "ncpcore"
    )


@dataclass(frozen=True)
class _Reaction:
    L: Sparse
    weight: float
    load: Array

    def F(self, x: Array) -> Array:
        return self.L @ x + self.weight * x**3 - self.load

    def jac(self, x: Array) -> Sparse:
        return self.L + sp.diags_array(3 * self.weight * x**2)


def reaction(m: int = 50) -> Example:
    """Diffusion with a strong cubic absorption and x >= 0."""
    h, t = grid(m)
    model = _Reaction(
        laplacian(m), 500 * h**2, 300 * h**2 * np.sin(3 * np.pi * t[0]) * np.cos(2 * np.pi * t[1])
    )
    return Example("reaction", NCP(model.F, model.jac, lower=np.zeros(m * m)), (np.zeros(m * m),), "ncpcore")
