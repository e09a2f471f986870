"""Differentiable solves for JAX. They work under `jit` and `vmap`, and have derivatives of every order.

The solves run on the host. An item that is not solved gives NaN, with a warning. Where a solution is not
unique, its derivative is that of least squares.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ncpcore._solve import check_options
from ncpcore._stacks import layers
from ncpcore._stacks.reverse_communication import DONE, VALUES, Dialogue
from ncpcore._support.extras import require

require("jax", "jax")

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
from jax.experimental.buffer_callback import buffer_callback  # noqa: E402

__all__ = ["solve_lcp", "solve_ncp"]


def solve_lcp(
    M: Any, q: Any, lower: Any = 0.0, upper: Any = math.inf, *, tol: float | None = None
) -> jax.Array:
    """The x of `ncpcore.LCP`, for M of shape (..., n, n) and the others (..., n), which broadcast."""
    check_options(tol=tol)
    M, q, lower, upper = _floats(M, q, lower, upper)
    shape = layers.lcp_shape(M, q, lower, upper)
    # With equally many axes, those that vmap puts in front line up.
    M = M.reshape((1,) * (len(shape) + 1 - M.ndim) + M.shape)
    return _solve_lcp(tol, M, *(jnp.broadcast_to(own, shape) for own in (q, lower, upper)))[0]


def solve_ncp(
    F: Callable[[jax.Array, Any], jax.Array],
    parameters: Any,
    x0: Any,
    lower: Any = 0.0,
    upper: Any = math.inf,
    *,
    tol: float | None = None,
) -> jax.Array:
    """The x of `ncpcore.NCP` for ``F(x, parameters)``, where `parameters` is any pytree.

    F takes and gives arrays in the shape of x0, (..., n). Each row may depend only on its own row of x.
    """
    check_options(tol=tol)
    x0, lower, upper = _floats(x0, lower, upper)
    # The traced form has what F closes over as arguments too.
    traced = jax.make_jaxpr(F)(x0, parameters)
    if not x0.ndim or [own.shape for own in traced.out_avals] != [x0.shape]:
        shapes = [own.shape for own in traced.out_avals]
        raise ValueError(f"F must give one array in the shape (..., n) of x0, {x0.shape}, but gives {shapes}")
    data = jax.tree.map(jnp.asarray, (list(traced.consts), jax.tree.leaves(parameters)))
    bounds = (jnp.broadcast_to(own, x0.shape) for own in (lower, upper))
    return _solve_ncp(traced.jaxpr, tol, data, x0, *bounds)[0]


def _floats(*values: Any) -> list[jax.Array]:
    arrays = [jnp.asarray(value) for value in values]
    if not jnp.issubdtype(kind := jnp.result_type(float, *arrays), jnp.floating):
        raise TypeError(f"the data must be real, but are {kind}")
    return [array.astype(kind) for array in arrays]


def _on_host(function: Callable[..., Any], results: Any, *arguments: jax.Array) -> tuple[jax.Array, ...]:
    """Calls NumPy code. Each of the `results` is an array's shape and type.

    On the CPU it works in the buffers themselves. `pure_callback` would copy them on threads of which a
    machine with one core has none to spare, and wait for ever.
    """
    shapes = tuple(jax.ShapeDtypeStruct(*own) for own in results)

    def typed(*given: Any) -> tuple[np.ndarray, ...]:
        found = zip(function(*map(np.asarray, given)), shapes, strict=True)
        return tuple(np.asarray(own, shape.dtype) for own, shape in found)

    def in_place(context: Any, outputs: Any, *given: Any) -> None:
        for output, own in zip(outputs, typed(*given), strict=True):
            np.asarray(output)[...] = own

    return jax.lax.platform_dependent(
        *arguments,
        cpu=buffer_callback(in_place, shapes, vmap_method="expand_dims"),
        default=lambda *given: jax.pure_callback(typed, shapes, *given, vmap_method="expand_dims"),
    )


def _x_and_places(like: jax.Array) -> Any:
    return (like.shape, like.dtype), (like.shape, np.int8)


@jax.custom_jvp
def _free_inverse(jacobian: jax.Array, places: jax.Array) -> jax.Array:
    result = (*places.shape, places.shape[-1]), jacobian.dtype
    return _on_host(lambda *arguments: [layers.free_inverses(*arguments)], [result], jacobian, places)[0]


@_free_inverse.defjvp
def _free_inverse_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """At a constant rank (Golub and Pereyra)."""
    G, is_free = _free_inverse(*primals), primals[1] == layers.FREE
    J, dJ = (jnp.where(is_free[..., None] & is_free[..., None, :], own[0], 0) for own in (primals, tangents))
    identity = jnp.eye(G.shape[-1], dtype=G.dtype)
    return G, G @ G.mT @ dJ.mT @ (identity - J @ G) + (identity - G @ J) @ dJ.mT @ G.mT @ G - G @ dJ @ G


def _times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    return jnp.einsum("...ij,...j->...i", matrix, vector)


def _implicit(
    x: jax.Array, places: jax.Array, jacobian: jax.Array, dF: jax.Array, dlower: jax.Array, dupper: jax.Array
) -> Any:
    held = jnp.where(places == layers.AT_LOWER, dlower, 0) + jnp.where(places == layers.AT_UPPER, dupper, 0)
    dF = jnp.where(places == layers.FREE, dF + _times(jnp.nan_to_num(jacobian, posinf=0, neginf=0), held), 0)
    dx = (held - _times(_free_inverse(jacobian, places), dF)) * jnp.where(jnp.isnan(x), jnp.nan, 1)
    return (x, places), (dx.astype(x.dtype), np.zeros(places.shape, jax.dtypes.float0))


@partial(jax.jit, static_argnums=0)
@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve_lcp(tol: float | None, M: jax.Array, q: jax.Array, lower: jax.Array, upper: jax.Array) -> Any:
    return _on_host(partial(layers.solve_linear, tol=tol), _x_and_places(q), M, q, lower, upper)


@_solve_lcp.__wrapped__.defjvp
def _solve_lcp_jvp(tol: float | None, primals: Any, tangents: Any) -> Any:
    (x, places), (dM, dq, *bounds) = _solve_lcp(tol, *primals), tangents
    return _implicit(x, places, primals[0], _times(dM, x) + dq, *bounds)


def _values(jaxpr: Any, x: jax.Array, data: Any) -> jax.Array:
    return jax.core.eval_jaxpr(jaxpr, data[0], x, *data[1])[0]


def _jacobian(F: Any, x: jax.Array, data: Any) -> jax.Array:
    """A row of every item at a time."""
    f, pull_back = jax.vjp(lambda x: F(x, data), x)
    rows = jax.vmap(lambda unit: pull_back(jnp.broadcast_to(unit, x.shape))[0], out_axes=-2)
    return rows(jnp.eye(x.shape[-1], dtype=f.dtype))


def _hand_over(tol: float | None, number: Any, values: Any, x: Any, lower: Any, upper: Any) -> Any:
    """Gives the solve the values at x, or starts it there. Returns the next state of `_converse`'s loop."""
    if number:
        (dialogue := Dialogue.under_way[int(number)]).reply(values)
    else:
        dialogue = Dialogue(
            partial(layers.solve_nonlinear, x0=x.copy(), lower=lower.copy(), upper=upper.copy(), tol=tol)
        )
    wanted, content = dialogue.request()
    return dialogue.number, wanted, *(content if wanted == DONE else (content, np.zeros(x.shape, np.int8)))


def _converse(F: Any, tol: float | None, data: Any, x0: jax.Array, lower: jax.Array, upper: jax.Array) -> Any:
    """JAX evaluates what the solver asks for, since a callback that called JAX could deadlock."""
    results = ((), np.int32), ((), np.int32), *_x_and_places(x0)

    def turn(state: Any) -> Any:
        number, wanted, x, _ = state

        def reply(function: Any) -> Any:
            return _on_host(partial(_hand_over, tol), results, number, function(x, data), x, lower, upper)

        return jax.lax.cond(wanted == VALUES, lambda: reply(F), lambda: reply(partial(_jacobian, F)))

    start = np.int32(0), np.int32(VALUES), x0, jnp.zeros(x0.shape, np.int8)
    return jax.lax.while_loop(lambda state: state[1] != DONE, turn, start)[2:]


def _as_one_stack(F: Any, tol: float | None) -> Any:
    """`_converse`, for which vmap adds an axis to the stack and does not add loops."""
    solve = jax.custom_batching.custom_vmap(partial(_converse, F, tol))

    @solve.def_vmap
    def batched(size: int, has_axis: Any, data: Any, *vectors: jax.Array) -> Any:
        axes = jax.tree.map(lambda own: 0 if own else None, has_axis[0])
        stacked = (
            own if has else jnp.broadcast_to(own, (size, *own.shape))
            for own, has in zip(vectors, has_axis[1:], strict=True)
        )
        return _as_one_stack(jax.vmap(F, (0, axes)), tol)(data, *stacked), (True, True)

    return solve


@partial(jax.jit, static_argnums=(0, 1))
@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve_ncp(
    jaxpr: Any, tol: float | None, data: Any, x0: jax.Array, lower: jax.Array, upper: jax.Array
) -> Any:
    return _as_one_stack(partial(_values, jaxpr), tol)(data, x0, lower, upper)


@_solve_ncp.__wrapped__.defjvp
def _solve_ncp_jvp(jaxpr: Any, tol: float | None, primals: Any, tangents: Any) -> Any:
    (x, places), data, F = _solve_ncp(jaxpr, tol, *primals), primals[0], partial(_values, jaxpr)
    dF = jax.jvp(partial(F, x), (data,), (tangents[0],))[1]
    return _implicit(x, places, _jacobian(F, x, data), dF, *tangents[2:])
