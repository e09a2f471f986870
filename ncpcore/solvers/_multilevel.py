"""Active-set Newton on an algebraic multigrid hierarchy; `_parts/multigrid_steps.py` has the steps."""

from dataclasses import dataclass

from ncpcore._run.lifted import LiftedMap
from ncpcore._run.maps import Map
from ncpcore._run.state import Run
from ncpcore.solvers._auto.plan import MULTILEVEL_FIRST
from ncpcore.solvers._auto.runner import follow
from ncpcore.solvers._base import Solver


@dataclass(frozen=True)
class Multilevel(Solver):
    """Active-set Newton on an algebraic multigrid hierarchy, for an LCP or NCP with bounds.

    It is fastest where the matrix is sparse and like a discretised diffusion, in any order and scaling.
    Where it does not converge, the general methods of `Auto` take over. An iteration is a step on the
    finest level.
    """

    _max_iter = 100_000

    def _check(self, view: Map) -> None:
        is_matrix_free = view.linear is not None and view.linear._compiled is None
        if isinstance(view, LiftedMap) or not view.region.is_box or is_matrix_free:
            self._refuse(view, "an LCP or NCP with bounds and an explicit matrix")

    def _solve(self, run: Run) -> None:
        follow(MULTILEVEL_FIRST, run)
