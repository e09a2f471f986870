"""Paths with perfect foresight, and problems of optimal stopping."""

import numpy as np
import scipy.sparse as sp

from models.model import INF, Model, diag, diffusion, one_sided, points


def zero_lower_bound(size, seed=0):
    """New Keynesian economies on a ring, after a shock: logs of consumption, inflation and rates."""
    quarters, natural, target, slope = 100, 0.01, 0.005, 0.05
    count = max(round(size / 3 / quarters), 2)
    n, rng = count * quarters, np.random.default_rng(seed)
    ahead, same = sp.kron(sp.identity(count), sp.eye(quarters, k=1), "csr"), sp.identity(n, format="csr")
    demand = 0.75 * same + 0.25 * same[np.roll(np.arange(n), quarters)]
    shock = np.outer(rng.uniform(0.022, 0.032, count), 0.85 ** np.arange(quarters)).ravel()

    def parts(x):
        c, inflation, rate = x.reshape(3, n)
        gap, output = inflation - target, demand @ c
        euler = np.exp(shock - natural - target + rate + c - ahead @ (c + gap))
        return euler, np.exp(gap), np.exp(c + output), rate - natural - target - 1.5 * gap - output / 8

    def F(x):
        euler, prices, cost, taylor = parts(x)
        phillips = prices * (prices - 1) - 0.99 * (ahead @ (prices * (prices - 1))) - slope * (cost - 1)
        return np.concatenate([1 - euler, phillips, taylor])

    def jac(x):
        euler, prices, cost, _ = parts(x)
        by_euler, by_prices = diag(euler), (same - 0.99 * ahead) @ diag(prices * (2 * prices - 1))
        rows = [
            [by_euler @ (ahead - same), by_euler @ ahead, -by_euler],
            [-slope * diag(cost) @ (same + demand), by_prices, None],
            [-demand / 8, -1.5 * same, same],
        ]
        return sp.bmat(rows, "csr")

    return Model(F, jac, np.repeat([0, target, natural + target], n), np.repeat([-INF, -INF, 0], n))


def durable_good(size):
    """A saver who may stop to buy a house: a Hamilton-Jacobi-Bellman inequality in wealth and income.

    Utility is -1/c. The scheme is upwind, so F has a kink wherever saving changes sign.
    """
    incomes = max(round((size / 10) ** 0.5), 5)
    fortunes, discount, interest, richest, price = round(size / incomes), 0.05, 0.04, 25.0, 7.0
    logs, h = np.linspace(-0.7, 0.7, incomes, retstep=True)
    wealth, log_income = points(np.linspace(0, richest, fortunes), logs)
    forward, backward = (
        sp.kron(own, sp.identity(incomes), "csr") for own in one_sided(fortunes, richest / (fortunes - 1))
    )
    shocks = sp.kron(sp.identity(fortunes), diffusion(incomes, h, -0.12 * logs, 0.02))
    base = sp.csr_matrix(discount * sp.identity(wealth.size) - shocks)
    cash = np.exp(log_income) + interest * wealth

    def best_saving(v):
        """It, and the Hamiltonian."""
        slopes = np.array([forward @ v, backward @ v])
        saving = cash - 1 / np.sqrt(np.maximum(slopes, 1e-6))
        saving = np.maximum(saving[0], 0) * (wealth < richest), np.minimum(saving[1], 0) * (wealth > 0)
        gains = slopes * saving - 1 / (cash - saving)
        return np.where(gains[0] >= gains[1], *saving), gains.max(0)

    def jac(v):
        saving = best_saving(v)[0]
        return base - diag(np.maximum(saving, 0)) @ forward - diag(np.minimum(saving, 0)) @ backward

    as_owner = (0.2 - 1 / (np.exp(0.35 * log_income) + interest * np.abs(wealth - price))) / discount
    lower = np.where(wealth >= price, as_owner, -INF)
    return Model(
        lambda v: base @ v - best_saving(v)[1], jac, np.maximum(-1 / (discount * cash), lower), lower
    )


def plant_closure(size, scrap=5.5):
    """The worth of waiting to close a plant whose demand drifts down. It is tridiagonal."""
    demand, h = np.linspace(0.1, 1, size, retstep=True)
    M = 0.05 * sp.identity(size) - diffusion(size, h, np.full(size, -0.012), (0.01 * demand) ** 2)
    return Model.linear(M, M @ (scrap + 4.5 * demand) - np.sqrt(demand), np.zeros(size))
