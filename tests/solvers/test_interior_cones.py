"""The interior-point method on cones. Sizes are chosen so that each way into the factors is taken."""

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import ncpcore as nc
from ncpcore.linalg import _plan

seeds = st.integers(0, 10**6)
INTERIOR = nc.InteriorPoint()
# Turned into their frames, extended by two axes, and eliminated.
PRODUCTS = {
    "small": [nc.SecondOrder(2), nc.SecondOrder(5), nc.PSD(3), nc.Nonnegative(3), nc.PSD(6)],
    "long": [nc.SecondOrder(40), nc.SecondOrder(3), nc.SecondOrder(13), nc.Nonnegative(2)],
    "matrices": [nc.PSD(9), nc.SecondOrder(15), nc.PSD(7), nc.PSD(2)],
}


def program(cones, seed, *, density=0.3, curvature=0.0, twist=0.0):
    """The conditions of a program on these cones and 12 equations, with a planted solution."""
    rng = np.random.default_rng(seed)
    n = sum(cone.size for cone in cones)
    A = sp.random(12, n, density, random_state=rng, data_rvs=rng.standard_normal)
    skew = twist * np.triu(rng.normal(size=(12, 12)))
    M = sp.block_array([[curvature * sp.eye_array(n), -A.T], [A, sp.csr_array(skew - skew.T)]], format="csr")
    cones, z = [*cones, nc.Free(12)], rng.normal(size=n + 12)
    x = planted.project(cones, z)
    return nc.LCP(M, x - z - M @ x, cone=cones), x


def assert_certificate(problem, y):
    assert np.abs(y - planted.project(problem.cone, y)).max() <= 1e-14
    assert np.abs(planted.project(problem.cone, y @ problem.M)).max() <= 1e-11 * abs(problem.M).max()
    assert y @ problem.q < -1e-6 * np.abs(problem.q).max()


@settings(max_examples=150)
@given(st.sampled_from(["definite", "rank_deficient", "skew", "sparse"]), st.integers(1, 10), seeds)
def test_planted_monotone_problems(kind, count, seed):
    problem, residual = planted.planted_cones(kind, count, seed)
    result = nc.solve(problem, solver=INTERIOR, tol=1e-9)
    assert result.success
    assert residual(result.x) < 2e-9


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.parametrize("options", [{}, {"density": 0.02}, {"curvature": 0.5}, {"twist": 1.0}])
@pytest.mark.parametrize("seed", range(2))
def test_programs_are_solved_to_all_digits_in_few_steps(product, options, seed):
    problem, _ = program(PRODUCTS[product], seed, **options)
    result = nc.solve(problem)
    assert result.success
    assert result.methods == ("interior point",)
    assert result.nit <= 30
    assert planted.residual(problem, result.x) < 1e-9


@pytest.mark.parametrize("order", [8, 55])
def test_a_matrix_with_weights_of_its_own(order):
    """Too large to be turned, it is eliminated only roughly."""
    rng = np.random.default_rng(0)
    weights, z = rng.uniform(0.1, 10, nc.PSD(order).size), rng.normal(size=nc.PSD(order).size)
    x = planted.project([nc.PSD(order)], z)
    result = nc.solve(
        nc.LCP(sp.diags_array(weights), x - z - weights * x, cone=nc.PSD(order)), solver=INTERIOR
    )
    np.testing.assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("linear_solver", ["dense", "splu"])
def test_the_callers_linear_solver(linear_solver):
    problem, x = program(PRODUCTS["matrices"], 0, curvature=1.0)
    result = nc.solve(problem, solver=nc.InteriorPoint(linear_solver))
    np.testing.assert_allclose(result.x, x, atol=1e-8)


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_nonlinear_problem_is_evaluated_inside_its_cones(product):
    linear, solution = program(PRODUCTS[product], 1)
    outside = []

    def F(x):
        outside.append(np.abs(x - planted.project(linear.cone, x)).max() / (1 + np.abs(x).max()))
        return linear.F(x) + np.sinh(x) - np.sinh(solution)

    problem = nc.NCP(F, lambda x: linear.M + sp.diags_array(np.cosh(x)), cone=linear.cone)
    result = nc.solve(problem, solver=INTERIOR, tol=1e-10)
    np.testing.assert_allclose(result.x, solution, atol=1e-8)
    assert max(outside) < 1e-13


@pytest.mark.parametrize("vertices", [5, 8, 41])
def test_lovasz_numbers_of_cycles(vertices):
    example = nc.gallery.lovasz_theta(vertices)
    result, is_known = nc.solve(example.problem), np.isfinite(example.solutions[0])
    assert result.success
    np.testing.assert_allclose(result.x[is_known], example.solutions[0][is_known], rtol=1e-9)


@pytest.mark.parametrize("asymmetry", [0, 1e-3])
def test_a_pile_with_more_contacts_than_motions(asymmetry):
    problem = nc.gallery.pile(200, asymmetry).problem
    assert np.linalg.matrix_rank(problem.M.toarray()) < 0.8 * problem.n == 480
    result = nc.solve(problem)
    assert result.message.startswith("Solved by interior point.")
    assert planted.residual(problem, result.x) < 1e-10


def test_a_large_matrix_is_never_factored_entry_by_entry(monkeypatch):
    sizes, plan = [], _plan.Plan
    monkeypatch.setattr(_plan, "Plan", lambda matrix, like: sizes.append(matrix.shape[0]) or plan(matrix))
    target = np.random.default_rng(0).uniform(-1, 1, (60, 60))
    problem = nc.gallery.nearest_correlation(target).problem
    result = nc.solve(problem)
    change = nc.sensitivity(problem, result).jvp(np.ones(problem.n))
    assert sizes == [60]
    moved = nc.solve(nc.LCP(problem.M, problem.q + 1e-6, cone=problem.cone))
    np.testing.assert_allclose(change, (moved.x - result.x) / 1e-6, rtol=1e-3, atol=1e-3)


def with_a_multiplier(problem, scales):
    """A nearest correlation problem as modelling tools state it: a cone whose F is free unknowns."""
    (matrix, _), tie = problem.cone, sp.eye_array(problem.n, problem.cone[0].size)
    M = sp.block_array([[problem.M, -tie], [tie.T, None]])
    scales = sp.diags_array(np.append(scales, np.ones(matrix.size)))
    q = scales @ np.append(problem.q, np.zeros(matrix.size))
    return nc.LCP(scales @ M @ scales, q, cone=[nc.Free(problem.n), matrix])


def test_a_matrix_of_free_unknowns_becomes_the_cones_own(monkeypatch):
    rng = np.random.default_rng(0)
    plain = nc.gallery.nearest_correlation(rng.uniform(-1, 1, (30, 30))).problem
    expected, scales = nc.solve(plain).x, rng.uniform(0.1, 10, plain.n)
    sizes, plan = [], _plan.Plan
    monkeypatch.setattr(_plan, "Plan", lambda matrix, like: sizes.append(matrix.shape[0]) or plan(matrix))
    workspace = nc.Workspace(with_a_multiplier(plain, scales))
    result = workspace.solve()
    assert result.success
    assert sizes == [30]
    np.testing.assert_allclose(result.x[: plain.n] * scales, expected, atol=1e-9)
    assert workspace.solve(q=workspace.problem.q * (1 + 1e-6)).nit == 1
    negative_diagonal = with_a_multiplier(nc.LCP(plain.M, -plain.q, cone=plain.cone), scales)
    assert_certificate(negative_diagonal, nc.solve(negative_diagonal).certificate)


@pytest.mark.parametrize("product", PRODUCTS)
def test_workspace_and_sensitivity_share_one_analysis(product, monkeypatch):
    analyses, analyse = [], _plan.CompiledAnalysis
    monkeypatch.setattr(_plan, "CompiledAnalysis", lambda order: analyses.append(order) or analyse(order))
    problem, _ = program(PRODUCTS[product], 0, curvature=1.0, twist=1.0)
    dq, v = np.random.default_rng(0).normal(size=(2, problem.n))
    workspace = nc.Workspace(problem)
    first = workspace.solve()
    above, below = (workspace.solve(q=problem.q + step * dq) for step in (1e-5, -1e-5))
    assert above.nit == below.nit == 1
    derivative = nc.sensitivity(problem, first)
    np.testing.assert_allclose(derivative.jvp(dq), (above.x - below.x) / 2e-5, atol=1e-5)
    assert derivative.vjp(v) @ dq == pytest.approx(v @ derivative.jvp(dq))
    far = workspace.solve(q=problem.q + dq)
    assert planted.residual(workspace.problem, far.x) < 1e-9
    assert len(analyses) == 1


def test_impulses_that_are_not_unique_have_no_derivative():
    problem = nc.LCP(sp.csr_array(np.tile(np.eye(3), (2, 2))), [-2, 0, 0] * 2, cone=[nc.SecondOrder(3)] * 2)
    with pytest.raises(ValueError, match="not locally unique"):
        nc.sensitivity(problem, nc.solve(problem))


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.parametrize("part", ["primal", "dual"])
@pytest.mark.parametrize("solver", [nc.Auto(), INTERIOR])
def test_infeasible_programs(product, part, solver):
    cones, rng = PRODUCTS[product], np.random.default_rng(0)
    n = sum(cone.size for cone in cones)
    A, c, b = rng.normal(size=(12, n)), rng.normal(size=n), rng.normal(size=12)
    ray = planted.project(cones, rng.normal(size=n))
    if part == "primal":  # a point of the dual cone must have a negative product with x
        A[0], b[0] = ray, -1
    else:  # the cost falls along a ray of the cone
        A -= np.outer(A @ ray, ray) / (ray @ ray)
        c -= ray * (1 + c @ ray / (ray @ ray))
    A = sp.csr_array(A)
    problem = nc.LCP(sp.block_array([[None, -A.T], [A, None]]), np.append(c, -b), cone=[*cones, nc.Free(12)])
    result = nc.solve(problem, solver=solver)
    assert result.status is nc.Status.INFEASIBLE
    assert_certificate(problem, result.certificate)


@pytest.mark.parametrize(
    ("M", "q"),
    [
        ([[0, 0, 0, -1], [0, 1, -1, 0], [0, 0, 0, 0], [0, -1, -1, 0]], [0, -1, 0, 1]),
        ([[0, 0, 0, 0], [0, 0, 0, 0], [1, 1, -1, 0], [0, 1, 1, 0]], [0, 0, -3, 0]),
    ],
)
def test_noise_beside_a_null_ray_proves_nothing(M, q):
    result = nc.solve(nc.LCP(M, q, cone=[nc.SecondOrder(3), nc.Nonnegative(1)]), max_iter=500)
    assert result.status is not nc.Status.INFEASIBLE


@pytest.mark.parametrize("size", [1e-90, 1e-30, 1e30, 1e90])
@pytest.mark.parametrize("product", PRODUCTS)
def test_the_solution_scales_with_extreme_data(product, size):
    plain, solution = program(PRODUCTS[product], 0, curvature=1.0)
    result = nc.solve(nc.LCP(plain.M, size * plain.q, cone=plain.cone), solver=INTERIOR, max_iter=60)
    assert result.success
    np.testing.assert_allclose(result.x / size, solution, atol=1e-8)


@pytest.mark.parametrize("size", [1e-300, 1e-150, 1e150, 1e300])
@pytest.mark.parametrize("product", PRODUCTS)
def test_data_beyond_the_range_of_its_scaling_stall(product, size):
    plain, _ = program(PRODUCTS[product], 0, curvature=1.0)
    result = nc.solve(nc.LCP(plain.M, size * plain.q, cone=plain.cone), solver=INTERIOR, max_iter=60)
    assert result.status is nc.Status.STALLED
    assert np.isfinite(result.x).all()


@pytest.mark.filterwarnings("ignore:.*is not used")
def test_the_smaller_public_problems(sets_folder):
    paths = [path for path in (sets_folder / "cone").glob("*.npz") if path.stat().st_size < 200_000]
    assert len(paths) >= 10
    for path in paths:
        problem, data = nc.io.read_problem(path), np.load(path)
        tol = 1e-6 * max(1, np.abs(problem.q).max())
        result = nc.solve(problem, tol=tol)
        if np.isnan(data["objective"]):
            assert_certificate(problem, result.certificate)
            continue
        assert planted.residual(problem, result.x) <= 1.01 * tol, path.name
        objective = problem.q[: data["variables"]] @ result.x[: data["variables"]] + data["constant"]
        assert objective == pytest.approx(data["objective"], rel=1e-4, abs=1e-4), path.name


def viscoplastic_flow(m, yield_stress, seed):
    """Minimises |Du|²/2 + yield_stress |Du| - f.u on a square. Du fades towards the rigid zones."""
    cells, edge = (m + 1) ** 2, sp.eye_array(m + 1, m)
    along = edge - sp.eye_array(m + 1, m, k=-1)
    Dx, Dy = sp.kron(along, edge), sp.kron(edge, along)
    A = sp.block_array([[None, sp.eye_array(cells)], [Dx, None], [Dy, None]], format="csr")
    A = A[np.arange(3 * cells).reshape(3, cells).T.ravel()]
    H = sp.block_diag([Dx.T @ Dx + Dy.T @ Dy, sp.csr_array((cells, cells))])
    load = (1 + 0.3 * np.random.default_rng(seed).random(m * m)) / m
    q = np.concatenate([-load, np.full(cells, yield_stress), np.zeros(3 * cells)])
    cones = [nc.Free(m * m + cells)] + [nc.SecondOrder(3)] * cells
    return nc.LCP(sp.block_array([[H, -A.T], [A, None]]), q, cone=cones)


@pytest.mark.parametrize("seed", range(2))
def test_cones_that_fade_gradually_get_all_their_digits(seed):
    problem = viscoplastic_flow(30, 0.22, seed)
    result = nc.solve(problem, solver=INTERIOR, tol=1e-11)
    assert result.success
    assert planted.residual(problem, result.x) <= 1e-11
