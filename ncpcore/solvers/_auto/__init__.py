"""The default solver: a diagnosis of the problem, a plan read from it, and a run of that plan."""

from dataclasses import dataclass

from ncpcore._run.state import Run
from ncpcore._support.types import Array
from ncpcore.solvers._auto.escapes import defined_start
from ncpcore.solvers._auto.plan import PLAN
from ncpcore.solvers._auto.runner import follow
from ncpcore.solvers._base import Solver


@dataclass(frozen=True)
class Auto(Solver):
    """Picks a method from the problem's structure, and falls back on others until one passes.

    `result.methods` says which ran. F is evaluated only inside the bounds, and the same input gives the
    same output.
    """

    _max_iter = 1_000_000

    def _start(self, run: Run, x0: Array) -> tuple[Array, Array]:
        return defined_start(run, x0)

    def _solve(self, run: Run) -> None:
        follow(PLAN, run)
