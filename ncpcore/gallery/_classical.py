"""Small problems that papers on complementarity have long used to compare their methods."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.gallery._example import Example, points
from ncpcore.problems import LCP, NCP


def _from_zero(name: str, M: Array, source: str, solution: Array | None = None) -> Example:
    n = M.shape[0]
    return Example(name, LCP(M, -np.ones(n)), points(n, 0), source, () if solution is None else (solution,))


def _murtys_matrix(n: int) -> Array:
    return 2 * np.tri(validate.integer("n", n, 1)) - np.eye(n)


def murty(n: int = 16) -> Example:
    """A triangular P-matrix on which pivoting rules can take 2^n steps."""
    return _from_zero("murty", _murtys_matrix(n), "Murty", np.eye(1, n)[0])


def fathi(n: int = 16) -> Example:
    """As hard for pivoting as `murty`, but positive definite."""
    L = _murtys_matrix(n)
    return _from_zero("fathi", L @ L.T, "Fathi", np.eye(1, n)[0])


def explcp(n: int = 16) -> Example:
    """The transpose of `murty`."""
    return _from_zero(
        "explcp", _murtys_matrix(n).T, "as in MCPLIB (Dirkse and Ferris)", np.eye(1, n, n - 1)[0]
    )


def ahn(n: int = 100) -> Example:
    """Tridiagonal and not symmetric; every component of the solution is positive."""
    shape = (validate.integer("n", n, 2),) * 2
    return _from_zero("ahn", sp.diags_array([1.0, 4, -2], offsets=[-1, 0, 1], shape=shape), "Ahn")


def harker_pang(n: int = 50, seed: int = 0) -> Example:
    """A random positive definite matrix with a skew part."""
    n, generator = validate.integer("n", n, 1), np.random.default_rng(seed)
    A, B = generator.uniform(-5, 5, (2, n, n))
    M = A.T @ A + B - B.T + np.diag(generator.uniform(0, 0.3, n))
    return Example("harker_pang", LCP(M, generator.uniform(-500, 500, n)), points(n, 0), "Harker and Pang")


class _Cycle:
    def F(self, x: Array) -> Array:
        return np.arctan(x - 10)

    def jac(self, x: Array) -> Array:
        return np.diag(1 / (1 + (x - 10) ** 2))


def cycle() -> Example:
    """One unknown, started where Newton's method without a line search does not converge."""
    problem = NCP(_Cycle().F, _Cycle().jac)
    return Example("cycle", problem, points(1, 11.5), "as in MCPLIB (Dirkse and Ferris)", points(1, 10))


class _Watson:
    centre = np.arange(-1.0, 4)

    def F(self, x: Array) -> Array:
        away = x - self.centre
        return 2 * away * np.exp(away @ away)

    def jac(self, x: Array) -> Array:
        away = x - self.centre
        return 2 * np.exp(away @ away) * (np.eye(5) + 2 * np.outer(away, away))


def watson() -> Example:
    """The gradient of exp(|x - c|^2), which is huge away from its degenerate solution."""
    problem = NCP(_Watson().F, _Watson().jac)
    return Example("watson", problem, points(5, 0, 1, 2), "Watson", points(5, [0, 0, 1, 2, 3]))


@dataclass(frozen=True)
class _Exponentials:
    """The conditions for the least c.x with exp(x1) <= x2, exp(x2) <= x3 and 0 <= x <= (100, 100, 10).

    The unknowns are x, and a multiplier for each inequality and each upper bound.
    """

    costs: tuple[float, float, float]

    def _constraints(self, x: Array) -> Array:
        return np.vstack([[-np.exp(x[0]), 1, 0], [0, -np.exp(x[1]), 1], -np.eye(3)])

    def F(self, z: Array) -> Array:
        x, y = z[:3], z[3:]
        return np.concatenate(
            [self.costs - y @ self._constraints(x), x[1:] - np.exp(x[:2]), [100, 100, 10] - x]
        )

    def jac(self, z: Array) -> Array:
        A, curvature = self._constraints(z[:3]), np.diag([*z[3:5] * np.exp(z[:2]), 0])
        return np.block([[curvature, -A.T], [A, np.zeros((5, 5))]])


def _hock_schittkowski(number: int, costs: tuple[float, float, float], x: list[float]) -> Example:
    model, start = _Exponentials(costs), [0, 1.05, 2.9, 0, 0, 0, 0, 0]
    source, known = f"problem {number} of Hock and Schittkowski", points(8, x + [math.nan] * 5)
    return Example(f"hs{number}", NCP(model.F, model.jac), points(8, start, 1), source, known)


def hs34() -> Example:
    """The optimality conditions of a convex program in three variables."""
    return _hock_schittkowski(34, (-1, 0, 0), [math.log(math.log(10)), math.log(10), 10])


def hs66() -> Example:
    """`hs34` with another objective."""
    return _hock_schittkowski(66, (-0.8, 0, 0.2), [0.184126, 1.202168, 3.327322])
