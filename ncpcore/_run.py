"""The state of one solve: its budget, its history and its best point. Solvers report every step here."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from ncpcore._endings import Finished, check_time
from ncpcore._maps import Map
from ncpcore._regions import Region
from ncpcore._types import Array, Matrix
from ncpcore._verdict import Judge, Verdict
from ncpcore.result import Iterate, Status

# Once a point passes, its method may take this share of its steps again to improve on it.
POLISHING = 0.25


class Model(Protocol):
    """What a method needs: a `Run`, or a scaled or perturbed view of one."""

    region: Region
    is_linear: bool
    aim: float
    memory: dict[str, Any]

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

    def __init__(
        self,
        view: Map,
        judge: Judge,
        max_iter: int,
        callback: Callable[[Iterate], Any] | None,
        verbose: bool,
        memory: dict[str, Any],
        paper_rule: bool,
        is_warm: bool,
    ) -> None:
        self.map, self.region, self.is_linear = view, view.region, view.linear is not None
        self.evaluate = view.evaluate
        self.judge, self.aim, self.max_iter = judge, judge.aim, max_iter
        self.callback, self.verbose, self.memory = callback, verbose, memory
        self.paper_rule, self.is_warm = paper_rule, is_warm
        self.nit = self.method_start = 0
        self.polishing_ends = math.inf
        self.history: list[Any] = []
        self.methods: list[str] = []

    def jacobian(self, x: Array, f: Array) -> Matrix:
        matrix = self.map.jacobian(x, f)
        self.judge.observe(x, matrix)
        return matrix

    def announce(self, method: str) -> None:
        self.method_start = self.nit
        if method not in self.methods:
            self.methods.append(method)
        if self.verbose:
            print(f"{'':>7} {method}", flush=True)

    def begin(self, x: Array, f: Array) -> None:
        self.x0, self.f0 = x, f
        self.best, self.polishing_ends = Verdict(x, f, math.inf, math.inf), math.inf
        self.judge.begin(x, f)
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
        self.offer(verdict)
        stopped = steps and self.callback is not None and self._callback_stops(x, f, residual)
        if may_finish and verdict.excess <= self.aim:
            self.best = verdict
            raise Finished(Status.SOLVED)
        if self.nit >= self.polishing_ends + (not may_finish):
            raise Finished(Status.SOLVED)
        if stopped:
            raise Finished(Status.STOPPED, "the callback stopped the run")
        self.check_budget()
        return verdict.excess

    def offer(self, verdict: Verdict) -> None:
        """Keep the best point: of those that pass, by excess; until one does, by residual."""
        best = self.best
        if verdict.excess <= 1 < best.excess:
            # Counted in steps and not in seconds, so that the same input gives the same output.
            self.polishing_ends = self.nit + round(POLISHING * (self.nit - self.method_start))
        passes = verdict.excess <= 1 or best.excess <= 1
        if verdict.excess < best.excess if passes else verdict.residual < best.residual:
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
            self.reconsider(best.x, best.f)
        return self.best.excess <= 1

    @property
    def steps_left(self) -> int:
        return int(min(self.max_iter, self.polishing_ends)) - self.nit

    def check_budget(self) -> None:
        if self.nit >= self.max_iter:
            raise Finished(Status.MAX_ITER, f"the limit of {self.max_iter} iterations was reached")
        check_time()

    def stop_by_paper(self, x: Array, f: Array) -> None:
        self.best = Verdict(x, f, self.map.residual(x, f), math.inf)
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
