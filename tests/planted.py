"""Random problems built around a known solution, and checks that share no code with the package."""

import itertools

import numpy as np
import scipy.sparse as sp

import ncpcore as nc

MATRICES = ["definite", "p_matrix", "rank_deficient", "skew", "sparse"]


def matrix(kind, n, rng):
    A = rng.standard_normal((n, n))
    if kind == "definite":
        return A @ A.T / n + 0.1 * np.eye(n)
    if kind == "p_matrix":  # triangular, and far from monotone
        order = rng.permutation(n)
        return (np.triu(A, 1) * 6 / np.sqrt(n + 8) + np.diag(rng.uniform(1, 2, n)))[np.ix_(order, order)]
    if kind == "rank_deficient":
        thin = A[:, : max(1, n // 2)]
        return thin @ thin.T
    if kind == "skew":
        return A - A.T
    thin = A * (rng.random((n, n)) < 2 / n)
    return thin @ thin.T + thin - thin.T


def box_solution(n, rng, boxed, degenerate):
    """Bounds, x and F."""
    lower, upper = np.zeros(n), np.full(n, np.inf)
    if boxed:
        lower = np.where(rng.random(n) < 0.7, rng.normal(size=n), -np.inf)
        width = rng.uniform(0.1, 3, n) * (rng.random(n) < 0.9)
        upper = np.where(rng.random(n) < 0.6, np.where(np.isfinite(lower), lower, 0) + width, np.inf)
    z = rng.normal(0, 2, n)
    x = np.clip(z, lower, upper)
    return lower, upper, x, (x - z) * (rng.random(n) < (0.5 if degenerate else 1))


def scales(n, rng, decades):
    return 10 ** rng.uniform(-decades, decades, (2, n))


def planted_box(kind, n, seed, boxed=False, degenerate=False, decades=0):
    """The scaled problem, and a function that gives a point's residual in the unscaled one, over its size."""
    rng = np.random.default_rng(seed)
    M = matrix(kind, n, rng)
    lower, upper, x, f = box_solution(n, rng, boxed, degenerate)
    q, (rows, columns) = f - M @ x, scales(n, rng, decades)
    scaled = rows[:, None] * M * columns
    problem = nc.LCP(
        sp.csr_array(scaled) if kind == "sparse" else scaled,
        rows * q,
        lower=lower / columns,
        upper=upper / columns,
    )
    return (
        problem,
        lambda y: box_residual(y * columns, M @ (y * columns) + q, lower, upper) / max(1, np.abs(q).max()),
    )


def project(cones, z):
    parts = []
    for cone, v in zip(cones, np.split(z, np.cumsum([cone.size for cone in cones])[:-1]), strict=True):
        if isinstance(cone, nc.SecondOrder):
            norm = np.linalg.norm(v[1:])
            v = v if norm <= v[0] else max(v[0] + norm, 0) / 2 * np.append(1, v[1:] / (norm or 1))
        elif isinstance(cone, nc.PSD):
            values, vectors = np.linalg.eigh(nc.smat(v))
            v = nc.svec(vectors * np.maximum(values, 0) @ vectors.T)
        parts.append(np.maximum(v, 0) if isinstance(cone, nc.Nonnegative) else v)
    return np.concatenate(parts)


def random_cones(rng, count):
    return [
        [nc.Nonnegative, nc.SecondOrder, nc.PSD, nc.Free][k](int(rng.integers(1, 5)))
        for k in rng.choice(4, count, p=[0.2, 0.45, 0.25, 0.1])
    ]


def planted_cones(kind, count, seed, degenerate=False, decades=0):
    rng = np.random.default_rng(seed)
    cones = random_cones(rng, count)
    sizes = [cone.size for cone in cones]
    M, z = matrix(kind, sum(sizes), rng), rng.normal(0, 2, sum(sizes))
    x = project(cones, z)
    q = (x - z) * np.repeat(rng.random(count) < (0.5 if degenerate else 1), sizes) - M @ x
    rows, columns = np.repeat(scales(count, rng, decades), sizes, axis=1)
    problem = nc.LCP(rows[:, None] * M * columns, rows * q, cone=cones)
    return (
        problem,
        lambda y: cone_residual(cones, y * columns, M @ (y * columns) + q) / max(1, np.abs(q).max()),
    )


def box_residual(x, f, lower=0.0, upper=np.inf):
    return np.abs(np.clip(f, x - upper, x - lower)).max(initial=0)


def cone_residual(cones, x, f):
    return np.abs(x - project(cones, x - f)).max()


def residual(problem, x):
    f = problem.M @ x + problem.q if isinstance(problem, nc.LCP) else problem.F(x)
    return (
        cone_residual(problem.cone, x, f)
        if problem.cone
        else box_residual(x, f, problem.lower, problem.upper)
    )


def enumerated_solutions(M, q):
    """Every solution of the standard LCP that has a regular basis."""
    n = len(q)
    for free in map(np.array, itertools.product([False, True], repeat=n)):
        block, x = M[np.ix_(free, free)], np.zeros(n)
        if free.any():
            if np.linalg.cond(block) > 1e10:
                continue
            x[free] = np.linalg.solve(block, -q[free])
        if box_residual(x, M @ x + q) < 1e-9:
            yield x


def assert_certificate(problem, y):
    slopes = y @ problem.M
    assert np.all(y[np.isfinite(problem.upper)] <= 0)
    assert np.all(y[np.isfinite(problem.lower)] >= 0)
    slopes[np.abs(slopes) <= 1e-13 * (np.abs(y) @ abs(problem.M))] = 0
    corner = np.where(slopes > 0, problem.upper, np.where(slopes < 0, problem.lower, 0))
    assert y @ problem.q + slopes @ corner < 0
