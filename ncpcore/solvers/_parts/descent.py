"""Drives the compiled derivative-free descent loop."""

from collections.abc import Callable

from ncpcore._kernels import CompiledFunction
from ncpcore._native.cones import CompiledCones
from ncpcore._native.descent import CompiledDescent, DescentEnd
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._run.endings import Finished, Stall
from ncpcore._run.maps import FunctionMap
from ncpcore._run.state import Run
from ncpcore._support.deadline import OutOfTime, time_left
from ncpcore._support.types import Array
from ncpcore.line_search import LineSearch, Nonmonotone
from ncpcore.solvers._numba import c_function_address

SECONDS_BETWEEN_CHECKS = 0.05


def _evaluator(run: Run) -> tuple[CompiledMatrix, Array] | int | Callable[[Array], Array]:
    view = run.map
    if view.linear is not None and view.linear._compiled is not None:
        return view.linear._compiled, view.linear.q
    return (isinstance(view, FunctionMap) and c_function_address(view.function)) or view.evaluate


def _report_pause(run: Run, loop: CompiledDescent, rows: Array) -> None:
    if not (run.is_watched and len(rows)):
        run.history.append(rows)
        run.nit += len(rows)
        return
    try:
        run.show(*loop.point(False), rows[0, 1], rows[0, 2])
    except (Finished, OutOfTime):
        run.offer_point(*loop.point(True))
        raise


def check_backtracks(search: LineSearch) -> None:
    if type(search).search is not LineSearch.search:
        raise ValueError(
            f"this method turns its direction as it backtracks, so it cannot use the search of "
            f"{type(search).__name__}; it takes any line search that replaces only the reference value"
        )


def descend(
    run: Run,
    settings: dict[str, float],
    search: LineSearch,
    function: CompiledFunction,
    cones: CompiledCones | None = None,
) -> None:
    """`settings` are the fields of DescentSettings in descent.hpp, but for those of the search."""
    view, region, judge = run.map, run.region, run.judge
    window = search if isinstance(search, Nonmonotone) else Nonmonotone(memory=0)
    settings = {
        **settings,
        "shrink": search.beta,
        "decrease": search.sigma,
        "memory": window.memory,
        "delay": window.delay,
    }
    # The loop keeps a window by itself.
    reference = (
        None
        if type(search).reference in (LineSearch.reference, Nonmonotone.reference)
        else search.reference()
    )
    if not run.paper_rule:
        settings = {**settings, "merit_stop": -1.0}
    loop = CompiledDescent(
        settings,
        function,
        cones,
        region.lower,
        region.upper,
        _evaluator(run),
        run.x0,
        run.f0,
        view.nfev,
        reference,
    )
    run.note_starting_merit(loop.merit())
    # The loop knows only an absolute target; the default verdict is turned into one each time it is met.
    target = -1.0 if run.paper_rule else 1e-6 * run.best.residual if judge.tol is None else judge.tol
    counted = view.nfev
    while True:
        before = view.nfev
        most = 1 if run.is_watched else min(run.steps_left, 2**31)
        end, evaluations, rows = loop.advance(most, SECONDS_BETWEEN_CHECKS, target)
        rows[:, 3] += before - counted
        view.nfev, counted = before + evaluations - counted, evaluations
        x, f = loop.point(False)
        # A pause comes with the clock or with an observer, so it must decide nothing.
        if end == DescentEnd.PAUSED and len(rows) < run.steps_left and time_left() > 0:
            _report_pause(run, loop, rows)
            continue
        if len(rows) > 1:
            run.history.append(rows[:-1])
            run.nit += len(rows) - 1
        if end != DescentEnd.PAPER_RULE_MET:
            run.offer_point(*loop.point(True))
        if end == DescentEnd.TARGET_MET and judge.tol is None:
            shortfall = run.reconsider(x, f).shortfall
            target = rows[-1, 0] * min(max(1 / (shortfall or 1.0), 1e-6), 0.5)
        if end == DescentEnd.PAPER_RULE_MET:
            run.history.append(rows[-1:])
            run.nit += min(len(rows), 1)
            run.stop_by_paper(x, f)
        if len(rows):
            run.accept(x, f, rows[-1, 1], rows[-1, 2])
        else:
            run.offer_point(x, f)
        if end == DescentEnd.MAP_RAISED:
            view.evaluate(loop.last_trial())  # compiled code cannot raise F's exception, so this call does
            raise Stall("F failed in compiled code")
        if end == DescentEnd.STEP_TOO_SMALL:
            raise Stall("the line search found no decrease; this method needs a monotone F of moderate scale")
