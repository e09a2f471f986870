"""Two-player games, judged by the definition of an equilibrium."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from models.small import game

import ncpcore as nc


def regret(A, B, x):
    """The most that either player could save."""
    first, second = (own / own.sum() for own in np.split(x, [len(A)]))
    return max(first @ A @ second - (A @ second).min(), first @ B @ second - (first @ B).min())


@settings(max_examples=200)
@given(
    st.integers(0, 10**6),
    st.integers(1, 25),
    st.integers(1, 25),
    st.sampled_from([1, 2, 3, 100]),
    st.booleans(),
)
def test_games_with_ties_in_any_order_and_units(seed, rows, columns, levels, is_sparse):
    rng, (A, B, M) = np.random.default_rng(seed), game(rows, columns, seed, levels)
    order, (weights, units) = rng.permutation(len(M)), 10 ** rng.uniform(-5, 5, (2, len(M)))
    disguised = (weights[:, None] * M * units)[np.ix_(order, order)]
    result = nc.solve(nc.LCP(sp.csr_array(disguised) if is_sparse else disguised, -weights[order]))
    assert result.success and result.methods == ("Lemke-Howson",)
    assert regret(A, B, result.x[np.argsort(order)] * units) < 1e-8


@pytest.mark.parametrize("n", [14, 100, 400])
def test_large_games(n):
    for seed in range(5):
        A, B, M = game(n, n, seed)
        result = nc.solve(nc.LCP(M, -np.ones(2 * n)))
        assert result.success and regret(A, B, result.x) < 1e-9


def test_a_zero_sum_game_has_only_long_paths():
    A = np.random.default_rng(0).uniform(1, 2, (60, 60))
    result = nc.solve(nc.LCP(np.block([[0 * A, A], [3 - A.T, 0 * A]]), -np.ones(120)))
    assert result.methods == ("Lemke-Howson",) and regret(A, 3 - A, result.x) < 1e-10


def test_watching_and_limits():
    problem, seen = nc.LCP(game(20, 20, 1)[2], -np.ones(40)), []
    plain, watched = nc.solve(problem), nc.solve(problem, callback=seen.append)
    assert np.array_equal(plain.x, watched.x) and plain.nit == watched.nit == len(seen) > 3
    assert nc.solve(problem, max_iter=1).status is nc.Status.MAX_ITER


@pytest.mark.parametrize("place", [(0, 0), (1, 2), (1, 5), (5, 4)])
def test_other_problems_are_refused(place):
    M = game(3, 3)[2]
    M[place] = -1
    with pytest.raises(nc.UnsupportedProblem, match="takes a game"):
        nc.solve(nc.LCP(M, -np.ones(6)), solver=nc.LemkeHowson())
