import numpy as np
import planted
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import ncpcore as nc
from ncpcore._native.factors import CompiledElimination, CompiledGraph
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices
from ncpcore.linalg._condensed import Condensed
from ncpcore.linalg._plan import Plan
from ncpcore.linalg._supernodal import Factors


@pytest.mark.parametrize(
    "linear_solver",
    [
        "dense",
        "banded",
        "splu",
        "supernodal",
        "multifrontal",
        nc.linalg.Multifrontal(),
        "krylov",
        "cg",
        "gmres",
        "bicgstab",
        *(nc.linalg.Krylov(preconditioner=name) for name in ("aggregation", "ilu", "jacobi", None)),
    ],
)
def test_every_linear_solver(linear_solver):
    problem = nc.gallery.obstacle(20).problem
    result = nc.solve(problem, solver=nc.SemismoothNewton(linear_solver=linear_solver), tol=1e-11)
    assert planted.residual(problem, result.x) <= 1e-11
    assert result.nit < 25


@pytest.mark.parametrize("seed", range(12))
def test_supernodal_on_irregular_patterns(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 700))
    A = sp.random_array((n, n), density=min(1, rng.uniform(0, 3) / n), rng=rng).tolil()
    A[0, :] = rng.normal(size=n) * (seed % 3 == 0)
    A = sp.csr_array(
        [A - A.T + sp.eye_array(n), A + A.T + n * sp.eye_array(n), A + A.T - 0.3 * sp.eye_array(n)][seed // 4]
    )
    b = rng.normal(size=n)
    np.testing.assert_allclose(A @ nc.linalg.Supernodal().factor(A)(b, 1e-12), b, atol=1e-8)


def random_pattern(rng, n):
    A = sp.random_array((n, n), density=min(1, rng.uniform(0, 6) / n), rng=rng, format="lil")
    for hub in rng.integers(n, size=rng.integers(3)):
        A[hub, :] = rng.normal(size=n)
    return matrices.canonical(A)


def counted_operations(A, order):
    """By elimination on a dense boolean matrix."""
    filled = (A + A.T).toarray()[np.ix_(order, order)] != 0
    total = 0
    for k in range(len(order)):
        below = k + 1 + np.flatnonzero(filled[k + 1 :, k])
        filled[np.ix_(below, below)] = True
        total += (below.size + 1) ** 2
    return total


@given(st.integers(1, 120), st.integers(0, 10**6))
def test_orderings_are_permutations_and_their_operations_are_counted_exactly(n, seed):
    rng = np.random.default_rng(seed)
    A = abs(random_pattern(rng, n))
    graph = CompiledGraph.of(CompiledMatrix(A))
    for order in (graph.minimum_degree(), graph.level_sets(), rng.permutation(n).astype(np.int32)):
        assert sorted(order) == list(range(n))
        assert CompiledElimination(graph, order, 0).operations == counted_operations(A, order)


def test_each_pattern_gets_an_order_that_suits_it():
    rng = np.random.default_rng(0)
    tree = sp.coo_array((np.ones(1999), (np.arange(1, 2000), rng.integers(np.arange(1, 2000)))), (2000, 2000))
    assert Plan(matrices.canonical(tree)).operations == 4 * 1999 + 1  # no fill at all
    solid = nc.gallery.obstacle3d(24).problem.M
    graph = CompiledGraph.of(CompiledMatrix(solid))
    assert Plan(solid).operations < 0.6 * CompiledElimination(graph, graph.minimum_degree(), 0).operations
    assert Plan(nc.gallery.portfolio(20_000).problem.M).operations < 100 * 20_000


@pytest.mark.parametrize("seed", range(5))
def test_a_networks_arcs_and_trees_add_only_their_own_columns_to_the_cost_of_its_mesh(seed):
    rng, mesh = np.random.default_rng(seed), nc.gallery.obstacle(20).problem.M
    tails, heads = np.tile(sp.triu(mesh, 1).coords, 2)  # two arcs in place of each edge
    arcs = 400 + np.arange(tails.size)
    trees = arcs[-1] + 1 + np.arange(500)
    ends = np.r_[arcs, arcs, trees], np.r_[tails, heads, rng.integers(trees)]
    n = trees[-1] + 1
    order = rng.permutation(n)
    network = sp.csr_array((np.ones(ends[0].size), ends), (n, n))[order][:, order]

    def operations(A):
        graph = CompiledGraph.of(CompiledMatrix(matrices.canonical(A)))
        return CompiledElimination(graph, graph.minimum_degree(), 0).operations

    nodes = order[order < 400]
    of_mesh = operations(network) - 9 * arcs.size - 4 * trees.size
    assert of_mesh == pytest.approx(operations(mesh[nodes][:, nodes]), rel=0.2)  # ties fall differently


def test_a_networks_hubs_are_set_aside_before_their_scans_outweigh_its_edges():
    M = nc.gallery.market(30_000).problem.M
    graph = CompiledGraph.of(CompiledMatrix(M))
    degrees = np.delete(np.diff(graph.arrays()[0]), graph.dense_rows()).astype(float)
    assert graph.dense_rows().size <= 50
    assert np.sum(degrees[degrees > 200] ** 2) <= 2 * M.nnz


@given(st.integers(2, 300), st.integers(0, 10**6), st.sampled_from(["definite", "saddle", "asymmetric"]))
def test_factors_agree_with_lapack_in_any_order_and_scaling(n, seed, kind):
    rng = np.random.default_rng(seed)
    A, signs = random_pattern(rng, n), np.where(rng.random(n) < (0.4 if kind == "saddle" else 0), -1, 1)
    A = A - 0.3 * A.T if kind == "asymmetric" else sp.diags_array(signs * 1.0) @ (A + A.T)
    A = matrices.canonical(A + sp.diags_array(abs(A).sum(axis=1) + 1))
    A = matrices.scaled(A, *planted.scales(n, rng, 2))
    kept, b = rng.random(n) < 0.8, rng.normal(size=n)
    factors = Factors(Plan(A), A, np.where(kept, 0, np.inf))
    assert kind == "asymmetric" or factors.row_factors is not None
    block = A.toarray()[np.ix_(kept, kept)]
    for transposed in (False, True):
        x = factors.solve(b * kept, 1e-13, transposed=transposed)
        expected = np.linalg.solve(block.T if transposed else block, b[kept])
        np.testing.assert_allclose(x[kept], expected, atol=1e-9 * np.abs(expected).max(initial=0))
        assert not x[~kept].any()


@pytest.mark.parametrize("skew", [0, 0.3])
@pytest.mark.parametrize("count", [1, 7, 300])
def test_schur_complements(skew, count):
    rng = np.random.default_rng(0)
    L = nc.gallery.obstacle(30).problem.M
    A = matrices.scaled(
        matrices.canonical(L + skew * sp.eye_array(900, k=2)), rng.uniform(1, 9, 900), np.ones(900)
    )
    kept = rng.permutation(900)[:count]
    expected = np.linalg.inv(np.linalg.inv(A.toarray())[np.ix_(kept, kept)])
    np.testing.assert_allclose(Condensed(A, kept).schur, expected, atol=1e-9)


def test_zero_diagonals_and_singular_matrices():
    solver, b = nc.linalg.Supernodal(), np.arange(1.0, 41)
    shift = sp.csr_array(np.roll(np.eye(40), 1, axis=0))
    np.testing.assert_allclose(shift @ solver.factor(shift)(b, 1e-12), b)
    M = nc.gallery.control(12).problem.M
    np.testing.assert_allclose(M @ solver.factor(M)(np.ones(432), 1e-12), 1, atol=1e-7)
    with pytest.raises(nc.linalg.LinearSolveError):
        solver.factor(sp.csr_array(np.ones((40, 40))))(b, 1e-12)


@pytest.mark.parametrize("name", ["obstacle3d", "convection"])
def test_factors_do_not_depend_on_the_thread_count(name):
    M = nc.gallery.get(name, 26 if name == "obstacle3d" else 150).problem.M
    M = M if name == "obstacle3d" else M + sp.eye_array(M.shape[0], k=2) / 9
    answers = []
    for threads in (1, 3):
        with threadpool_limits({"openmp": threads, "blas": 1}):
            answers.append(nc.linalg.Supernodal().factor(M)(np.ones(M.shape[0]), 1e-12))
    assert np.array_equal(*answers)
    np.testing.assert_allclose(M @ answers[0], 1)
