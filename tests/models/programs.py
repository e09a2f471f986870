"""The optimality conditions of programs and games."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from models.model import INF, Model, diag

PENALTY, BANDWIDTH = 10.0, 0.1


def trajectory_game(size, seed=0):
    """Robots cross a ring and keep apart. The unknowns are positions, speeds, thrusts and multipliers."""
    robots = 3 if size < 1000 else 5 if size < 5000 else 12
    first, second = np.triu_indices(robots, 1)
    steps, rng = round(size / (10 * robots + first.size)), np.random.default_rng(seed)
    m, dt, radius = 2 * robots * steps, 6 / steps, max(3, robots / 3)
    angles = 2 * np.pi / robots * (np.arange(robots) + rng.uniform(-0.25, 0.25, robots))
    home = radius * np.column_stack([np.cos(angles), np.sin(angles)]).ravel()
    wish = np.append(np.tile(rng.normal(-home, 0.25), steps), np.zeros(2 * m))
    weights, same, last = dt * np.repeat([1, 0.1, 0.5], m), sp.identity(m), sp.eye(m, k=-2 * robots)
    motion = sp.bmat([[same - last, -dt * last, -(dt**2) / 2 * same], [None, same - last, -dt * same]], "csr")
    initial = np.append(home, np.zeros(2 * m - home.size))
    between = sp.csr_matrix(np.eye(robots)[first] - np.eye(robots)[second])
    offsets = sp.kron(sp.kron(sp.identity(steps), between, "csr"), sp.identity(2), "csr") @ sp.eye(m, 3 * m)
    pairs = steps * first.size
    add = sp.csr_matrix((np.ones(2 * pairs), (np.arange(2 * pairs) // 2, np.arange(2 * pairs))))

    def F(x):
        z, prices, pushes = np.split(x, [3 * m, 5 * m])
        apart = offsets @ z
        gradient = weights * (z - wish) - prices @ motion - 2 * (apart * pushes.repeat(2)) @ offsets
        return np.concatenate([gradient, motion @ z - initial, add @ apart**2 - 1])

    def jac(x):
        normals = 2 * add @ diag(offsets @ x[: 3 * m]) @ offsets
        hessian = diag(weights) - 2 * offsets.T @ diag(x[5 * m :].repeat(2)) @ offsets
        return sp.bmat([[hessian, -motion.T, -normals.T], [motion, None, None], [normals, None, None]], "csr")

    limits = np.repeat([INF, radius, INF], [2 * m, m, 2 * m])
    lower, upper = np.append(-limits, np.zeros(pairs)), np.append(limits, np.full(pairs, INF))
    program = {"weights": weights, "wish": wish, "motion": motion, "initial": initial}
    start = np.append(np.tile(home, steps), np.zeros(4 * m + pairs))
    return Model(F, jac, start, lower, upper, offsets=offsets, add=add, **program)


def support_vectors(size, seed=0):
    """The dual of a support vector machine with a Gaussian kernel. The last unknown is the intercept."""
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(size, 10))
    labels = np.sign(features[:, 0] * features[:, 1] + np.cos(2 * features[:, 2]) + rng.normal(0, 0.3, size))
    M = np.zeros((size + 1, size + 1))
    M[:size, :size] = np.outer(labels, labels) * np.exp(-BANDWIDTH * cdist(features, features, "sqeuclidean"))
    M[:size, size], M[size, :size] = labels, -labels
    bounds = np.append(np.zeros(size), -INF), np.append(np.full(size, PENALTY), INF)
    q = np.append(-np.ones(size), 0)
    return Model.linear(M, q, np.zeros(size + 1), *bounds, features=features, labels=labels)


def nonconvex_box(size, seed=0):
    """Squares of sums of three unknowns, a quarter of them subtracted, on a box."""
    rng = np.random.default_rng(seed)
    columns = np.column_stack([np.arange(size), rng.integers(size, size=(size, 2))])
    sums = sp.csr_matrix((np.ones(3 * size), (np.arange(3 * size) // 3, columns.ravel())), (size, size))
    weights = np.arange(1.0, size + 1) * np.where(np.arange(size) < 0.75 * size, 1, -1)
    return Model.linear(sums.T @ diag(weights) @ sums, np.zeros(size), np.full(size, 0.5), 0.1, 10.0)
