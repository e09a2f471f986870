import numpy as np
import planted
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import ncpcore as nc
from ncpcore.linalg import _plan
from ncpcore.solvers._parts import infeasible

INF = np.inf
seeds = st.integers(0, 10**6)


def conditions(P, c, A, b, lower=0.0, upper=INF):
    """Of: minimise x'Px / 2 + c'x with Ax = b."""
    A, (m, n) = sp.csr_array(A), np.shape(A)
    return nc.LCP(
        sp.block_array([[sp.csr_array((n, n) if P is None else P), -A.T], [A, None]]),
        np.append(c, -np.asarray(b)),
        lower=np.append(np.broadcast_to(lower, n), np.full(m, -INF)),
        upper=np.append(np.broadcast_to(upper, n), np.full(m, INF)),
    )


def disguised(problem, seed, decades):
    """Shuffled and rescaled; and the map back to the problem's own x."""
    rng = np.random.default_rng(seed)
    order, (rows, columns) = rng.permutation(problem.n), planted.scales(problem.n, rng, decades)
    M = sp.csr_array(sp.diags_array(rows) @ problem.M @ sp.diags_array(columns))[order][:, order]
    lower, upper = (problem.lower / columns)[order], (problem.upper / columns)[order]
    return nc.LCP(
        M, (rows * problem.q)[order], lower=lower, upper=upper
    ), lambda x: x[np.argsort(order)] * columns


def load(path):
    data = np.load(path)
    M = sp.csr_array((data["M_data"], data["M_indices"], data["M_indptr"]), data["M_shape"])
    return nc.LCP(M, data["q"], lower=data["lower"], upper=data["upper"]), data


@settings(max_examples=200)
@given(
    st.sampled_from(["definite", "rank_deficient", "skew", "sparse"]),
    st.integers(1, 60),
    seeds,
    st.booleans(),
)
def test_planted_monotone_problems(kind, n, seed, boxed):
    problem, residual = planted.planted_box(kind, n, seed, boxed, degenerate=seed % 2, decades=seed % 3)
    result = nc.solve(problem, solver=nc.InteriorPoint())
    assert result.success, result.message
    assert residual(result.x) < 1e-7


@settings(max_examples=150)
@given(st.integers(2, 25), seeds)
def test_degenerate_linear_programs_agree_with_highs(n, seed):
    """Dependent rows, free and fixed unknowns, and often no interior; some are infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, (n // 2, n)) * (rng.random((n // 2, n)) < 0.4)
    A = np.vstack([A, A[0] + A[-1]]).astype(float)
    lower, upper = rng.choice([0, 0, 0, -INF], n), rng.choice([0, 3, INF, INF], n)
    b = A @ np.clip(rng.integers(-1, 3, n), lower, upper) + (seed % 5 == 0) * np.eye(len(A))[-1]
    c = rng.integers(-1, 4, n) * np.isfinite(lower)
    problem, expected = (
        conditions(None, c, A, b, lower, upper),
        linprog(c, A_eq=A, b_eq=b, bounds=np.c_[lower, upper]),
    )
    result = nc.solve(problem, solver=nc.InteriorPoint())
    if expected.status == 0:
        assert result.success, result.message
        assert c @ result.x[:n] == pytest.approx(expected.fun, abs=1e-8)
        np.testing.assert_allclose(A @ result.x[:n], b, atol=1e-9)
    else:
        assert result.status is nc.Status.INFEASIBLE
        planted.assert_certificate(problem, result.certificate)


@pytest.mark.parametrize("decades", [0, 3])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [("market", (400,)), ("market", (400, 1.0)), ("dispatch", ()), ("portfolio", ()), ("random_kkt", ())],
)
def test_auto_sends_saddle_points_here_and_they_end_on_their_bounds(name, arguments, decades):
    plain = nc.gallery.get(name, *arguments).problem
    problem, restore = disguised(plain, 0, decades)
    result = nc.solve(problem)
    assert (result.success, result.methods) == (True, ("interior point",))
    assert result.nit <= 30
    assert planted.residual(plain, restore(result.x)) <= 1e-11 * np.abs(plain.q).max()
    pressed = np.abs(plain.F(restore(result.x))) > 1e-6
    on_bound = restore((result.x == problem.lower) | (result.x == problem.upper)) != 0
    assert pressed.any()
    assert on_bound[pressed].all()


def test_a_skew_game_with_a_slight_diagonal_skips_multigrid():
    rng = np.random.default_rng(0)
    A = sp.diags_array(rng.normal(size=(3, 3000)), offsets=[1, 2, 50], shape=(3000, 3000))
    problem = nc.LCP(A - A.T + 0.01 * sp.eye_array(3000), rng.normal(size=3000))
    result = nc.solve(problem)
    assert result.methods == ("interior point",)
    assert planted.residual(problem, result.x) < 1e-10


def test_a_solution_far_larger_than_the_data():
    """Convex regression: second differences make multipliers 1e5 times the data, and defeat plain factors."""
    n = 3000
    t, A = np.linspace(0, 1, n), sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    M = sp.block_array([[sp.eye_array(n), -A.T], [A, None]])
    problem = nc.LCP(M, np.append(t * t - t, np.zeros(n - 2)), lower=np.repeat([-INF, 0], [n, n - 2]))
    result = nc.solve(problem, solver=nc.InteriorPoint())
    assert result.success
    np.testing.assert_allclose(result.x[:n], np.mean(t - t * t), atol=1e-7)  # the best line, by symmetry


def test_traffic_agrees_with_shortest_paths():
    example = nc.gallery.roads(6, 5)
    result = nc.solve(example.problem, example.x0)
    assert [own.name for own in result.attempts if own.steps] == ["interior point"]
    assert planted.residual(example.problem, result.x) < 1e-8
    # Wardrop's principle, from scratch: each zone's times are the shortest under the links' times.
    model, links, nodes = example.problem.F.__self__, 120, 35
    times = model.free_time * (1 + 0.15 * (result.x[-links:] / model.capacity) ** 4)
    rows = slice(5 * links, 5 * links + nodes)
    trips = -model.offset[rows]
    shortest = linprog(times, A_eq=model.matrix[rows, :links], b_eq=trips)
    assert trips @ result.x[rows] == pytest.approx(shortest.fun, rel=1e-9)


@pytest.mark.parametrize("name", ["nash", "colville", "traffic", "bratu", "reaction"])
def test_nonlinear_monotone_models_are_evaluated_inside_their_bounds(name):
    example = nc.gallery.get(name)
    given = example.problem

    def F(x):
        assert np.all((x >= given.lower) & (x <= given.upper))
        return given.F(x)

    result = nc.solve(
        nc.NCP(F, given.jac, lower=given.lower, upper=given.upper), example.x0, solver=nc.InteriorPoint()
    )
    assert result.success, result.message
    assert planted.residual(given, result.x) < 1e-8


@given(st.integers(1, 30), seeds)
def test_planted_nonlinear_problems(n, seed):
    rng = np.random.default_rng(seed)
    M, (lower, upper, x, f) = planted.matrix("sparse", n, rng), planted.box_solution(n, rng, True, False)

    def G(y):
        return M @ y + y**3 + np.exp(y / 2)

    problem = nc.NCP(
        lambda y: G(y) - G(x) + f,
        lambda y: M + np.diag(3 * y**2 + np.exp(y / 2) / 2),
        lower=lower,
        upper=upper,
    )
    result = nc.solve(problem, solver=nc.InteriorPoint())
    assert result.success, result.message
    np.testing.assert_allclose(result.x, x, atol=1e-7)


def test_linearized_newton_solves_its_sparse_steps_by_this_method():
    one = nc.gallery.josephy()
    problem = nc.NCP(
        lambda x: np.concatenate([one.problem.F(part) for part in x.reshape(-1, 4)]),
        lambda x: sp.block_diag([one.problem.jac(part) for part in x.reshape(-1, 4)]),
    )
    result = nc.solve(problem, np.random.default_rng(0).uniform(0.8, 1.2, 400), solver=nc.LinearizedNewton())
    np.testing.assert_allclose(result.x, np.tile(one.solutions[0], 100), atol=1e-6)


@pytest.mark.parametrize("linear_solver", ["dense", "splu", "multifrontal", nc.linalg.SparseLU(), "gmres"])
def test_other_linear_solvers(linear_solver):
    problem = nc.gallery.market(20).problem
    result = nc.solve(problem, solver=nc.InteriorPoint(linear_solver))
    assert result.success
    np.testing.assert_allclose(result.x[-20:], nc.solve(problem, solver=nc.Lemke()).x[-20:], rtol=1e-8)


def test_a_linear_solvers_exception_passes_through():
    class Broken:
        def factor(self, matrix):
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        nc.solve(nc.gallery.market(20).problem, solver=nc.InteriorPoint(Broken()))


def test_what_it_cannot_take():
    operator = aslinearoperator(np.eye(2))
    for problem in (nc.LCP(operator, [-1, 1]), nc.NCP(lambda x: x - 1, lambda x: operator, lower=[0, 0])):
        with pytest.raises(nc.UnsupportedProblem, match="Auto"):
            nc.solve(problem, solver=nc.InteriorPoint())


def test_the_time_limit_stops_a_compiled_factorisation():
    result = nc.solve(nc.gallery.random_kkt(30_000).problem, solver=nc.InteriorPoint(), time_limit=0.3)
    assert result.status is nc.Status.TIME_LIMIT


def test_workspace_and_sensitivity_reuse_the_analysis(monkeypatch):
    analyses, graph = [], _plan.CompiledAnalysis
    monkeypatch.setattr(_plan, "CompiledAnalysis", lambda order: analyses.append(order) or graph(order))
    problem, rng = nc.gallery.portfolio(600, 20).problem, np.random.default_rng(0)
    workspace, dq = nc.Workspace(problem), rng.normal(size=problem.n)
    first = workspace.solve()
    moved = workspace.solve(q=problem.q + 1e-6 * dq)
    assert moved.success
    assert moved.nit <= 2
    derivative = nc.sensitivity(problem, first)
    np.testing.assert_allclose(derivative.jvp(dq), (moved.x - first.x) / 1e-6, atol=1e-6)
    assert derivative.vjp(first.x) @ dq == pytest.approx(first.x @ derivative.jvp(dq))
    for result in (
        workspace.solve(q=problem.q + 0.3 * dq * (problem.lower == 0)),
        workspace.solve(M=1.1 * problem.M),
    ):
        assert result.success
    assert planted.residual(workspace.problem, result.x) < 1e-10
    assert len(analyses) == 1


@pytest.mark.parametrize("name", ["qp", "lp"])
@pytest.mark.parametrize("decades", [0, 2])
def test_the_smaller_public_programs(sets_folder, name, decades):
    tried = 0
    for path in sorted((sets_folder / name).glob("*.npz")):
        plain, data = load(path)
        if plain.n <= 3000:
            problem, restore = disguised(plain, 0, decades)
            result, tried = nc.solve(problem), tried + 1
            assert result.success, path.name
            x = restore(result.x) * (np.arange(plain.n) < data["variables"])
            objective = x @ (plain.M @ x / 2 + plain.q) + data["constant"]
            assert objective == pytest.approx(data["objective"], rel=1e-5, abs=1e-5), path.name
    assert tried >= 20


def test_a_slight_contradiction_is_not_drowned_by_rows_that_only_just_hold():
    """x0 <= 1 cannot reach 1 + 1e-7. Each other row pins its unknown to a bound of 1e6."""
    n = 200
    upper, b = np.full(n, 1e6), np.full(n, 1e6)
    upper[0], b[0] = 1, 1 + 1e-7
    problem = conditions(None, np.ones(n), sp.eye_array(n), b, upper=upper)
    y = np.append(np.zeros(n), np.ones(n))
    assert not infeasible._proves(problem, y)
    assert np.flatnonzero(infeasible._proof(problem, y, np.ones(2 * n))).tolist() == [n]
    result = nc.solve(problem)
    assert result.status is nc.Status.INFEASIBLE
    planted.assert_certificate(problem, result.certificate)


@pytest.mark.parametrize("seed", [None, 0, 2])
def test_the_public_infeasible_programs(sets_folder, seed):
    paths = [path for path in (sets_folder / "infeasible").glob("*.npz") if "cplex2" not in path.name]
    assert paths
    for path in paths:
        problem = load(path)[0] if seed is None else disguised(load(path)[0], seed, 2)[0]
        result = nc.solve(problem)
        assert result.status is nc.Status.INFEASIBLE, path.name
        assert problem.n < 1000 or "Lemke" not in result.methods, path.name
        planted.assert_certificate(problem, result.certificate)
