"""How a run, or one attempt within it, ends early."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import TypeVar

from ncpcore.result import Status

Value = TypeVar("Value")

# A context variable, so that linear solvers keep the time limit without being handed it.
deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class Finished(Exception):
    """The whole run is over."""

    def __init__(self, status: Status, cause: str = "") -> None:
        self.status, self.cause = status, cause


class Stall(Exception):
    """One method can get no further; another may."""


def check_time() -> None:
    if time.perf_counter() > deadline.get():
        raise Finished(Status.TIME_LIMIT, "the time limit was reached")


def interruptibly(work: Callable[[], Value], is_long: bool = True) -> Value:
    """Run one long library call that releases the GIL, and still heed the time limit and Ctrl-C.

    A call that is given up runs to its end in the background, and its result is dropped.
    """
    if not is_long:
        return work()
    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(work)
        while not wait([future], timeout=0.05).done:
            check_time()
        return future.result()
    finally:
        pool.shutdown(wait=False)
