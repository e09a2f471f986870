"""Line searches. Each solver that backtracks takes one as `line_search`, and you can write your own."""

import itertools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ncpcore import _kernels
from ncpcore._support import validate

__all__ = ["Armijo", "LineSearch", "Nonmonotone", "RunningAverage", "Target", "WindowAverage"]

# Takes each iterate's merit in turn, and returns the value that the next step must get below.
Reference = Callable[[float], float]


class Target(NamedTuple):
    """What a solver asks of a step of length t: a merit of at most ``target(t)``, with t >= `smallest`.

    `linear` or `quadratic` is the decrease that the solver predicts, times the search's `sigma`.
    """

    reference: float
    linear: float
    quadratic: float
    smallest: float

    def __call__(self, t: float) -> float:
        return self.reference - t * (self.linear + t * self.quadratic)


class LineSearch:
    """The base of the line searches. A subclass replaces `reference`, or `search`, or both.

    `sigma` is the share of the predicted decrease that a step must gain, and `beta` shortens the steps.

    >>> class Forgiving(LineSearch):
    ...     def reference(self):
    ...         return lambda merit: 1.5 * merit
    """

    sigma: float = 1e-4
    beta: float = 0.5

    def reference(self) -> Reference:
        """A fresh function for one run, from each iterate's merit to the value to get below."""
        return lambda merit: merit

    def search(self, merit: Callable[[float], float], target: Target) -> float:
        """The length of the step, or 0 if there is none. `merit` takes a length, and is NaN where F is.

        By default the first of 1, beta, beta^2, ... that meets the target.
        """
        return _kernels.backtrack(merit, *target[:3], self.beta, target.smallest)


@dataclass(frozen=True)
class Armijo(LineSearch):
    """Takes the first t in 1, beta, beta^2, ... that gains `sigma` times the predicted decrease."""

    sigma: float = 1e-4
    beta: float = 0.5

    def __post_init__(self) -> None:
        validate.fields(self, sigma="(0, 1)", beta="(0, 1)")


@dataclass(frozen=True)
class Nonmonotone(Armijo):
    """The same, measured from the largest of the present merit value and the `memory` before it.

    After Grippo, Lampariello and Lucidi. The window opens only after `delay` steps.
    """

    memory: int = 2
    delay: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.counts(self, memory=0, delay=0)

    def reference(self) -> Reference:
        window: deque[float] = deque(maxlen=self.memory + 1)
        steps = itertools.count()

        def largest(merit: float) -> float:
            if next(steps) <= self.delay:
                window.clear()
            window.append(merit)
            return max(window)

        return largest


@dataclass(frozen=True)
class RunningAverage(Armijo):
    """Measures from Zhang and Hager's mean of all merit values, the older ones discounted by `eta`."""

    eta: float = 0.85

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.fields(self, eta="[0, 1)")

    def reference(self) -> Reference:
        total = weight = 0.0

        def mean(merit: float) -> float:
            nonlocal total, weight
            total, weight = self.eta * total + merit, self.eta * weight + 1
            return total / weight

        return mean


@dataclass(frozen=True)
class WindowAverage(Armijo):
    """(3.4) and (3.5) of Lu, Gu and Wang: a mean over `memory` values, where that lies above the present one.

    Below a merit of `epsilon` it is monotone.
    """

    eta: float = 0.85
    memory: int = 5
    epsilon: float = 1e-6

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.fields(self, eta="[0, 1]", epsilon="[0, inf)")
        validate.counts(self, memory=1)

    def reference(self) -> Reference:
        past: deque[tuple[float, float]] = deque(maxlen=self.memory - 1)
        calls = itertools.count()

        def mean(merit: float) -> float:
            if next(calls) == 0:  # the window never holds the starting point
                return merit
            weight, total = sum(w for w, _ in past), sum(w * value for w, value in past)
            own = 0.0 if past and (total <= weight * merit or merit < self.epsilon) else self.eta
            past.append((own, merit))
            return (own * total + merit) / (1 + own * weight)

        return mean


def _as_line_search(given: Any) -> LineSearch:
    if isinstance(given, str) and given in ("armijo", "nonmonotone"):
        return Armijo() if given == "armijo" else Nonmonotone()
    if not isinstance(given, LineSearch):
        raise ValueError(f"line_search must be a LineSearch, 'armijo' or 'nonmonotone', but is {given!r}")
    if not isinstance(given, Armijo):  # which has checked itself
        for name in ("sigma", "beta"):
            validate.number(f"the line search's {name}", getattr(given, name), "(0, 1)")
    return given
