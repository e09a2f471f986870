"""The Newton driver, the barrier method, and the methods for lines and for load balances."""

import itertools

import models
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator, spsolve

import ncpcore as nc
from ncpcore.solvers._parts.active_sets import ActiveSets

INF = np.inf
seeds = st.integers(0, 10**6)
# Each with the most steps that it may take.
MODELS = {
    "surface": (lambda: models.minimal_surface(4000), 15),
    "p = 1.3": (lambda: models.p_laplacian(4000, 1.3), 20),
    "p = 6": (lambda: models.p_laplacian(4000, 6), 30),
    "zlb": (lambda: models.zero_lower_bound(3000), 10),
    "durable": (lambda: models.durable_good(4000), 20),
    "ice": (lambda: models.shallow_ice(1600), 35),
    "fracture": (lambda: models.fracture(2000), 60),
    "cavitation": (lambda: models.cavitation(4000), 15),
    "line contact": (lambda: models.line_contact(250), 20),
    "a watchdog led astray": (lambda: models.line_contact(400, speed=4), 20),
    "nonconvex": (lambda: models.nonconvex_box(1000), 60),
}


@pytest.mark.parametrize("with_jac", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_the_driver_alone_solves_each_model(name, with_jac):
    model = MODELS[name][0]()
    result = nc.solve(model.problem(with_jac=with_jac), model.x0)
    assert (result.success, result.methods) == (True, ("globalized Newton",))
    assert model.residual(result.x) <= 1e-7
    assert result.nit <= MODELS[name][1]


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"line contact"}))
def test_they_are_solved_in_another_order_and_other_units(name):
    model = MODELS[name][0]()
    other, restored = model.disguised()
    result = nc.solve(other.problem(), other.x0)
    assert result.success
    assert model.residual(restored(result.x)) <= 1e-6


def test_a_string_whose_stiffness_vanishes_at_the_start():
    """The 4-Laplacian under a unit load, with no regularisation."""
    n = 999
    D, s = (
        sp.diags_array([1.0, -1], offsets=[0, -1], shape=(n + 1, n)) * (n + 1),
        np.arange(1, n + 1) / (n + 1),
    )
    problem = nc.NCP(lambda u: D.T @ (D @ u) ** 3 - 1, lambda u: D.T @ sp.diags_array(3 * (D @ u) ** 2) @ D)
    result = nc.solve(problem, np.zeros(n))
    assert result.success
    np.testing.assert_allclose(result.x, 0.75 * (0.5 ** (4 / 3) - np.abs(s - 0.5) ** (4 / 3)), atol=1e-4)


@pytest.mark.parametrize("with_jac", [True, False])
@pytest.mark.parametrize(("power", "centre", "start"), [(5, 0, 1e-8), (3, 0, 1e-3), (3, 1, 1), (9, 0, 0.1)])
def test_a_flat_start_takes_few_steps(power, centre, start, with_jac):
    jac = (lambda x: power * (x[None] - centre) ** (power - 1)) if with_jac else None
    result = nc.solve(nc.NCP(lambda x: (x - centre) ** power - 1, jac), [start])
    assert result.x == pytest.approx(centre + 1)
    assert result.nit <= 10


def test_it_yields_soon_where_there_is_no_solution():
    for F in (lambda x: -1 - x * x, lambda x: np.roll(x, 1) ** 2 * 0.1 - np.exp(x) - 0.1 * x * x):
        result = nc.solve(nc.NCP(F), np.ones(300), solver=nc.GlobalizedNewton())
        assert (result.status, result.nit < 60) == (nc.Status.STALLED, True)


def test_a_solution_that_is_a_maximum_of_the_energy_is_still_found():
    M = sp.diags_array([1.0, -2.5, 1], offsets=[-1, 0, 1], shape=(500, 500))
    result = nc.solve(nc.NCP(lambda x: M @ x - x**3 + 1, lower=-INF), np.zeros(500))
    assert (result.success, result.nit < 12) == (True, True)


@settings(max_examples=40)
@given(seeds)
def test_updated_factors_give_the_step_that_pivoting_does(seed):
    rng, n = np.random.default_rng(seed), 80
    M = sp.diags_array([-1.2, 2.01, -0.8], offsets=[-1, 0, 1], shape=(n, n)).toarray()
    q, lower, upper = rng.normal(0, 0.01) + rng.normal(0, 0.05, n), np.zeros(n), rng.uniform(0.2, 2, n)
    step = ActiveSets(None).step(M, q, lower, upper, False, 200)
    np.testing.assert_allclose(step, nc.solve(nc.LCP(M, q, upper=upper), solver=nc.Lemke()).x, atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("with_jac", [True, False])
def test_robots_pass_each_other(seed, with_jac):
    model = models.trajectory_game(1500, seed)
    result = nc.solve(model.problem(with_jac=with_jac), model.x0)
    assert (result.success, result.methods) == (True, ("barrier Newton",))
    assert model.residual(result.x) <= 1e-9


@pytest.mark.parametrize("side", [1, -1])
def test_the_barrier_method_goes_to_the_minimum_on_its_starts_side(side):
    """min (x - 0.1)^2 / 2 outside the unit circle's diameter: both ends are minima."""
    problem = nc.NCP(lambda z: [z[0] - 0.1 - 2 * z[0] * z[1], z[0] ** 2 - 1], lower=[-INF, 0])
    result = nc.solve(problem, [3 * side, 0], solver=nc.BarrierNewton())
    np.testing.assert_allclose(result.x, [side, (1 - 0.1 * side) / 2])


def test_the_barrier_method_leaves_a_maximum():
    """On a circle, from beside the point furthest from the target, where Newton's method would stay."""

    def F(z):
        return [z[0] - 2 + 2 * z[0] * z[2], z[1] + 2 * z[1] * z[2], 1 - z[0] ** 2 - z[1] ** 2]

    result = nc.solve(nc.NCP(F, lower=-INF), [-1, 0.05, -1.5], solver=nc.BarrierNewton())
    np.testing.assert_allclose(result.x, [1, 0, 0.5], atol=1e-8)


def test_the_barrier_method_says_when_there_is_no_program():
    result = nc.solve(nc.LCP([[1, 1, 0], [0, 1, 1], [1, 0, 1]], [-1, -2, -2]), solver=nc.BarrierNewton())
    assert "not that of a program" in result.message


def test_a_plant_that_never_closes_takes_one_elimination():
    model = models.plant_closure(100_000)
    result = nc.solve(model.problem(), model.x0)
    assert (result.success, result.nit) == (True, 1)
    np.testing.assert_allclose(result.x, spsolve(model.M.tocsc(), -model.q), rtol=1e-6)


@settings(max_examples=60)
@given(st.integers(1, 120), seeds)
def test_tridiagonal_pivoting_agrees_with_lemke_in_any_order(n, seed):
    rng = np.random.default_rng(seed)
    before, after, order = rng.random(n), rng.random(n), rng.permutation(n)
    M = (np.diag(before + after + 0.01) - np.diag(before[1:], -1) - np.diag(after[:-1], 1))[order][:, order]
    q = (0.1 * np.sin(rng.uniform(0, 0.5) * np.arange(n) + seed))[order]
    bounds = {"lower": rng.choice([-INF, 0, 0.2], n), "upper": rng.choice([0.2, 1, INF], n)}
    result = nc.solve(nc.LCP(sp.csr_array(M), q, **bounds), solver=nc.TridiagonalPivoting())
    assert result.success
    np.testing.assert_allclose(result.x, nc.solve(nc.LCP(M, q, **bounds), solver=nc.Lemke()).x, atol=1e-9)


def test_tridiagonal_pivoting_refuses_a_ring():
    ring = sp.csr_array(3 * np.eye(5) - np.roll(np.eye(5), 1, 0))
    with pytest.raises(nc.UnsupportedProblem, match="tridiagonal in some order"):
        nc.solve(nc.LCP(ring, -np.ones(5)), solver=nc.TridiagonalPivoting())


@pytest.mark.parametrize("build", [lambda: models.rough_contact(64**2), lambda: models.support_vectors(1200)])
@pytest.mark.parametrize("has_start", [True, False])
def test_a_load_balance_keeps_projected_cg(build, has_start):
    model = build()
    result = nc.solve(model.problem(), model.x0 if has_start else None)
    assert (result.success, result.methods) == (True, ("projected CG",))
    assert model.residual(result.x) <= 1e-9


@pytest.mark.parametrize(("count", "seed"), list(itertools.product([1, 3], range(4))))
def test_several_scaled_equations_agree_with_slsqp(count, seed):
    rng, n = np.random.default_rng(seed), 40
    A, C, scales = rng.normal(size=(n, n)), rng.normal(size=(count, n)), rng.uniform(0.1, 10, count)
    K, c, levels = A @ A.T / n + np.eye(n), rng.normal(size=n), C @ rng.random(n)
    M = np.block([[K, -C.T], [scales[:, None] * C, np.zeros((count, count))]])
    bounds = {"lower": np.repeat([0, -INF], [n, count]), "upper": np.repeat([1, INF], [n, count])}
    result = nc.solve(
        nc.LCP(aslinearoperator(M), np.append(c, -scales * levels), **bounds), solver=nc.ProjectedCG()
    )
    expected = minimize(
        lambda x: (x @ K @ x / 2 + c @ x, K @ x + c),
        np.zeros(n),
        jac=True,
        bounds=[(0, 1)] * n,
        constraints={"type": "eq", "fun": lambda x: C @ x - levels, "jac": lambda x: C},
        tol=1e-14,
    )
    assert result.success
    np.testing.assert_allclose(result.x[:n], expected.x, atol=1e-5)
