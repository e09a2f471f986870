"""How a run, or one attempt within it, ends early."""

import math
import time
from contextvars import ContextVar

from ncpcore.result import Status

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
