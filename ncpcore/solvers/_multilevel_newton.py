"""Coarse-to-fine active-set Newton for large sparse box problems, from the matrix alone.

From a cold start an active-set method moves a free boundary about one mesh layer a step. Solving the
Galerkin problem on each level of an algebraic hierarchy first leaves it a layer or two to go.
A nonlinear problem is linearised repeatedly (Josephy's Newton method) on the same hierarchy.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field

from ncpcore._run.state import Run
from ncpcore._support import matrices, validate
from ncpcore.functions import FischerBurmeister, NCPFunction
from ncpcore.line_search import LineSearch, Nonmonotone, _as_line_search
from ncpcore.problems import LCP
from ncpcore.solvers._base import Solver, check_exact_function
from ncpcore.solvers._linearized import Linearized
from ncpcore.solvers._parts.iteration import Direction, Point, Progress, iterates
from ncpcore.solvers._parts.multigrid import DEFAULTS, InexactMultigrid, MultigridSteps, Settings


@dataclass(frozen=True)
class MultilevelNewton(Solver):
    """Active-set Newton on an algebraic multigrid hierarchy, for an LCP or NCP with bounds.

    It is fastest where the matrix is sparse and like a discretised diffusion, in any order and scaling. An
    iteration is a step on the finest level.

    Parameters
    ----------
    function, line_search
        As for `SemismoothNewton`. They serve a nonlinear F.
    strength : float
        A coupling is strong from this share of its row's largest. More gives larger coarse levels.
    max_levels : int, optional
        With 1, there are only Gauss-Seidel sweeps. The coarsest level is swept too, and never factored.
    forcing : float
        The share of its linear residual that a step may leave while the active set still moves.
    coarse_steps : int
        The most steps on each coarser level, from a cold start.
    """

    function: NCPFunction = field(default_factory=FischerBurmeister)
    line_search: LineSearch | str = field(default_factory=Nonmonotone)
    _: KW_ONLY
    strength: float = DEFAULTS.coarsening[0]
    max_levels: int | None = None
    forcing: float = DEFAULTS.rough
    coarse_steps: int = DEFAULTS.most_coarse_steps

    name = "multilevel Newton"
    max_iter = 300

    def __post_init__(self) -> None:
        check_exact_function(self.function)
        _as_line_search(self.line_search)
        validate.fields(self, strength="(0, 1]", forcing="(0, 1)")
        validate.counts(self, coarse_steps=0)
        if self.max_levels is not None:
            validate.counts(self, max_levels=1)

    @property
    def _settings(self) -> Settings:
        levels = self.max_levels or DEFAULTS.coarsening[1]
        return Settings((self.strength, levels), self.forcing, self.coarse_steps)

    def check(self, run: Run) -> None:
        self._require_explicit_box(run)

    def solve(self, run: Run) -> None:
        if run.map.linear is not None:
            return _solve_linear(run, run.map.linear, self._settings)
        method, progress = _Josephy(run, self.function, self._settings), Progress(8)
        for point, step in iterates(method, method.start, _as_line_search(self.line_search), 1e-3):
            method.shortfall = run.accept(point.x, point.f, point.merit, step)
            progress.note(point.merit)


def _solve_linear(run: Run, problem: LCP, settings: Settings) -> None:
    steps, progress = MultigridSteps(run, problem.M, settings), Progress(10)
    steps.start(problem.q, run.x0 if run.has_start else None)
    shortfall = run.best.shortfall
    for count in itertools.count(1):
        length = steps.take(steps.forcing(1 / shortfall))
        x, f = steps.point()
        if run.judge.tol is None and steps.is_settled():
            # The final verdict takes F from the data. With that F now, it need not be repeated.
            f = problem._evaluate(x)
        before, shortfall = run.latest_residual, run.accept(x, f, step=length)
        if steps.restart_if_far(count, is_converging=bool(run.best.test) or run.latest_residual < before / 2):
            progress = Progress(10)
            continue
        # With the energy falling, a moving active set is progress even while the residual stands still.
        if not (steps.hierarchy.symmetric and length == 1 and steps.compiled.changes and count < 200):
            progress.note(run.history[-1][0])


class _Josephy(Linearized):
    def __init__(self, run: Run, function: NCPFunction, settings: Settings) -> None:
        weights = matrices.row_weights(run.jacobian(run.x0, run.f0))
        super().__init__(run, function, weights)
        self.engine, self.shortfall = InexactMultigrid(run, settings), math.inf
        self.start = Point(run.x0, self.point(run.x0, run.f0).merit, run.x0, run.f0)

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        jacobian = self.model.jacobian(point.x, point.f)
        yield Direction(self.engine.step(jacobian, point.x, point.f, self.shortfall), point.merit)
