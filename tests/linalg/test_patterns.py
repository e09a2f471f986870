"""The passes over a pattern: with dense rows, gaps, stored zeros, and in other orders."""

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from ncpcore._native.factors import CompiledFactors, CompiledGraph
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices
from ncpcore.linalg._plan import Plan
from ncpcore.linalg._supernodal import Factors

N = 400
seeds = st.integers(0, 10**6)


def symmetric_with_dense_rows(rng):
    """Dense, connected, and with up to eight nearly full rows in any place."""
    A = rng.normal(size=(N, N)) * (rng.random((N, N)) < rng.choice([0, 0.002]))
    hubs = rng.choice(N, rng.integers(1, 9), replace=False)
    A[hubs] = rng.normal(size=(hubs.size, N)) * (rng.random((hubs.size, N)) < 0.8)
    A[hubs[0]] = 1
    return A + A.T


def stored(A, rng):
    """With some zeros as entries, whose mirrors are not."""
    rows, columns = np.nonzero((A != 0) | (rng.random(A.shape) < rng.choice([0, 0.001])))
    starts = np.searchsorted(rows, np.arange(N + 1))
    return sp.csr_array((A[rows, columns], columns.astype(np.int32), starts.astype(np.int32)), A.shape)


def without_an_entry(A, rng):
    rows, columns = np.nonzero(A - np.diag(np.diag(A)))
    k, changed = rng.integers(rows.size), A.copy()
    changed[rows[k], columns[k]] = 0
    return changed


@given(seeds)
def test_scaled_rows_are_found_and_a_missing_mirror_is_noticed(seed):
    rng = np.random.default_rng(seed)
    rows = planted.scales(N, rng, 3)[0] * rng.choice([1, 1, -1], N)
    A = rows[:, None] * symmetric_with_dense_rows(rng)
    for matrix in (A, stored(A, rng)):
        factors = CompiledMatrix(matrix).symmetrizer()
        np.testing.assert_allclose(factors * rows, abs(rows[0]), rtol=1e-12)
    broken = without_an_entry(A, rng)
    assert CompiledMatrix(broken).symmetrizer() is None
    assert CompiledMatrix(stored(broken, rng)).symmetrizer() is None


def test_a_cycle_whose_ratios_disagree_has_no_symmetrizer():
    A = np.array([[1, 1, 1], [2, 1, 1], [2, 1, 1.0]])
    assert CompiledMatrix(matrices.as_sparse(A)).symmetrizer() == pytest.approx([1, 0.5, 0.5])
    A[1, 2] += 1e-9
    assert CompiledMatrix(matrices.as_sparse(A)).symmetrizer() is None


@given(seeds, st.booleans())
def test_the_graph_and_the_factors_of_such_patterns(seed, has_gap):
    rng = np.random.default_rng(seed)
    A = symmetric_with_dense_rows(rng)
    A = without_an_entry(A, rng) if has_gap else A
    A += np.diag(2 * abs(A).sum(axis=1) + 1)
    matrix = stored(A, rng)
    pattern = matrices.with_entries(matrix, np.ones(matrix.nnz)).toarray()
    starts, neighbours = CompiledGraph.of(CompiledMatrix(matrix)).arrays()
    rows, columns = np.nonzero((pattern + pattern.T) * (1 - np.eye(N)))
    assert neighbours.tolist() == columns.tolist()
    assert starts.tolist() == np.searchsorted(rows, np.arange(N + 1)).tolist()
    # Without refinement, which would hide a misplaced entry.
    b, factors = rng.normal(size=N), Factors(Plan(matrix), matrix, np.zeros(N))
    np.testing.assert_allclose(factors.solve(b, np.inf), np.linalg.solve(A, b), atol=1e-12)


@given(seeds, st.sampled_from([1, 2, 60, 513, 3000]))
def test_a_renumbered_matrix_multiplies_and_pairs_as_the_permuted_one(seed, n):
    rng = np.random.default_rng(seed)
    lengths = np.minimum(rng.choice([0, 1, 5, 48, 49, n], n, p=[0.3, 0.3, 0.35, 0.02, 0.02, 0.01]), n)
    columns = np.concatenate([rng.choice(n, length, replace=False) for length in lengths])
    A = sp.csr_array((rng.integers(1, 9, columns.size), (np.repeat(np.arange(n), lengths), columns)), (n, n))
    A, order = matrices.canonical(A.astype(float)), rng.permutation(n).astype(np.int32)
    x, expected = rng.integers(-9, 9, n).astype(float), matrices.canonical(A[order][:, order])
    copy = CompiledMatrix(A).renumbered(order)
    assert copy.affine(x, 0 * x).tolist() == (expected @ x).tolist()
    # A graph lists the neighbours in order only if the rows are sorted.
    graphs = (CompiledGraph.of(matrix).arrays()[1].tolist() for matrix in (copy, CompiledMatrix(expected)))
    assert next(graphs) == next(graphs)


@pytest.mark.parametrize("order", [[0, 0, 1], [0, 1, 3], [-1, 0, 1]])
def test_a_renumbering_must_list_each_unknown_once(order):
    with pytest.raises(ValueError, match="each unknown once"):
        CompiledMatrix(matrices.as_sparse(np.eye(3))).renumbered(np.array(order, np.int32))


def forest_of_chains(rng, n):
    """Each node hangs on one or two of the few before it, so that short columns stand many levels high."""
    reach = rng.choice([1, 3, 40])
    rows = np.concatenate([np.arange(1, n), rng.integers(1, n, rng.choice([0, n // 4]))])
    columns = np.maximum(rows - rng.integers(1, reach + 1, rows.size), 0)
    order = rng.permutation(n)
    return sp.csr_array((rng.normal(size=rows.size), (order[rows], order[columns])), (n, n))


@given(seeds, st.sampled_from([-1, 0.5, 1]))
def test_factors_in_the_order_of_elimination_and_in_the_callers(seed, mirror):
    rng, n = np.random.default_rng(seed), 5000
    A = forest_of_chains(rng, n)
    A = A + mirror * A.T
    A = matrices.canonical(A + sp.diags_array(1 + abs(A).sum(axis=0) + abs(A).sum(axis=1)))
    plan, x, zeros = Plan(A), rng.normal(size=n), np.zeros(n)
    copy, in_order, order = plan.renumbered(A)
    for matrix, assembly, places in (
        (CompiledMatrix(A), plan.assembly(A), np.arange(n)),
        (copy, in_order, order),
    ):
        factors = CompiledFactors(assembly, matrix, zeros, zeros, matrix.symmetrizer())
        for is_transposed, b in ((False, A @ x), (True, x @ A)):
            # Without refinement, which would hide a misplaced entry.
            found, _ = factors.solve(matrix, zeros, b[places], 0, 0, is_transposed)
            np.testing.assert_allclose(found, x[places], atol=1e-12)
