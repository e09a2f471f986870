"""Stacks of small problems, against enumeration, closed forms and `solve`."""

import itertools
import pickle
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models.small import Storage, definite_stack, game
from threadpoolctl import threadpool_limits

import ncpcore as nc
from ncpcore._stacks import linear, nonlinear
from ncpcore.numba import solve_lcp


def by_enumeration(M, q, lower, upper):
    for sides in map(np.array, itertools.product((-1, 0, 1), repeat=q.size)):
        x, is_free = np.where(sides < 0, lower, np.where(sides > 0, upper, 0.0)), sides == 0
        if np.isfinite(x).all():
            x[is_free] = np.linalg.solve(M[is_free][:, is_free], -(M @ x + q)[is_free])
            if np.abs(np.clip(M @ x + q, x - upper, x - lower)).max() < 1e-11:
                return x
    raise AssertionError("no solution")


@pytest.fixture
def without_fallback(monkeypatch):
    for module in (linear, nonlinear):
        monkeypatch.setattr(module, "solve", None)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([0, 1, 20]), st.sampled_from([0, 6]))
def test_definite_items_have_their_one_solution_in_any_units(seed, n, skew, decades):
    rng, (M, q) = np.random.default_rng(seed), definite_stack(6, n, skew, seed)
    lower = rng.choice([0, -0.3, -np.inf], q.shape)
    upper = np.maximum(lower, 0) + rng.choice([0, 0.5, np.inf], q.shape)
    rows, units = 10 ** rng.uniform(-decades, decades, (2, *q.shape))
    bounds = {"lower": lower / units, "upper": upper / units}
    result = nc.solve_lcps(rows[..., None] * M * units[:, None], rows * q, **bounds)
    assert result.success.all() and set(result.status) == {nc.Status.SOLVED}
    np.testing.assert_allclose(result.x * units, list(map(by_enumeration, M, q, lower, upper)), atol=1e-9)


@pytest.mark.parametrize("n", [7, 12, 40, 57, 130])
def test_larger_items_need_no_python(n, instruction_set, without_fallback):
    M, q = definite_stack(20, n, 1.0)
    result = nc.solve_lcps(M, q)
    f = np.einsum("kij,kj->ki", M, result.x) + q
    assert result.success.all() and np.abs(np.minimum(result.x, f)).max() < 1e-11
    np.testing.assert_allclose(result.fun, f, atol=1e-13)
    np.testing.assert_array_equal(result.residual, np.abs(np.minimum(result.x, result.fun)).max(axis=1))


def test_games_and_programs_with_equations_need_no_python(without_fallback):
    assert nc.solve_lcps([game(6, 9, seed)[2] for seed in range(50)], -np.ones(15)).success.all()
    costs = np.random.default_rng(0).uniform(1, 2, (50, 4))
    simplex = np.block([[np.zeros((4, 4)), -np.ones((4, 1))], [np.ones((1, 4)), 0]])
    result = nc.solve_lcps(simplex, np.c_[costs, -np.ones(50)], lower=[0, 0, 0, 0, -np.inf])
    np.testing.assert_allclose(
        result.x, np.c_[np.eye(4)[costs.argmin(axis=1)], costs.min(axis=1)], atol=1e-12
    )


def test_each_item_has_the_status_that_solve_gives_it():
    rng = np.random.default_rng(0)
    M, q = rng.integers(-2, 3, (60, 3, 3)), rng.integers(-2, 3, (60, 3))
    result, alone = nc.solve_lcps(M, q), [nc.solve(nc.LCP(*own)) for own in zip(M, q, strict=True)]
    assert list(result.status) == [own.status for own in alone]
    assert {nc.Status.SOLVED, nc.Status.INFEASIBLE} <= set(result.status)
    assert [own is not None for own in result.test] == list(result.success)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["M", "q", "x0", "upper"])
def test_a_bad_number_costs_only_its_item(name, bad):
    data = dict(zip("Mq", definite_stack(9, 4), strict=True), x0=np.zeros((9, 4)), upper=np.ones((9, 4)))
    data["q"][3] = 1  # the start would be a solution, whatever M is
    clean = nc.solve_lcps(**data)
    data[name][3].flat[2] = np.nan if name == "upper" else bad
    before, result, others = pickle.dumps(data), nc.solve_lcps(**data), np.arange(9) != 3
    assert list(result.success) == list(others) and result.status[3] is nc.Status.EVALUATION_ERROR
    assert np.array_equal(result.x[others], clean.x[others]) and np.isnan(result.x[3]).all()
    assert pickle.dumps(data) == before


def test_shapes_and_layouts():
    M, q = definite_stack(5, 5)
    expected = nc.solve_lcps(np.broadcast_to(M[0], M.shape), q, upper=np.tile(np.arange(5.0), (5, 1))).x
    assert np.array_equal(nc.solve_lcps(M[0].T.copy().T, np.asfortranarray(q), upper=range(5)).x, expected)
    assert np.array_equal(nc.solve_lcps(M, q[0]).x, nc.solve_lcps(M, np.tile(q[0], (5, 1))).x)
    assert nc.solve_lcps(M[:0], q[:0]).x.shape == (0, 5)
    assert nc.solve_lcps(np.empty((3, 0, 0)), np.empty((3, 0))).success.all()
    assert (
        repr(nc.solve_lcps([[0]], [[1], [2], [-1]]))
        == "<StackResult of 3 items with 1 unknowns, 2 SOLVED, 1 INFEASIBLE>"
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"M": np.ones((3, 2, 3))}, r"M must have shape \(count, n, n\)"),
        ({"q": np.ones((4, 2))}, r"q must have shape \(3, 2\)"),
        ({"M": np.eye(2), "q": np.ones(2)}, r"q must have shape \(count, 2\)"),
        ({"x0": np.ones(3)}, "x0 must be one number, or have shape"),
        ({"upper": [[1, 1], [1, 1], [1, -1]]}, "no value at index 1 of item 2"),
        ({"tol": -1}, "tol must be in"),
    ],
)
def test_malformed_stacks(change, cause):
    with pytest.raises(ValueError, match=cause):
        nc.solve_lcps(**{"M": np.ones((3, 2, 2)), "q": np.ones((3, 2))} | change)


def test_tol_is_absolute_and_a_start_within_it_stays():
    result = nc.solve_lcps([[1]], [[-1], [-1]], x0=[[1.05], [2]], tol=0.1)
    assert (result.x.tolist(), list(result.test)) == ([[1.05], [1]], ["tol", "tol"])


def test_threads_and_executors_change_nothing():
    (M, q), model = definite_stack(3000, 6), Storage.draw(3000)

    def answers(**options):
        whole = nc.solve_ncps(model.F, 0 * model.upper, model.jac, upper=model.upper, **options)
        split = nc.solve_ncps(
            Storage.values, 0 * model.upper, upper=model.upper, args=[model.supplies], **options
        )
        np.testing.assert_allclose(split.x, whole.x, atol=1e-10)
        return nc.solve_lcps(M, q, **options).x, whole.x

    with threadpool_limits(1):
        alone = answers()
    with threadpool_limits(3), ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(2) as processes:
        for executor in (None, threads, processes):
            assert all(map(np.array_equal, answers(executor=executor), alone))


def test_the_matrices_are_not_copied():
    M, q = definite_stack(2000, 30)
    tracemalloc.start()
    nc.solve_lcps(M, q)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * q.nbytes


@pytest.mark.parametrize("has_jacobian", [True, False])
def test_collocation_takes_a_few_calls_in_all(has_jacobian, without_fallback):
    model, calls = Storage.draw(500), []

    def F(x):
        calls.append(x.shape)
        assert np.all((x >= 0) & (x <= model.upper))
        return model.F(x)

    result = nc.solve_ncps(F, model.upper / 2, model.jac if has_jacobian else None, upper=model.upper)
    assert result.success.all() and set(calls) == {(500, 3)} and len(calls) <= (10 if has_jacobian else 30)
    assert np.abs(np.clip(model.F(result.x), result.x - model.upper, result.x)).max() < 1e-10
    assert np.array_equal(result.fun, model.F(result.x))


def test_hard_items_fall_back_together_and_the_others_are_untouched():
    """x^2 + b x + c. Of every four, one has no solution, one a double root and one a NaN."""
    b, c = np.tile([[-1, -2], [0, 1], [-2, 1], [np.nan, 1]], (6, 1)).T[..., None]
    threads = set()

    def F(x):
        threads.add(threading.get_ident())
        return x * x + b * x + c

    result = nc.solve_ncps(F, np.full((24, 1), 3.0), lower=-np.inf)
    assert [own.name for own in result.status] == ["SOLVED", "STALLED", "SOLVED", "EVALUATION_ERROR"] * 6
    np.testing.assert_allclose(result.x[::2, 0], [2, 1] * 6, atol=1e-4)
    assert threads == {threading.get_ident()}


def test_a_fading_function_is_no_success():
    result = nc.solve_ncps(lambda x: np.exp(-x) * [[-1], [1]], np.ones((2, 1)))
    assert list(result.success) == [False, True]


def test_a_start_where_f_is_undefined_is_moved():
    result = nc.solve_ncps(lambda x: np.log(x) - [[1], [2]], np.zeros((2, 1)))
    np.testing.assert_allclose(result.x[:, 0], np.exp([1, 2]))


def test_single_precision_has_its_own_tolerances():
    targets = np.linspace(1, 9, 30, dtype=np.float32)[:, None]
    result = nc.solve_ncps(lambda x: x.astype(np.float32) ** 3 - targets, np.ones((30, 1)))
    assert result.success.all()
    np.testing.assert_allclose(result.x, np.cbrt(targets), rtol=1e-5)


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
@pytest.mark.parametrize("after", [0, 2, 300])
def test_an_exception_of_f_comes_through_and_leaves_no_thread(error, after):
    calls, before = itertools.count(), threading.active_count()

    def F(x):
        if next(calls) >= after:
            raise error
        return -1 - x * x

    with pytest.raises(error):
        nc.solve_ncps(F, np.ones((3, 2)), lambda x: -2 * x[..., None] * np.eye(2))
    assert threading.active_count() == before


def test_wrong_shapes_of_functions_are_named():
    with pytest.raises(ValueError, match=r"F\(x\) must have shape \(3, 2\), but has shape \(2,\)"):
        nc.solve_ncps(lambda x: x[0], np.ones((3, 2)))
    with pytest.raises(ValueError, match=r"jac\(x\) must have shape \(3, 2, 2\)"):
        nc.solve_ncps(lambda x: x - 2, np.ones((3, 2)), lambda x: x)
    with pytest.raises(ValueError, match=r"args\[0\] must have 3 rows"):
        nc.solve_ncps(lambda x, a: x, np.ones((3, 2)), args=[np.ones(2)])


def test_inside_numba():
    @numba.njit(parallel=True)
    def each(M, q):
        x, success = np.empty_like(q), np.empty(len(q), np.bool_)
        for k in numba.prange(len(q)):
            found = solve_lcp(M[k], q[k])
            x[k], success[k] = found.x, found.success
        return x, success

    M, q = definite_stack(200, 2)
    M[5], q[5], q[150] = 0, -1, np.nan
    M[7], q[7] = [[-1, 2], [2, -1]], -1  # no pivoting method finds (1, 1) from zero
    (x, success), expected = each(M, q), nc.solve_lcps(M, q)
    assert np.flatnonzero(~success).tolist() == [5, 150]
    np.testing.assert_array_equal(x, expected.x)
    with pytest.raises(ValueError, match="M must have shape"):
        solve_lcp(M[0, :1], q[0])
