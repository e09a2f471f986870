"""A workspace's kept factors, against cold solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from models.small import Springs, definite_stack
from scipy.optimize import linprog

import ncpcore as nc

KEPT = ("working-set pivoting",)


@pytest.mark.parametrize("limit", [None, 0.05])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_predictive_control_stays_on_its_factors(limit, form):
    springs, active_rows, methods = Springs(3, 8, limit), [], []
    first = springs.problem(*springs.vectors(np.zeros(6)))
    workspace = nc.Workspace(nc.LCP(form(first.M), first.q, lower=first.lower, upper=first.upper))

    def solve(c, b):
        warm, cold = (
            workspace.solve(springs.q(c, b)),
            nc.solve(springs.problem(c, b), solver=nc.InteriorPoint()),
        )
        assert warm.status is cold.status
        if not warm.success:
            return None
        np.testing.assert_allclose(warm.x[: springs.n], cold.x[: springs.n], atol=1e-8)
        np.testing.assert_allclose(warm.fun, workspace.problem.F(warm.x), atol=1e-12)
        active_rows.append(np.count_nonzero(warm.x[springs.n :]))
        methods.append(warm.methods)
        return warm.x

    springs.closed_loop(40, solve)
    assert methods.count(KEPT) >= 36 and (limit is None or max(active_rows) > 0)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(12, 70), st.sampled_from([0, 2]), st.sampled_from([0.01, 0.3, 10]))
def test_any_change_of_q_and_of_the_bounds(seed, n, skew, change):
    rng, ([M], [q]) = np.random.default_rng(seed), definite_stack(1, n, skew, seed)
    rows, units = 10 ** rng.uniform(-4, 4, (2, n))
    workspace, lower, upper = nc.Workspace(nc.LCP(rows[:, None] * M * units, q)), np.zeros(n), np.ones(n)
    for _ in range(12):
        q, redrawn = q + change * rng.normal(size=n), rng.random(n) < change
        lower = np.where(redrawn, rng.choice([0, -0.2, -np.inf], n), lower)
        upper = np.where(redrawn, np.maximum(lower, 0) + rng.choice([0, 0.4, np.inf], n), upper)
        result = workspace.solve(rows * q, lower / units, upper / units)
        x = result.x * units
        assert (
            result.test == "componentwise" and np.abs(np.clip(M @ x + q, x - upper, x - lower)).max() < 1e-8
        )


def test_a_drifting_solution_gets_new_factors_and_a_new_matrix_its_own():
    M, (q, other) = definite_stack(2, 150)
    workspace = nc.Workspace(nc.LCP(M[0], q))
    results = [workspace.solve(np.cos(t) * q + np.sin(t) * other) for t in np.linspace(0, 3, 60)]
    assert [own.methods for own in results[1:]] == [KEPT] * 59
    assert np.mean((results[0].x > 0) != (results[-1].x > 0)) > 0.5
    np.testing.assert_allclose(workspace.solve(q, M=M[1]).x, nc.solve(nc.LCP(M[1], q)).x, atol=1e-10)
    assert (workspace.solve().nit, workspace.solve().message[:23]) == (0, "The start is a solution")


def test_a_linear_program_changes_its_vertex_on_kept_factors():
    rng = np.random.default_rng(0)
    A, q = rng.uniform(0.1, 1, (20, 40)), np.append(rng.uniform(1, 2, 40), -rng.uniform(1, 2, 20))
    M = np.block([[np.zeros((40, 40)), -A.T], [A, np.zeros((20, 20))]])
    workspace, supports = nc.Workspace(nc.LCP(M, q)), set()
    workspace.solve()
    for _ in range(20):
        q = q * rng.lognormal(0, 0.03, 60)
        result, truth = workspace.solve(q), linprog(q[:40], -A, q[40:])
        assert result.methods == KEPT and q[:40] @ result.x[:40] == pytest.approx(truth.fun, rel=1e-9)
        supports.add(tuple(result.x > 0))
    assert len(supports) > 5


def test_results_are_the_callers_own():
    [M], [q] = definite_stack(1, 20)
    workspace = nc.Workspace(nc.LCP(M, q))
    first = workspace.solve()
    expected, first.x[:], first.fun[:] = first.x.copy(), np.nan, np.nan
    np.testing.assert_allclose(workspace.solve(2 * q).x, 2 * expected, atol=1e-12)
