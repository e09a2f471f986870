"""Coulomb friction, against closed forms and the law itself."""

import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from models.small import friction_residual, towers

import ncpcore as nc

FILES = ["BoxesStack1", "Capsules", "Confeti", "KaplasTower", "NESpheres", "OneObject", "Rover"]


@pytest.mark.parametrize("solver", [None, nc.FrictionNewton(), nc.SmoothedNormalMap()])
@pytest.mark.parametrize(
    ("q", "mu", "reaction"),
    [
        ([1, 3, 4], 0.5, [0, 0, 0]),
        ([-20, 3, 4], 0.5, [10, -1.5, -2]),
        ([-2, 3, 4], 0.5, [1, -0.3, -0.4]),  # a convex relaxation would lift the mass off the ground
        ([-2, 3, 4], 0, [1, 0, 0]),
        ([-2, -3], 0.25, [1, 0.25]),
        ([-2, -3], 40, [1, 1.5]),
    ],
)
def test_a_point_mass_opens_sticks_or_slides(q, mu, reaction, solver):
    result = nc.solve(nc.Friction(2 * np.eye(len(q)), q, [mu]), solver=solver)
    assert result.success
    np.testing.assert_allclose(result.x, reaction, atol=1e-8)
    np.testing.assert_allclose(result.fun, 2 * result.x + q, atol=1e-14)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([2, 3]), st.sampled_from([1e-6, 1, 1e6]))
def test_the_law_holds_at_every_contact(seed, count, dim, unit):
    rng, n = np.random.default_rng(seed), count * dim
    H = rng.normal(size=(n, n + 3)) * (rng.random((n, n + 3)) < 0.5)
    W, q, mu = H @ H.T / n + np.eye(n) / 10, rng.normal(size=n), rng.choice([0, 0.1, 0.5, 1], count)
    result = nc.solve(nc.Friction(sp.csc_matrix(unit * W) if seed % 2 else unit * W, q, mu))
    assert result.success and friction_residual(W, q, mu, unit * result.x) < 1e-7
    loose = nc.solve(nc.Friction(W, q, mu), tol=1e-3)
    assert loose.residual == pytest.approx(friction_residual(W, q, mu, loose.x), abs=1e-12)


@pytest.mark.parametrize(("count", "height"), [(1, 4), (6, 6)])
def test_towers_at_rest_carry_their_weight(count, height):
    W, q = towers(count, height, shake=0)
    result = nc.solve(nc.Friction(W, q, 0.4))
    assert result.success and result.methods == ("friction Newton",) and np.abs(result.fun).max() < 1e-9


@pytest.mark.parametrize(("count", "height", "shake"), [(1, 3, 0.1), (2, 5, 0.02), (20, 4, 0.05)])
def test_a_workspace_follows_shaken_towers(count, height, shake):
    W, q = towers(count, height, shake)
    workspace, mu = nc.Workspace(nc.Friction(W, q, 0.4)), np.full(q.size // 3, 0.4)
    for seed in range(3):
        moved = q + 0.1 * towers(count, height, shake, seed)[1]
        assert friction_residual(W, moved, mu, workspace.solve(moved, tol=1e-10).x) < 2e-10
    assert workspace.solve(tol=1e-9).nit == 0
    assert friction_residual(2 * W, moved, mu, workspace.solve(M=2 * W, tol=1e-10).x) < 2e-10


@pytest.mark.parametrize("name", FILES)
def test_the_public_problems(name, data_folder):
    [path] = data_folder.glob(f"friction_{name}*")
    W, q = (data := scipy.io.loadmat(path))["M"], data["q"].ravel()
    for tol in (limit := 1e-8 * max(1, np.abs(q).max()), None):
        result = nc.solve(nc.Friction(W, q, 1.0), tol=tol)
        assert result.success and friction_residual(W, q, np.ones(q.size // 3), result.x) <= 1.01 * limit


@pytest.mark.parametrize("mu", [30, 1e3, 1e5])
@pytest.mark.parametrize("solver", [None, nc.FrictionNewton()])
def test_rough_contacts_stick_to_full_accuracy(mu, solver):
    rng = np.random.default_rng(0)
    H, r = rng.normal(size=(12, 30)), rng.uniform(0.5, 1, 12)
    problem = nc.Friction(H @ H.T, -H @ H.T @ r, mu)
    result = nc.solve(problem, solver=solver)
    assert result.success and np.abs(result.x - r).max() < 1e-7
    assert not nc.solve(problem, r + 1e-6 * np.tile([1, 0, 0], 4), solver=solver, max_iter=0).success


def test_a_huge_reaction_does_not_hide_a_velocity():
    jammed = nc.Friction(np.zeros((3, 3)), [-1, 0, 0], 0.5)
    for start in ([1e20, 0, 0], [1e20, 5e19, 0]):
        assert nc.solve(jammed, start, tol=1e-6, max_iter=0).residual >= 0.5
    assert "component 0" in nc.solve(jammed, max_iter=2000).message


def test_watching_pickling_and_benchmarks():
    problem, seen = nc.Friction(*towers(1, 2, 0.1), np.linspace(0, 1, 8)), []
    result = nc.solve(pickle.loads(pickle.dumps(problem)), callback=seen.append)
    assert result.success and len(seen) == result.nit
    np.testing.assert_allclose(seen[-1].fun, problem.F(seen[-1].x))
    np.testing.assert_allclose(problem.project(result.x), result.x, atol=1e-14)
    assert all(row.solved for row in nc.benchmark.run([nc.Auto()], [problem], random_starts=2).rows)
    assert nc.solve(nc.Friction(np.empty((0, 0)), [], 0.3)).success


@pytest.mark.parametrize(
    ("n", "mu", "dim", "cause"),
    [
        (6, [0.1, -1], None, r"mu\[1\] is -1"),
        (6, [0.1, np.nan], None, "mu must be finite"),
        (6, [0.1] * 4, None, "6 rows"),
        (6, [0.1] * 2, 2, "6 rows"),
        (5, 0.1, None, "5 rows"),
        (4, 0.1, 4, "dim must be at most 3"),
    ],
)
def test_malformed_problems(n, mu, dim, cause):
    with pytest.raises(ValueError, match=cause):
        nc.Friction(np.eye(n), np.ones(n), mu, dim=dim)


def test_one_coefficient_does_not_tell_the_dimension():
    assert nc.Friction(np.eye(6), np.ones(6), 0.3).dim == 3
    with pytest.warns(UserWarning, match="pass dim=2"):
        assert nc.Friction(np.eye(4), np.ones(4), 0.3).dim == 2
    with pytest.raises(nc.UnsupportedProblem, match="this is a Friction problem"):
        nc.solve(nc.Friction(np.eye(3), np.ones(3), 0.3), solver=nc.Lemke())
