import os
import subprocess
import sys

import numpy as np
import pytest
from layer_cases import boxed, table

jax = pytest.importorskip("jax")

import jax.numpy as jnp  # noqa: E402
from jax.test_util import check_grads  # noqa: E402

import ncpcore as nc  # noqa: E402
from ncpcore._stacks import layers  # noqa: E402
from ncpcore.jax import solve_lcp, solve_ncp  # noqa: E402


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def F(x, parameters):
    return jnp.einsum("...ij,...j->...i", parameters["M"], x) + 0.3 * x**3 + parameters["q"]


def nonlinear(M, q, lower, upper):
    return solve_ncp(F, {"M": M, "q": q}, jnp.zeros_like(q), lower, upper)


@pytest.mark.parametrize("layer", [solve_lcp, nonlinear])
def test_jaxs_own_check_of_two_orders_and_both_modes(layer):
    check_grads(jax.jit(layer), boxed(), order=2, eps=1e-5)


def test_the_values():
    M, q, lower, upper = boxed()
    assert np.array_equal(solve_lcp(M, q, lower, upper), nc.solve_lcps(M, q, lower=lower, upper=upper).x)
    x = nonlinear(M, q, lower, upper)
    assert np.abs(x - np.clip(x - F(x, {"M": M, "q": q}), lower, upper)).max() < 1e-9
    assert np.any(x == lower) and np.any(x == upper) and np.any((lower < x) & (x < upper))
    assert solve_lcp([[2, 1], [1, 2]], [-4, 1]).tolist() == [2, 0]


@pytest.mark.parametrize("layer", [solve_lcp, nonlinear])
def test_jit_vmap_and_grad_in_any_nesting(layer):
    M, q, lower, upper = boxed()

    def loss(M, q):
        return jnp.sum(layer(M, q, lower, upper[0]) ** 2)

    slopes = jax.grad(loss, (0, 1))
    alone = [[slopes(matrix, vector) for vector in q] for matrix in M]
    nested = jax.jit(jax.vmap(jax.vmap(slopes, (None, 0)), (0, None)))(M, q)
    outside = jax.grad(lambda M: jax.vmap(loss, (None, 0))(M, q).sum())(M[0])
    for k in (0, 1):
        np.testing.assert_allclose(nested[k], [[own[k] for own in row] for row in alone], atol=1e-9)
    np.testing.assert_allclose(outside, nested[0][0].sum(axis=0), atol=1e-9)
    np.testing.assert_allclose(slopes(M[0], q)[0], outside, atol=1e-9)


def test_what_f_closes_over_has_a_derivative_too():
    def root(a):
        return solve_ncp(lambda x, power: x**power - a, 2, jnp.ones(1))[0]

    assert jax.jit(jax.vmap(jax.grad(root)))(jnp.array([4.0, 9.0])).tolist() == pytest.approx([1 / 4, 1 / 6])


def test_the_way_back_solves_nothing(monkeypatch):
    calls, solve = [], layers.solve_lcps
    monkeypatch.setattr(layers, "solve_lcps", lambda *data, **more: calls.append(1) or solve(*data, **more))
    M, q = boxed()[:2]
    jax.block_until_ready(jax.grad(lambda q: jax.vmap(solve_lcp)(M, q).sum())(q))
    assert len(calls) == 1


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_solution_that_is_not_unique(kind):
    M, q, x0, expected = (own.astype(kind) for own in table())
    found = jax.jacrev(lambda q: solve_ncp(lambda x, q: M @ x + q, q, x0))(q)
    assert found.dtype == kind
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_single_precision_and_a_large_stack():
    with jax.enable_x64(False):
        M, q, lower, upper = boxed(300, 12)
        for layer in (solve_lcp, nonlinear):
            found = jax.jit(jax.grad(lambda q, layer=layer: layer(M, q, lower, upper).sum()))(q)
            assert found.dtype == np.float32 and np.isfinite(found).all() and np.any(found)


def test_an_item_without_a_solution_is_nan():
    M, q = np.array([[[1.0]], [[-1.0]]]), -np.ones((2, 1))
    with pytest.warns(UserWarning, match="1 of 2 problems.*INFEASIBLE"):
        x, pull_back = jax.vjp(lambda q: solve_lcp(M, q), q)
        np.testing.assert_equal(np.asarray(x), [[1], [np.nan]])
    np.testing.assert_equal(np.asarray(pull_back(np.ones((2, 1)))[0]), [[-1], [np.nan]])


def test_bad_shapes():
    with pytest.raises(ValueError, match="M and q must have shapes"):
        solve_lcp(np.eye(3), np.ones(2))
    with pytest.raises(ValueError, match="in the shape"):
        solve_ncp(lambda x, _: x.sum(), None, np.ones(2))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_large_stacks_do_not_deadlock_on_one_core():
    script = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax
from ncpcore.jax import solve_lcp, solve_ncp
q = jax.random.normal(jax.random.key(0), (4000, 20))
for layer in (lambda q: solve_lcp(jax.numpy.eye(20), q), lambda q: solve_ncp(lambda x, q: x + q, q, 0 * q)):
    assert (jax.jit(jax.grad(lambda q: layer(2 * q).sum()))(q) == -2 * (q < 0)).all()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
