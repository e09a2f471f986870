"""Small problems that are solved many times."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import ncpcore as nc


def definite_stack(count, n, skew=0.0, seed=0):
    rng = np.random.default_rng(seed)
    roots, turns = rng.normal(size=(2, count, n, n)) / np.sqrt(n)
    return roots @ roots.mT + np.eye(n) / 10 + skew * (turns - turns.mT), rng.normal(size=(count, n))


@dataclass
class Storage:
    """At each of many states, how much of three goods to store. What is eaten is partly a common basket."""

    supplies: np.ndarray
    SHARES = 0.8 * np.eye(3) + 0.2 / 3

    @classmethod
    def draw(cls, count, seed=0):
        return cls(np.random.default_rng(seed).uniform(0.5, 2.5, (count, 3)))

    @property
    def upper(self):
        return np.minimum(0.9 * self.supplies, 0.5)

    @classmethod
    def values(cls, x, supplies):
        return ((supplies - x) @ cls.SHARES) ** -2.0 - 0.95 * (1 + 0.95 * x) ** -2.0 + 0.02

    @classmethod
    def slopes(cls, x, supplies):
        today, tomorrow = 2 * ((supplies - x) @ cls.SHARES) ** -3.0, 2 * 0.95**2 * (1 + 0.95 * x) ** -3.0
        return today[..., None] * cls.SHARES + tomorrow[..., None] * np.eye(3)

    def F(self, x):
        return self.values(x, self.supplies)

    def jac(self, x):
        return self.slopes(x, self.supplies)


class Springs:
    """Control of a chain of masses: the least u'Hu/2 + c'u with |u| <= 0.5 and |Gu + b| <= limit."""

    def __init__(self, masses, horizon, limit=None):
        self.masses, self.limit, self.n = masses, limit, masses * horizon
        rates = np.eye(3 * masses, k=masses)
        rates[masses : 2 * masses, :masses] = scipy.linalg.toeplitz([-2, 1] + [0] * (masses - 2))
        self.A, self.B = np.split(scipy.linalg.expm(rates / 4)[: 2 * masses], [2 * masses], axis=1)
        powers = list(itertools.accumulate([self.A] * horizon, np.matmul, initial=np.eye(2 * masses)))
        self.free = np.vstack(powers[1:])
        self.forced = np.block(
            [
                [(k <= step) * powers[max(step - k, 0)] @ self.B for k in range(horizon)]
                for step in range(horizon)
            ]
        )
        self.is_limited = (np.arange(2 * self.n) % (2 * masses) < masses) & (limit is not None)
        self.H, self.G = self.forced.T @ self.forced + np.eye(self.n) / 10, self.forced[self.is_limited]

    def vectors(self, state):
        return self.forced.T @ (self.free @ state), self.free[self.is_limited] @ state

    def q(self, c, b):
        return c if self.limit is None else np.concatenate([c, self.limit - b, self.limit + b])

    def problem(self, c, b):
        """The optimality conditions, with a multiplier for each side of each row."""
        rows = np.vstack([self.G, -self.G])
        M, m = np.block([[self.H, rows.T], [-rows, np.zeros((len(rows),) * 2)]]), len(rows)
        lower, upper = np.repeat([[-0.5, 0], [0.5, np.inf]], [self.n, m], axis=1)
        return nc.LCP(M, self.q(c, b), lower=lower, upper=upper)

    def closed_loop(self, steps, solve, seed=0):
        """The (c, b) of each feasible step, as the masses are shaken. `solve(c, b)` gives u, or None."""
        rng, state, met = np.random.default_rng(seed), np.zeros(2 * self.masses), []
        while len(met) < steps:
            shaken = state + np.append(np.zeros(self.masses), rng.normal(0, 0.2, self.masses))
            u = solve(*(vectors := self.vectors(shaken)))
            state = 0.9 * state if u is None else self.A @ shaken + self.B @ u[: self.masses]
            met += [vectors] * (u is not None)
        return met


def game(rows, columns, seed=0, levels=100):
    """Each player's costs, as whole numbers, and the LCP's matrix."""
    A, B = np.random.default_rng(seed).integers(1, levels + 1, (2, rows, columns)).astype(float)
    return A, B, np.block([[np.zeros((rows, rows)), A], [B.T, np.zeros((columns, columns))]])


def towers(count, height, shake, seed=0):
    """W and q of cubes that stand on each other's four corners, so that the reactions are not unique."""
    rng, frame, blocks = np.random.default_rng(seed), np.eye(3)[[2, 0, 1]], []
    for cube, (x, y) in itertools.product(range(count * height), itertools.product((-0.5, 0.5), repeat=2)):
        row = np.zeros((3, count * height, 6))
        row[:, cube] = np.c_[frame, np.cross([x, y, -0.5], frame)]
        if cube % height:
            row[:, cube - 1] = -np.c_[frame, np.cross([x, y, 0.5], frame)]
        blocks.append(row.reshape(3, -1))
    H = sp.csr_array(np.vstack(blocks))
    mobility = np.outer(rng.uniform(0.5, 2, count * height), [1, 1, 1, 6, 6, 6]).ravel()
    velocities = np.tile([0, 0, -0.1, 0, 0, 0], count * height) + shake * rng.normal(size=mobility.size)
    return sp.csr_array(H @ sp.diags_array(mobility) @ H.T), H @ velocities


def friction_residual(W, q, mu, r):
    """The natural residual, by the textbook's formula for the projection on a friction cone."""
    r, u = r.reshape(len(mu), -1), (W @ r + q).reshape(len(mu), -1)
    z = r - u
    z[:, 0] -= mu * np.linalg.norm(u[:, 1:], axis=1)
    size = np.linalg.norm(z[:, 1:], axis=1)
    height = np.maximum(z[:, 0] + mu * size, 0) / (1 + mu**2)
    on_surface = np.c_[height, z[:, 1:] * (mu * height / np.maximum(size, 1e-300))[:, None]]
    is_inside = (size <= mu * z[:, 0]) & (z[:, 0] >= 0)
    return np.abs(r - np.where(is_inside[:, None], z, on_surface)).max()
