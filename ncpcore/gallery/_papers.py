"""The examples and generators of the five papers."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ncpcore._support import validate
from ncpcore._support.types import Array, Sparse
from ncpcore.cones import SecondOrder
from ncpcore.gallery._example import Example, points
from ncpcore.gallery._grids import laplacian
from ncpcore.problems import GCP, LCP


@dataclass(frozen=True)
class _Implicit:
    """g = L x + 1 and f = x - (constant + slope g + curvature g^2)."""

    L: Sparse
    constant: float
    slope: float
    curvature: float

    def g(self, x: Array) -> Array:
        return self.L @ x + 1

    def f(self, x: Array) -> Array:
        g = self.g(x)
        return x - (self.constant + self.slope * g + self.curvature * g**2)

    def jac_g(self, x: Array) -> Sparse:
        return self.L

    def jac_f(self, x: Array) -> Sparse:
        return sp.eye_array(x.size) - sp.diags_array(self.slope + 2 * self.curvature * self.g(x)) @ self.L

    def problem(self) -> GCP:
        return GCP(self.f, self.g, self.jac_f, self.jac_g)


def li_che(n: int = 4, nonlinear: bool = False, dimensions: int = 1) -> Example:
    """Li and Che's Example 5.1, an implicit problem; with `dimensions` = 2, on a grid of n x n points."""
    L = laplacian(validate.integer("n", n, 1), dimensions)
    model = _Implicit(L, 0.0, -1.5, 0.25) if nonlinear else _Implicit(L, -0.5, -1.0, 0.0)
    return Example(
        "li_che", model.problem(), points(L.shape[0], 0, -0.5, -1, 0.5), "Li and Che (2012), Example 5.1"
    )


def outrata_zowe(nonlinear: bool = False) -> Example:
    """Test problem 1 of Tawhid, Gu and Tran, after Outrata and Zowe."""
    model = _Implicit(laplacian(4, 1), -0.5, *((-1.5, 0.25) if nonlinear else (-1.0, 0.0)))
    known = [-1.0021, -1.36, -1.36, -1.0021] if nonlinear else [-0.9, -1.2, -1.2, -0.9]
    source = "Tawhid, Gu and Tran (2016), test problem 1"
    return Example("outrata_zowe", model.problem(), points(4, 0, -0.5, -1), source, points(4, known))


def pan_chen(
    cones: int = 100, size: int = 10, tau: float = 0.1, density: float = 0.01, seed: int = 0
) -> Example:
    """Pan and Chen's random problem on second-order cones; strongly monotone for tau > 0."""
    generator = np.random.default_rng(seed)
    n = validate.integer("cones", cones, 1) * validate.integer("size", size, 2)
    count = max(1, round(validate.number("density", density, "(0, 1]") * size**2))
    places = np.array([generator.choice(size**2, count, replace=False) for _ in range(cones)])
    first = size * np.arange(cones)[:, None]
    entries = (first + places // size).ravel(), (first + places % size).ravel()
    N = sp.csr_array((generator.normal(-1, 2, places.size), entries), (n, n))
    M = N @ N.T + validate.number("tau", tau, "[0, inf)") * sp.eye_array(n)
    w = generator.normal(-1, 2, (cones, size))
    w[:, 0] = np.linalg.norm(w[:, 1:], axis=1)
    start = generator.uniform(size=(cones, size))
    start /= np.linalg.norm(start[:, 1:], axis=1, keepdims=True)
    start[:, 0] = 10
    problem = LCP(M, -(M @ w.ravel()), cone=[SecondOrder(size)] * cones)
    return Example("pan_chen", problem, (start.ravel(),), "Pan and Chen, section 5", (w.ravel(),))
