"""Drives the compiled interior-point method: reports its iterates, and safeguards a nonlinear F's steps."""

import math
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np

from ncpcore._native import checks
from ncpcore._native.interior import CompiledInterior, CompiledSystem, InteriorEvent, default_options
from ncpcore._run.endings import OutOfDigits, Stall
from ncpcore._run.maps import LinearMap
from ncpcore._run.state import Run
from ncpcore._run.verdict.judge import Verdict
from ncpcore._sets import Cones, Region
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Matrix, Sparse
from ncpcore.linalg import LinearSolveError, LinearSolver
from ncpcore.linalg._framed import newton_system, renumbered_system
from ncpcore.solvers._parts.matrix_variables import SubstitutedInterior, Substitution, find_twins
from ncpcore.solvers._parts.renumbered import RenumberedInterior

# Active-set steps in one try at polishing, and Newton steps if F is nonlinear.
ROUNDS, NEWTON_STEPS = 4, 6
# From a warm start; as many cost half a solve from cold.
WARM_ROUNDS = 8
# A polished point whose rows are off by more than this share of their terms is not shown to the judge.
HOPELESS = 1e-7
# Without a tol, polishing is tried at this share of F at the start, and after each such further gain.
NEAR, NEARER = 1e-11, 0.01
# A nonlinear step is halved down to this share.
SHORTEST = 1e-6
# At a nonlinear start, F may differ from its linearisation by this multiple of its size.
MOST_MISMATCH = 1e4
# The radius of the Tikhonov term there, in scaled units. F's constants are differences of its terms,
# and lose their digits further out.
RADIUS = 100.0

LinearInterior = CompiledInterior | RenumberedInterior | SubstitutedInterior
# Is called when the steps of a linear problem first jam, as they do where there is no solution.
OnJam = Callable[[Run, LinearInterior], None]


class Settings(NamedTuple):
    linear_solver: str | LinearSolver = "auto"
    options: tuple[float, float, int, int] = default_options()


DEFAULTS = Settings()


def _entries(jacobian: Matrix) -> Sparse:
    if matrices.is_operator(jacobian):
        raise Stall("the interior-point method needs the Jacobian's entries")
    return matrices.as_sparse(jacobian)


def _system(run: Run, matrix: Sparse, region: Region, chosen: str | LinearSolver) -> CompiledSystem:
    try:
        return newton_system(matrix, region.compiled, run.memory.linear_solvers, chosen)
    except LinearSolveError as error:
        raise Stall(str(error)) from None


def _linear_method(run: Run, M: Sparse, q: Array, settings: Settings) -> LinearInterior:
    chosen, options = settings

    def compiled(M: Sparse, q: Array, region: Region) -> CompiledInterior:
        return CompiledInterior(
            _system(run, M, region, chosen), q, region.hull.lower, region.hull.upper, options
        )

    if run.region.is_box and (renumbered := renumbered_system(M, run.memory.linear_solvers, chosen)):
        return RenumberedInterior(*renumbered, q, run.region, options)
    if isinstance(run.region, Cones) and (twins := find_twins(M, run.region)):
        change = Substitution(M, q, run.region, *twins)
        return SubstitutedInterior(compiled(change.M, change.q, change.region), change)
    return compiled(M, q, run.region)


def interior_point(
    run: Run,
    on_jam: OnJam | None = None,
    settings: Settings = DEFAULTS,
    *,
    from_start: bool = False,
) -> None:
    """With `from_start`, or a warm start, a linear problem first gets active-set steps from there."""
    if not isinstance(run.map, LinearMap):
        return _solve_nonlinear(run, settings)
    method = _linear_method(run, _entries(run.presolved.M), run.presolved.q, settings)
    if (from_start or run.has_start) and run.steps_left > 0:
        method.guess_from(run.x0)
        _polish(run, method, resume=True)
    _solve_linear(run, method, on_jam)


def _absolute_tol(run: Run) -> float:
    return -1.0 if run.judge.tol is None else run.judge.tol


def _end_at(run: Run, passed: Verdict) -> NoReturn:
    """Only a try at the bounds that passes counts as a step. One that fails leaves no trace."""
    run.accept_verdict(passed, steps=min(run.max_iter - run.nit, 1))
    raise Stall("the point on the bounds passes, but no more digits are to be had")


def _advance(run: Run, method: LinearInterior, near: float) -> tuple[InteriorEvent, Array]:
    """Steps up to the next event, with a row for each. All but the last are reported."""
    most = max(min(run.steps_left, 1000), 1)
    event, rows = method.advance(1 if run.is_watched else most, near)
    if not run.is_watched and len(rows) > 1:
        run.record_steps(rows[:-1])
    while run.is_watched and event == InteriorEvent.STEPPING and len(rows) < most:
        x = run.region.project(method.point())
        event, more = method.advance(1, near)
        if len(more):
            run.show(x, None, *rows[-1, 1:])
        rows = np.concatenate([rows, more])
    return event, rows


def _solve_linear(run: Run, method: LinearInterior, on_jam: OnJam | None) -> None:
    region, event = run.region, InteriorEvent.STEPPING
    check_time()
    method.start(True)
    near = NEAR * checks.largest(run.f0) if run.judge.tol is None else run.judge.tol
    while event != InteriorEvent.STALLED or (not run.best.test and method.resume()):
        event, rows = _advance(run, method, near)
        if run.judge.tol is None and len(rows) and rows[-1, 0] <= near:
            near = NEARER * rows[-1, 0]
        if event in (InteriorEvent.NEAR_SOLUTION, InteriorEvent.STALLED) and (
            run.steps_left > 1 or not len(rows)
        ):
            # The iterate is looked at only if this fails, since a verdict costs as much as a step.
            _polish(run, method, rows[-1:] if len(rows) else None, is_last=event == InteriorEvent.STALLED)
        if len(rows):
            if len(rows) > 1 and rows[:-1, 0].min() < min(rows[-1, 0], run.best.residual):
                best = region.project(method.best_point())
                run.offer_point(best, run.evaluate(best))
            x = region.project(method.point())
            run.accept(x, run.evaluate(x), *rows[-1, 1:])
        if run.best.shortfall <= 1:
            return
        if (
            event in (InteriorEvent.JAMMED, InteriorEvent.STALLED)
            and on_jam is not None
            and not run.best.test
            and (region.is_box or not method.has_converged)
        ):
            on_jam(run, method)
            on_jam = None
        if event == InteriorEvent.JAMMED:
            method.restart()
    if method.has_converged and not region.is_box:
        raise OutOfDigits(
            "the interior-point method converged, but the solution is too degenerate for more digits"
        )
    raise Stall("the interior-point method did not converge")


def _polish(
    run: Run,
    method: LinearInterior,
    unreported: Array | None = None,
    *,
    resume: bool = False,
    is_last: bool = False,
) -> None:
    x, error = method.polish(WARM_ROUNDS if resume else ROUNDS, resume, _absolute_tol(run))
    if error <= HOPELESS or run.judge.tol is not None or (is_last and not run.region.is_box):
        # The point is in the cones already, and a second projection would only add rounding.
        x = run.region.hull.project(x)
        f = run.evaluate(x)
        if (verdict := run.assess(x, f, thorough=True)).test:
            if unreported is not None and run.is_watched:
                run.show(run.region.project(method.point()), None, *unreported[0, 1:])
            elif unreported is not None:
                run.record_steps(unreported)
            _end_at(run, verdict)
        if not run.region.is_box:
            run.offer_point(x, f)


def _solve_nonlinear(run: Run, settings: Settings) -> None:
    """Iterates that converge but for their last digits start once more, nearer in."""
    first = _Nonlinear(run, settings, RADIUS)
    try:
        return first.solve()
    except Stall:
        if not first.method.has_converged or run.has_passed_at_rest() or run.steps_left <= 0:
            raise
    del first
    return _Nonlinear(run, settings, RADIUS / 30).solve()


class _Nonlinear:
    def __init__(self, run: Run, settings: Settings, radius: float) -> None:
        self.run, self.chosen, self.radius, hull = run, settings.linear_solver, radius, run.region.hull
        self.method = CompiledInterior(
            *self._linearized(run.x0, run.f0), hull.lower, hull.upper, settings.options
        )

    def _linearized(self, x: Array, f: Array) -> tuple[CompiledSystem, Array]:
        system = _system(self.run, _entries(self.run.jacobian(x, f)), self.run.region, self.chosen)
        return system, -system.matrix.affine(x, -f)

    def _start(self) -> tuple[Array, Array]:
        """The linear problem's start, drawn towards x0 until F there is roughly what was predicted."""
        run, method = self.run, self.method
        method.start(False)
        far, weights, jacobian = method.point(), method.row_factors, run.jacobian(run.x0, run.f0)
        share = 1.0
        while share >= SHORTEST**2:
            x = run.region.project(run.x0 + share * (far - run.x0))
            f, predicted = run.evaluate(x), run.f0 + jacobian @ (x - run.x0)
            size = max(checks.largest(weights * predicted), checks.largest(weights * run.f0))
            if np.abs(weights * (f - predicted)).max() <= MOST_MISMATCH * size:
                method.start_at(x, f, self.radius)
                return x, f
            share /= 3
        raise Stall("F is undefined, or far from linear, just inside the bounds")

    def solve(self) -> None:
        run, method = self.run, self.method
        x, f = self._start()
        event = InteriorEvent.STEPPING
        while event != InteriorEvent.STALLED:
            method.linearize(*self._linearized(x, f))
            if not method.propose():
                raise Stall("the Newton system could not be solved")
            share, x, f = self._backtrack()
            event, rows = method.move(share, f, _absolute_tol(run))
            run.accept(x, f, *rows[-1, 1:] if len(rows) else (), may_finish=False)
            if event != InteriorEvent.STEPPING:
                self._polish()
            if run.best.shortfall <= 1:
                return
        raise Stall("the interior-point method did not converge")

    def _backtrack(self) -> tuple[float, Array, Array]:
        """The longest acceptable share of the proposed step, with x and F there."""
        share = 1.0
        while share >= SHORTEST:
            x = self.run.region.project(self.method.trial(share))
            f = self.run.evaluate(x)
            if self.method.is_acceptable(share, f):
                return share, x, f
            share /= 2
        self._polish()
        raise Stall("no step brings F nearer to the duals of the bounds")

    def _polish(self) -> None:
        """Newton's method on the face, for as long as it converges as it should."""
        run, method, before = self.run, self.method, math.inf
        passes: list[Verdict] = []
        for count in range(NEWTON_STEPS):
            x, error = method.polish(ROUNDS, count > 0, -1.0)
            x = run.region.project(x)
            f = run.evaluate(x)
            residual = run.region.residual(x, f)
            if residual == math.inf:
                break
            # A thorough verdict costs several Jacobians, and its polishing only helps near rounding level.
            verdict = run.assess(x, f, thorough=residual <= NEAR * checks.largest(run.f0))
            if verdict.test:
                passes.append(verdict)
            # What polishing had to remove is noise or a multiple root, on which a step gains little.
            if verdict.shortfall <= 1 or verdict.x is not x or residual > before / 4 or error > HOPELESS:
                break
            before = residual
            method.linearize(*self._linearized(x, f))
        if passes:
            _end_at(run, min(passes, key=Verdict.rank))
