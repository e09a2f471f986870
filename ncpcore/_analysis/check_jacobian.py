"""Compares a hand-written Jacobian with differences."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ncpcore._run import map_and_start
from ncpcore._run.derivatives.differences import typical_sizes
from ncpcore._run.lifted import LiftedMap
from ncpcore._run.maps import FunctionMap
from ncpcore._support import validate
from ncpcore._support.types import Array, Indices
from ncpcore.problems import GCP, NCP

# Roundings that an evaluation of F may gather.
ROUNDINGS = 44
# Up to this many columns are checked one by one. More are checked together, and halved where they differ.
LARGEST_BY_COLUMN = 300
MOST_REPORTED = 50


class WrongEntry(NamedTuple):
    row: int
    column: int
    given: float
    estimate: float
    name: str


@dataclass(frozen=True)
class JacobianCheck:
    """`wrong` lists the entries that disagree, at most 50 of them. True if there are none."""

    wrong: tuple[WrongEntry, ...]

    @property
    def ok(self) -> bool:
        return not self.wrong

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        lines = (
            f"{e.name}[{e.row}, {e.column}] is {e.given:.6g}, but differences give {e.estimate:.6g}"
            for e in self.wrong
        )
        return "\n".join(lines) or "The Jacobian agrees with differences."


@np.errstate(all="ignore")
def check_jacobian(problem: Any, x: Any = None, at: Any = None, *, rtol: float = 1e-5) -> JacobianCheck:
    """Name the wrong entries of `jac` at x: ``check_jacobian(problem, x)`` or ``check_jacobian(F, jac, x)``.

    With a problem, F is evaluated only inside its bounds, and the columns of fixed variables are skipped.

    >>> print(check_jacobian(NCP(lambda x: x**2, lambda x: np.diag(x)), [3.0]))
    jac[0, 0] is 3, but differences give 6
    """
    if callable(problem):
        problem, x = NCP(problem, x, lower=-np.inf), at
    if not isinstance(problem, NCP | GCP):
        raise TypeError(f"problem must be an NCP or a GCP, not {type(problem).__name__}")
    rtol = validate.number("rtol", rtol, "(0, 1)")
    view, point = map_and_start(problem, x)
    maps = [view.f, view.g] if isinstance(view, LiftedMap) else [view]
    given = [own for own in maps if isinstance(own, FunctionMap) and own.jac is not None]
    if not given:
        raise ValueError("problem has no jac to check")
    found = [
        entry
        for own in given
        for entry in _wrong_entries(own, own.region.project(point[: own.region.n]), rtol)
    ]
    return JacobianCheck(tuple(found[:MOST_REPORTED]))


def _wrong_entries(view: FunctionMap, x: Array, rtol: float) -> list[WrongEntry]:
    f, matrix = validate.require_finite(view.names[0], view.evaluate(x)), view.given_jacobian(x)
    precision, doubt = view.precision, ROUNDINGS * view.precision.roundoff
    above, below = view.region.upper - x, x - view.region.lower
    steps = (
        precision.checking_step
        * typical_sizes(x, precision)
        * np.random.default_rng(0).uniform(0.5, 1, x.size)
    )
    steps = np.where(
        above >= np.minimum(below, 3 * steps), np.minimum(steps, above / 3), -np.minimum(steps, below / 3)
    )
    steps = (x + steps) - x
    # Where an entry is not finite, products would spread it over its whole row.
    stored = matrix if isinstance(matrix, np.ndarray) else getattr(matrix, "data", np.empty(0))
    stored[~np.isfinite(stored)] = 1e300
    terms = np.abs(matrix @ np.abs(x)) if stored.size == 0 else abs(matrix) @ np.abs(x)
    rounding = doubt * (np.abs(f) + np.where(terms < 1e200, terms, 0))

    found: list[WrongEntry] = []
    columns = np.flatnonzero(steps)
    pending: list[Indices] = list(columns[::-1, None]) if x.size <= LARGEST_BY_COLUMN else [columns]
    while pending and len(found) < MOST_REPORTED:
        group, move = pending.pop(), np.zeros(x.size)
        move[group] = steps[group]
        once, twice = view.evaluate(x + move) - f, view.evaluate(x + 2 * move) - f
        estimate, claimed = 2 * once - twice / 2, matrix @ move
        allowed = (
            rtol * np.abs(estimate)
            + 2 * np.abs(estimate - once)
            + rounding
            + doubt * precision.checking_step * np.abs(f).max()
        )
        rows = np.flatnonzero(np.abs(claimed - estimate) > allowed)
        if group.size == 1:
            j, name = int(group[0]), view.names[1].removesuffix("(x)")
            values = np.where(np.abs(claimed[rows] / steps[j]) < 1e299, claimed[rows] / steps[j], np.nan)
            found += [
                WrongEntry(int(i), j, float(value), float(estimate[i] / steps[j]), name)
                for i, value in zip(rows, values, strict=True)
            ]
        elif rows.size:
            pending += np.array_split(group, 2)[::-1]
    return found
