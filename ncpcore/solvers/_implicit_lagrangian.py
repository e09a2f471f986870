"""Pan and Chen, "An R-linearly convergent nonmonotone derivative-free method for symmetric cone
complementarity problems", Algorithms 4.1 and 4.2.

Steps along d = -theta grad_x psi - (1 - theta) grad_y psi of the implicit Lagrangian, until Psi is
delta t^2 |grad_x psi + grad_y psi|^2 below the reference value. Algorithm 4.2 has theta = beta^l at the
l-th backtrack.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ncpcore._native.cones import CompiledCones, ConeKind
from ncpcore._run.lifted import LiftedMap
from ncpcore._run.state import Run
from ncpcore._sets import Cones
from ncpcore._support import validate
from ncpcore.functions import ImplicitLagrangian, NCPFunction
from ncpcore.line_search import LineSearch, Nonmonotone
from ncpcore.solvers._base import PaperSolver, UnsupportedProblem
from ncpcore.solvers._parts.descent import check_backtracks, descend


@dataclass(frozen=True)
class ImplicitLagrangianDescent(PaperSolver):
    """The methods of Pan and Chen for an LCP or NCP on any product of cones; symbols as in the paper.

    Algorithm 4.1, with `theta` and `memory` (its M), or with `monotone` Algorithm 4.2, with `beta`.
    ``stop="paper"`` ends at min(Psi, |x.F|) <= 1e-5, which x = 0 always meets. A `function` takes the place
    of `alpha`, and any but the implicit Lagrangian needs x >= 0. A `line_search` takes that of `gamma`,
    `delta` and `memory`.
    """

    alpha: float = 15.0
    theta: float = 0.95
    monotone: bool = False
    _: KW_ONLY
    gamma: float = 0.2
    delta: float = 1e-10
    memory: int = 6
    beta: float = 0.1
    stop: str = "residual"
    function: NCPFunction | None = None
    line_search: LineSearch | str | None = None

    name = "implicit Lagrangian descent"
    max_iter = 500_000

    def __post_init__(self) -> None:
        validate.fields(self, alpha="(1, inf)", theta="[0, 1]", gamma="(0, 1)", delta="(0, 1)", beta="(0, 1)")
        validate.flag("monotone", self.monotone)
        validate.counts(self, memory=1)
        self._check_stop()
        self._check_replacing("function", "alpha")
        self._check_replacing("line_search", "gamma", "delta", "memory")
        check_backtracks(self._search)

    @property
    def _search(self) -> LineSearch:
        return self._search_or(
            Nonmonotone(self.delta, self.gamma, 0 if self.monotone else self.memory - 1, delay=4)
        )

    def check(self, run: Run) -> None:
        view = run.map
        lower, upper = view.region.lower, view.region.upper
        if isinstance(view, LiftedMap) or np.isfinite(upper).any() or lower[np.isfinite(lower)].any():
            self._refuse(run, "an LCP or NCP with x >= 0 or a cone")
        if isinstance(view.region, Cones) and view.region.compiled is None:
            self._refuse(run, "only cones with a compiled projection")
        if not (view.region.is_orthant or self.function is None or type(self.function) is ImplicitLagrangian):
            raise UnsupportedProblem(
                f"{self.function} works by component, so it needs x >= 0; on cones, use ImplicitLagrangian"
            )

    def solve(self, run: Run) -> None:
        region, cones = run.region, None
        if isinstance(region, Cones):
            cones = region.compiled
        elif not region.is_orthant:
            kinds = np.where(region.lower == 0, ConeKind.NONNEGATIVE, ConeKind.FREE).astype(np.int32)
            cones = CompiledCones(kinds, np.arange(region.n + 1, dtype=np.int32))
        settings = {
            "smallest_step": 1e-8,
            "decrease_by_gradient": True,
            "weight": 1.0 if self.monotone else self.theta,
            "weight_shrink": self.beta if self.monotone else 1.0,
            "convex": True,
            "merit_stop": 1e-5,
            "gap_stop": 1e-5,
            "either_stops": True,
        }
        descend(
            run, settings, self._search, (self.function or ImplicitLagrangian(self.alpha))._compiled, cones
        )
