import numpy as np
import pytest

import ncpcore as nc


def in_single(function):
    return lambda x: np.asarray(function(x.astype(np.float32)), np.float32)


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize("name", ["josephy", "kojshin", "nash", "bertsekas", "colville"])
def test_gallery_problems_are_solved_to_the_accuracy_of_float32(name, has_jacobian):
    example = nc.gallery.get(name)
    F, jac = in_single(example.problem.F), in_single(example.problem.jac) if has_jacobian else None
    result = nc.solve(nc.NCP(F, jac), example.x0)
    assert (result.success, "float32" in result.message) == (True, True)
    assert result.nfev < 2000
    np.testing.assert_allclose(result.x, nc.solve(example.problem, result.x).x, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_planted_and_rescaled_problems(seed):
    rng, n = np.random.default_rng(seed), 12
    A, units = rng.normal(size=(n, n)), (10 ** rng.uniform(-3, 3, n)).astype(np.float32)
    M, x = (A @ A.T / n + np.eye(n)).astype(np.float32), np.maximum(rng.normal(size=n), 0)
    q = ((x == 0) - M @ x - np.exp(x)).astype(np.float32)
    result = nc.solve(nc.NCP(in_single(lambda y: units * (M @ y + np.exp(y) + q))), np.ones(n))
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=2e-5)


def test_a_root_where_the_constants_cancel():
    result = nc.solve(nc.NCP(in_single(lambda x: np.exp(x) - np.float32(1.001))), [1.0])
    assert (result.success, result.x[0]) == (True, pytest.approx(np.log(1.001), abs=3e-7))


def test_a_generalized_problem():
    problem = nc.GCP(in_single(lambda x: x**3 - 2), in_single(lambda x: x + np.float32(0.1)))
    result = nc.solve(problem, [1.0])
    assert (result.success, result.x[0]) == (True, pytest.approx(2 ** (1 / 3), abs=1e-5))


@pytest.mark.parametrize(
    "F",
    [
        lambda x: [x[1] - 1, x[0] - x[1] - 1e-3 - x[0]],
        lambda x: -np.exp(-x),
        lambda x: -1 / (1 + x),
        lambda x: [x[0] - x[1] - 1, x[1] - x[0] - 1],
        lambda x: [x[0] - x[1] - 1, x[1] - x[0] + 0.99],
    ],
)
def test_coarse_rounding_makes_no_false_success(F):
    for start in ([0.9, 0.1], [50, 50], [1e6, 1e6]):
        for own in (in_single(F), F):
            assert not nc.solve(nc.NCP(own), start, max_iter=150).success


def test_a_zero_at_a_tie_in_the_rounding_is_refused():
    problem = nc.NCP(lambda x: [x[1] - 1, x[0] - x[1] - 1e-3 - x[0]])
    results = [nc.solve(problem, [1.7e16 + 2 * k, 1], max_iter=0) for k in range(4)]
    assert min(result.residual for result in results) == 0
    assert not any(result.success for result in results)


def test_a_tolerance_out_of_reach_is_given_up_soon():
    example = nc.gallery.nash()
    result = nc.solve(nc.NCP(in_single(example.problem.F)), example.x0, tol=1e-12)
    assert (result.status, "float32" in result.message) == (nc.Status.STALLED, True)
    assert result.nfev < 2000


@pytest.mark.parametrize("name", ["josephy", "nash", "bertsekas"])
def test_check_jacobian_takes_its_steps_from_the_precision(name):
    example = nc.gallery.get(name)
    F, jac, x = in_single(example.problem.F), example.problem.jac, np.linspace(0.5, 2, example.x0.size)
    assert nc.check_jacobian(F, jac, x).ok
    wrong = nc.check_jacobian(F, lambda x: jac(x) * np.where(np.arange(x.size) == 1, 1.05, 1), x).wrong
    assert {entry.column for entry in wrong} == {1}
