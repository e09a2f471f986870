"""The time limit, which any loop can heed."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")

# A context variable, so that linear solvers keep the time limit without being handed it.
deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The time limit was reached."""


def check_time() -> None:
    if time.perf_counter() > deadline.get():
        raise OutOfTime


def time_left() -> float:
    return max(deadline.get() - time.perf_counter(), 0.0)


@contextlib.contextmanager
def limited(seconds: float | None) -> Iterator[None]:
    """Sets the time limit of the work inside; None lifts it."""
    token = deadline.set(time.perf_counter() + (math.inf if seconds is None else seconds))
    try:
        yield
    finally:
        deadline.reset(token)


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
