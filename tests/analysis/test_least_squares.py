"""Derivatives of solutions that are not unique, against NumPy's pseudoinverse."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import ncpcore as nc


@pytest.mark.parametrize("n", [9, 900])
@pytest.mark.parametrize("form", [sp.csr_array.toarray, sp.csr_array, aslinearoperator])
def test_redundant_contacts(n, form):
    rng = np.random.default_rng(0)
    legs = sp.csr_array((rng.uniform(0.5, 2, n), (np.arange(n), np.arange(n) // 3)))
    coupling = sp.diags_array([0.3, 1, -0.2], offsets=[-1, 0, 1], shape=(n // 3, n // 3))
    M, x = sp.csr_array(legs @ coupling @ legs.T), rng.uniform(1, 2, n) * (np.arange(n) % 7 > 0)
    problem, free = nc.LCP(form(M), (x == 0) - M @ x), x > 0
    result = nc.solve(problem, x, max_iter=0)
    if form is not aslinearoperator:
        with pytest.raises(ValueError, match="least_squares=True"):
            nc.sensitivity(problem, result)
    expected = np.zeros((n, n))
    expected[np.ix_(free, free)] = -np.linalg.pinv(M[free][:, free].toarray(), rcond=1e-10)
    derivative, v = nc.sensitivity(problem, result, least_squares=True), rng.normal(size=n)
    assert derivative.jvp(v) == pytest.approx(expected @ v, abs=1e-6)
    assert derivative.vjp(v) == pytest.approx(v @ expected, abs=1e-6)


def test_a_unique_solution_keeps_its_derivative():
    problem = nc.LCP([[2e9, 1], [1, 2e-9]], [-4e9, -4])
    result = nc.solve(problem)
    own, usual = (nc.sensitivity(problem, result, least_squares=flag).jvp([1, 1]) for flag in (True, False))
    assert own.tolist() == usual.tolist()


def test_two_cones_that_share_a_load():
    """Their sum is unique, and moves as one cone's point does."""
    block, q = np.array([[2, 0.3, 0], [0.3, 1, 0.1], [0, 0.1, 1]]), np.array([-1, 2, 0.5])
    one = nc.LCP(block, q, cone=nc.SecondOrder(3))
    two = nc.LCP(np.tile(block, (2, 2)), np.tile(q, 2), cone=[nc.SecondOrder(3)] * 2)
    single, v = nc.solve(one), np.array([0.3, -1, 2])
    derivative = nc.sensitivity(two, nc.solve(two, np.tile(single.x / 2, 2)), least_squares=True)
    dx = derivative.jvp(np.tile(v, 2))
    assert dx == pytest.approx(np.tile(nc.sensitivity(one, single).jvp(v) / 2, 2))
    assert derivative.vjp(np.arange(6.0)) @ np.tile(v, 2) == pytest.approx(np.arange(6) @ dx)
