import numpy as np
import planted
import pytest
import scipy.sparse as sp

import ncpcore as nc


@pytest.mark.parametrize(
    "linear_solver",
    [
        "dense",
        "banded",
        "splu",
        "multifrontal",
        "krylov",
        "cg",
        "gmres",
        "bicgstab",
        *(nc.linalg.Krylov(preconditioner=name) for name in ("aggregation", "ilu", "jacobi", None)),
    ],
)
def test_every_linear_solver(linear_solver):
    problem = nc.gallery.obstacle(20).problem
    result = nc.solve(problem, solver=nc.SemismoothNewton(linear_solver=linear_solver), tol=1e-11)
    assert planted.residual(problem, result.x) <= 1e-11
    assert result.nit < 25


@pytest.mark.parametrize("seed", range(12))
def test_multifrontal_on_irregular_patterns(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 700))
    A = sp.random_array((n, n), density=min(1, rng.uniform(0, 3) / n), rng=rng).tolil()
    A[0, :] = rng.normal(size=n) * (seed % 3 == 0)
    A = sp.csr_array(
        [A - A.T + sp.eye_array(n), A + A.T + n * sp.eye_array(n), A + A.T - 0.3 * sp.eye_array(n)][seed // 4]
    )
    b = rng.normal(size=n)
    np.testing.assert_allclose(A @ nc.linalg.Multifrontal().factor(A)(b, 1e-12), b, atol=1e-8)
