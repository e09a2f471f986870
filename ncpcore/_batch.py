"""Many independent problems."""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from ncpcore import _kernels
from ncpcore._solve import check_options, solve
from ncpcore._support.executors import check_executor, outcomes, with_progress
from ncpcore.problems import Problem
from ncpcore.result import History, Result, Status


def _solve_one(item: Any, options: dict[str, Any]) -> Result:
    if isinstance(item, tuple):
        problem, x0 = item
        return solve(problem, **{**options, "x0": x0})
    return solve(item, **options)


def _failure(error: Exception) -> Result:
    message = f"Not solved: the solve raised {type(error).__name__}: {error}"
    return Result(
        np.empty(0),
        np.empty(0),
        Status.EVALUATION_ERROR,
        message,
        math.inf,
        0.0,
        0,
        0,
        0,
        History(),
        error=error,
    )


def solve_many(
    problems: Iterable[Problem | tuple[Problem, Any]],
    *,
    executor: Any = None,
    progress: bool = False,
    **options: Any,
) -> list[Result]:
    """Solve problems, or (problem, x0) pairs, and return the results in order.

    A problem that raises gives a result with `EVALUATION_ERROR` and the exception in `error`.

    Parameters
    ----------
    executor : concurrent.futures.Executor or distributed.Client, optional
        By default, threads.
    **options
        For `solve`.

    Examples
    --------
    >>> import ncpcore as nc
    >>> [r.x.round(9).tolist() for r in nc.solve_many([nc.LCP([[1]], [-k]) for k in (1, 2)])]
    [[1.0], [2.0]]
    """
    check_options(**{name: value for name, value in options.items() if name != "x0"})
    check_executor(executor)
    if not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a list of problems, not {type(problems).__name__}")
    items, threads = list(problems), _kernels.thread_count()
    workers = max(min(threads, len(items)), 1)
    own = ThreadPoolExecutor(workers, initializer=_kernels.limit_own_threads, initargs=(threads // workers,))
    try:
        found = outcomes(partial(_solve_one, options=options), items, own if executor is None else executor)
        return [
            _failure(r) if isinstance(r, Exception) else r
            for r in with_progress(found, len(items), "problem", progress)
        ]
    finally:
        own.shutdown(wait=False, cancel_futures=True)
