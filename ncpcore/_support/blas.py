"""Keeps BLAS on one thread during a large sparse solve.

NumPy, SciPy and OpenMP each have a pool of threads that spin while idle. A sparse solve moves among the
three every few milliseconds, and with all of them awake it runs at half the speed of one thread.

threadpoolctl promises little across threads. A limit holds for the process in some libraries and for one
thread in others. From version 3.8, OpenBLAS obeys only the first living thread that set its limit, and
ignores the rest without a word. So each limit here is lifted by the thread that set it.
"""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@functools.cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _threaded_libraries() -> list[tuple[Any, int]]:
    counts = ((library, library.num_threads) for library in _libraries())
    return [(library, count) for library, count in counts if count is not None and count > 1]


@contextmanager
def _limit_from_this_thread() -> Iterator[None]:
    """Undoes only what it did itself, and only if nobody has changed that since."""
    changed = []
    try:
        for library, count in _threaded_libraries():
            library.set_num_threads(1)
            if library.num_threads == 1:
                changed.append((library, count))
        yield
    finally:
        for library, count in changed:
            if library.num_threads == 1:
                library.set_num_threads(count)


class _Keeper(threading.Thread):
    """Holds the process-wide limits for as long as any solve runs, whichever ends first."""

    def __init__(self) -> None:
        super().__init__(name="ncpcore BLAS limit", daemon=True)
        self.is_holding, self.may_end = threading.Event(), threading.Event()

    def run(self) -> None:
        try:
            with _limit_from_this_thread():
                self.is_holding.set()
                self.may_end.wait()
        finally:
            self.is_holding.set()


class _SharedLimit:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.solves: set[object] = set()
        self.keeper: _Keeper | None = None

    def join(self, solve: object) -> None:
        with self.lock:
            self.solves.add(solve)
            if self.keeper is None and _threaded_libraries():
                self.keeper = _Keeper()
                try:
                    self.keeper.start()
                except RuntimeError:  # no thread is to be had, as at the interpreter's exit
                    self.keeper = None
                    return
                self.keeper.is_holding.wait()

    def leave(self, solve: object) -> None:
        with self.lock:
            self.solves.discard(solve)
            if not self.solves and self.keeper is not None:
                keeper, self.keeper = self.keeper, None
                keeper.may_end.set()
                keeper.join()


_shared = _SharedLimit()
if hasattr(os, "register_at_fork"):  # a child has neither the keeper nor the other solves
    os.register_at_fork(after_in_child=functools.partial(_SharedLimit.__init__, _shared))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    solve = object()
    try:
        _shared.join(solve)
        # What the keeper could not limit: per-thread pools, and a pool that obeys only the caller's thread.
        with _limit_from_this_thread():
            yield
    finally:
        _shared.leave(solve)
