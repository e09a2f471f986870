"""The state of one solve: its budget, its history and its best point. Solvers report every step here."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ncpcore._run.endings import Finished, Stall
from ncpcore._run.maps import LinearMap, Map
from ncpcore._run.memory import Memory
from ncpcore._run.verdict.judge import Absolute, Judge, Verdict
from ncpcore._run.verdict.linear import LinearJudge, slopes_of
from ncpcore._run.verdict.nonlinear import NonlinearJudge
from ncpcore._sets import Region
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Matrix
from ncpcore.result import Iterate, Status

# Once a point passes, its method may take this share of its steps again to improve on it.
POLISHING = 0.25


class Model(Protocol):
    """What a method needs: a `Run`, or a scaled or perturbed view of one."""

    region: Region
    is_linear: bool
    aim: float
    memory: Memory

    def evaluate(self, x: Array) -> Array: ...

    def jacobian(self, x: Array, f: Array) -> Matrix: ...

    def excess(self, x: Array, f: Array) -> float: ...

    def accept(
        self, x: Array, f: Array, merit: float = ..., step: float = ..., *, may_finish: bool = ...
    ) -> float: ...


class Run:
    """Arrays handed to `accept` are kept, so a solver must not change them afterwards."""

    x0: Array
    f0: Array
    certificate: Array | None = None
    best: Verdict
    latest: tuple[Array, Array]
    reconsidered: Array | None = None
    first_jacobian: Matrix | None = None
    # The method that found the best point, or None if that is the start.
    finder: str | None = None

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
    ) -> None:
        self.map, self.region, self.is_linear = view, view.region, view.linear is not None
        self.evaluate, self.memory = view.evaluate, memory
        self.max_iter, self.callback, self.verbose = max_iter, callback, verbose
        self.paper_rule, self.is_warm = paper_rule, is_warm
        self.judge = self._make_judge(tol)
        self.aim = self.judge.aim
        self.nit = self.method_start = 0
        self.method: str | None = None
        self.method_ends = self.polishing_ends = math.inf
        self.history: list[Any] = []
        self.methods: list[str] = []

    def _make_judge(self, tol: float | None) -> Judge:
        if tol is not None or self.region.n == 0:
            return Absolute(tol or 0.0)
        if not isinstance(self.map, LinearMap):
            return NonlinearJudge(self.map, spares_evaluations=self.paper_rule)
        if self.memory.slopes is None:
            self.memory.slopes = slopes_of(self.map.linear)
        return LinearJudge(self.map, self.memory.slopes)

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

    def announce(self, method: str, most_steps: float = math.inf) -> None:
        """A method begins. `accept` raises `Stall` once it has taken `most_steps`."""
        self.method, self.method_start, self.method_ends = method, self.nit, self.nit + most_steps
        if method not in self.methods:
            self.methods.append(method)
        if self.verbose:
            self.say(method)

    def say(self, text: str) -> None:
        if self.verbose:
            print(f"{'':>7} {text}", flush=True)

    def begin(self, x: Array, f: Array) -> None:
        self.x0, self.f0, self.first_jacobian = x, f, None
        self.method_ends = math.inf
        self.best, self.polishing_ends = Verdict(x, f, math.inf, math.inf), math.inf
        self.judge.begin(x, f)
        self.aim = self.judge.aim
        if self.verbose:
            print(f"{'iter':>7} {'residual':>11} {'merit':>11} {'step':>9} {'nfev':>8}")
        self.accept(x, f, steps=0)

    def note_starting_merit(self, merit: float) -> None:
        residual, _, *rest = self.history[0]
        self.history[0] = (residual, merit, *rest)

    def excess(self, x: Array, f: Array) -> float:
        return self.judge.assess(x, f, self.map.residual(x, f)).excess

    def accept(
        self,
        x: Array,
        f: Array,
        merit: float = math.nan,
        step: float = math.nan,
        *,
        may_finish: bool = True,
        steps: int = 1,
    ) -> float:
        """Record an iterate and return its excess; raise `Finished` if the run is over.

        With `may_finish` off, a point that passes does not end the run: the method wants to improve it.
        """
        residual = self.map.residual(x, f)
        self.nit += steps
        self.history.append((residual, merit, step, self.map.nfev))
        if self.verbose:
            cells = ("-" if math.isnan(value) else f"{value:.3e}" for value in (residual, merit, step))
            print("{:7d} {:>11} {:>11} {:>9} {:8d}".format(self.nit, *cells, self.map.nfev), flush=True)
        verdict = Verdict(x, f, residual, math.inf) if self.paper_rule else self.judge.assess(x, f, residual)
        self.latest = x, f
        stopped = steps and self.callback is not None and self._callback_stops(x, f, residual)
        if may_finish and verdict.excess <= self.aim:
            self.best, self.finder = verdict, self.method
            raise Finished(Status.SOLVED)
        self.offer(verdict)
        if self.nit >= self.polishing_ends + (not may_finish):
            raise Finished(Status.SOLVED)
        if stopped:
            raise Finished(Status.STOPPED, "the callback stopped the run")
        self.check_budget()
        return verdict.excess

    def record_steps(self, rows: Array) -> None:
        """Steps that a compiled loop took by itself, as rows of a residual, a merit and a length."""
        table = np.empty((len(rows), 4))
        table[:, :3], table[:, 3] = rows, self.map.nfev
        self.history.append(table)
        self.nit += len(rows)

    def offer_point(self, x: Array, f: Array) -> None:
        self.offer(self.judge.assess(x, f, self.map.residual(x, f)))

    def offer(self, verdict: Verdict) -> None:
        """Keep the best point: of those that pass, by excess; until one does, by residual."""
        best = self.best
        if verdict.excess <= 1 < best.excess:
            # Counted in steps and not in seconds, so that the same input gives the same output.
            self.polishing_ends = self.nit + round(POLISHING * (self.nit - self.method_start))
        passes = verdict.excess <= 1 or best.excess <= 1
        if verdict.excess < best.excess if passes else verdict.residual < best.residual:
            if verdict.x is not best.x:
                self.finder = self.method
            self.best = verdict

    def reconsider(self, x: Array, f: Array) -> Verdict:
        """Judge a point with all care, as when a method has come to rest on it."""
        verdict = self.judge.assess(x, f, self.map.residual(x, f), insist=True)
        self.offer(verdict)
        return verdict

    def has_passed_at_rest(self) -> bool:
        """After a method has ended: whether its last point, or the best so far, passes on a second look."""
        best = self.best
        if self.reconsider(*self.latest).excess > 1 and best.x is not self.reconsidered:
            self.reconsidered = best.x
            finder = self.finder
            self.reconsider(best.x, best.f)
            self.finder = finder
        return self.best.excess <= 1

    @property
    def steps_left(self) -> int:
        return int(min(self.max_iter, self.method_ends, self.polishing_ends)) - self.nit

    def check_budget(self) -> None:
        if self.nit >= self.max_iter:
            raise Finished(Status.MAX_ITER, f"the limit of {self.max_iter} iterations was reached")
        check_time()
        if self.nit >= self.method_ends:
            raise Stall(f"its {self.method_ends - self.method_start:.0f} steps did not suffice")

    def stop_by_paper(self, x: Array, f: Array) -> None:
        self.best, self.finder = Verdict(x, f, self.map.residual(x, f), math.inf), self.method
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
