"""The one line-search iteration behind the Newton methods and `GCPDescent`.

A method says what a point is worth and which way to go; the line search says how far.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array
from ncpcore.line_search import LineSearch, Target


@dataclass(frozen=True)
class Point:
    z: Array  # the method's unknowns
    merit: float
    x: Array  # the problem's point, with its F
    f: Array
    extra: Any = None


class Direction(NamedTuple):
    """A step t d passes when the merit is at most reference - sigma (linear t + quadratic t^2)."""

    d: Array
    linear: float = 0.0
    quadratic: float = 0.0


class Method(Protocol):
    def point(self, z: Array) -> Point: ...

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        """The directions to try, best first. None at all means that the linear system is singular."""
        ...


def iterates(
    method: Method, point: Point, search: LineSearch, smallest: float
) -> Iterator[tuple[Point, float]]:
    """Yield each accepted point with its step length; raise `Stall` when there is none."""
    if not math.isfinite(point.merit):
        raise Stall("the merit function is not finite at the start")
    reference = search.reference()
    while True:
        level, cause = reference(point.merit), "the Newton system could not be solved"
        for direction in method.directions(point, level):
            target = Target(
                level, search.sigma * direction.linear, search.sigma * direction.quadratic, smallest
            )
            trial, step = _along(method, point, direction.d, search, target)
            if step and not np.array_equal(trial.z, point.z):
                break
            cause = (
                "the line search found no decrease, "
                "as happens at a local minimum of the merit function or at rounding level"
            )
            if not math.isfinite(trial.merit):
                cause = "F is undefined along the whole search direction"
        else:
            raise Stall(cause)
        point = trial
        yield point, step


def _along(method: Method, point: Point, d: Array, search: LineSearch, target: Target) -> tuple[Point, float]:
    trial, tried = point, 0.0

    def merit(step: float) -> float:
        nonlocal trial, tried
        check_time()
        trial, tried = method.point(point.z + step * d), step
        return trial.merit

    step = float(search.search(merit, target))
    if step and step != tried:
        merit(step)
    return trial, step if math.isfinite(trial.merit) else 0.0


class Progress:
    """Raises `Stall` when a value has not fallen by `factor` within `patience` steps.

    Between two such falls, `most_excused` steps may count as progress for a reason of their own.
    """

    def __init__(self, patience: float, factor: float = 0.9, most_excused: int = 0) -> None:
        self.patience, self.factor, self.most_excused = patience, factor, most_excused
        self.lowest, self.idle, self.excused = math.inf, 0, 0

    def note(self, value: float, is_excused: bool = False) -> None:
        self.idle += 1
        if value < self.factor * self.lowest:
            self.lowest, self.idle, self.excused = value, 0, 0
        elif is_excused and self.excused < self.most_excused:
            self.idle, self.excused = 0, self.excused + 1
        if self.idle >= self.patience:
            raise Stall(
                f"{self.idle} steps brought no progress, as happens near a local minimum of the "
                "merit function or at rounding level"
            )
