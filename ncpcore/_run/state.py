"""The state of one solve: its budget, its history and its best point. Solvers report every step here."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._run.endings import Finished, Stall
from ncpcore._run.friction import FrictionMap
from ncpcore._run.maps import LinearMap, Map
from ncpcore._run.memory import Memory
from ncpcore._run.polishing import polished
from ncpcore._run.presolve import without_roundoff
from ncpcore._run.verdict.backward_error import BackwardError
from ncpcore._run.verdict.friction import FrictionJudge
from ncpcore._run.verdict.jacobian import read_jacobian
from ncpcore._run.verdict.judge import Judge, Verdict
from ncpcore._run.verdict.linear import LinearJudge
from ncpcore._run.verdict.nonlinear import NonlinearJudge
from ncpcore._sets import Region
from ncpcore._support import validate
from ncpcore._support.deadline import OutOfTime, check_time, time_left
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Matrix
from ncpcore.problems import LCP, Problem
from ncpcore.result import Attempt, Iterate, Status

# Once a point passes, its method may take this share of its steps again to improve on it.
EXTRA_STEPS = 0.25
# After a normwise pass the method is near rounding, so those end with the first that gains less than this.
LEAST_GAIN = 0.9
# A point that fails is polished once the residual is this share of the start's, and after each further gain:
# a large one while the residual is still falling, and a smaller one once it is at rest.
FIRST_POLISHING, NEXT_POLISHING, AT_REST = 1e-11, 0.1, 0.7
_UNJUDGED = Verdict(np.empty(0), np.empty(0), math.inf)


class Model(Protocol):
    """What a method needs: a `Run`, or a scaled or perturbed view of one."""

    region: Region
    is_linear: bool
    memory: Memory

    def evaluate(self, x: Array) -> Array: ...

    def jacobian(self, x: Array, f: Array) -> Matrix: ...

    def assess(self, x: Array, f: Array) -> Verdict: ...

    def accept(
        self, x: Array, f: Array, merit: float = ..., step: float = ..., *, may_finish: bool = ...
    ) -> float: ...


class Run:
    """What a solver is handed. docs/extending.md lists the part of it that is public.

    Arrays handed to `accept` are kept, so the package's solvers must not change them afterwards. Others get
    the protection of `guard.py`.
    """

    x0: Array
    f0: Array
    certificate: Array | None = None
    latest: tuple[Array, Array]
    latest_residual = math.inf
    reconsidered: Array | None = None
    first_jacobian: Matrix | None = None
    # The method that found the best point, or None if that is the start.
    finder: str | None = None
    # Whether some iterate was refused because x had run away.
    has_diverged = False
    has_lacked_memory = False
    # By the clock; None between attempts.
    attempt_began: float | None = None
    # The step at which the present attempt must end, and how many it was given.
    budget = (math.inf, math.inf)
    # During a random restart.
    generator: np.random.Generator | None = None
    # The latest point that was judged, whether thoroughly, and the outcome.
    _judged: tuple[Array, Array, bool, Verdict] | None

    def __init__(
        self,
        view: Map,
        memory: Memory,
        *,
        tol: float | None,
        max_iter: int,
        callback: Callable[[Iterate], Any] | None = None,
        verbose: bool = False,
        paper_rule: bool = False,
        is_warm: bool = False,
        problem: Problem | None = None,
    ) -> None:
        self.map, self.region, self.is_linear = view, view.region, view.linear is not None
        self.problem, self.memory = problem, memory
        self.max_iter, self.callback, self.verbose = max_iter, callback, verbose
        self.paper_rule, self.is_warm = paper_rule, is_warm
        self.judge = self._make_judge(tol)
        self.nit = self.method_start = 0
        self.method: str | None = None
        self.best = _UNJUDGED
        self.extra_steps_end = math.inf
        self.history: list[Any] = []
        self.attempts: list[Attempt] = []
        # What methods share about the problem at its start: its diagnosis, and its scaled forms.
        self.views: dict[str, Any] = {}

    def _make_judge(self, tol: float | None) -> Judge:
        if tol is not None or self.region.n == 0:
            return Judge(tol or 0.0)
        if isinstance(self.map, FrictionMap):
            return FrictionJudge(self.map)
        if not isinstance(self.map, LinearMap):
            return NonlinearJudge(self.map, spares_evaluations=self.paper_rule)
        if self.memory.jacobian is None:
            self.memory.jacobian = read_jacobian(self.map.linear.M, self.region, self.map.linear._compiled)
        return LinearJudge(self.map, self.memory.jacobian, self.map.linear.q)

    @lazy
    def presolved(self) -> LCP:
        """For methods that an infeasibility at the level of roundoff would defeat."""
        assert self.map.linear is not None
        return without_roundoff(self.map.linear, math.inf if self.judge.tol is None else self.judge.tol / 2)

    @property
    def n(self) -> int:
        return self.region.n

    @property
    def has_start(self) -> bool:
        """Other than the default one."""
        return self.is_warm and not np.array_equal(self.x0, self.region.project(np.zeros(self.n)))

    @property
    def is_watched(self) -> bool:
        return self.verbose or self.callback is not None

    @property
    def lower(self) -> Array:
        return self.region.hull.lower

    @property
    def upper(self) -> Array:
        return self.region.hull.upper

    def project(self, x: ArrayLike) -> Array:
        return self.region.project(validate.as_vector("x", x, self.n))

    def residual(self, x: ArrayLike, f: ArrayLike) -> float:
        return self.map.residual(validate.as_vector("x", x, self.n), validate.as_vector("f", f, self.n))

    def evaluate(self, x: Array) -> Array:
        # Once a point has passed, a try for more digits must not lose it to an exception.
        return self.map.value_if_defined(x) if self.best.test else self.map.evaluate(x)

    def jacobian(self, x: Array, f: Array) -> Matrix:
        """The one at the start is kept, since several methods begin there."""
        is_start = x is self.x0
        matrix = self.first_jacobian if is_start else None
        if matrix is None:
            matrix = self.map.jacobian(x, f)
        if is_start:
            self.first_jacobian = matrix
        self.judge.observe(x, matrix)
        return matrix

    @contextlib.contextmanager
    def started_at(
        self, x: Array, f: Array, *, is_warm: bool = True, generator: np.random.Generator | None = None
    ) -> Iterator[None]:
        """Gives the methods inside another start."""
        before = self.x0, self.f0, self.first_jacobian, self.views, self.is_warm, self.generator
        self.x0, self.f0, self.first_jacobian, self.views = x, f, None, {}
        self.is_warm, self.generator = is_warm, generator or self.generator
        try:
            yield
        finally:
            self.x0, self.f0, self.first_jacobian, self.views, self.is_warm, self.generator = before

    def announce(self, method: str) -> None:
        self.method, self.method_start, self.attempt_began = method, self.nit, time.perf_counter()
        if self.verbose:
            self.say(method)

    def end_attempt(self, reason: str) -> None:
        assert self.method is not None and self.attempt_began is not None
        steps, seconds = self.nit - self.method_start, time.perf_counter() - self.attempt_began
        self.attempts.append(Attempt(self.method, steps, seconds, reason))
        self.attempt_began = None
        if self.verbose:
            self.say(f"{self.method} ended after {steps} steps: {reason}")

    def say(self, text: str) -> None:
        if self.verbose:
            print(f"{'':>7} {text}", flush=True)

    def begin(self, x: Array, f: Array) -> None:
        self.x0, self.f0, self.first_jacobian, self.views = x, f, None, {}
        self.best, self.extra_steps_end = Verdict(x, f, math.inf), math.inf
        self.judge.begin(x, f)
        self._judged, self._polishes_below = None, -1.0
        if self.verbose:
            print(f"{'iter':>7} {'residual':>11} {'merit':>11} {'step':>9} {'nfev':>8}")
        self.accept(x, f, steps=0)
        self._polishes_below = FIRST_POLISHING * self.history[-1][0]

    def note_starting_merit(self, merit: float) -> None:
        residual, _, *rest = self.history[0]
        self.history[0] = (residual, merit, *rest)

    def assess(self, x: Array, f: Array, residual: float | None = None, *, thorough: bool = False) -> Verdict:
        """The verdict on the point, or on the polished point where that does better."""
        if (judged := self._judged) and judged[0] is x and judged[1] is f:
            _, _, was_thorough, verdict = judged
            if was_thorough or verdict.test or not thorough:
                return verdict
        residual = self.map.residual(x, f) if residual is None else residual
        best = self.best
        if (
            best.test
            and not thorough
            and self.judge.tol is None
            and residual * best.shortfall > best.residual > 0
        ):
            # An extra step that is not the last needs only an estimate, and a verdict may cost several steps.
            return Verdict(x, f, residual, best.excess * residual / best.residual, best.aim)
        verdict = self.judge.assess(x, f, residual, thorough=thorough)
        if verdict.rows:
            assert isinstance(self.judge, BackwardError)
            self.has_diverged |= verdict.has_diverged
            if self.max_iter > 0 and (thorough or verdict.test or residual <= self._polishes_below):
                self._polishes_below = min(self._polishes_below, NEXT_POLISHING * residual)
                verdict = polished(self.judge, verdict)
            verdict.rows = None  # several vectors, which the best point should not keep alive
        self._judged = x, f, thorough, verdict
        return verdict

    def accept(
        self,
        x: Array,
        f: Array | None = None,
        merit: float = math.nan,
        step: float = math.nan,
        *,
        may_finish: bool = True,
        steps: int = 1,
    ) -> float:
        """Record an iterate and return its shortfall; raise `Finished` if the run is over.

        With `may_finish` off, a point that passes does not end the run: the method wants to improve it.
        """
        f = self.evaluate(x) if f is None else f
        residual = self.map.residual(x, f)
        before, self.latest_residual = self.latest_residual, residual
        self.nit += steps
        self._log(residual, merit, step)
        if LEAST_GAIN * before < residual <= self._polishes_below * AT_REST / NEXT_POLISHING:
            self._polishes_below = max(self._polishes_below, residual)
        verdict = Verdict(x, f, residual) if self.paper_rule else self.assess(x, f, residual)
        self.latest = x, f
        stopped = steps and self.callback is not None and self._callback_stops(x, f, residual)
        if may_finish and verdict.test and verdict.shortfall <= 1:
            self.best, self.finder = verdict, self.method
            raise Finished(Status.SOLVED)
        if self.best.test == "normwise" and residual > LEAST_GAIN * before:
            self.extra_steps_end = min(self.extra_steps_end, self.nit)
        self.offer(verdict)
        if self.nit >= self.extra_steps_end + (not may_finish):
            raise Finished(Status.SOLVED)
        if stopped:
            raise Finished(Status.STOPPED, "the callback stopped the run")
        self.check_budget()
        return verdict.shortfall

    def accept_verdict(self, verdict: Verdict, steps: int) -> None:
        """As `accept`, for a point that has had a thorough verdict already."""
        self._judged = verdict.x, verdict.f, True, verdict
        self.accept(verdict.x, verdict.f, steps=steps)

    def _log(self, residual: float, merit: float, step: float) -> None:
        self.history.append((residual, merit, step, self.map.nfev))
        if self.verbose:
            cells = ("-" if math.isnan(value) else f"{value:.3e}" for value in (residual, merit, step))
            print("{:7d} {:>11} {:>11} {:>9} {:8d}".format(self.nit, *cells, self.map.nfev), flush=True)

    def show(self, x: Array, f: Array | None = None, merit: float = math.nan, step: float = math.nan) -> None:
        """A step that a compiled loop would have taken by itself, had no one been watching.

        It is not judged, so that watching changes nothing. For an LCP, `f` may be left out.
        """
        if f is None:
            assert self.map.linear is not None
            f = self.map.linear._evaluate(x)
        self.nit += 1
        self._log(residual := self.map.residual(x, f), merit, step)
        if self.callback is not None and self._callback_stops(x, f, residual):
            self.offer_point(x, f)
            raise Finished(Status.STOPPED, "the callback stopped the run")
        if time_left() == 0:
            self.offer_point(x, f)
            raise OutOfTime

    def record_steps(self, rows: Array) -> None:
        """Steps that a compiled loop took, as rows of a residual, a merit, a length and perhaps nfev."""
        self.history.append(rows if rows.shape[1] == 4 else np.c_[rows, np.full(len(rows), self.map.nfev)])
        self.nit += len(rows)

    def offer_point(self, x: Array, f: Array) -> None:
        self.offer(self.assess(x, f))

    def offer(self, verdict: Verdict) -> None:
        """Keep the best point: by its test and its excess, or until one passes by its residual."""
        best = self.best
        if verdict.test and not best.test:
            # Counted in steps and not in seconds, so that the same input gives the same output.
            self.extra_steps_end = self.nit + round(EXTRA_STEPS * (self.nit - self.method_start))
        if verdict.rank() < best.rank() if verdict.test or best.test else verdict.residual < best.residual:
            if verdict.x is not best.x:
                self.finder = self.method
            self.best = verdict

    def reconsider(self, x: Array, f: Array) -> Verdict:
        """Judge a point with all care, as when a method has come to rest on it."""
        verdict = self.assess(x, f, thorough=True)
        self.offer(verdict)
        return verdict

    def has_passed_at_rest(self) -> bool:
        """After a method has ended: whether its last point, or the best so far, passes on a second look."""
        best = self.best
        if not self.reconsider(*self.latest).test and best.x is not self.reconsidered:
            self.reconsidered = best.x
            finder = self.finder
            self.reconsider(best.x, best.f)
            self.finder = finder
        return self.best.test is not None

    @property
    def steps_left(self) -> int:
        return int(min(self.max_iter, self.budget[0], self.extra_steps_end)) - self.nit

    def check_budget(self) -> None:
        if self.nit >= self.max_iter:
            raise Finished(Status.MAX_ITER, f"the limit of {self.max_iter} iterations was reached")
        check_time()
        if self.nit >= self.budget[0]:
            raise Stall(f"its {self.budget[1]:.0f} steps did not suffice")

    def stop_by_paper(self, x: Array, f: Array) -> None:
        self.best, self.finder = Verdict(x, f, self.map.residual(x, f)), self.method
        raise Finished(Status.STOPPED, "the paper's stopping rule was met, which is weaker than this test")

    def _callback_stops(self, x: Array, f: Array, residual: float) -> bool:
        assert self.callback is not None
        point, value = self.map.present(x, f)
        try:
            answer = self.callback(Iterate(point.copy(), value.copy(), residual, self.nit))
        except StopIteration:
            return True
        # Only a true boolean stops: `lambda state: log.write(...)` returns a count.
        return type(answer).__name__ == "bool" and bool(answer)
