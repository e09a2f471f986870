"""Problems for the layers of both frameworks."""

import numpy as np


def boxed(count=3, n=5, seed=0):
    """M, q, lower and upper, not symmetric, with components at each bound and between."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(count, n, n))
    M = root @ root.mT / n + np.eye(n) + 0.3 * rng.normal(size=(count, n, n))
    return M, 1.5 * rng.normal(size=(count, n)), -rng.uniform(0.1, 0.5, n), rng.uniform(0.3, 1, (count, n))


def table():
    """Three legs in a line under a weight: their forces are not unique. The last contact is open.

    M and q, a start at which all three carry, and the derivative of x in q.
    """
    legs = np.array([[1.0, -1], [1, 0], [1, 2]])
    M, expected = np.eye(4), np.zeros((4, 4))
    M[:3, :3] = legs @ legs.T
    expected[:3, :3] = -np.linalg.pinv(M[:3, :3])
    return M, np.append(-M[:3, :3] @ [1, 1, 1], 1), np.array([1.0, 1, 1, 0]), expected
