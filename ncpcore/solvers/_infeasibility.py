"""The search for a Farkas certificate, as a method; `_parts/infeasible.py` has its steps."""

from dataclasses import dataclass

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.infeasible import stop_if_infeasible


@dataclass(frozen=True)
class InfeasibilitySearch(Solver):
    """Seeks a proof that no x in the set gives an LCP's F the signs that it needs. It never solves one."""

    name = "infeasibility search"

    def check(self, run: Run) -> None:
        if run.map.linear is None or run.map.linear._compiled is None:
            self._refuse(run, "an LCP with a dense or sparse M")

    def solve(self, run: Run) -> None:
        stop_if_infeasible(run)
        raise Stall("no Farkas certificate of infeasibility was found")
