"""Runs several solves side by side, so that one call of a stack's F serves them all.

Each solve has a thread, which only waits while the caller's thread evaluates.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from ncpcore._support.types import Array, Indices
from ncpcore.result import Result

# Takes the points of some items, and their indices.
Batched = Callable[[Array, Indices], Array]
Ask = Callable[[Batched, Array], Array]


class _Request(NamedTuple):
    item: int
    function: Batched
    x: Array


class _Abandoned(BaseException):
    """Ends a solve whose answer is no longer wanted."""


def in_lockstep(solve: Callable[[int, Ask], Result], items: Sequence[int]) -> list[Result]:
    """`solve(item, ask)` gets each of its values by `ask(function, x)`."""
    requests: SimpleQueue[_Request | None] = SimpleQueue()
    replies: dict[int, SimpleQueue[Any]] = {item: SimpleQueue() for item in items}

    def ask(item: int, function: Batched, x: Array) -> Array:
        requests.put(_Request(item, function, x))
        if isinstance(reply := replies[item].get(), BaseException):
            raise reply
        return reply

    def work(item: int) -> Result:
        try:
            return solve(item, partial(ask, item))
        finally:
            requests.put(None)

    with ThreadPoolExecutor(len(items)) as pool:
        try:
            futures, running = [pool.submit(work, item) for item in items], len(items)
            while waiting := sorted(
                filter(None, [requests.get() for _ in range(running)]), key=lambda own: own.item
            ):
                running = len(waiting)
                for function in dict.fromkeys(own.function for own in waiting):
                    alike = [own for own in waiting if own.function == function]
                    for own, reply in zip(alike, _replies(alike), strict=True):
                        replies[own.item].put(reply)
        finally:
            for queue in replies.values():
                queue.put(_Abandoned())
    return [future.result() for future in futures]


def _replies(alike: list[_Request]) -> list[Any]:
    """An exception goes only to the solve whose point caused it."""
    try:
        return list(
            alike[0]
            .function(np.array([own.x for own in alike]), np.array([own.item for own in alike]))
            .copy()
        )
    except Exception as error:
        return [error] if len(alike) == 1 else [reply for own in alike for reply in _replies([own])]
