"""Turns a solve that calls F and jac inside out, so that a compiled loop can evaluate them for it."""

import itertools
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, ClassVar

from ncpcore._support.types import Array

DONE, VALUES, JACOBIANS = range(3)


class Dialogue:
    """`solve(F, jac)` runs on a thread of its own, which waits for each `reply`. `number` finds it again."""

    under_way: ClassVar[dict[int, "Dialogue"]] = {}
    _numbers = itertools.count()

    def __init__(self, solve: Callable[[Any, Any], Any]) -> None:
        self.number = 1 + next(self._numbers) % 2**30
        self._requests: SimpleQueue[Any] = SimpleQueue()
        self._replies: SimpleQueue[Array] = SimpleQueue()
        self.under_way[self.number] = self
        threading.Thread(target=self._run, args=(solve,), daemon=True).start()

    def _ask(self, wanted: int, x: Array) -> Array:
        self._requests.put((wanted, x))
        return self._replies.get()

    def _run(self, solve: Callable[[Any, Any], Any]) -> None:
        try:
            self._requests.put(
                (DONE, solve(lambda x: self._ask(VALUES, x), lambda x: self._ask(JACOBIANS, x)))
            )
        except BaseException as error:
            self._requests.put((DONE, error))

    def request(self) -> tuple[int, Any]:
        """What is wanted, and at which points; or DONE, and what the solve has returned."""
        wanted, content = self._requests.get()
        if wanted == DONE:
            del self.under_way[self.number]
        if isinstance(content, BaseException):
            raise content
        return wanted, content

    def reply(self, values: Array) -> None:
        self._replies.put(values.copy())
