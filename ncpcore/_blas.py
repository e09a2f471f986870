"""Keeps BLAS on one thread during a large sparse solve.

NumPy, SciPy and OpenMP each have a pool of threads that spin while idle. A sparse solve moves among the
three every few milliseconds, and with all of them awake it runs at half the speed of one thread.
"""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SharedLimit:
    """The limit is global to the process, so the last of several concurrent solves restores it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            if self.users == 0:
                self.limit = _libraries().limit(limits=1)
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if self.users == 0:
                    self.limit.restore_original_limits()


_shared = _SharedLimit()
one_blas_thread = _shared.held
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_shared, "lock", threading.Lock()))
