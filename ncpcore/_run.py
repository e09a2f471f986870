"""The state of one solve: its budget, its history and its best point. Solvers report every step here."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from ncpcore._endings import Finished, Stall, check_time
from ncpcore._maps import Map
from ncpcore._regions import Region
from ncpcore._tolerance import Tolerance
from ncpcore._types import Array, Matrix
from ncpcore.result import Iterate, Status

# Steps for which a point that passes may fail to halve its excess before the run settles for it.
PATIENCE = 3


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
    patience: float = PATIENCE

    def __init__(
        self,
        view: Map,
        tolerance: Tolerance,
        max_iter: int,
        callback: Callable[[Iterate], Any] | None,
        verbose: bool,
        memory: dict[str, Any],
        paper_rule: bool,
        is_warm: bool,
    ) -> None:
        self.map, self.region, self.is_linear = view, view.region, view.linear is not None
        self.evaluate = view.evaluate
        self.tolerance, self.aim, self.max_iter = tolerance, tolerance.aim, max_iter
        self.callback, self.verbose, self.memory = callback, verbose, memory
        self.paper_rule, self.is_warm = paper_rule, is_warm
        self.nit = self.idle_steps = 0
        self.history: list[Any] = []
        self.methods: list[str] = []
        self.best_excess = self.best_residual = math.inf

    def jacobian(self, x: Array, f: Array) -> Matrix:
        matrix = self.map.jacobian(x, f)
        self.tolerance.observe(x, matrix)
        return matrix

    def announce(self, method: str) -> None:
        self.idle_steps = 0
        if method not in self.methods:
            self.methods.append(method)
        if self.verbose:
            print(f"{'':>7} {method}", flush=True)

    def begin(self, x: Array, f: Array) -> None:
        self.best = self.x0, self.f0 = x, f
        self.tolerance.begin(x, f)
        if self.verbose:
            print(f"{'iter':>7} {'residual':>11} {'merit':>11} {'step':>9} {'nfev':>8}")
        self.accept(x, f, steps=0)

    def note_starting_merit(self, merit: float) -> None:
        residual, _, *rest = self.history[0]
        self.history[0] = (residual, merit, *rest)

    def excess(self, x: Array, f: Array) -> float:
        return self.tolerance.excess(x, f, self.map.residual(x, f))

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
        excess = math.inf if self.paper_rule else self.tolerance.excess(x, f, residual)
        self.idle_steps = (
            self.idle_steps + 1 if self.best_excess <= 1 and 2 * excess > self.best_excess else 0
        )
        self.offer(x, f, residual, excess)
        stopped = steps and self.callback is not None and self._callback_stops(x, f, residual)
        if may_finish and excess <= self.aim:
            self.best = x, f
            raise Finished(Status.SOLVED)
        if stopped:
            raise Finished(Status.STOPPED, "the callback stopped the run")
        if self.idle_steps >= self.patience * (1 if may_finish else 2):
            raise Stall("the residual is at the level of rounding")
        self.check_budget()
        return excess

    def offer(self, x: Array, f: Array, residual: float, excess: float) -> None:
        """Keep the best point: of those that pass, by excess; until one does, by residual."""
        is_better = (
            excess < self.best_excess if min(excess, self.best_excess) <= 1 else residual < self.best_residual
        )
        if is_better:
            self.best, self.best_excess, self.best_residual = (x, f), excess, residual

    def check_budget(self) -> None:
        if self.nit >= self.max_iter:
            raise Finished(Status.MAX_ITER, f"the limit of {self.max_iter} iterations was reached")
        check_time()

    def stop_by_paper(self, x: Array, f: Array) -> None:
        self.best = x, f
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
