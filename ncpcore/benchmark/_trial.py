"""One solver on one case."""

import hashlib
import math
import re
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ncpcore._solve import solve
from ncpcore._support import matrices, validate
from ncpcore._support.types import Array
from ncpcore.benchmark._cases import Case, start_of
from ncpcore.benchmark._counting import TimeIsUp, counted
from ncpcore.benchmark._residual import outside_residual
from ncpcore.benchmark._table import Row
from ncpcore.problems import LCP, Problem
from ncpcore.result import Status
from ncpcore.solvers import Solver, UnsupportedProblem

Outside = Callable[[Problem, Array], Any]
Criterion = str | Callable[[Problem, Array], bool]


class Settings(NamedTuple):
    tol: float
    time_limit: float | None
    max_iter: int | None
    repeats: int
    criterion: Criterion


class Trial(NamedTuple):
    case: Case
    label: str
    solver: Solver | Outside
    settings: Settings

    def row(self, status: str, **fields: Any) -> Row:
        return Row(self.case.name, self.case.number, self.label, status, **fields)

    def failure(self, error: BaseException) -> Row:
        status = "UNSUPPORTED" if isinstance(error, UnsupportedProblem) else "ERROR"
        return self.row(status, message=f"{type(error).__name__}: {error}")

    def key(self) -> str:
        """Changes with the labels, the settings, the solver's parameters, the start and an LCP's data."""
        name, number, problem, x0 = self.case
        text = repr(
            (
                name,
                number,
                repr(problem),
                self.label,
                self.solver,
                getattr(self.solver, "__dict__", 0),
                self.settings,
            )
        )
        digest, arrays = hashlib.sha256(re.sub(r" at 0x\w+", "", text).encode()), [] if x0 is None else [x0]
        if isinstance(problem, LCP):
            arrays += [problem.q, problem.lower, problem.upper]
            arrays += [] if matrices.is_operator(problem.M) else [matrices.entries(problem.M)]
        for array in arrays:
            digest.update(np.ascontiguousarray(array, np.float64).data)
        return digest.hexdigest()[:24]


def carry_out(trial: Trial) -> Row:
    """The first run gives the row, and all of them its time. One that has failed is not repeated."""
    once = _with_solver if isinstance(trial.solver, Solver) else _with_function
    try:
        row = once(trial)
        seconds = [
            row.seconds,
            *(once(trial).seconds for _ in range((trial.settings.repeats - 1) * row.solved)),
        ]
    except Exception as error:
        return trial.failure(error)
    return row._replace(seconds=statistics.median(seconds))


def _judged(trial: Trial, x: Array, status: str) -> str:
    """By the caller's own criterion, if there is one."""
    if isinstance(criterion := trial.settings.criterion, str):
        return status
    return (
        "CONVERGED"
        if criterion(trial.case.problem, x.copy())
        else "STALLED"
        if status == "SOLVED"
        else status
    )


def _with_solver(trial: Trial) -> Row:
    (_, _, problem, x0), (tol, time_limit, max_iter, _, criterion), solver = (
        trial.case,
        trial.settings,
        trial.solver,
    )
    assert isinstance(solver, Solver)
    started = time.perf_counter()
    result = solve(problem, x0, solver=solver, tol=tol, time_limit=time_limit, max_iter=max_iter)
    seconds, residual = time.perf_counter() - started, outside_residual(problem, result.x, result.multipliers)
    # The two evaluations may differ by rounding.
    status = "WRONG" if result.success and not residual <= 2 * tol else result.status.name
    if criterion == "paper" and solver._has_paper_rule and result.status is Status.STOPPED:
        status = "CONVERGED"
    counts = {"nit": result.nit, "nfev": result.nfev, "njev": result.njev}
    status = _judged(trial, result.x, status)
    return trial.row(status, residual=residual, seconds=seconds, message=result.message, **counts)


def _with_function(trial: Trial) -> Row:
    (_, _, problem, x0), limit = trial.case, trial.settings.time_limit
    assert not isinstance(trial.solver, Solver)
    start, limit = start_of(problem, x0), math.inf if limit is None else limit
    (own, counts), started = counted(problem, limit), time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            answer = trial.solver(own, start)
    except TimeIsUp:
        answer = start_of(problem, x0)
    seconds, (nfev, njev) = time.perf_counter() - started, counts()
    x = validate.as_vector("the solver's answer", getattr(answer, "x", answer), start.size)
    residual = outside_residual(problem, x)
    status = _judged(trial, x, "SOLVED" if residual <= trial.settings.tol else "STALLED")
    # An answer such as SciPy's or ours also tells these.
    told = {"nit": int(getattr(answer, "nit", 0)), "message": str(getattr(answer, "message", ""))}
    status = "TIME_LIMIT" if seconds > limit else status
    return trial.row(status, residual=residual, seconds=seconds, nfev=nfev, njev=njev, **told)
