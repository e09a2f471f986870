"""Backtracking rules for `SemismoothNewton`, and the reference values that nonmonotone rules compare with."""

import itertools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ncpcore._support import validate

__all__ = ["Armijo", "Nonmonotone"]

# Takes each iterate's merit in turn, and returns the value that the next step must get below.
_Reference = Callable[[float], float]


@dataclass(frozen=True)
class Armijo:
    """Takes the first t in 1, beta, beta^2, ... that gains `sigma` times the predicted decrease."""

    sigma: float = 1e-4
    beta: float = 0.5

    def __post_init__(self) -> None:
        validate.fields(self, sigma="(0, 1)", beta="(0, 1)")

    def _reference(self) -> _Reference:
        return lambda merit: merit


@dataclass(frozen=True)
class Nonmonotone(Armijo):
    """The same, measured from the largest of the present merit value and the `memory` before it."""

    memory: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.counts(self, memory=0)

    def _reference(self) -> _Reference:
        window: deque[float] = deque(maxlen=self.memory + 1)

        def reference(merit: float) -> float:
            window.append(merit)
            return max(window)

        return reference


def _running_average(eta: float) -> _Reference:
    """Zhang and Hager's mean of all merit values, the older ones discounted by eta."""
    total = weight = 0.0

    def reference(merit: float) -> float:
        nonlocal total, weight
        total, weight = eta * total + merit, eta * weight + 1
        return total / weight

    return reference


def _window_average(eta: float, memory: int, smallest: float) -> _Reference:
    """(3.4) and (3.5) of Lu, Gu and Wang: a mean over a window, where that lies above the present merit."""
    past: deque[tuple[float, float]] = deque(maxlen=memory - 1)
    calls = itertools.count()

    def reference(merit: float) -> float:
        if next(calls) == 0:  # the window never holds the starting point
            return merit
        weight, total = sum(w for w, _ in past), sum(w * value for w, value in past)
        own = 0.0 if past and (total <= weight * merit or merit < smallest) else eta
        past.append((own, merit))
        return (own * total + merit) / (1 + own * weight)

    return reference
