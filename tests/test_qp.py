import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import ncpcore as nc
from ncpcore import Status
from ncpcore._programs import convexity

INF = np.inf


def draw(seed, rank):
    """Small whole numbers, so that every ending comes up. With `rank` 0 it is a linear program."""
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 6), rng.integers(0, 5), rng.integers(0, 3)
    root = rng.integers(-2, 3, (rank, n)).astype(float)
    data = {"P": root.T @ root, "q": rng.integers(-3, 4, n).astype(float)}
    data |= {"G": rng.integers(-2, 3, (m, n)).astype(float), "h": rng.choice([-1, 0, 2, 3, INF], m)}
    data |= {"A": rng.integers(-1, 2, (p, n)).astype(float), "b": rng.integers(-1, 2, p).astype(float)}
    return data | {"lb": rng.choice([-INF, -1, 0], n), "ub": rng.choice([INF, INF, 0, 2], n)}


def true_status(P, q, G, h, A, b, lb, ub):
    """By HiGHS: whether there is a feasible point, and a flat ray on which the objective falls."""
    G, h = G[h < INF], h[h < INF]
    if linprog(0 * q, G, h, A, b, np.column_stack([lb, ub])).status == 2:
        return Status.INFEASIBLE
    box = np.column_stack([-1.0 * np.isinf(lb), 1.0 * np.isinf(ub)])
    rows = np.vstack([A, P])
    return (
        Status.UNBOUNDED
        if linprog(q, G, 0 * h, rows, np.zeros(len(rows)), box).fun < -1e-9
        else Status.SOLVED
    )


def weighed(multipliers, lower, upper):
    return np.where(multipliers > 0, upper, np.where(multipliers < 0, lower, 0)) @ multipliers


@settings(max_examples=400)
@given(st.integers(0, 10**6), st.integers(0, 3), st.booleans())
def test_every_ending_comes_with_its_proof(seed, rank, is_sparse):
    data = draw(seed, rank)
    P, q, G, h, A, b, lb, ub = data.values()
    result = nc.solve_qp(**data | {name: sp.csc_matrix(data[name]) for name in "PGA" if is_sparse})
    assert result.status is true_status(**data)
    x, y, z, z_box = result.x, result.y, result.z, result.z_box
    if result.status is not Status.INFEASIBLE:
        assert (
            np.all(G @ x <= h + 1e-8)
            and np.all((lb <= x) & (x <= ub))
            and A @ x == pytest.approx(b, abs=1e-8)
        )
    if result.status is Status.UNBOUNDED:
        far = x + 1e3 * result.ray
        assert np.all(G @ far <= h + 1e-6) and np.all((lb <= far) & (far <= ub))
        assert q @ result.ray < 0 and np.abs(np.vstack([P, A]) @ result.ray).max() < 1e-9
        return
    pull, limits = y @ A + z @ G + z_box, b @ y + weighed(z, -INF, h) + weighed(z_box, lb, ub)
    if result.success:
        assert P @ x + q + pull == pytest.approx(0, abs=1e-8)
        assert result.objective == pytest.approx(-x @ P @ x / 2 - limits, abs=1e-7)
    else:
        assert np.abs(pull).max() < 1e-9 * -limits and result.objective == INF


def test_rows_with_two_sides():
    G = np.array([[1.0, 1, 0], [0, 1, -1], [1, 0, 1], [1, 1, 1]])
    result = nc.solve_qp(np.eye(3), [-5, 1, 0], G, [1, 9, 2, INF], h_lower=[0, -1, 2, -INF])
    twice = nc.solve_qp(np.eye(3), [-5, 1, 0], np.vstack([G[:3], -G[:3]]), [1, 9, 2, 0, 1, -2])
    assert result.x == pytest.approx(twice.x)
    assert result.x + np.array([-5, 1, 0]) + result.z @ G == pytest.approx(0, abs=1e-9)
    assert result.z[3] == 0 and nc.solve_qp([[1]], [5], [1], h_lower=[-2]).z == pytest.approx([-3])


@pytest.mark.parametrize("limits", [{"lb": [0, 2], "ub": 1}, {"G": [1, 1], "h": -INF}, {"lb": INF}])
def test_limits_that_leave_nothing(limits):
    result = nc.solve_qp(np.eye(2), [0, 0], **limits)
    assert result.status is Status.INFEASIBLE and "must lie between" in result.message


def test_a_program_that_is_infeasible_and_has_a_ray_is_infeasible():
    assert nc.solve_qp(None, [-1, 0], [[0, 1], [0, -1]], [-1, -1]).status is Status.INFEASIBLE


@pytest.mark.parametrize("n", [2, 400])
@pytest.mark.parametrize("units", [1e-6, 1, 1e6])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_saddle_is_not_called_optimal(n, units, form):
    P = sp.diags_array([1.0, 2.5, 1.0], offsets=[-1, 0, 1], shape=(n, n)).toarray()
    P[0, 1] = P[1, 0] = 2.6
    scales = np.geomspace(1, 1e3, n)
    with pytest.warns(UserWarning, match="not convex"):
        result = nc.solve_qp(form(units * P * np.outer(scales, scales)), np.zeros(n), lb=-1, ub=1)
    assert (result.status, result.success) == (Status.NONCONVEX, False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_what_is_convex_where_it_matters(form):
    root = np.random.default_rng(0).normal(size=(20, 300))
    assert nc.solve_qp(form(root.T @ root), root[0], lb=-1, ub=1).success
    saddle = form(np.diag([1.0, -0.5]))
    assert nc.solve_qp(saddle, [1, 0], lb=[-5, 1], ub=[5, 1]).x == pytest.approx([-1, 1])
    assert nc.solve_qp(saddle, [1, 0], A=[1, -1], b=0).x == pytest.approx([-2, -2])


def test_slight_indefiniteness_is_said():
    with pytest.warns(UserWarning, match="slightly indefinite"):
        result = nc.solve_qp([[1, 1.000001], [1.000001, 1]], [-1, -2], lb=0)
    assert result.success and "stationary" in result.message


@pytest.mark.parametrize(("shift", "words"), [(0.0, "too large to prove"), (-0.3, "not convex")])
@pytest.mark.filterwarnings("ignore:The program is not convex")
def test_a_matrix_that_is_too_large_to_factor_is_probed(shift, words, monkeypatch):
    monkeypatch.setattr(convexity, "is_worth_factoring", lambda *_: False)
    P = sp.diags_array([1, -4, 6 + shift, -4, 1], offsets=range(-2, 3), shape=(300, 300), dtype=float)
    assert words in nc.solve_qp(P, np.zeros(300), lb=-1, ub=1).message


def test_a_box_qp_against_enumeration():
    rng = np.random.default_rng(1)
    root, q = rng.normal(size=(4, 4)), 3 * rng.normal(size=4)
    P, values = root.T @ root, []
    for held in map(np.array, itertools.product([-1.0, 0.0, 1.0], repeat=4)):
        free = held == 0
        held[free] = np.linalg.solve(P[np.ix_(free, free)], -(q + P @ held)[free])
        values += [held @ (P @ held / 2 + q)] * bool(np.abs(held).max() <= 1)
    assert nc.solve_qp(P, q, lb=-1, ub=1, initvals=np.ones(4)).objective == pytest.approx(min(values))


def test_only_the_symmetric_part_counts():
    assert nc.solve_qp([[2, 3], [-1, 2]], [-3, -3]).x == pytest.approx([1, 1])
    with pytest.warns(UserWarning, match="triangular"):
        nc.solve_qp(sp.triu([[2, 1], [1, 2]]), [-3, -3])


def test_options_and_the_callers_arrays():
    data = draw(3, 3) | {"lb": -np.ones(5)}
    copies = {name: own.copy() for name, own in data.items()}
    assert nc.solve_qp(**data, time_limit=0).status is Status.TIME_LIMIT
    nc.solve_qp(**data, solver=nc.InteriorPoint(), tol=1e-9)
    np.testing.assert_equal(data, copies)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"G": [[1, 1]]}, "G with h"),
        ({"b": [1]}, "A with b"),
        ({"G": [[1, 1, 1]], "h": [1]}, "2 columns"),
        ({"G": [[1, 1]], "h": [1, 2]}, "h must"),
        ({"lb": [0, np.nan]}, r"lb\[1\] is NaN"),
        ({"P": [[1, np.nan], [0, 1]]}, "P must be finite"),
        ({"A": [1, 1], "b": INF}, "b must be finite"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(ValueError, match=words):
        nc.solve_qp(**{"P": np.eye(2), "q": [1, 1]} | change)
