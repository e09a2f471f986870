import numpy as np
import planted
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import ncpcore as nc


@given(st.integers(0, 10**6))
def test_projection_residual_and_implicit_lagrangian_follow_their_definitions(seed):
    rng = np.random.default_rng(seed)
    cones = [*planted.random_cones(rng, 5), nc.SecondOrder(3)]
    x, y = rng.normal(size=(2, sum(cone.size for cone in cones)))
    np.testing.assert_allclose(nc.cones.project(cones, x), planted.project(cones, x), atol=1e-13)
    compiled = nc.LCP(np.eye(x.size), y, cone=cones)._region.compiled
    np.testing.assert_allclose(compiled.residual(x, y), x - planted.project(cones, x - y), atol=1e-13)
    free = np.repeat([isinstance(cone, nc.Free) for cone in cones], [cone.size for cone in cones])
    first, second = planted.project(cones, x - 3 * y), planted.project(cones, y - 3 * x) * ~free
    value, dx, dy = compiled.implicit_lagrangian(3, x, y)
    assert value == pytest.approx(x @ y + (first @ first - x @ x + second @ second - y @ y) / 6)
    np.testing.assert_allclose(
        [dx, dy], [y + (first - x) / 3 - second, x + (second - y) / 3 - first], atol=1e-12
    )


def test_svec_keeps_dot_products():
    A, B = (m + m.T for m in np.random.default_rng(0).normal(size=(2, 4, 4)))
    assert nc.svec(A) @ nc.svec(B) == pytest.approx(np.trace(A @ B))
    np.testing.assert_allclose(nc.smat(nc.svec(A)), A)
    with pytest.raises(ValueError, match="vector"):
        nc.smat(np.ones(4))


@pytest.mark.parametrize(
    "solver",
    [
        nc.SemismoothNewton(),
        nc.SemismoothNewton(nc.functions.Minimum()),
        nc.ImplicitLagrangianDescent(theta=0.1),
        nc.ImplicitLagrangianDescent(monotone=True),
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_each_cone_solver_on_mixed_products(solver, seed):
    problem, residual = planted.planted_cones("definite", 5, seed)
    assert residual(nc.solve(problem, solver=solver, tol=1e-10).x) < 1e-9


@pytest.mark.parametrize("solver", [nc.Auto(), nc.SemismoothNewton()])
def test_a_large_cone_is_never_a_dense_block(solver):
    n = 50_000
    M = sp.diags_array([-1.0, 3, -1.5], offsets=[-1, 0, 1], shape=(n, n))
    problem = nc.LCP(M, np.random.default_rng(0).normal(size=n), cone=nc.SecondOrder(n))
    assert planted.residual(problem, nc.solve(problem, solver=solver, tol=1e-9).x) < 2e-9


def test_nearest_correlation_agrees_with_alternating_projections():
    target = np.random.default_rng(0).uniform(-1, 1, (40, 40))
    target = (target + target.T) / 2
    Y, correction = target, 0
    for _ in range(1000):
        values, vectors = np.linalg.eigh(Y - correction)
        X = vectors * np.maximum(values, 0) @ vectors.T
        correction, Y = X - (Y - correction), X - np.diag(np.diag(X) - 1)
    result = nc.solve(nc.gallery.nearest_correlation(target).problem)
    assert result.success
    np.testing.assert_allclose(nc.smat(result.x[:-40]), Y, atol=1e-7)


def test_a_nonlinear_cone_problem_without_jac():
    cones = [nc.SecondOrder(3), nc.PSD(2)]
    problem = nc.NCP(lambda x: x + x**3 / 10 + [1, -3, 2, -1, 4, 0.5], cone=cones)
    result = nc.solve(problem)
    assert result.success
    assert planted.residual(problem, result.x) < 1e-9


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    "solver", [nc.Auto(), nc.SemismoothNewton(), nc.SmoothingNewton(), nc.SmoothingNewton(inexact=True)]
)
@pytest.mark.parametrize("tol", [None, 1e-10])
def test_a_polyhedral_cone(form, solver, tol):
    rng = np.random.default_rng(2)
    A, B, target = rng.normal(size=(4, 6)), rng.normal(size=(1, 6)), 3 * rng.normal(size=6)
    identity = form(np.eye(6))
    problem = nc.GCP(
        lambda x: x, lambda x: x - target, lambda x: identity, lambda x: identity, A=form(A), B=form(B)
    )
    result = nc.solve(problem, solver=solver, tol=tol)
    lam, mu = result.multipliers
    assert result.success
    assert lam.max() > 0.01
    np.testing.assert_allclose(np.append(np.minimum(A @ result.x, lam), B @ result.x), 0, atol=1e-9)
    np.testing.assert_allclose(result.g, lam @ A + mu @ B, atol=1e-9)
    # From zero, the residual is the size of the target's projection, which is the solution.
    assert nc.solve(problem, solver=solver, max_iter=0).residual == pytest.approx(np.abs(result.x).max())


@pytest.mark.parametrize("factors", [(1e-10, 1), (1, 1e-10), (1e10, 1e-10), (1e10, 1e10)])
def test_units_do_not_matter_to_a_generalized_problem(factors):
    example = nc.gallery.outrata_zowe()
    problem = nc.GCP(lambda x: factors[0] * example.problem.f(x), lambda x: factors[1] * example.problem.g(x))
    result = nc.solve(problem, example.x0)
    assert result.success
    np.testing.assert_allclose(result.x, example.solutions[0], atol=1e-7)
