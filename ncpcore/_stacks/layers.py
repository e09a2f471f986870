"""What the layers for JAX and PyTorch share, in NumPy. Arrays have any leading axes, which broadcast.

A solution's components are held at a bound or free. On the free ones F = 0, so by the implicit function
theorem dx = -G (dF + J db), where db moves the held ones with their bounds, and G inverts J's free block.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ncpcore._stacks.linear import solve_lcps
from ncpcore._stacks.nonlinear import solve_ncps
from ncpcore._support.pseudoinverse import pseudoinverses
from ncpcore._support.types import Array, Mask
from ncpcore.result import StackResult

AT_LOWER, FREE, AT_UPPER = -1, 0, 1
ENTRIES_IN_CACHE = 50_000


def lcp_shape(M: Any, *vectors: Any) -> tuple[int, ...]:
    """Of x, from those of M, q and the bounds."""
    shapes = [tuple(own.shape) for own in (M, *vectors)]
    if len(shapes[0]) < 2 or shapes[0][-2:] != shapes[1][-1:] * 2:
        raise ValueError(
            f"M and q must have shapes (..., n, n) and (..., n), but have {shapes[0]} and {shapes[1]}"
        )
    try:
        return np.broadcast_shapes(shapes[0][:-1], *shapes[1:])
    except ValueError:
        raise ValueError(f"the shapes of M, q, lower and upper do not broadcast: {shapes}") from None


def _rows(array: Any, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(np.asarray(array, np.float64), shape).reshape(math.prod(shape[:-1]), shape[-1])


def _answer(
    result: StackResult, lower: Array, upper: Array, shape: tuple[int, ...]
) -> tuple[Array, np.ndarray]:
    """x, which is NaN for an item that is not solved; and where each component is.

    One that is on its bound with F = 0 counts as held, as in `sensitivity`.
    """
    x, f = result.x, result.fun
    if (failed := np.flatnonzero(~result.success)).size:
        cause = f"the first, item {failed[0]}, ended as {result.status[failed[0]].name}"
        warnings.warn(
            f"{failed.size} of {len(x)} problems are not solved, and give NaN; {cause}", stacklevel=1
        )
        x[failed] = np.nan
    is_low, is_high = x - lower <= np.maximum(f, 0), upper - x <= np.maximum(-f, 0)
    places = np.where(is_low & ~(is_high & (f < 0)), AT_LOWER, np.where(is_high, AT_UPPER, FREE))
    return x.reshape(shape), places.astype(np.int8).reshape(shape)


def solve_linear(M: Any, q: Any, lower: Any, upper: Any, tol: float | None) -> tuple[Array, np.ndarray]:
    shape, M = lcp_shape(M, q, lower, upper), np.asarray(M, np.float64)
    q, lower, upper = (_rows(own, shape) for own in (q, lower, upper))
    square = M.shape[-2:]
    is_shared = M.size == math.prod(square)
    M = M.reshape(square) if is_shared else np.broadcast_to(M, shape[:-1] + square).reshape(len(q), *square)
    return _answer(solve_lcps(M, q, lower=lower, upper=upper, tol=tol), lower, upper, shape)


def solve_nonlinear(
    F: Callable[[Array], Any], jac: Callable[[Array], Any], x0: Any, lower: Any, upper: Any, tol: float | None
) -> tuple[Array, np.ndarray]:
    """F and jac take points in the shape of x0."""
    shape = tuple(x0.shape)
    x0, lower, upper = (_rows(own, shape) for own in (x0, lower, upper))
    result = solve_ncps(
        lambda x: np.asarray(F(x.reshape(shape))).reshape(x.shape),
        x0,
        lambda x: np.asarray(jac(x.reshape(shape))).reshape(*x.shape, shape[-1]),
        lower=lower,
        upper=upper,
        tol=tol,
    )
    return _answer(result, lower, upper, shape)


def free_inverses(jacobians: Any, places: Any) -> Array:
    """G: zero outside the free block, and its pseudoinverse where that is singular."""
    n, shape = places.shape[-1], np.broadcast_shapes(jacobians.shape[:-1], places.shape)
    is_free = np.broadcast_to(places == FREE, shape).reshape(count := math.prod(shape[:-1]), n)
    matrices = np.broadcast_to(jacobians, (*shape, n)).reshape(count, n, n)
    inverses, step = np.zeros(matrices.shape, matrices.dtype), 1 + ENTRIES_IN_CACHE // max(n * n, 1)
    for items in (slice(first, first + step) for first in range(0, count, step)):
        _invert_free_blocks(matrices[items], is_free[items], inverses[items])
    return inverses.reshape(*shape, n)


def _invert_free_blocks(matrices: Array, is_free: Mask, inverses: Array) -> None:
    """The blocks are filled up to one size, with a diagonal like their own."""
    size = is_free.sum(axis=1).max()
    is_used = np.arange(size) < is_free.sum(axis=1)[:, None]
    entries, in_block = (own[:, :, None] & own[:, None, :] for own in (is_free, is_used))
    blocks = np.zeros(in_block.shape)
    blocks[in_block] = matrices[entries]
    largest = np.abs(blocks).max(axis=(1, 2), initial=0)
    is_undefined = ~np.isfinite(largest)
    blocks[is_undefined] = largest[is_undefined] = 0
    np.einsum("kii->ki", blocks)[...] += ~is_used * np.where(largest > 0, largest, 1)[:, None]
    inverses[entries] = pseudoinverses(blocks, matrices.dtype)[in_block]
    inverses[is_undefined] = np.nan
