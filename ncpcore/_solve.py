"""`solve`: joins a problem and a solver, and judges the answer."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._native import checks
from ncpcore._quick import keeps_factors, quick_result, warm_result
from ncpcore._run import map_and_start
from ncpcore._run.endings import Finished, equivalent_tol, success_message
from ncpcore._run.maps import Answer
from ncpcore._run.memory import Memory
from ncpcore._run.precision import SINGLE
from ncpcore._run.state import Run
from ncpcore._run.verdict.judge import Verdict
from ncpcore._support import validate
from ncpcore._support.blas import one_blas_thread
from ncpcore._support.deadline import OutOfTime, deadline, time_left
from ncpcore._support.labels import EQUATIONS, labels_of, warn_if_labels_disagree
from ncpcore._support.types import Array
from ncpcore.problems import Problem
from ncpcore.result import History, Iterate, Result, Status
from ncpcore.solvers import Auto, Solver
from ncpcore.solvers._attempt import attempt
from ncpcore.solvers._base import check_solver

SMALLEST_ON_ONE_BLAS_THREAD = 10_000
MOST_LISTED = 3
# The seconds that each part of the conclusion may take after the time limit.
GRACE = 0.25
_AUTO = Auto()
_IN_SINGLE = {
    True: " F computes in float32, so the answer has only that accuracy.",
    False: " F computes in float32, and is itself good to only about 1e-7 of its terms.",
}
_DENSE = " The Jacobian proved dense, so its differences cost an evaluation for each unknown or product."
_REMEDIES = {
    Status.INFEASIBLE: (
        "result.certificate proves it (Farkas); check the signs and bounds of the rows where it is not zero."
    ),
    Status.STALLED: (
        "Try another x0, or a looser tol if the residual is near rounding; the problem may have no solution."
    ),
    Status.MAX_ITER: "Try a larger max_iter, or continue from result.x.",
    Status.TIME_LIMIT: "Try a larger time_limit, or continue from result.x.",
    Status.EVALUATION_ERROR: "Try an x0 at which F is defined, and bounds that keep x there.",
    Status.STOPPED: "To go further, continue from result.x.",
}


def solve(
    problem: Problem,
    x0: ArrayLike | None = None,
    *,
    solver: Solver | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Iterate], Any] | None = None,
    verbose: bool = False,
) -> Result:
    """Solve a complementarity problem.

    Parameters
    ----------
    problem : LCP, NCP, GCP or Friction
    x0 : array_like, optional
        The start; by default the point of the set nearest to zero.
    solver : Solver, optional
        By default `Auto`.
    tol : float, optional
        Success is then ``residual <= tol``. By default the test is relative, and `result.test` says
        whether the point passed it componentwise or normwise.
    max_iter, time_limit : optional
        The budget in accepted steps and in seconds, over all attempts.
    callback : callable, optional
        Receives an `Iterate` after each step; stops the run by returning True or raising StopIteration.
    verbose : bool
        Print a table of the iterations.

    Returns
    -------
    Result
        Also after a failure, with the best point seen. Only malformed input raises.

    Examples
    --------
    >>> import ncpcore as nc
    >>> result = nc.solve(nc.LCP([[1]], [-9.8], upper=5))
    >>> result.success, result.x.tolist()
    (True, [5.0])
    """
    if x0 is not None and (labels := labels_of(x0=x0)):
        warn_if_labels_disagree(getattr(problem, "_labels", {}) | labels, EQUATIONS)
    return solve_remembering(Memory(), problem, x0, solver, tol, max_iter, time_limit, callback, verbose)


def check_options(
    solver: Solver | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Iterate], Any] | None = None,
    verbose: bool = False,
) -> tuple[Solver, float | None, int, float]:
    if solver is None:
        solver = _AUTO
    else:
        check_solver(solver)
    if callback is not None:
        validate.function("callback", callback)
    return (
        solver,
        None if tol is None else validate.number("tol", tol, "[0, inf)"),
        solver.max_iter if max_iter is None else validate.integer("max_iter", max_iter),
        math.inf if time_limit is None else validate.number("time_limit", time_limit, "[0, inf]"),
    )


def solve_remembering(
    memory: Memory,
    problem: Problem,
    x0: ArrayLike | None,
    solver: Solver | None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Iterate], Any] | None = None,
    verbose: bool = False,
) -> Result:
    """`memory` carries orderings and hierarchies from one solve of a matrix to the next."""
    solver, tol, max_iter, time_limit = check_options(solver, tol, max_iter, time_limit, callback)
    if type(solver) is Auto and callback is None and not verbose:
        if memory.is_kept and keeps_factors(problem, time_limit):
            if result := warm_result(problem, x0, memory, tol, max_iter):
                return result
            # The solution has moved far, and methods do better from their own starts.
            x0 = None if memory.starts_at_old_solution else x0
        if result := quick_result(problem, x0, tol, max_iter, time_limit):
            return result
    return _solve_in_full(memory, problem, x0, solver, tol, max_iter, time_limit, callback, verbose)


@np.errstate(all="ignore")  # trial points may overflow or leave F's domain; their values are checked
def _solve_in_full(
    memory: Memory,
    problem: Problem,
    x0: ArrayLike | None,
    solver: Solver,
    tol: float | None,
    max_iter: int,
    time_limit: float,
    callback: Callable[[Iterate], Any] | None,
    verbose: bool,
) -> Result:
    token = deadline.set(time.perf_counter() + time_limit)
    try:
        view, start = map_and_start(_prepared(solver, problem, memory), x0, memory)
        run = Run(
            view,
            memory,
            tol=tol,
            max_iter=max_iter,
            callback=callback,
            verbose=verbose,
            paper_rule=solver._has_paper_rule,
            is_warm=x0 is not None,
            problem=problem,
        )
        solver.check(run)
        result = _run_and_judge(run, solver, start)
        if result.status is Status.STALLED and run.best.test and view.tighten():
            result = _run_and_judge(run, solver, run.best.x)
    finally:
        deadline.reset(token)
    if (plan := memory.plan) is not None and result.success:
        result.__dict__["_plan"] = plan
    if verbose:
        print(f"{result.status.name}: {result.message}")
    return result


def _prepared(solver: Solver, problem: Problem, memory: Memory) -> Problem:
    try:
        return solver._prepared(problem, memory)
    except OutOfTime:
        return problem


def _run_and_judge(run: Run, solver: Solver, start: Array) -> Result:
    status, cause, remedy = Status.STALLED, "the method ended short of the tolerance", None
    try:
        run.begin(*solver._start(run, start))
        if run.history[-1][0] == math.inf:
            raise Finished(Status.EVALUATION_ERROR, "F is NaN or infinite at the starting point")
        if _suffers_from_blas_threads(run):
            with one_blas_thread():
                stall = attempt(solver, run)
        else:
            stall = attempt(solver, run) if start.size else None
        if stall is not None:
            cause, remedy = str(stall), stall._remedy
    except MemoryError:
        cause, run.has_lacked_memory = "memory ran out", True
    except OutOfTime:
        status, cause = Status.TIME_LIMIT, "the time limit was reached"
    except Finished as end:
        if end.status is not Status.SOLVED:
            status, cause = end.status, end.cause
    run.views.clear()  # they refer to the run, so that only the garbage collector would free them
    return _conclude(run, status, cause, remedy)


def _suffers_from_blas_threads(run: Run) -> bool:
    if run.region.n < SMALLEST_ON_ONE_BLAS_THREAD:
        return False
    return run.map.linear is None or not isinstance(run.map.linear.M, np.ndarray)


def _after_time(judging: Callable[[], Verdict], otherwise: Verdict) -> Verdict:
    """A last look goes on after the time limit, but not for long."""
    token = deadline.set(max(deadline.get(), time.perf_counter() + GRACE))
    try:
        return judging()
    except OutOfTime:
        return otherwise
    finally:
        deadline.reset(token)


def _solve_nested(problem: Problem, start: Array) -> Result:
    return solve(problem, start, time_limit=max(time_left(), GRACE))


def _final_verdict(run: Run) -> Verdict:
    if run.best.test and run.best.shortfall > 1 and run.latest_residual < run.best.residual:
        _after_time(lambda: run.reconsider(*run.latest), run.best)  # the last of the extra steps
    view, best = run.map, run.best
    # A solver's own F may have been scaled or updated.
    f = best.f if view.linear is None else view.linear._evaluate(best.x)
    if best.test and checks.are_equal(f, best.f):
        return best
    return _after_time(
        lambda: run.assess(best.x, f, thorough=True), Verdict(best.x, f, view.residual(best.x, f))
    )


def _conclude(run: Run, status: Status, cause: str, remedy: str | None) -> Result:
    view, judge, attempts = run.map, run.judge, run.attempts
    own_counts, verdict = (view.nfev, view.njev), _final_verdict(run)
    methods = (
        (attempts[0].name,) if len(attempts) == 1 else tuple(dict.fromkeys(own.name for own in attempts))
    )
    answer = view.answer(verdict.x, verdict.f, verdict.residual, _solve_nested)
    if answer.residual != verdict.residual and (answer.residual == math.inf or judge.tol is not None):
        verdict = judge.assess(answer.x, answer.fun, answer.residual)
    if verdict.test:
        status, message = Status.SOLVED, success_message(run.finder, verdict.test)
        if attempts and attempts[-1].reason != "solved" and not run.paper_rule:  # on a second look
            attempts[-1] = attempts[-1]._replace(reason="solved")
    else:
        reviewed = _after_time(lambda: judge.review(verdict), verdict)
        if answer.residual == math.inf:
            status, cause = Status.EVALUATION_ERROR, "F is NaN or infinite at the starting point"
        elif status is not Status.INFEASIBLE and (run.has_diverged or reviewed.has_diverged):
            who = "x" if reviewed.has_diverged else "some iterates"
            cause = f"{who} diverged, which only hides F's error or lets F decay; then {cause}"
            remedy = None
        tried = f" Tried {', '.join(methods)}." if methods else ""
        rows = _failed_rows(run, reviewed, answer)
        message = f"Not solved: {cause}.{tried} Worst: {rows}. {remedy or _usual_remedy(run, status)}"
        message += _lack_of_memory(run)
    message += _DENSE * view.is_found_dense
    if view.precision is SINGLE:
        message += _IN_SINGLE[status is Status.SOLVED and judge.tol is None]
    # A paper counts what its method needs, and not what the verdict does.
    nfev, njev = own_counts if run.paper_rule else (view.nfev, view.njev)
    if (tol := judge.tol) is None:
        q = None if view.linear is None else view.linear.q
        tol = equivalent_tol(answer.residual, verdict.excess, q, run.history[0][0])
    return Result(
        x=answer.x,
        fun=answer.fun,
        status=status,
        message=message,
        residual=answer.residual,
        tol=tol,
        nit=run.nit,
        nfev=nfev,
        njev=njev,
        history=History(run.history),
        methods=methods,
        attempts=tuple(attempts),
        certificate=run.certificate if status is Status.INFEASIBLE else None,
        g=answer.g,
        multipliers=answer.multipliers,
        test=verdict.test,
    )


def _failed_rows(run: Run, verdict: Verdict, answer: Answer) -> str:
    """The worst of those that fail the test, which need not be those with the largest residuals."""
    x, f = answer.x, answer.fun
    errors = run.region.residual_vector(x, f) if answer.errors is None else answer.errors
    if verdict.rows is None:
        errors = np.where(np.abs(errors) <= (run.judge.tol or 0), 0, errors)
    elif (excesses := run.map.by_component(verdict.rows.excesses)) is not None:
        errors = np.where(excesses > 1, excesses, 0)
    # A residual can be zero by rounding alone.
    worst = checks.worst_components(errors, f, MOST_LISTED) or [int(np.argmax(np.abs(x)))]
    listed = "; ".join(f"component {i} (x = {x.item(i):.6g}, F = {f.item(i):.6g})" for i in worst)
    others = np.count_nonzero(errors) - len(worst)
    return f"{listed}; and {others} more that fail the test" if others > 0 else listed


def _lack_of_memory(run: Run) -> str:
    if (plan := run.memory.plan) is not None and (run.has_lacked_memory or plan.operations == math.inf):
        return f" Memory was lacking: sparse {plan.needs}."
    return " Memory was lacking." * run.has_lacked_memory


def _usual_remedy(run: Run, status: Status) -> str:
    if status is Status.STALLED and getattr(run.map, "jac", None) is not None:
        return f"{_REMEDIES[status]} ncpcore.check_jacobian finds wrong entries of jac."
    return _REMEDIES[status]
