import numpy as np
import planted
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from threadpoolctl import threadpool_limits

import ncpcore as nc

CHECK_SUMS = {
    "obstacle": 624.553085,
    "torsion": 379.632178,
    "convection": 265.192318,
    "obstacle3d": 169.284055,
}
MESHES = {
    "obstacle": 150,
    "torsion": 150,
    "convection": 150,
    "obstacle3d": 28,
    "unstructured": 150,
    "jumping": 150,
    "anisotropic": 150,
    "string": 20_000,
    "random_graph": 20_000,
}


@pytest.mark.parametrize("name", CHECK_SUMS)
@pytest.mark.parametrize("solver", [nc.Auto(), nc.Multilevel(), nc.SemismoothNewton(), nc.ProjectedSOR(1.7)])
def test_check_sums(name, solver):
    solver = nc.ProjectedSOR() if name == "convection" and isinstance(solver, nc.ProjectedSOR) else solver
    result = nc.solve(nc.gallery.get(name).problem, solver=solver)
    assert result.success
    assert result.x.sum() == pytest.approx(CHECK_SUMS[name], abs=1e-6)


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("disguise", ["none", "order", "rows", "symmetric", "both"])
def test_multilevel_needs_few_steps_in_any_order_and_scaling(name, disguise):
    plain, rng = nc.gallery.get(name, MESHES[name]).problem, np.random.default_rng(0)
    order = np.arange(plain.n) if disguise == "none" else rng.permutation(plain.n)
    rows, columns = planted.scales(plain.n, rng, 0 if disguise in ("none", "order") else 2)
    columns = {"rows": 1 + 0 * rows, "symmetric": rows}.get(disguise, columns)
    M = sp.diags_array(rows) @ plain.M[order][:, order] @ sp.diags_array(columns)
    result = nc.solve(
        nc.LCP(
            M, rows * plain.q[order], lower=plain.lower[order] / columns, upper=plain.upper[order] / columns
        )
    )
    x = (result.x * columns)[np.argsort(order)]
    assert result.success
    assert planted.residual(plain, x) < 1e-9 * abs(plain.M).max()
    if (name, disguise) != ("convection", "both"):
        assert result.methods == ("tridiagonal pivoting" if name == "string" else "multilevel Newton",)
        assert result.nit <= 20


def test_rows_scaled_by_h_squared_give_the_same_membrane():
    problem = nc.gallery.obstacle(200).problem
    expected = nc.solve(problem, tol=1e-14).x
    for factor in (201.0**-2, 201.0**2):
        scaled = nc.LCP(factor * problem.M, factor * problem.q, lower=problem.lower, upper=problem.upper)
        np.testing.assert_allclose(nc.solve(scaled).x, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "size"),
    [("bratu", 317), ("reaction", 150), ("plate", 80), ("elastic_contact", 80), ("control", 60)],
)
@pytest.mark.parametrize("solver", [nc.Auto(), nc.Multilevel()])
def test_harder_problems(name, size, solver):
    problem = nc.gallery.get(name, size).problem
    result = nc.solve(problem, solver=solver, tol=1e-10)
    assert planted.residual(problem, result.x) <= 1e-10


def test_a_tolerance_below_rounding_ends_the_search():
    result = nc.solve(nc.gallery.obstacle(100).problem, tol=1e-25)
    assert (result.status, result.methods) == (nc.Status.STALLED, ("multilevel Newton",))
    assert "rounding" in result.message


def test_condensation_holds_a_body_that_only_the_contact_supports():
    M = nc.gallery.plate(40).problem.M + sp.eye_array(1600, k=1) * 0.01
    lower = np.where(np.arange(1600) % 37 == 0, np.sin(np.arange(1600)), -np.inf)
    problem = nc.LCP(M - sp.diags_array(M.sum(axis=1)), np.full(1600, 1e-3), lower=lower)
    result = nc.solve(problem, tol=1e-10)
    assert result.methods == ("condensed pivoting",)
    assert planted.residual(problem, result.x) <= 1e-10


def test_results_do_not_depend_on_the_thread_count():
    problem = nc.gallery.unstructured(200).problem
    with threadpool_limits(1):
        alone = nc.solve(problem).x
    with threadpool_limits(3):
        assert np.array_equal(nc.solve(problem).x, alone)


@pytest.mark.parametrize("name", ["obstacle", "convection"])
def test_matrix_free(name):
    problem = nc.gallery.get(name).problem
    result = nc.solve(
        nc.LCP(aslinearoperator(problem.M), problem.q, lower=problem.lower, upper=problem.upper)
    )
    assert result.success
    assert result.x.sum() == pytest.approx(CHECK_SUMS[name], abs=1e-5)


@pytest.mark.parametrize("offsets", [(1,), (2,), (1, 2), (1, 3, 40), (5, 7)])
@pytest.mark.parametrize("tilt", [0, 0.3])
def test_a_repeated_stencil_is_swept_as_its_rows_would_be(offsets, tilt):
    """Rounding on the diagonal leaves only loose runs, and off it none. Nothing else changes."""
    n, rng = 20_000, np.random.default_rng(0)
    M = sum(
        (2 * sp.eye_array(n) - (1 + tilt) * sp.eye_array(n, k=-k) - (1 - tilt) * sp.eye_array(n, k=k))
        for k in offsets
    )
    q, residuals = 1e-3 * np.sin(np.arange(n) / 50), []
    M = M + 1e-2 * sp.eye_array(n)
    noise = 1e-13 * rng.random(n)
    near = sp.diags_array([noise[offsets[0] :]] * 2, offsets=[-offsets[0], offsets[0]])
    for matrix in (M, M + sp.diags_array(noise), M + near):
        problem = nc.LCP(matrix, q, lower=-0.02, upper=0.03)
        result = nc.solve(problem, solver=nc.Multilevel(), tol=1e-12)
        assert result.methods == ("multilevel Newton",)
        assert planted.residual(problem, result.x) <= 1e-12
        residuals.append(result.history.residual[1])
    assert residuals[1:] == pytest.approx([residuals[0]] * 2, rel=1e-4)


def patchy_mesh(shape, stretch):
    """Constant coefficients, but for a denser stripe and a few stiff points."""
    lines = [sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m)) for m in shape]
    M = stretch * lines[0]
    for line in lines[1:]:
        M = sp.kronsum(M, line)
    mass = np.zeros(M.shape[0])
    mass[M.shape[0] // 3 : M.shape[0] // 2] = 0.01
    mass[::4999] = 0.5
    return M + sp.diags_array(mass), 1e-3 * np.sin(np.arange(M.shape[0]) / 3000)


@pytest.mark.parametrize(
    ("shape", "stretch"),
    [((151, 140), 1), ((140, 151), 1), ((160, 130), 50), ((64, 18, 17), 1)],
)
def test_a_repeated_stencil_is_coarsened_as_its_rows_would_be(shape, stretch):
    M, q = patchy_mesh(shape, stretch)
    noise = sp.diags_array(1e-13 * np.random.default_rng(0).random(q.size))
    regular, irregular = (
        nc.solve(nc.LCP(matrix, q, lower=-0.02, upper=0.03), solver=nc.Multilevel(), tol=1e-11)
        for matrix in (M, M + noise)
    )
    assert regular.methods == ("multilevel Newton",)
    assert planted.residual(nc.LCP(M, q, lower=-0.02, upper=0.03), regular.x) <= 1e-11
    assert regular.history.residual[1] == pytest.approx(irregular.history.residual[1], rel=1e-3)


def test_an_earlier_active_set_leaves_no_trace_in_the_coarse_levels():
    M, q = patchy_mesh((151, 140), 1)
    workspace = nc.Workspace(nc.LCP(M, q), nc.Multilevel())
    assert workspace.solve(tol=1e-11).success
    again = workspace.solve(q=-q, x0=0 * q, tol=1e-11)
    fresh = nc.solve(nc.LCP(M, -q), solver=nc.Multilevel(), tol=1e-11)
    np.testing.assert_allclose(again.history.residual[:3], fresh.history.residual[:3], rtol=1e-6)


def test_a_stencil_whose_diagonal_varies_keeps_a_true_f():
    base, seen = nc.gallery.obstacle(120).problem, []
    M = base.M + sp.diags_array(0.01 * np.random.default_rng(0).random(base.n))
    result = nc.solve(nc.LCP(M, base.q, lower=base.lower), tol=1e-11, callback=seen.append)
    assert result.success and result.methods == ("multilevel Newton",)
    for state in seen:
        np.testing.assert_allclose(state.fun, M @ state.x + base.q, rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", ["obstacle", "convection", "unstructured"])
def test_coarse_levels_that_lag_behind_the_matrix_catch_up(name):
    """Each change is slight, but together they double the least eigenvalue many times over."""
    base = nc.gallery.get(name, 120).problem
    mass = sp.diags_array(base.M.diagonal())
    workspace = nc.Workspace(base, nc.Multilevel())
    workspace.solve(tol=1e-11)
    for shift in 1e-6 * 1.3 ** np.arange(30):
        result = workspace.solve(M=base.M + shift * mass, tol=1e-11)
        assert result.methods == ("multilevel Newton",)
        assert planted.residual(workspace.problem, result.x) <= 1e-11
    # From cold, the coarse levels are problems of their own, and must be the latest matrix's.
    M = base.M + 1.001 * shift * mass
    again = workspace.solve(M=M, x0=np.clip(0, base.lower, base.upper), tol=1e-11)
    other = nc.Workspace(base, nc.Multilevel())
    other.solve(tol=1e-11)
    direct = other.solve(M=M, x0=np.clip(0, base.lower, base.upper), tol=1e-11)
    np.testing.assert_allclose(again.history.residual[:2], direct.history.residual[:2], rtol=1e-6)


@pytest.mark.parametrize("offset", [-2, 2 * 120])
def test_rows_that_depend_on_others_one_way_only_keep_a_true_f(offset):
    base, seen = nc.gallery.obstacle(120).problem, []
    M = base.M + 0.05 * (sp.eye_array(base.n) - sp.eye_array(base.n, k=offset))
    result = nc.solve(nc.LCP(M, base.q, lower=base.lower), tol=1e-11, callback=seen.append)
    assert result.success and result.methods == ("multilevel Newton",)
    for state in seen:
        np.testing.assert_allclose(state.fun, M @ state.x + base.q, rtol=0, atol=1e-13)


def test_a_workspace_diagnoses_a_new_matrix_afresh():
    mesh, market = nc.gallery.obstacle(110).problem, nc.gallery.market(1200).problem
    size = market.n - mesh.n
    workspace = nc.Workspace(nc.LCP(sp.block_diag([mesh.M, sp.eye_array(size)]), market.q))
    assert workspace.solve().methods == workspace.solve(q=1.01 * market.q).methods == ("multilevel Newton",)
    assert workspace.solve(M=market.M, q=market.q).methods == nc.solve(market).methods == ("interior point",)
