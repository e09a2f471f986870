"""Tawhid, Gu and Tran, "A descent algorithm for generalized complementarity problems based on generalized
Fischer-Burmeister functions", Computational and Applied Mathematics (2016), Algorithm 4.1.

Steps along d = -g'(x)^-1 grad_a psi(f, g) until Psi(x + t d) <= (1 - sigma t^2) Psi(x).
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices, validate
from ncpcore._support.types import Array, Matrix
from ncpcore.functions import FischerBurmeister, NCPFunction
from ncpcore.functions._base import check_function
from ncpcore.linalg import LinearSolver
from ncpcore.linalg._choice import check_linear_solver
from ncpcore.linalg._interface import Solve
from ncpcore.linalg._newton import finite_only
from ncpcore.line_search import Armijo, LineSearch
from ncpcore.solvers._base import PaperSolver
from ncpcore.solvers._parts.iteration import Direction, Point, iterates
from ncpcore.solvers._parts.pairs import Pair

PAPER_MERIT = 1e-9
PAPER_DIRECTION = 1e-3
SMALLEST_STEP = 1e-9


@dataclass(frozen=True)
class GCPDescent(PaperSolver):
    """The method of Tawhid, Gu and Tran for a GCP on the orthant. It needs the Jacobian of g alone.

    An LCP or NCP is taken as f = F and g = x - lower, as in the paper. A constant g' is factored once.
    ``stop="paper"`` ends at Psi <= 1e-9 and ||d|| <= 1e-3. A `line_search` takes the place of `beta` and
    `sigma`.
    """

    function: NCPFunction = field(default_factory=FischerBurmeister)
    beta: float = 0.2
    sigma: float = 1e-10
    _: KW_ONLY
    linear_solver: str | LinearSolver = "auto"
    stop: str = "residual"
    line_search: LineSearch | str | None = None

    name = "GCP descent"
    max_iter = 100_000

    def __post_init__(self) -> None:
        check_function(self.function)
        validate.fields(self, beta="(0, 1)", sigma="(0, 1)")
        check_linear_solver(self.linear_solver)
        self._check_stop()
        self._check_replacing("line_search", "beta", "sigma")

    def check(self, run: Run) -> None:
        self._require_pair(run, polyhedral=False)

    def solve(self, run: Run) -> None:
        method = _Descent(self, run)
        point = method.point(method.pair.x0)
        steps, checked = (
            iterates(method, point, self._search_or(Armijo(self.sigma, self.beta)), SMALLEST_STEP),
            point.merit,
        )
        run.note_starting_merit(point.merit)
        while not (run.paper_rule and point.merit <= PAPER_MERIT and method.is_slow(point)):
            point, step = next(steps)
            if point.merit < 1e-8 * checked and not run.paper_rule:  # gives the verdict a Jacobian
                checked = point.merit
                run.reconsider(point.x, point.f)
            run.accept(point.x, point.f, point.merit, step)
        run.stop_by_paper(point.x, point.f)


class _Descent:
    def __init__(self, solver: GCPDescent, run: Run) -> None:
        self.solver, self.pair = solver, Pair(run)
        self.linear_solver = run.memory.linear_solvers.get(solver.linear_solver)
        self.factored: tuple[Matrix, Solve] | None = None

    def point(self, z: Array) -> Point:
        f, g = self.pair.values(z)
        a, b = (f, g) if self.pair.lifted else (g, f)
        return Point(z, self.solver.function.merit(a, b), *self.pair.report(z, f, g), (a, b))

    def is_slow(self, point: Point) -> bool:
        return bool(np.linalg.norm(next(self.directions(point, point.merit)).d) <= PAPER_DIRECTION)

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        d, lifted = -self.solver.function.psi_gradient(*point.extra)[0], self.pair.lifted
        if lifted:
            lifted.njev += 1
            matrix = lifted.g.jacobian(point.z, point.extra[1])
            try:
                if self.factored is None or not _equal(matrix, self.factored[0]):
                    self.factored = matrix, finite_only(self.linear_solver.factor(matrix))
                d = self.factored[1](d, 1e-10)
            except np.linalg.LinAlgError as error:
                raise Stall(f"the Jacobian of g could not be inverted ({error})") from None
        yield Direction(d, quadratic=point.merit)


def _equal(first: Matrix, second: Matrix) -> bool:
    if type(first) is not type(second) or matrices.is_operator(first):
        return False
    same_places = isinstance(first, np.ndarray) or matrices.same_pattern(first, second)
    return same_places and np.array_equal(matrices.entries(first), matrices.entries(second))
