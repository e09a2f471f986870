"""Gives one solver its turn on a run, and records how that ended."""

import math
import time

from ncpcore._run.endings import Finished, Stall
from ncpcore._run.guard import guarded
from ncpcore._run.state import Run
from ncpcore._support.deadline import OutOfTime
from ncpcore.linalg import LinearSolveError
from ncpcore.solvers._base import Solver

SHORT = "the method ended short of the tolerance"


def attempt(solver: Solver, run: Run, most_steps: float = math.inf) -> Stall:
    """Returns why the solver got no further; raises `Finished` or `OutOfTime` if the whole run is over.

    A chain leaves the record to its solvers. Any other solver answers for those that it runs.
    """
    outer_budget, is_recorded = run.budget, not (solver._is_chain or run.is_within_attempt)
    run.budget = min(outer_budget, (run.nit + most_steps, most_steps))
    if is_recorded:
        run.announce(solver.name)
    started, ending = time.perf_counter(), "it raised an exception"
    try:
        stall = _until_stalled(solver, run)
        ending = str(stall)
        return stall
    except Finished as end:
        ending = end.cause or "solved"
        raise
    except (OutOfTime, MemoryError) as end:
        ending = "the time limit was reached" if isinstance(end, OutOfTime) else "memory ran out"
        raise
    finally:
        run.budget = outer_budget
        if is_recorded:
            run.end_attempt(time.perf_counter() - started, ending)


def _until_stalled(solver: Solver, run: Run) -> Stall:
    try:
        if solver._is_foreign:
            with guarded(run):
                if (x := solver.solve(run)) is not None:
                    run.accept(x)
        else:
            solver.solve(run)
    except Stall as stall:
        return stall.with_traceback(None)  # which would keep the method's factors alive
    except LinearSolveError as error:
        return Stall(str(error))
    return Stall(SHORT)
