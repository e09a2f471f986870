"""Gives one solver its turn on a run, and records how that ended."""

import math

from ncpcore._run.endings import Finished, Stall
from ncpcore._run.guard import guarded
from ncpcore._run.state import Run
from ncpcore._support.deadline import OutOfTime
from ncpcore.linalg import LinearSolveError
from ncpcore.result import Status
from ncpcore.solvers._base import Solver


def attempt(solver: Solver, run: Run, most_steps: float = math.inf) -> Stall | None:
    """Returns why the solver got no further, or None if a point has passed.

    Raises `Finished` or `OutOfTime` if the run is over for another reason. A chain leaves the record to its
    solvers. Any other solver answers for those that it runs.
    """
    outer_budget, is_recorded = run.budget, not solver._is_chain and run.attempt_began is None
    if run.nit + most_steps < outer_budget[0]:
        run.budget = run.nit + most_steps, most_steps
    if is_recorded:
        run.announce(solver.name)
    stall, ending = None, "it raised an exception"
    try:
        if solver._is_foreign:
            _solve_guarded(solver, run)
        else:
            solver.solve(run)
        ending = "the method ended short of the tolerance"
    except Finished as end:
        if end.status is not Status.SOLVED:
            ending = end.cause
            raise
    except (Stall, LinearSolveError) as error:
        # Its traceback would keep the method's factors alive.
        stall, ending = error.with_traceback(None) if isinstance(error, Stall) else None, str(error)
    except (OutOfTime, MemoryError) as end:
        ending = "the time limit was reached" if isinstance(end, OutOfTime) else "memory ran out"
        raise
    finally:
        run.budget = outer_budget
        if is_recorded:
            run.end_attempt("solved" if run.best.test else ending)
    return None if run.best.test else stall or Stall(ending)


def _solve_guarded(solver: Solver, run: Run) -> None:
    with guarded(run):
        if (x := solver.solve(run)) is not None:
            run.accept(x)
