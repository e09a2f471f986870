"""Solutions that fade below rounding pass, and their peaks excuse nothing else."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
import time_stepped
from forms import affine_forms, explicit_forms, passes

import ncpcore as nc

PADDING = 1500


def regulator(steps, seed):
    """The conditions of optimal control with bounded inputs. Once at rest, the state decays for ever."""
    rng, states, inputs = np.random.default_rng(seed), 4, 2
    A, B = rng.normal(size=(states, states)), rng.normal(size=(states, inputs))
    A /= np.abs(np.linalg.eigvals(A)).max()
    moves = sp.eye_array(steps * states) - sp.kron(sp.eye_array(steps, k=-1), A)
    dynamics = sp.hstack([moves, -sp.kron(sp.eye_array(steps), B)])
    M = sp.block_array([[sp.eye_array(dynamics.shape[1]), -dynamics.T], [dynamics, None]], format="csr")
    q, upper = np.zeros(M.shape[0]), np.full(M.shape[0], np.inf)
    q[dynamics.shape[1] :][:states] = 3 * rng.normal(size=states)
    upper[steps * states : dynamics.shape[1]] = 0.3
    return M, q, {"lower": -upper, "upper": upper}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_linear", [True, False])
def test_a_long_horizon_is_solved_as_a_short_one_is(seed, is_linear):
    M, q, bounds = regulator(600, seed)
    problem = nc.LCP(M, q, **bounds) if is_linear else nc.NCP(lambda x: M @ x + q, lambda x: M, **bounds)
    result = nc.solve(problem)
    assert result.success
    assert result.methods == ("interior point",)
    M, q, bounds = regulator(90, seed)
    np.testing.assert_allclose(result.x[:100], nc.solve(nc.LCP(M, q, **bounds), tol=1e-12).x[:100], atol=1e-9)


def test_a_value_function_that_fades():
    """The linear program of a discounted walk towards one reward. Each step away costs a known factor."""
    n, discount, likelier = 1000, 0.9, 0.7
    walks = [
        sp.diags_array(
            [np.full(n - 1, p), np.r_[p, np.zeros(n - 2), 1 - p], np.full(n - 1, 1 - p)], offsets=[-1, 0, 1]
        )
        for p in (likelier, 1 - likelier)
    ]
    A, reward = sp.vstack([sp.eye_array(n) - discount * walk for walk in walks]), np.eye(1, n)[0]
    M, q = sp.block_array([[None, -A.T], [A, None]]), np.r_[np.full(n, 1 / n), -reward, -reward]
    result = nc.solve(nc.LCP(M, q, lower=np.r_[np.full(n, -np.inf), np.zeros(2 * n)]))
    assert result.success
    factor = np.roots([discount * (1 - likelier), -1, discount * likelier]).min()
    np.testing.assert_allclose(result.x[1:60] / result.x[:59], factor, rtol=1e-6)


@pytest.mark.parametrize("n", [201, 801])
def test_a_textbook_american_put(n):
    assert time_stepped.american_put(n)[n // 2] == pytest.approx(6.090, abs=5e-3)


def test_a_boundary_that_crosses_many_cells_in_a_step_needs_no_second_method(capsys):
    time_stepped.american_put(20_001, steps=40, verbose=True)
    assert "no progress" not in capsys.readouterr().out


@pytest.mark.parametrize("n", [150, 1000, 2500])
@pytest.mark.parametrize("model", time_stepped.MODELS)
def test_time_steps_agree_with_those_to_a_tolerance(model, n):
    np.testing.assert_allclose(model(n), model(n, tol=1e-8), atol=1e-6)


@pytest.mark.parametrize("side", [100, 200])
def test_no_method_follows_the_one_that_solves_a_porous_medium(side):
    old = time_stepped.drop(side)
    result = nc.solve(time_stepped.porous_medium_step(old), old)
    assert (result.test, result.methods) == ("normwise", ("globalized Newton",))
    assert result.nit < 30
    assert result.x.sum() == pytest.approx(old.sum(), rel=1e-10)


@pytest.mark.parametrize("others", [[], [-1.0], [-1e-20], [-1e15], [-1.0] * 5000])
@pytest.mark.parametrize(("cut", "test"), [(1e-14, "normwise"), (1e-9, None)])
def test_the_answer_depends_neither_on_storage_nor_on_unrelated_unknowns(others, cut, test):
    n, factor = 1000, (3 - 5**0.5) / 2
    M = sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(n, n))
    q, x = -np.eye(1, n)[0], factor ** np.arange(1.0, n + 1)
    M, q = sp.block_diag([M, sp.eye_array(len(others))]), np.r_[q, others]
    x = np.r_[np.where(x > cut, x, 0), np.negative(others)]
    problems = [*affine_forms(M, q), *([nc.LCP(M.toarray(), q)] if len(others) < 2 else [])]
    assert [nc.solve(problem, x, max_iter=0).test for problem in problems] == [test] * len(problems)


def verdicts(rows, q, x):
    """Of the equations in each form, in their order and in reverse, alone and beside other unknowns."""
    found = set()
    for step, padding in itertools.product((1, -1), (0, PADDING)):
        M = sp.block_diag([sp.csr_array(rows)[::step], sp.eye_array(padding)], format="csr")
        constants, point = np.r_[np.asarray(q)[::step], -np.ones(padding)], np.r_[x, np.ones(padding)]
        found |= {passes(problem, point) for problem in explicit_forms(M, constants, lower=-np.inf)}
    return found


def chain(n, factor):
    """x_0 = 1, and each later unknown is `factor` times the one before; with the solution."""
    return (
        (sp.eye_array(n) - factor * sp.eye_array(n, k=-1)).toarray(),
        -np.eye(1, n)[0],
        factor ** np.arange(n),
    )


def test_a_tail_may_be_cut_only_where_it_is_rounding():
    rows, q, x = chain(80, 0.5)
    assert verdicts(rows, q, np.where(x > 1e-15, x, 0)) == {True}
    assert verdicts(rows, q, np.where(x > 1e-10, x, 0)) == {False}


@pytest.mark.parametrize(("constant", "is_solved"), [(-1e-18, True), (-1e-8, False)])
def test_a_constant_in_a_tail_counts_above_rounding(constant, is_solved):
    rows, q, x = chain(80, 0.5)
    q[70] = constant
    assert verdicts(rows, q, np.where(x > 1e-15, x, 0)) == {is_solved}


@pytest.mark.parametrize("weight", [1, 1e-8])
def test_a_sudden_fall_is_no_tail(weight):
    """x_0 = 1e15 and x_2 = 1 meet in the row of x_1. The last row wants x_3 = x_2."""
    rows, q = [[1, 0, 0, 0], [-1, 1, -weight, 0], [0, 0, 1, 0], [0, 0, -1, 1]], [-1e15, 0, -1, 0]
    assert verdicts(rows, q, [1e15, 1e15 + weight, 1, 1]) == {True}
    assert verdicts(rows, q, [1e15, 1e15 + weight, 1, 0.5]) == {False}


def test_a_peak_that_only_ran_away_has_no_tail():
    """Nothing asks for x_0, and the end of its chain should equal x_80, which is 1."""
    rows, q, x = chain(81, 0.5)
    rows[0], rows[80, 79] = np.eye(81)[80], -1
    assert verdicts(rows, q, np.r_[1e20 * x[:80], 1]) == {False}
