"""Solutions that fade below rounding pass, and their peaks excuse nothing else."""

import numpy as np
import pytest
import scipy.sparse as sp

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


def verdicts(rows, q, x):
    """Of the equations as an LCP and as an NCP, and with enough other unknowns for a tail to be excused."""
    # In reverse order, the rows have no diagonal that could mark a field.
    M = sp.block_diag([sp.csr_array(rows)[::-1], sp.eye_array(PADDING)], format="csr")
    q, x = np.r_[np.asarray(q)[::-1], -np.ones(PADDING)], np.r_[x, np.ones(PADDING)]
    problems = nc.LCP(M, q, lower=-np.inf), nc.NCP(lambda x: M @ x + q, lambda x: M, lower=-np.inf)
    return [nc.solve(problem, x, max_iter=0).success for problem in problems]


def chain(n, factor):
    """x_0 = 1, and each later unknown is `factor` times the one before; with the solution."""
    return (
        (sp.eye_array(n) - factor * sp.eye_array(n, k=-1)).toarray(),
        -np.eye(1, n)[0],
        factor ** np.arange(n),
    )


def test_a_tail_may_be_cut_only_where_it_is_rounding():
    rows, q, x = chain(80, 0.5)
    assert all(verdicts(rows, q, np.where(x > 1e-15, x, 0)))
    assert not any(verdicts(rows, q, np.where(x > 1e-10, x, 0)))


def test_a_constant_in_a_tail_still_counts():
    rows, q, x = chain(80, 0.5)
    q[70] = -1e-18  # which an LCP may take for rounding
    assert not verdicts(rows, q, np.where(x > 1e-15, x, 0))[1]


@pytest.mark.parametrize("weight", [1, 1e-8])
def test_a_sudden_fall_is_no_tail(weight):
    """x_0 = 1e15 and x_2 = 1 meet in the row of x_1. The last row wants x_3 = x_2."""
    rows, q = [[1, 0, 0, 0], [-1, 1, -weight, 0], [0, 0, 1, 0], [0, 0, -1, 1]], [-1e15, 0, -1, 0]
    assert all(verdicts(rows, q, [1e15, 1e15 + weight, 1, 1]))
    assert not any(verdicts(rows, q, [1e15, 1e15 + weight, 1, 0.5]))


def test_a_peak_that_only_ran_away_has_no_tail():
    """Nothing asks for x_0, and the end of its chain should equal x_80, which is 1."""
    rows, q, x = chain(81, 0.5)
    rows[0], rows[80, 79] = np.eye(81)[80], -1
    assert not any(verdicts(rows, q, np.r_[1e20 * x[:80], 1]))
