"""Chen, Gao and Pan, "An R-linearly convergent derivative-free algorithm for nonlinear complementarity
problems based on the generalized Fischer-Burmeister merit function", Journal of Computational and Applied
Mathematics (2009), Algorithm 4.1.

Tries x - beta^m (grad_b psi + gamma^m grad_a psi) for m = 0, 1, ... until Psi is sigma beta^(2m) Psi(x)
below the reference value.
"""

from dataclasses import KW_ONLY, dataclass

from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore.functions import FischerBurmeister, NCPFunction
from ncpcore.line_search import LineSearch, Nonmonotone
from ncpcore.solvers._base import PaperSolver
from ncpcore.solvers._parts.descent import check_backtracks, descend


@dataclass(frozen=True)
class DerivativeFreeDescent(PaperSolver):
    """The method of Chen, Gao and Pan for an LCP or NCP with x >= 0; symbols as in the paper.

    The reference value is the largest of the last `memory` + 1 merit values, or with `monotone` the last.
    ``stop="paper"`` ends at Psi <= 1e-6 and |x.F| <= 1e-3. With a matrix or a numba function for F, the
    whole solve runs in compiled code. A `function` takes the place of `p` and `alpha`; a `line_search`, that
    of `beta`, `sigma`, `monotone` and `memory`.
    """

    p: float = 2.0
    alpha: float = 1e-2
    beta: float = 0.2
    gamma: float = 0.1
    sigma: float = 1e-10
    _: KW_ONLY
    monotone: bool = False
    memory: int = 5
    stop: str = "residual"
    function: NCPFunction | None = None
    line_search: LineSearch | str | None = None

    name = "derivative-free descent"
    max_iter = 500_000

    def __post_init__(self) -> None:
        validate.fields(self, p="(1, inf)", alpha="[0, inf)", beta="(0, 1)", gamma="(0, 1)", sigma="(0, 1)")
        validate.flag("monotone", self.monotone)
        validate.counts(self, memory=0)
        self._check_stop()
        self._check_replacing("function", "p", "alpha")
        self._check_replacing("line_search", "beta", "sigma", "monotone", "memory")
        check_backtracks(self._search)

    @property
    def _search(self) -> LineSearch:
        return self._search_or(
            Nonmonotone(self.sigma, self.beta, 0 if self.monotone else self.memory, delay=4)
        )

    def check(self, run: Run) -> None:
        self._require_orthant(run)

    def solve(self, run: Run) -> None:
        settings = {
            "smallest_step": 1e-10,
            "decrease_by_gradient": False,
            "weight": 1.0,
            "weight_shrink": self.gamma,
            "convex": False,
            "merit_stop": 1e-6,
            "gap_stop": 1e-3,
            "either_stops": False,
        }
        function = self.function or FischerBurmeister(self.p, alpha=self.alpha)
        descend(run, settings, self._search, function._compiled)
