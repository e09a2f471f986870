"""Stacks of NCPs."""

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._native.dense_newton import CompiledNewton
from ncpcore._native.small import Ending
from ncpcore._run.precision import SINGLE, precision_of
from ncpcore._run.verdict.usual import probe_direction, usual_tolerances
from ncpcore._solve import check_options, solve
from ncpcore._stacks.arrays import MOST_PARTS, checked_bounds, enter, in_parts, judged, over_executor, part_of
from ncpcore._stacks.functions import StackFunctions
from ncpcore._stacks.lockstep import Ask, in_lockstep
from ncpcore._support import validate
from ncpcore._support.executors import check_executor
from ncpcore._support.types import Array
from ncpcore.problems import NCP
from ncpcore.result import Result, StackResult
from ncpcore.solvers import DenseNewton
from ncpcore.solvers._dense_newton import LARGEST

# Hard items share their calls of F in groups of this many.
MOST_IN_LOCKSTEP = 128


class _Stack(NamedTuple):
    functions: StackFunctions
    x0: Array
    lower: Array
    upper: Array


def solve_ncps(
    F: Callable[..., Any],
    x0: ArrayLike,
    jac: Callable[..., Any] | None = None,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = math.inf,
    tol: float | None = None,
    args: Sequence[ArrayLike] = (),
    executor: Any = None,
) -> StackResult:
    """Solve a stack of small NCPs together, each under the verdict of `solve`.

    Parameters
    ----------
    F, jac : callable
        Take the whole stack, of shape (count, n), and return shapes (count, n) and (count, n, n). Each row of
        the result may depend only on its own row. Without `jac`, differences take n calls of F.
    x0 : array_like, shape (count, n)
    lower, upper, tol, executor
        As for `solve_lcps`.
    args : sequence of arrays, optional
        The items' data, with `count` rows each. The calls are then ``F(x, *args)``, with only the rows of the
        items that are still unsolved, or that belong to one part on the executor.

    Returns
    -------
    StackResult
        An item that `DenseNewton` does not solve gets all of `Auto`.

    Examples
    --------
    >>> import ncpcore as nc
    >>> nc.solve_ncps(lambda x, a: x**2 - a, [[1], [1]], args=[[[4], [-1]]]).x.round(9).tolist()
    [[2.0], [0.0]]
    """
    validate.function("F", F)
    validate.function("jac", jac, optional=True)
    tol = check_options(tol=tol)[1]
    check_executor(executor)
    start = validate.real_array("x0", x0)
    if start.ndim != 2:
        raise ValueError(f"x0 must have shape (count, n), but has shape {start.shape}")
    if start.shape[1] > LARGEST:
        raise ValueError(
            f"the items have {start.shape[1]} unknowns, and the limit is {LARGEST}; use solve_many"
        )
    count, (low, high) = len(start), checked_bounds(lower, upper, *start.shape)
    np.clip(start, low, high, out=start)
    functions = StackFunctions(F, jac, start, _checked_args(args, count))
    if executor is None:
        return _solve_stack(_Stack(functions, start, low, high), tol)
    # Without `args`, each part pays for the whole stack's F.
    parts = in_parts(count, MOST_PARTS if functions.args else os.cpu_count() or 1)
    stacks = [_Stack(functions.part(own), start[own], part_of(low, own), part_of(high, own)) for own in parts]
    return over_executor(partial(_solve_stack, tol=tol), stacks, executor)


def _checked_args(args: Sequence[ArrayLike], count: int) -> tuple[np.ndarray, ...]:
    if not isinstance(args, tuple | list):
        raise TypeError(f"args must be a tuple of arrays, not {type(args).__name__}")
    arrays = tuple(map(np.asarray, args))
    for k, own in enumerate(arrays):
        if own.shape[:1] != (count,):
            raise ValueError(
                f"args[{k}] must have {count} rows, one for each item, but has shape {own.shape}"
            )
    return arrays


@np.errstate(all="ignore")
def _solve_stack(stack: _Stack, tol: float | None) -> StackResult:
    functions, x, (count, n) = stack.functions, stack.x0.copy(), stack.x0.shape
    if not x.size:
        return judged(x, x.copy(), np.zeros(count), np.full(count, Ending.PASSED), tol)
    returned, f = functions.given(x.copy(), np.arange(count))
    precision, f = precision_of(returned), f.copy()
    method = CompiledNewton(
        (functions.values, functions.values_if_defined, functions.jac and functions.jacobians),
        x,
        f,
        stack.lower.copy(),
        stack.upper.copy(),
        usual_tolerances(n, tol, precision),
        precision,
        probe_direction(n),
    )
    method.run(DenseNewton.max_iter)
    hard = np.flatnonzero((method.endings != Ending.PASSED) & np.isfinite(stack.x0).all(axis=1)).tolist()
    result = judged(x, f, method.residuals, method.endings, tol)

    def solve_item(item: int, ask: Ask) -> Result:
        kind = np.float32 if precision is SINGLE else np.float64  # the verdict reads the precision from it
        problem = NCP(
            lambda x: ask(functions.values, x).astype(kind),
            functions.jac and partial(ask, functions.jacobians),
            lower=part_of(stack.lower, item),
            upper=part_of(stack.upper, item),
        )
        return solve(problem, stack.x0[item], tol=tol)

    for first in range(0, len(hard), MOST_IN_LOCKSTEP):
        group = hard[first : first + MOST_IN_LOCKSTEP]
        for item, own in zip(group, in_lockstep(solve_item, group), strict=True):
            enter(result, item, own)
    return result
