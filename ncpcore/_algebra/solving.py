"""Solves a system. The bounds of an equation's variable keep F defined, but they excuse nothing."""

import dataclasses
import itertools
import math
import re
from typing import Any

import numpy as np

from ncpcore._algebra.audit import first_violated
from ncpcore._algebra.system import Bounds, System
from ncpcore._solve import solve
from ncpcore._support.deadline import limited, time_left
from ncpcore._support.types import Array
from ncpcore.result import Attempt, Result, Status

# The steps for a formulation that has another after it.
TURN = 300
OUT_OF_TIME = "Not solved: the time limit was reached while the model was being set up."


def _formulations(system: System) -> list[Bounds]:
    """The bounds to solve within, from those that keep F best defined to those that the conditions state."""
    stated, declared = system.stated, system.declared
    # An equation's variable is never held at a bound: its equation would then be excused.
    low, high = np.where(system.is_equation, stated, declared)
    candidates = [(low, high), stated] if system.program.is_linear else [(low, high), declared, stated]
    return [
        candidates[0],
        *(own for last, own in itertools.pairwise(candidates) if not np.array_equal(own, last)),
    ]


def _defined_start(system: System) -> Array:
    """Variables that were given no value start at zero or on a bound, where F is often undefined."""
    x0, (low, high) = system.x0, system.declared
    if np.isfinite(system.program.values(x0)).all():
        return x0
    step = np.minimum((high - low) / 2, 1)
    moved = np.where(
        x0 == high, x0 - step, np.where((x0 == low) | (x0 == 0), np.minimum(x0 + step, high), x0)
    )
    return moved if np.isfinite(system.program.values(moved)).all() else x0


@np.errstate(all="ignore")
def solve_system(system: System, options: dict[str, Any]) -> Result:
    """`options` are those of `solve`, but for the time limit, which the caller has set with `limited`."""
    steps_left = options.get("max_iter")
    failures: list[tuple[bool, Result]] = []  # each with whether it was for the stated bounds
    x0, steps = system.x0 if steps_left == 0 else _defined_start(system), 0
    attempts: tuple[Attempt, ...] = ()
    waiting = _formulations(system)
    while waiting:
        bounds = waiting.pop(0)
        is_short = bool(waiting) and not system.program.is_linear
        budget = min(TURN, math.inf if steps_left is None else steps_left) if is_short else steps_left
        limits: dict[str, Any] = {"max_iter": budget, "time_limit": time_left()}
        is_cold = np.array_equal(x0, np.clip(0, *bounds))
        result = solve(system.problem(bounds), None if is_cold else x0, **options | limits)
        steps, is_stated = steps + result.nit, np.array_equal(bounds, system.stated)
        steps_left = None if steps_left is None else max(steps_left - result.nit, 0)
        attempts += result.attempts
        result = dataclasses.replace(result, nit=steps, attempts=attempts)
        if result.success:
            result = _audited(system, result, options.get("tol"))
            if result.success:
                return result
            if is_stated and not failures and not waiting and not np.array_equal(bounds, system.declared):
                waiting.append(system.declared)  # there may be another solution, within the bounds
        elif result.status in (Status.TIME_LIMIT, Status.STOPPED) or steps_left == 0:
            return _explained(system, result)
        elif result.status is Status.INFEASIBLE and not is_stated:
            continue
        failures.append((is_stated, _explained(system, result)))
    if system.not_square:
        raise ValueError(f"{system.not_square}, and no point was found at which all of them hold")
    return max(reversed(failures), key=lambda failure: failure[0])[1]


def _explained(system: System, result: Result) -> Result:
    message = re.sub(r"component (\d+)", lambda match: system.describe(int(match[1])), result.message)
    message = message.replace(" ncpcore.check_jacobian finds wrong entries of jac.", "")
    if result.certificate is not None:
        involved = map(system.describe, np.flatnonzero(result.certificate)[:10].tolist())
        message += f" It involves {'; '.join(involved)}."
    return dataclasses.replace(result, message=message)


def _audited(system: System, result: Result, tol: float | None) -> Result:
    x = np.clip(result.x, *system.declared)
    with limited(None):  # the verdict is never cut short
        violation = first_violated(system.squaring, system.values(x), result.residual, tol)
    if violation is None:
        return dataclasses.replace(result, x=x)
    condition, amount = violation
    name = system.model.condition_name(condition.label)
    cause = f"the condition {name} is off by {amount:.6g} where the others hold"
    if (moved := np.abs(x - result.x)[: system.variables.size]).any():
        k = int(moved.argmax())
        name = system.model.variable_name(int(system.variables[k]))
        cause = f"the conditions hold with {name} = {result.x[k]:.6g}, which is outside its bounds"
    return dataclasses.replace(result, status=Status.STALLED, message=f"Not solved: {cause}.")
