"""A problem as an outside solver gets it: its evaluations are counted, and end once the time is up."""

import copy
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from ncpcore.problems import GCP, Problem


class TimeIsUp(BaseException):
    """No Exception, which a solver might take for a point where F is undefined."""


def counted(problem: Problem, seconds: float) -> tuple[Problem, Callable[[], tuple[int, int]]]:
    """A copy, and a function that tells how often its F and its Jacobian were called."""
    own, end = copy.copy(problem), time.perf_counter() + seconds
    calls: Counter[str] = Counter()
    maps, jacobians = (("f", "g"), ("jac_f", "jac_g")) if isinstance(problem, GCP) else (("F",), ("jac",))

    def counting(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if time.perf_counter() > end:
                raise TimeIsUp
            calls[name] += 1
            return function(*arguments)

        return call

    for name in (*maps, *jacobians):
        if (function := getattr(problem, name, None)) is not None:
            setattr(own, name, counting(name, function))
    # A GCP's two functions count as one.
    return own, lambda: (max(calls[name] for name in maps), max(calls[name] for name in jacobians))
