"""Stacks of LCPs."""

import contextlib
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._native import small
from ncpcore._native.small import Ending
from ncpcore._run.precision import DOUBLE
from ncpcore._run.verdict.usual import usual_tolerances
from ncpcore._solve import check_options, solve
from ncpcore._stacks.arrays import (
    checked_bounds,
    enter,
    for_each_item,
    in_parts,
    judged,
    over_executor,
    part_of,
)
from ncpcore._support import validate
from ncpcore._support.blas import one_blas_thread
from ncpcore._support.executors import check_executor
from ncpcore._support.types import Array
from ncpcore.problems import LCP
from ncpcore.result import StackResult

# From this size BLAS starts threads of its own, which would compete with those of the stack.
SMALLEST_THREADED_BY_BLAS = 100


class _Stack(NamedTuple):
    M: Array
    q: Array
    lower: Array
    upper: Array
    x0: Array | None

    def part(self, items: int | slice) -> "_Stack":
        q, lower, upper = (part_of(own, items) for own in (self.q, self.lower, self.upper))
        x0 = None if self.x0 is None else part_of(self.x0, items)
        return _Stack(part_of(self.M, items, 3), q, lower, upper, x0)


def solve_lcps(
    M: Any,
    q: ArrayLike,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = math.inf,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    executor: Any = None,
) -> StackResult:
    """Solve a stack of small dense LCPs on threads, each under the verdict of `solve`.

    Parameters
    ----------
    M : array_like, shape (count, n, n) or (n, n)
    q : array_like, shape (count, n); or (n,), with a stack of M
    lower, upper, x0 : float or array_like, shape (n,) or (count, n)
    tol : float, optional
        As for `solve`.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Gets the stack in parts.

    Returns
    -------
    StackResult
        An item that pivoting does not solve gets all of `Auto`. One that holds a NaN has `EVALUATION_ERROR`.

    Examples
    --------
    >>> import ncpcore as nc
    >>> nc.solve_lcps([[2, 1], [1, 2]], [[-4, 1], [-3, -3]]).x.round(9).tolist()
    [[2.0, 0.0], [1.0, 1.0]]
    """
    tol = check_options(tol=tol)[1]
    check_executor(executor)
    matrices = validate.real_array("M", M.toarray() if hasattr(M, "tocsr") else M, copy=False)
    vectors = validate.real_array("q", q, copy=False)
    if matrices.ndim not in (2, 3) or matrices.shape[-1] != matrices.shape[-2]:
        raise ValueError(f"M must have shape (count, n, n) or (n, n), but has shape {matrices.shape}")
    n, count = matrices.shape[-1], len(matrices) if matrices.ndim == 3 else len(np.atleast_1d(vectors))
    if vectors.shape != (count, n) and (matrices.ndim, vectors.shape) != (3, (n,)):
        wanted = f"({count if matrices.ndim == 3 else 'count'}, {n})"
        raise ValueError(f"q must have shape {wanted}, but has shape {vectors.shape}")
    start = None if x0 is None else for_each_item("x0", x0, count, n)
    stack = _Stack(matrices, vectors, *checked_bounds(lower, upper, count, n), start)
    if executor is None:
        return _solve_stack(stack, tol)
    return over_executor(
        partial(_solve_stack, tol=tol), [stack.part(own) for own in in_parts(count)], executor
    )


def _solve_stack(stack: _Stack, tol: float | None) -> StackResult:
    x = np.zeros((len(stack.M if stack.M.ndim == 3 else stack.q), n := stack.M.shape[-1]))
    if not x.size:
        return judged(x, x.copy(), np.zeros(len(x)), np.full(len(x), Ending.PASSED), tol)
    if stack.x0 is not None:
        x[:] = stack.x0
    # Unpickled arrays may be unaligned.
    M, q, lower, upper = (np.require(own, requirements=["C", "A"]) for own in stack[:4])
    with one_blas_thread() if n >= SMALLEST_THREADED_BY_BLAS else contextlib.nullcontext():
        f, residuals, endings = small.solve_lcp_stack(M, q, lower, upper, x, usual_tolerances(n, tol, DOUBLE))
    result = judged(x, f, residuals, endings, tol)
    for item in np.flatnonzero(endings == Ending.STUCK).tolist():
        M, q, lower, upper, x0 = stack.part(item)
        enter(result, item, solve(LCP(M, q, lower=lower, upper=upper), x0, tol=tol))
    return result
