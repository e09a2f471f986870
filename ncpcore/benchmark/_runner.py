"""Runs a benchmark."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from ncpcore._solve import check_options
from ncpcore._support import validate
from ncpcore._support.executors import check_executor, outcomes, with_progress
from ncpcore.benchmark._cases import cases_of, numbered
from ncpcore.benchmark._journal import Journal
from ncpcore.benchmark._table import Row, Table
from ncpcore.benchmark._trial import Criterion, Outside, Settings, Trial, carry_out
from ncpcore.solvers import Solver


def run(
    solvers: Iterable[Solver | Outside] | Mapping[str, Solver | Outside],
    problems: str | Iterable[Any] | Mapping[str, Any],
    *,
    tol: float = 1e-8,
    time_limit: float | None = 10.0,
    max_iter: int | None = None,
    progress: bool = False,
    repeats: int = 1,
    executor: Any = None,
    resume: str | PathLike[str] | None = None,
    random_starts: int = 0,
    seed: int = 0,
    criterion: Criterion = "residual",
) -> Table:
    """Run every solver on every problem from each of its starts. A failure or a time-out is a row.

    Parameters
    ----------
    solvers : list or mapping from labels
        Each is a `Solver`, or any function ``(problem, x0) -> x``. The latter's calls of `problem.F` and
        `problem.jac` are counted, and end it at the time limit; products with `problem.M` are not.
    problems : list, mapping from labels, or the name of one of the gallery's collections
        Gallery names, examples, problems or (problem, x0) pairs.
    tol, time_limit, max_iter
        As for `solve`. Every answer's natural residual is computed afresh, and held against `tol`.
    repeats : int
        A run that succeeds is made so often, and gets the median time.
    executor : concurrent.futures.Executor or distributed.Client, optional
    resume : path, optional
        A file that keeps each row as it is finished. Rows that it holds are not run again, unless their
        solver's parameters, their start or these settings differ. A change inside a function is not seen.
    random_starts, seed : int
        So many more starts for each problem, within the first start's size or 1 of it, and inside the set.
    criterion : "residual", "paper" or a function ``(problem, x) -> bool``
        What counts as solved. With "paper", so does a run that meets its own rule under ``stop="paper"``.
    """
    if not isinstance(solvers, Mapping):
        listed = list(solvers)
        labels = [getattr(solver, "__name__", type(solver).__name__) for solver in listed]
        solvers = dict(zip(numbered(labels), listed, strict=True))
    for solver in solvers.values():
        if isinstance(solver, type) or not (isinstance(solver, Solver) or callable(solver)):
            raise TypeError(f"a solver must be a function or an instance such as Auto(), not {solver!r}")
    check_options(None, validate.number("tol", tol), max_iter, time_limit)
    if not callable(criterion):
        validate.choice("criterion", criterion, ["residual", "paper"])
    check_executor(executor)
    settings = Settings(tol, time_limit, max_iter, validate.integer("repeats", repeats, 1), criterion)
    cases = cases_of(
        problems, validate.integer("random_starts", random_starts), validate.integer("seed", seed)
    )
    trials = [Trial(case, label, solver, settings) for case in cases for label, solver in solvers.items()]
    return Table(_rows(trials, executor, None if resume is None else Journal(resume), progress))


def _rows(trials: list[Trial], executor: Any, journal: Journal | None, progress: bool) -> tuple[Row, ...]:
    keys = [trial.key() if journal else "" for trial in trials]
    rows = {k: journal.rows[key] for k, key in enumerate(keys) if journal and key in journal.rows}
    places = [k for k in range(len(trials)) if k not in rows]
    left = [trials[k] for k in places]
    finished = map(carry_out, left) if executor is None else outcomes(carry_out, left, executor)
    for outcome, k in zip(with_progress(finished, len(left), "run", progress), places, strict=True):
        rows[k] = outcome if isinstance(outcome, Row) else trials[k].failure(outcome)
        if journal and rows[k].status != "ERROR":  # which may be mended by the next run
            journal.add(keys[k], rows[k])
    return tuple(rows[k] for k in range(len(trials)))
