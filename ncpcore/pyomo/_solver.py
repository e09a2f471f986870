"""The object that Pyomo's SolverFactory returns."""

import contextlib
import re
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import (
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from ncpcore import __version__
from ncpcore._algebra import options as path_options
from ncpcore._algebra.solving import OUT_OF_TIME, solve_system
from ncpcore._algebra.system import System
from ncpcore._support.deadline import OutOfTime, limited
from ncpcore.pyomo._conditions import ModelReader
from ncpcore.result import Result, Status

Values = list[tuple[Any, float]]

_ENDINGS = {
    Status.SOLVED: (SolverStatus.ok, TerminationCondition.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.STALLED: (SolverStatus.warning, TerminationCondition.noSolution),
    Status.MAX_ITER: (SolverStatus.warning, TerminationCondition.maxIterations),
    Status.TIME_LIMIT: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.EVALUATION_ERROR: (SolverStatus.error, TerminationCondition.error),
    Status.STOPPED: (SolverStatus.aborted, TerminationCondition.userInterrupt),
}


@SolverFactory.register("ncpcore", doc="Solver for square complementarity models")
class PyomoSolver:
    """Takes the options of `solve`, and PATH's. `result` is the latest `ncpcore.Result`."""

    name = "ncpcore"

    def __init__(self, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**(options or {}), **more)
        self.result: Result | None = None

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in re.findall(r"\d+", __version__))

    def warm_start_capable(self) -> bool:
        """Every solve starts from the variables' values."""
        return True

    def set_options(self, options: str | dict[str, Any]) -> None:
        """From a text such as "tol=1e-8 max_iter=50", or a dictionary."""
        self.options.update(dict(path_options.split(options) if isinstance(options, str) else options))

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *exception: object) -> None:
        return None

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: dict[str, Any] | None = None,
        keepfiles: bool = False,
        symbolic_solver_labels: bool = False,
        logfile: str | None = None,
        report_timing: bool = False,
        options_string: str = "",
        suffixes: Any = (),
        warmstart: bool = True,
        **more: Any,
    ) -> Any:
        """Solve, and load the values if that succeeded. The flags about files and `warmstart` do nothing."""
        given = [
            *self.options.items(),
            *path_options.split(options_string or ""),
            *(options or {}).items(),
            *more.items(),
        ]
        understood = path_options.understood(given)
        settings = {"verbose": tee or logfile is not None} | understood.of_solve
        if suffixes:
            warnings.warn(
                "ncpcore returns no suffixes: a square model's multipliers are its variables", stacklevel=2
            )
        started, self.result = time.perf_counter(), None
        with _logging(logfile, tee), limited(understood.time_limit):
            status, message, values = self._run(model, settings, report_timing)
        results = SolverResults()
        results.problem.name, results.problem.number_of_variables = model.name, len(values)
        results.solver.name, results.solver.time = self.name, time.perf_counter() - started
        results.solver.status, results.solver.termination_condition = _ENDINGS[status]
        results.solver.message = results.solver.termination_message = message
        if not load_solutions:
            _attach(results, values, status is Status.SOLVED)
        elif status is Status.SOLVED:
            _load(model, results, values)
        return results

    def _run(self, model: Any, settings: dict[str, Any], report_timing: bool) -> tuple[Status, str, Values]:
        started, reader = time.perf_counter(), ModelReader()
        try:
            system = System(reader.read(model))
        except OutOfTime:
            return Status.TIME_LIMIT, OUT_OF_TIME, []
        set_up = time.perf_counter()
        result = self.result = solve_system(system, settings)
        if report_timing:
            print(
                f"{set_up - started:.2f} seconds to set up, and {time.perf_counter() - set_up:.2f} to solve"
            )
        values = zip(reader.variables, system.values(result.x).tolist(), strict=True)
        return (
            result.status,
            result.message,
            [(variable, value) for variable, value in values if not variable.fixed],
        )


@contextlib.contextmanager
def _logging(logfile: str | None, tee: bool) -> Iterator[None]:
    if logfile is None:
        yield
        return
    with Path(logfile).open("w") as file, contextlib.redirect_stdout(file):
        yield
    if tee:
        sys.stdout.write(Path(logfile).read_text())


def _load(model: Any, results: Any, values: Values) -> None:
    if hasattr(model, "solutions"):  # a block has none
        # `store_to` needs a record of the solution, but takes the values from the model.
        _attach(results, [], True)
        model.solutions.load_from(results)
        results.solution.clear()
    for variable, value in values:
        variable.set_value(value, skip_validation=True)


def _attach(results: Any, values: Values, is_solved: bool) -> None:
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if is_solved else SolutionStatus.other
    for k, (variable, value) in enumerate(values):
        symbols.addSymbol(variable, f"x{k}")
        solution.variable[f"x{k}"] = {"Value": value}
    solution._cuid, results._smap = False, symbols
    results.solution.insert(solution)
