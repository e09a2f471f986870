"""The optimality conditions of quadratic programs. The multipliers of the equations come last."""

import numpy as np
import scipy.sparse as sp

from ncpcore._support import validate
from ncpcore._support.types import Array, Sparse
from ncpcore.gallery._example import Example
from ncpcore.gallery._grids import linear


def conditions(name: str, P: Sparse, c: Array, A: Sparse, b: Array, lower: Array, upper: Array) -> Example:
    """Of: minimise x'Px / 2 + c'x, with Ax = b and x within the bounds."""
    free = np.full(b.size, np.inf)
    M = sp.block_array([[P, -A.T], [A, None]])
    return linear(name, "ncpcore", M, np.append(c, -b), np.append(lower, -free), np.append(upper, free))


def portfolio(assets: int = 2000, factors: int = 100) -> Example:
    """Markowitz's long-only portfolio. Each asset is exposed to about one factor in twenty.

    The unknowns are the weights, the exposures, and a multiplier for each exposure and for the budget.
    """
    assets, factors = validate.integer("assets", assets, 1), validate.integer("factors", factors, 1)
    rng = np.random.default_rng(0)
    count = max(assets * factors // 20, 1)
    places = rng.integers(factors, size=count), rng.integers(assets, size=count)
    loadings = sp.coo_array((rng.standard_normal(count), places), (factors, assets))
    budget = sp.csr_array(np.ones((1, assets)))
    A = sp.block_array([[loadings, -sp.eye_array(factors)], [budget, None]])
    variances = np.append(rng.uniform(0.1, 10, assets), np.ones(factors))
    c = np.append(-rng.standard_normal(assets), np.zeros(factors))
    lower = np.repeat([0, -np.inf], [assets, factors])
    b = np.append(np.zeros(factors), 1.0)
    return conditions("portfolio", sp.diags_array(variances), c, A, b, lower, np.full(c.size, np.inf))


def random_kkt(n: int = 900) -> Example:
    """A separable program with x >= 0, and n / 3 equations that each tie five unknowns drawn at random.

    No ordering avoids a large dense block in its factors.
    """
    n, rng = validate.integer("n", n, 3), np.random.default_rng(0)
    m, k = n // 3, n - n // 3
    places = np.repeat(np.arange(m), 5), rng.integers(k, size=5 * m)
    A = sp.coo_array((rng.standard_normal(5 * m), places), (m, k))
    P, c = sp.diags_array(rng.uniform(0.5, 2, k)), rng.standard_normal(k)
    return conditions("random_kkt", P, c, A, A @ rng.uniform(size=k), np.zeros(k), np.full(k, np.inf))
