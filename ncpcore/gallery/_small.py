"""Small nonlinear models. Their functions are methods, so that the problems pickle."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ncpcore._support.types import Array
from ncpcore.gallery._example import Example, points
from ncpcore.problems import LCP, NCP

MCPLIB = "MCPLIB (Dirkse and Ferris)"


@dataclass(frozen=True)
class _Kojima:
    u: float
    v: float
    w: float

    def F(self, x: Array) -> Array:
        a, b, c, d = x
        return np.array(
            [
                3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
                2 * a**2 + a + b**2 + self.u * c + 2 * d - 2,
                3 * a**2 + a * b + 2 * b**2 + 2 * c + self.v * d - self.w,
                a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
            ]
        )

    def jac(self, x: Array) -> Array:
        a, b = x[:2]
        return np.array(
            [
                [6 * a + 2 * b, 2 * a + 4 * b, 1, 3],
                [4 * a + 1, 2 * b, self.u, 2],
                [6 * a + b, a + 4 * b, 2, self.v],
                [2 * a, 6 * b, 2, 3],
            ]
        )

    def example(self, name: str, *more_solutions: list[float]) -> Example:
        starts = points(
            4, 0, 1, 100, [1, 0, 1, 0], [1, 0, 0, 0], [0, 1, 1, 0], [0, 1, 0, 1], [1.25, 0, 0, 0.5]
        )
        return Example(
            name,
            NCP(self.F, self.jac),
            starts,
            MCPLIB,
            points(4, [math.sqrt(1.5), 0, 0, 0.5], *more_solutions),
        )


def josephy() -> Example:
    """Four unknowns, not monotone."""
    return _Kojima(3, 3, 1).example("josephy")


def kojshin() -> Example:
    """Kojima and Shindo's problem: two solutions, the first degenerate."""
    return _Kojima(10, 9, 9).example("kojshin", [1, 0, 3, 0])


class _Nash:
    cost = np.array([5, 3, 8, 5, 1, 3, 7, 4, 6, 3.0])
    power = 1 / np.array([1.2, 1, 0.9, 0.6, 1.5, 1, 0.7, 1.1, 0.95, 0.75])
    elasticity = 1.2

    def F(self, x: Array) -> Array:
        price = (5000 / x.sum()) ** (1 / self.elasticity)
        return self.cost + (10 * x) ** self.power - price + x * price / (self.elasticity * x.sum())

    def jac(self, x: Array) -> Array:
        fall = (5000 / x.sum()) ** (1 / self.elasticity) / (self.elasticity * x.sum())
        shared = fall * (1 - x * (1 + 1 / self.elasticity) / x.sum())
        return np.diag(10 * self.power * (10 * x) ** (self.power - 1) + fall) + shared[:, None]


def nash() -> Example:
    """A Cournot equilibrium of ten firms; F is undefined for negative output."""
    starts = points(
        10, 1, 10, [1, 1.2, 1.4, 1.6, 1.8, 2.1, 2.3, 2.5, 2.7, 2.9], [7, 4, 3, 1, 18, 4, 1, 6, 3, 2]
    )
    known = [
        7.441547,
        4.097810,
        2.590644,
        0.935386,
        17.948952,
        4.097810,
        1.304726,
        5.590083,
        3.222179,
        1.677094,
    ]
    return Example("nash", NCP(_Nash().F, _Nash().jac), starts, MCPLIB, points(10, known))


def _around(*offsets: int) -> Array:
    """Adds, for each of five origins, the entries of those so far further on."""
    return np.sum([np.roll(np.eye(5), k, axis=1) for k in offsets], axis=0)


class _RingRoad:
    """Each route's time is a weighted sum of the delays 1 + t + t^2 on the links that it meets."""

    demands = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
    # From the outer and the inner routes' flows to the links' flows; and from the links' delays to the times.
    loads = block_diag(
        np.vstack([_around(0), _around(0, 1), _around(0, 1, 2)]), np.vstack([_around(0), _around(0, 1)])
    )
    weights = block_diag(
        np.hstack([3 * _around(0) + _around(3, 4), _around(0, 4) + _around(3) / 2, 10 * _around(0, 3, 4)]),
        np.hstack([4 * _around(0) + 1.5 * _around(1), 10 * _around(0, 4)]),
    )
    origins = np.hstack([np.eye(5), np.eye(5)])

    def times(self, flows: Array) -> Array:
        t = self.loads @ flows
        return self.weights @ (1 + t + t * t)

    def slopes(self, flows: Array) -> Array:
        return self.weights * (1 + 2 * self.loads @ flows) @ self.loads

    def F(self, unknowns: Array) -> Array:
        flows, least_times = unknowns[:10], unknowns[10:]
        return np.concatenate(
            [self.times(flows) - least_times @ self.origins, self.origins @ flows - self.demands]
        )

    def jac(self, unknowns: Array) -> Array:
        matrix = np.zeros((15, 15))
        matrix[:10, :10], matrix[:10, 10:], matrix[10:, :10] = (
            self.slopes(unknowns[:10]),
            -self.origins.T,
            self.origins,
        )
        return matrix


def bertsekas() -> Example:
    """Bertsekas and Gafni's traffic on a ring road: five flows each way round, and the five least times."""
    model, outer = _RingRoad(), np.array([0, 0, 0.014118, 0.144185, 0.103657])
    known = [*outer, *model.demands - outer, 37.626987, 38.131042, 43.023276, 46.741174, 46.080386]
    return Example("bertsekas", NCP(model.F, model.jac), points(15, 0, 0.5, 100), MCPLIB, points(15, known))


class _ReducedRingRoad(_RingRoad):
    """In the outer flows alone: the inner ones take the rest of the demands."""

    shifts = np.hstack([np.eye(5), -np.eye(5)])

    def F(self, unknowns: Array) -> Array:
        return self.shifts @ self.times(np.concatenate([unknowns, self.demands - unknowns]))

    def jac(self, unknowns: Array) -> Array:
        return self.shifts @ self.slopes(np.concatenate([unknowns, self.demands - unknowns])) @ self.shifts.T


def gafni() -> Example:
    """`bertsekas` with five unknowns."""
    model = _ReducedRingRoad()
    starts, known = points(5, 0, model.demands / 2, model.demands), points(5, bertsekas().solutions[0][:5])
    return Example("gafni", NCP(model.F, model.jac), starts, f"as in {MCPLIB}", known)


class _Billups:
    def F(self, x: Array) -> Array:
        return (x - 1) ** 2 - 1.01

    def jac(self, x: Array) -> Array:
        return np.diag(2 * (x - 1))


def billups() -> Example:
    """One unknown, started beside a local minimum of the merit function."""
    return Example(
        "billups", NCP(_Billups().F, _Billups().jac), points(1, 0), MCPLIB, points(1, 1 + math.sqrt(1.01))
    )


def munson1() -> Example:
    """A linear problem with three unknowns."""
    return Example(
        "munson1",
        LCP([[1, 2, 3], [0, 1, -1], [1, 1, 0]], [-1, 1, 1]),
        points(3, 0),
        MCPLIB,
        points(3, [1, 0, 0]),
    )


class _Colville:
    # fmt: off
    e, d = np.array([-15, -27, -36, -18, -12.0]), np.array([4, 8, 10, 6, 2.0])
    b = np.array([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
    C = np.array([[30, -20, -10, 32, -10], [-20, 39, -6, -31, 32], [-10, -6, 10, -6, -10],
                  [32, -31, -6, 39, -20], [-10, 32, -10, -20, 30.0]])
    A = np.array([[-16, 2, 0, 1, 0], [0, -2, 0, 0.4, 2], [-3.5, 0, 2, 0, 0], [0, -2, 0, -4, -1],
                  [0, -9, -2, 1, -2.8], [2, 0, -4, 0, 0], [-1, -1, -1, -1, -1], [-1, -2, -3, -2, -1],
                  [1, 2, 3, 4, 5], [1, 1, 1, 1, 1]])
    # fmt: on

    def F(self, z: Array) -> Array:
        x, y = z[:5], z[5:]
        return np.concatenate([self.e + 2 * self.C @ x + 3 * self.d * x**2 - y @ self.A, self.A @ x - self.b])

    def jac(self, z: Array) -> Array:
        return np.block([[2 * self.C + np.diag(6 * self.d * z[:5]), -self.A.T], [self.A, np.zeros((10, 10))]])


def colville() -> Example:
    """The optimality conditions of Colville's cubic program: five unknowns and ten multipliers."""
    known = points(15, [0.3, 0.333468, 0.4, 0.428310, 0.223965] + [math.nan] * 10)
    return Example(
        "colville", NCP(_Colville().F, _Colville().jac), points(15, 0), "Colville's first program", known
    )


class _Mathiesen:
    def F(self, x: Array) -> Array:
        y, p1, p2, p3 = x
        income = 5 * p2 + 3 * p3
        return np.array([p2 + p3 - p1, y - 0.9 * income / p1, 5 - y - 0.1 * income / p2, 3 - y])

    def jac(self, x: Array) -> Array:
        _, p1, p2, p3 = x
        return np.array(
            [
                [0, -1, 1, 1],
                [1, 0.9 * (5 * p2 + 3 * p3) / p1**2, -4.5 / p1, -2.7 / p1],
                [-1, 0, 0.3 * p3 / p2**2, -0.3 / p2],
                [-1, 0, 0, 0],
            ]
        )


def mathiesen() -> Example:
    """An activity and three prices, which may be any positive multiple of (6, 1, 5)."""
    problem, known = NCP(_Mathiesen().F, _Mathiesen().jac), points(4, [3] + [math.nan] * 3)
    return Example("mathiesen", problem, points(4, 1), "Mathiesen's Walrasian equilibrium", known)


class _Scarf:
    # fmt: off
    s = np.array([1.2, 1.6, 0.8, 0.5, 0.6])[:, None]
    E = np.array([[0, 0, 1, 3, 5, 0.1], [0, 0, 2, 0.1, 0.1, 7], [0, 0, 1.5, 2, 6, 0.1],
                  [0, 0, 1, 1, 0.1, 8], [0, 0, 2, 6, 0.1, 0.5]])
    D = np.array([[4, 2, 3.2, 0, 0.2, 0], [0.4, 4, 1, 0, 0, 0.6], [2, 2, 1.5, 0, 0.5, 0],
                  [5, 5, 4.5, 0, 0, 0.2], [3, 4, 2, 0, 0, 0.2]])
    A = np.array([[4, 4, 1.6, 1.6, 1.6, 0.9, 7, 8], [0, 0, 6, 8, 7, 0, 0, 0], [4, 3.5, 0, 0, 0, 0, 0, 0],
                  [-5.3, -5, -2, -2, -2, -1, -4, -5], [-2, -1, -2, -4, -1, 0, -3, -2],
                  [-1, -6, -3, -1, -8, 0, -1, -8]])
    # fmt: on

    def _demand_per_income(self, p: Array) -> Array:
        wish = self.D * np.where(self.D > 0, p, 1) ** -self.s
        return wish / (wish @ p)[:, None]

    def F(self, x: Array) -> Array:
        p, y = x[:6], x[6:]
        return np.concatenate(
            [self.A @ y + self.E.sum(0) - (self.E @ p) @ self._demand_per_income(p), -p @ self.A]
        )

    def jac(self, x: Array) -> Array:
        p = x[:6]
        share = self._demand_per_income(p)
        demand = (self.E @ p)[:, None] * share
        own = (self.s * demand).sum(0) / np.where(self.D.any(0), p, 1)
        slopes = share.T @ self.E - np.diag(own) - demand.T @ ((1 - self.s) * share)
        return np.block([[-slopes, self.A], [-self.A.T, np.zeros((8, 8))]])


def scarf() -> Example:
    """Six prices, the first fixed at 1, and eight activities."""
    problem = NCP(_Scarf().F, _Scarf().jac, lower=[1] + [0] * 13, upper=[1] + [math.inf] * 13)
    known = points(14, [1, 0.481466, 0.937647, 1.139546, 0.730821, 0.249355] + [math.nan] * 8)
    return Example("scarf", problem, points(14, 1), "Scarf's economy with production", known)
