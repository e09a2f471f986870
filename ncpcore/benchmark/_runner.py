"""Runs a benchmark."""

import itertools
import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ncpcore import cones, gallery
from ncpcore._solve import check_options, solve
from ncpcore._support import validate
from ncpcore._support.executors import with_progress
from ncpcore._support.types import Array
from ncpcore.benchmark._table import Row, Table
from ncpcore.problems import GCP, Problem
from ncpcore.result import Result
from ncpcore.solvers import Solver, UnsupportedProblem


def _numbered(names: list[str]) -> list[str]:
    return [
        name if names.count(name) == 1 else f"{name}#{names[: k + 1].count(name)}"
        for k, name in enumerate(names)
    ]


def _cases(problems: Any) -> list[tuple[str, int, Problem, Any]]:
    items = list(problems.values() if isinstance(problems, Mapping) else problems)
    items = [gallery.get(item) if isinstance(item, str) else item for item in items]
    names = (
        list(problems)
        if isinstance(problems, Mapping)
        else _numbered([getattr(item, "name", "problem") for item in items])
    )
    cases = []
    for name, item in zip(names, items, strict=True):
        if isinstance(item, gallery.Example):
            cases += [(name, number, item.problem, x0) for number, x0 in enumerate(item.starts, 1)]
        else:
            problem, x0 = item if isinstance(item, tuple) else (item, None)
            cases.append((name, 1, problem, x0))
    return cases


def run(
    solvers: Iterable[Solver] | Mapping[str, Solver],
    problems: Iterable[Any] | Mapping[str, Any],
    *,
    tol: float = 1e-8,
    time_limit: float | None = 10.0,
    max_iter: int | None = None,
    progress: bool = False,
) -> Table:
    """Run every solver on every problem from each of its starts. A failure or a time-out is a row.

    `problems` holds gallery names, examples, problems or (problem, x0) pairs. Mappings give the labels.
    """
    if not isinstance(solvers, Mapping):
        listed = list(solvers)
        solvers = dict(zip(_numbered([type(solver).__name__ for solver in listed]), listed, strict=True))
    for solver in solvers.values():
        check_options(solver, validate.number("tol", tol), max_iter, time_limit)
    pairs, rows = list(itertools.product(_cases(problems), solvers.items())), []
    for (name, number, problem, x0), (label, solver) in with_progress(pairs, len(pairs), "run", progress):
        started = time.perf_counter()
        try:
            result = solve(problem, x0, solver=solver, tol=tol, time_limit=time_limit, max_iter=max_iter)
            seconds, residual = time.perf_counter() - started, _residual(problem, result)
        except Exception as error:
            status = "UNSUPPORTED" if isinstance(error, UnsupportedProblem) else "ERROR"
            rows.append(Row(name, number, label, status, message=f"{type(error).__name__}: {error}"))
            continue
        # The two evaluations may differ by rounding.
        status = "WRONG" if result.success and not residual <= 2 * tol else result.status.name
        rows.append(
            Row(name, number, label, status, residual, seconds, result.nit, result.nfev, result.message)
        )
    return Table(tuple(rows))


@np.errstate(all="ignore")
def _residual(problem: Problem, result: Result) -> float:
    """From the problem's own data and the textbook formulas; for a polyhedral cone, from the multipliers."""
    x = result.x.copy()
    if isinstance(problem, GCP):
        errors = _generalized_errors(problem, result)
    else:
        f = np.ravel(problem.F(x.copy()))
        if problem.cone is None:
            errors = np.clip(f, x - problem.upper, x - problem.lower)
        else:
            errors = x - cones.project(problem.cone, x - f)
    return float(np.abs(errors).max(initial=0))


def _generalized_errors(problem: GCP, result: Result) -> Array:
    f, g = (
        np.array(function(result.x.copy()), dtype=np.float64).ravel() for function in (problem.f, problem.g)
    )
    if problem.n is None:
        return np.minimum(f, g)
    assert result.multipliers is not None
    parts = zip((problem.A, problem.B), result.multipliers, strict=True)
    r = g - sum(y @ matrix for matrix, y in parts if matrix is not None)
    errors = [r]
    if problem.A is not None:
        errors.append(np.minimum(problem.A @ (f - r), result.multipliers[0]))
    if problem.B is not None:
        errors.append(problem.B @ (f - r))
    return np.concatenate(errors)
