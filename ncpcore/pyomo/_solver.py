"""The object that Pyomo's SolverFactory returns."""

import dataclasses
import re
import time
from typing import Any

import numpy as np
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
from ncpcore._solve import solve
from ncpcore.pyomo._system import System
from ncpcore.result import Result, Status

_ENDINGS = {
    Status.SOLVED: (SolverStatus.ok, TerminationCondition.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.STALLED: (SolverStatus.warning, TerminationCondition.noSolution),
    Status.MAX_ITER: (SolverStatus.warning, TerminationCondition.maxIterations),
    Status.TIME_LIMIT: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.EVALUATION_ERROR: (SolverStatus.error, TerminationCondition.error),
    Status.STOPPED: (SolverStatus.aborted, TerminationCondition.userInterrupt),
}
# The names that `solve` has, and PATH's for the same things.
_OPTIONS = {name: name for name in ("tol", "max_iter", "time_limit", "solver", "callback")} | {
    "convergence_tolerance": "tol",
    "major_iteration_limit": "max_iter",
    "timelimit": "time_limit",
}


@SolverFactory.register("ncpcore", doc="Solver for square complementarity models")
class PyomoSolver:
    """Options: tol, max_iter, time_limit, solver, callback. `result` is the latest `ncpcore.Result`."""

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
        **more: Any,
    ) -> Any:
        """Solve, and load the values if that succeeded. The two flags about files have none to act on."""
        given = {
            name: value
            for name, value in {**self.options, **(options or {}), **more}.items()
            if value is not None
        }
        for name in given.keys() - _OPTIONS:
            raise ValueError(f"ncpcore has no option {name!r}; it has {', '.join(_OPTIONS)}")
        started = time.perf_counter()
        with np.errstate(all="ignore"):
            system = System(model)
        result = self.result = _solve(
            system, {"verbose": tee} | {_OPTIONS[name]: value for name, value in given.items()}
        )
        results = SolverResults()
        results.problem.name, results.problem.number_of_variables = model.name, len(system.variables)
        results.solver.name, results.solver.time = self.name, time.perf_counter() - started
        results.solver.status, results.solver.termination_condition = _ENDINGS[result.status]
        results.solver.message = results.solver.termination_message = result.message
        values = zip(system.variables, result.x.tolist(), strict=False)
        if result.success and load_solutions:
            for variable, value in values:
                variable.set_value(value, skip_validation=True)
        elif not load_solutions:
            solution, symbols = Solution(), SymbolMap()
            solution.status = SolutionStatus.optimal if result.success else SolutionStatus.other
            for k, (variable, value) in enumerate(values):
                symbols.addSymbol(variable, f"x{k}")
                solution.variable[f"x{k}"] = {"Value": value}
            solution._cuid, results._smap = False, symbols
            results.solution.insert(solution)
        return results


def _solve(system: System, options: dict[str, Any]) -> Result:
    """A variable's own bounds keep F defined, but unlike a condition's they excuse no violation."""
    stated, declared = (system.lower, system.upper), (system.declared_lower, system.declared_upper)
    x0 = system.x0 if not np.array_equal(system.x0, np.clip(0, *declared)) else None
    result = solve(system.problem(*declared), x0, **options)
    x = result.x
    pressed = ((x <= declared[0]) & (declared[0] > stated[0])) | (
        (x >= declared[1]) & (declared[1] < stated[1])
    )
    is_tighter = not np.array_equal(stated, declared)
    if (result.success and pressed.any()) or (
        is_tighter and result.status in (Status.STALLED, Status.INFEASIBLE)
    ):
        result = solve(system.problem(*stated), x, **options)
    if result.success:
        return _audited(system, result, options.get("tol"))
    message = re.sub(r"component (\d+)", lambda match: system.describe(int(match[1])), result.message)
    if result.certificate is not None:
        involved = map(system.describe, np.flatnonzero(result.certificate)[:10].tolist())
        message += f" It involves {'; '.join(involved)}."
    return dataclasses.replace(result, message=message)


def _audited(system: System, result: Result, tol: float | None) -> Result:
    x = np.clip(result.x, system.declared_lower, system.declared_upper)
    violation = system.violation(x, result.residual, tol)
    if violation is None:
        return dataclasses.replace(result, x=x)
    condition, amount = violation
    cause = f"the condition {condition.component.name} is off by {amount:.6g} where the others hold"
    if (moved := np.abs(x - result.x)[: len(system.variables)]).any():
        k = int(moved.argmax())
        name = system.variables[k].name
        cause = f"the conditions hold with {name} = {result.x[k]:.6g}, which is outside its bounds"
    return dataclasses.replace(result, status=Status.STALLED, message=f"Not solved: {cause}.")
