"""Jacobians from F alone: the pattern is found in any order, grows, and is given up where F is dense."""

import models
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import ncpcore as nc
from ncpcore._run import map_and_start


def jacobians(problem, *points):
    view = map_and_start(problem, points[0])[0]
    return [view.jacobian(x, view.evaluate(x)) for x in points], view.nfev


def chain(n):
    return sp.diags_array([-1.0, 2.5, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


@settings(max_examples=25)
@given(st.integers(201, 1500), st.integers(1, 12), st.integers(0, 10**6))
def test_a_random_pattern_is_found_exactly(n, per_row, seed):
    rng = np.random.default_rng(seed)
    A = sp.random_array((n, n), density=per_row / n, rng=rng, data_sampler=lambda size: 1 + rng.random(size))
    x = rng.random(n)
    (found,), _ = jacobians(nc.NCP(lambda x: A @ np.exp(x)), x)
    assert ((found != 0) != (A != 0)).nnz == 0
    assert abs(found - A * np.exp(x)).max() <= 1e-4


def test_the_cost_grows_like_the_logarithm_in_any_order():
    model = models.minimal_surface(20_000).disguised()[0]
    (found,), evaluations = jacobians(model.problem(with_jac=False), model.x0)
    assert evaluations < 400
    assert abs(found - model.jac(model.x0)).max() <= 1e-4 * abs(found).max()


def with_long_rows(n, count, length, seed):
    rng = np.random.default_rng(seed)
    places = np.repeat(rng.choice(n, count, replace=False), length), rng.integers(0, n, count * length)
    values = rng.choice([-1, 1], count * length) * 10 ** rng.uniform(-2, 1, count * length)
    return sp.csr_array((values, places), (n, n)) + chain(n), rng.uniform(0.5, 2, n)


@settings(max_examples=25)
@given(st.integers(1, 40), st.integers(15, 90), st.integers(0, 10**6))
def test_a_few_long_rows_cost_a_few_evaluations_an_entry(count, length, seed):
    A, x = with_long_rows(4000, count, length, seed)
    (found,), evaluations = jacobians(nc.NCP(lambda x: A @ np.exp(x)), x)
    assert abs(found - A * np.exp(x)).max() <= 1e-3
    assert found.nnz <= A.nnz + 5 * count
    assert evaluations <= 500 + 15 * length


def test_long_rows_need_not_be_sums():
    A, x = with_long_rows(4000, 30, 60, 0)
    weights = abs(A)
    (found,), evaluations = jacobians(nc.NCP(lambda x: (weights @ x**-3) ** -0.5), x)
    exact = sp.diags_array(1.5 * (weights @ x**-3) ** -1.5) @ (weights * x**-4)
    assert abs(found - exact).max() <= 1e-5
    assert evaluations < 900


@pytest.mark.parametrize("digits", [np.float32, lambda f: f.round(9)])
def test_long_rows_are_found_where_their_changes_are_too_noisy_to_read(digits):
    A, x = with_long_rows(4000, 30, 40, 0)
    view = map_and_start(nc.NCP(lambda x: digits(abs(A) @ x)), x)[0]
    view.jacobian(x, view.evaluate(x))
    assert ((A != 0) > (view.sparsity.pattern.entries != 0)).nnz == 0
    assert view.nfev < 1500


def test_a_long_rows_hidden_entries_are_found_when_they_show():
    A, x = with_long_rows(3000, 20, 50, 1)
    is_late = np.arange(3000) % 3 == 0
    (_, found), _ = jacobians(nc.NCP(lambda x: A @ np.maximum(x, 10 * is_late)), x, x + 20)
    assert abs(found - A).max() <= 1e-3


def test_entries_that_a_zero_or_a_near_kink_hides_are_found_at_once():
    def F(x):
        return x * np.roll(x, 7) + np.maximum(np.roll(x, 1), x + 0.05)

    later = np.random.default_rng(0).uniform(1, 2, 500)
    (_, found), evaluations = jacobians(nc.NCP(F), np.zeros(500), later)
    v = np.cos(np.arange(500))
    np.testing.assert_allclose(found @ v, (F(later + 1e-7 * v) - F(later)) / 1e-7, atol=1e-5)
    assert evaluations < 250


def test_the_pattern_grows_when_a_far_kink_is_crossed():
    n = 600

    def F(x):
        return x - 100 + 0.5 * np.maximum(np.roll(x, 300) - 50, 0)

    (first, later), _ = jacobians(nc.NCP(F), np.ones(n), np.full(n, 80.0))
    assert (first.count_nonzero(), later.count_nonzero()) == (n, 2 * n)
    result = nc.solve(nc.NCP(F), np.ones(n))
    np.testing.assert_allclose(result.x, 125 / 1.5)
    assert result.nit <= 4


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_a_dense_row_costs_no_evaluation_for_each_column(is_symmetric):
    model = models.filled_membrane(6000, is_symmetric=is_symmetric)
    result = nc.solve(model.problem(with_jac=False), model.x0)
    assert result.success
    assert model.residual(result.x) <= 1e-7
    assert result.nfev < model.n / 4


@pytest.mark.parametrize(
    "model",
    [models.filled_membrane(400, is_symmetric=False), models.durable_good(600)],
    ids=["dense", "kinked"],
)
def test_a_sensitivity_from_differences_rests_on_no_estimate(model):
    result, change = nc.solve(model.problem(), model.x0), np.cos(np.arange(model.n))
    exact, alone = (nc.sensitivity(model.problem(with_jac=own), result).jvp(change) for own in (True, False))
    np.testing.assert_allclose(alone, exact, atol=1e-4 * np.abs(exact).max())


def test_a_dense_function_is_given_up_cheaply_and_the_message_says_so():
    problem = nc.NCP(lambda x: x + x.mean() - np.linspace(-1, 2, 4000))
    (found,), evaluations = jacobians(problem, np.ones(4000))
    assert isinstance(found, LinearOperator)
    assert evaluations < 25
    result = nc.solve(problem, np.ones(4000))
    assert result.success
    assert "proved dense" in result.message
    assert "dense" not in nc.solve(nc.NCP(lambda x: x - 1), np.zeros(4000)).message


def test_the_search_stays_inside_the_bounds_and_survives_a_guarded_domain():
    M, lower, upper = chain(400), np.full(400, 0.9), np.full(400, 3.0)
    upper[::7] = lower[::7]

    def F(x):
        assert np.all((lower <= x) & (x <= upper))
        if x.max() > 1.05:
            raise ValueError("outside the table")
        return M @ x - 0.5

    (found,), _ = jacobians(nc.NCP(F, lower=lower, upper=upper), np.where(lower < upper, 1, lower))
    is_free = lower < upper
    assert abs((found - M)[is_free][:, is_free]).max() <= 1e-6


def test_a_workspace_keeps_the_pattern():
    model = models.p_laplacian(2500)
    workspace = nc.Workspace(model.problem(with_jac=False))
    first, second = workspace.solve(x0=model.x0), workspace.solve(x0=model.x0)
    assert second.success
    assert second.nfev < first.nfev - 100
    assert workspace.solve(x0=model.x0, lower=model.lower + 0.01).success


def test_mild_convection_is_not_mistaken_for_symmetry():
    turn = (
        sp.eye_array(900, k=1)
        - sp.eye_array(900, k=-1)
        + sp.eye_array(900, k=-899)
        - sp.eye_array(900, k=899)
    )
    M = sp.csr_array(2 * sp.eye_array(900) - abs(turn) + 1e-3 * turn)
    (found,), _ = jacobians(nc.NCP(lambda x: M @ x), np.ones(900))
    assert abs(found - M).max() <= 1e-6


def test_numba_and_single_precision():
    numba = pytest.importorskip("numba")

    @numba.njit
    def F(x):
        return x**3 + 2.5 * x - np.roll(x, 1) - np.roll(x, -1) - 1.5

    for own, accuracy in ((F, 1e-9), (lambda x: F(x).astype(np.float32), 1e-4)):
        result = nc.solve(nc.NCP(own), np.zeros(5000))
        np.testing.assert_allclose(result.x, 1, atol=accuracy)
        assert result.nfev < 500


def test_a_generalized_problem_finds_the_patterns_of_both_functions():
    M = chain(4000)
    result = nc.solve(nc.GCP(lambda x: x, lambda x: M @ x + x**3 - 1), np.ones(4000))
    assert (result.success, result.nfev < 600) == (True, True)


def program(n, seed):
    rng = np.random.default_rng(seed)
    A, z = rng.normal(size=(n // 3, n - n // 3)), rng.normal(size=n)
    M = np.block([[np.zeros((A.shape[1],) * 2), -A.T], [A, np.zeros((n // 3,) * 2)]])
    return M, np.maximum(-z, 0) - M @ np.maximum(z, 0)


@pytest.mark.parametrize("form", ["operator", "F", "operator jac"])
def test_a_small_programs_conditions_are_written_out(form):
    M, q = program(300, 0)
    problem = {
        "operator": nc.LCP(aslinearoperator(M), q),
        "F": nc.NCP(lambda x: M @ x + q),
        "operator jac": nc.NCP(lambda x: M @ x + q, lambda x: aslinearoperator(M)),
    }[form]
    result = nc.solve(problem, None if form == "operator" else np.zeros(300))
    assert result.methods == ("interior point",)
    assert np.abs(np.minimum(result.x, M @ result.x + q)).max() <= 1e-9


def test_a_workspace_notices_that_its_operator_has_changed():
    M, q = program(30, 1)
    M += np.eye(30)
    workspace = nc.Workspace(nc.LCP(LinearOperator(M.shape, lambda v: M @ v, dtype=float), q))
    workspace.solve()
    M += np.eye(30)
    np.testing.assert_allclose(workspace.solve().x, nc.solve(nc.LCP(M, q)).x, atol=1e-12)


def test_jax_functions_and_sparse_arrays():
    jax = pytest.importorskip("jax")
    from jax.experimental import sparse

    jax.config.update("jax_enable_x64", True)
    M = chain(300).toarray()
    F = jax.jit(lambda x: M @ x + x**3 - 1)
    expected = nc.solve(nc.NCP(lambda x: M @ x + x**3 - 1), np.zeros(300)).x
    forms = [
        lambda J: sparse.BCOO.fromdense(J, nse=1000),
        lambda J: sparse.BCOO.fromdense(J, n_batch=1),
        sparse.BCSR.fromdense,
        sparse.CSR.fromdense,
    ]
    for jac in [None, *(lambda x, form=form: form(M + np.diag(3 * x * x)) for form in forms)]:
        result = nc.solve(nc.NCP(F, jac), np.zeros(300))
        np.testing.assert_allclose(result.x, expected, atol=1e-10)
        assert result.nit < 10


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", ["to_sparse_coo", "to_sparse_csr", "to_sparse_csc"])
def test_pytorchs_sparse_arrays(layout):
    torch = pytest.importorskip("torch")
    M = chain(300).toarray() + np.eye(300, k=5) / 4

    def jac(x):
        return getattr(torch.tensor(M + np.diag(3 * x * x), requires_grad=True), layout)()

    problem = nc.NCP(lambda x: M @ x + x**3 - 1, jac)
    assert nc.check_jacobian(problem, np.ones(300)).wrong == ()
    assert nc.solve(problem, np.zeros(300)).nit < 10
