"""The passes that pair entries with their mirrors, on patterns with hubs, gaps and stored zeros."""

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from ncpcore._native.factors import CompiledGraph
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices
from ncpcore.linalg._frontal import Factors
from ncpcore.linalg._plan import Plan

N = 400
seeds = st.integers(0, 10**6)


def symmetric_with_hubs(rng):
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
    A = rows[:, None] * symmetric_with_hubs(rng)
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
    A = symmetric_with_hubs(rng)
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
