"""Monotone problems with a planted solution at which many components have both x and F at zero.

Such a solution is not unique, and its zeros come out of any solver as noise. `FAMILIES` maps a name to a
function of the size and a seed.
"""

import functools

import numpy as np
import scipy.sparse as sp

import ncpcore as nc

REACH = 30


def _near_diagonal(rng, shape, per_row):
    rows = np.arange(shape[0]).repeat(per_row)
    centres = np.linspace(0, shape[1], shape[0], endpoint=False).astype(int)[rows]
    columns = np.mod(centres + rng.integers(-REACH, REACH + 1, rows.size), shape[1])
    return sp.coo_array((rng.normal(size=rows.size), (rows, columns)), shape).tocsr()


def _structure(kind, n, rng):
    """The matrix, and the number of multipliers, which come last."""
    if kind == "gram":
        factor = _near_diagonal(rng, (n // 2, n), 6)
        return (factor.T @ factor).tocsr(), 0
    shape = n // 3, n - n // 3
    constraints, factor = _near_diagonal(rng, shape, 5), _near_diagonal(rng, shape, 3)
    curvature = factor.T @ factor if kind == "qp" else None
    return sp.block_array([[curvature, -constraints.T], [constraints, None]]).tocsr(), shape[0]


def _complementary(rng, shape):
    """Half have x > 0, about a third F > 0, and the rest neither."""
    state, sizes = rng.choice(3, shape, p=[0.5, 0.35, 0.15]), rng.uniform(0.1, 1, shape)
    return sizes * (state == 0), sizes * (state == 1)


def _on_bounds(kind, n, rng):
    M, multipliers = _structure(kind, n, rng)
    x, f = _complementary(rng, n)
    lower, free = np.zeros(n), slice(n - multipliers // 2, n)
    lower[free], x[free], f[free] = -np.inf, rng.normal(size=multipliers // 2), 0
    return M, x, f, lower


def linear(kind, n, seed):
    M, x, f, lower = _on_bounds(kind, n, np.random.default_rng(seed))
    return nc.LCP(M, f - M @ x, lower=lower)


def cubic(kind, n, seed):
    """Half of the bounded unknowns add their cubes, which make multiple roots where they are zero."""
    rng = np.random.default_rng(seed)
    M, solution, f, lower = _on_bounds(kind, n, rng)
    has_cube = (lower == 0) & (rng.random(n) < 0.5)
    q = f - M @ solution - has_cube * solution**3
    return nc.NCP(
        lambda x: M @ x + has_cube * x**3 + q, lambda x: M + sp.diags_array(3 * has_cube * x**2), lower=lower
    )


def conic(kind, n, seed):
    """Second-order cones of size three, whose two spectral values are paired as a bound's x and F are."""
    rng = np.random.default_rng(seed)
    M, multipliers = _structure(kind, n, rng)
    count = (n - multipliers) // 3
    angles, free = rng.uniform(0, 2 * np.pi, count), n - 3 * count

    def composed(values):
        spread = values[:, 0] - values[:, 1]
        return np.column_stack([values.sum(axis=1), spread * np.cos(angles), spread * np.sin(angles)]).ravel()

    x, f = map(composed, _complementary(rng, (count, 2)))
    x, f = np.append(x, rng.normal(size=free)), np.append(f, np.zeros(free))
    return nc.LCP(M, f - M @ x, cone=[*[nc.SecondOrder(3)] * count, nc.Free(free)])


FAMILIES = {
    f"{build.__name__} {kind}": functools.partial(build, kind)
    for build in (linear, cubic, conic)
    for kind in ("gram", "lp", "qp")
}
