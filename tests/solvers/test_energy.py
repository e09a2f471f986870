"""Symmetric problems that are no diffusion: solids, least squares, singular contact, and operators."""

import itertools

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from threadpoolctl import threadpool_limits

import ncpcore as nc
from ncpcore._native.energy import CompiledMinimiser, CompiledNodes
from ncpcore._native.matrix import CompiledMatrix


def reordered(problem, order, rows=1.0, columns=1.0):
    ones = np.ones(order.size)
    M = sp.diags_array(rows * ones) @ problem.M[order][:, order] @ sp.diags_array(columns * ones)
    return nc.LCP(M, rows * problem.q[order], lower=problem.lower[order] / columns)


def order_of(kind, n, rng):
    nodes = np.arange(n).reshape(-1, 3)
    return {
        "given": nodes.ravel(),
        "nodes": rng.permutation(nodes).ravel(),
        "components": nodes.T.ravel(),
        "all": rng.permutation(n),
        "rollers": np.setdiff1d(nodes, nodes[: n // 30, 0]),
    }[kind]


def energy(problem, x):
    return x @ (problem.M @ x / 2 + problem.q)


@pytest.mark.parametrize("elements", ["tetrahedra", "hexahedra"])
def test_a_solid_resists_no_rigid_motion(elements):
    M = nc.gallery.solid(4, elements).problem.M
    places = np.indices((4, 4, 3)).reshape(3, -1).T
    is_clear_of_the_top = np.repeat(places[:, 2] < 2, 3)
    turn, stretch = np.cross([1, 2, 3], places) + np.array([3, 1, 2]), places * [1, 0, 0]
    assert np.abs(M @ turn.ravel())[is_clear_of_the_top].max() < 1e-14
    assert np.abs(M @ stretch.ravel())[is_clear_of_the_top].max() > 0.1


@pytest.mark.parametrize("elements", ["tetrahedra", "hexahedra"])
@pytest.mark.parametrize("kind", ["given", "nodes", "components", "all", "rollers"])
@pytest.mark.parametrize("decades", [0, 2])
def test_solids_in_any_order_and_scaling(elements, kind, decades):
    plain, rng = nc.gallery.solid(12, elements).problem, np.random.default_rng(0)
    order = order_of(kind, plain.n, rng)
    rows, columns = planted.scales(order.size, rng, decades)
    result = nc.solve(reordered(plain, order, rows, columns))
    assert result.success
    assert result.methods == ("multigrid on nodes",)
    assert result.nit <= 8
    assert planted.residual(reordered(plain, order), result.x * columns) < 1e-12


@pytest.mark.parametrize("elements", ["tetrahedra", "hexahedra"])
@pytest.mark.parametrize("kind", ["nodes", "all", "rollers"])
def test_components_are_found_from_the_matrix(elements, kind):
    plain = nc.gallery.solid(10, elements).problem
    order = order_of(kind, plain.n, np.random.default_rng(1))
    nodes = CompiledNodes(reordered(plain, order)._compiled)
    assert nodes.width == 3
    assert len(set(zip(nodes.components(), order % 3, strict=True))) == 3


@pytest.mark.parametrize(
    ("name", "size"), [("plate", 36), ("deblur", 36), ("grains", 256), ("obstacle3d", 12)]
)
def test_a_scalar_problem_has_no_nodes(name, size):
    assert CompiledNodes(nc.gallery.get(name, size).problem._compiled).width == 0


def test_a_slender_bar_agrees_with_the_interior_point():
    problem = nc.gallery.solid(5, length=12).problem
    result = nc.solve(problem, tol=1e-13)
    assert result.methods == ("multigrid on nodes",)
    np.testing.assert_allclose(result.x, nc.solve(problem, solver=nc.InteriorPoint()).x, atol=1e-7)


def test_a_plane_solid_with_bounds_everywhere():
    plain = nc.gallery.elastic_contact(30).problem
    problem = nc.LCP(plain.M, plain.q, lower=np.maximum(plain.lower, -0.03))
    result = nc.solve(problem, tol=1e-11)
    assert result.methods == ("multigrid on nodes",)
    assert planted.residual(problem, result.x) <= 1e-11


def test_a_solid_that_only_the_floor_holds():
    whole = nc.gallery._solids._stiffness((9, 9, 9), "hexahedra", 0.3)
    is_vertical, is_low = np.arange(whole.shape[0]) % 3 == 2, np.repeat(np.arange(9**3) % 9 == 0, 3)
    problem = nc.LCP(whole, 1e-3 * is_vertical, lower=np.where(is_vertical & is_low, -0.5, -np.inf))
    result = nc.solve(problem, tol=1e-10)
    assert planted.residual(problem, result.x) <= 1e-10
    assert result.fun[is_vertical & is_low].sum() == pytest.approx(1e-3 * 9**3)


def test_a_workspace_keeps_the_hierarchy_as_the_bounds_move():
    problem = nc.gallery.solid(10).problem
    workspace = nc.Workspace(problem)
    for lower in (problem.lower, problem.lower + 0.01, np.where(np.arange(problem.n) % 7, -np.inf, 1e-3)):
        result = workspace.solve(lower=lower)
        assert result.methods == ("multigrid on nodes",)
        assert planted.residual(workspace.problem, result.x) < 1e-12


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_least_squares_agree_with_lawson_and_hanson(form):
    problem = nc.gallery.deblur(33).problem
    root = np.linalg.cholesky(problem.M.toarray())
    result = nc.solve(nc.LCP(form(problem.M), problem.q))
    assert result.message.startswith("Solved by projected CG.")
    np.testing.assert_allclose(result.x, nnls(root.T, -np.linalg.solve(root, problem.q))[0], atol=1e-7)


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_a_singular_problem_cut_short_has_still_gained(form):
    problem, energies = nc.gallery.grains(500).problem, [0.0]
    result = nc.solve(
        nc.LCP(form(problem.M), problem.q),
        max_iter=12,
        callback=lambda s: energies.append(energy(problem, s.x)),
    )
    assert result.methods == ("projected CG",)
    assert all(later < earlier + 1e-13 * abs(earlier) for earlier, later in itertools.pairwise(energies))
    assert result.residual < 0.05 * result.history.residual[0]


def test_grains_are_solved():
    problem = nc.gallery.grains(500).problem
    assert planted.residual(problem, nc.solve(problem, tol=1e-9).x) <= 1e-9


@settings(max_examples=100)
@given(st.integers(1, 40), st.integers(0, 10**6), st.booleans(), st.booleans())
def test_planted_semidefinite_problems(n, seed, by_sweeps, is_singular):
    rng = np.random.default_rng(seed)
    M = planted.matrix("rank_deficient" if is_singular else "definite", n, rng)
    lower, upper, x, f = planted.box_solution(n, rng, boxed=True, degenerate=seed % 2)
    problem = nc.LCP(sp.csr_array(M), f - M @ x, lower=lower, upper=upper)
    method = (
        CompiledMinimiser.by_sweeps(problem._compiled)
        if by_sweeps
        else CompiledMinimiser.by_products(n, M.dot)
    )
    y = np.clip(0.0, lower, upper)
    for count in range(100):
        if planted.residual(problem, y) < 1e-9:
            break
        before, (y, _) = energy(problem, y), method.run(y, problem.F(y), lower, upper, count > 0, 50, 1e-6)
        assert energy(problem, y) <= before + 1e-12 * (1 + abs(before))
    assert energy(problem, y) == pytest.approx(energy(problem, x), abs=1e-7)


def test_an_indefinite_matrix_is_left_to_other_methods():
    n = 1200
    M = sp.diags_array([2.0, 1, 2], offsets=[-1, 0, 1], shape=(n, n))
    problem = nc.LCP(M, np.random.default_rng(0).normal(size=n), lower=-1, upper=1)
    result = nc.solve(problem, tol=1e-9)
    assert result.success
    assert planted.residual(problem, result.x) <= 1e-9


def test_an_operators_exception_passes_through():
    calls = itertools.count()

    def product(v):
        if next(calls) > 12:
            raise KeyError("mine")
        return M @ v

    M = nc.gallery.deblur(20).problem.M
    with pytest.raises(KeyError, match="mine"):
        nc.solve(nc.LCP(LinearOperator(M.shape, product, dtype=float), -np.ones(400)))


@pytest.mark.parametrize(("name", "size"), [("solid", 27), ("deblur", 200)])
def test_results_do_not_depend_on_the_thread_count(name, size):
    problem = nc.gallery.get(name, size).problem
    with threadpool_limits(1):
        alone = nc.solve(problem, max_iter=2).x
    with threadpool_limits(3):
        assert np.array_equal(nc.solve(problem, max_iter=2).x, alone)


@settings(max_examples=200)
@given(st.integers(1, 8), st.integers(0, 10**6))
def test_symmetry_is_told_with_stored_zeros_on_one_side(n, seed):
    rng = np.random.default_rng(seed)
    half = rng.integers(-1, 2, (n, n)) * 1.0
    dense = half + half.T + (rng.random((n, n)) < 0.5 / n**2)
    rows, columns = np.nonzero((dense != 0) | (rng.random((n, n)) < 0.3))
    M = nc.LCP(sp.coo_array((dense[rows, columns], (rows, columns)), (n, n)), np.ones(n)).M
    assert (
        CompiledMatrix(M).is_symmetric() == CompiledMatrix(dense).is_symmetric() == (dense == dense.T).all()
    )
