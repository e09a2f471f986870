"""Coarse-to-fine active-set Newton for large sparse box problems, from the matrix alone.

From a cold start an active-set method moves a free boundary about one mesh layer a step. Solving the
Galerkin problem on each level of an algebraic hierarchy first leaves it a layer or two to go.
A nonlinear problem is linearised repeatedly (Josephy's Newton method) on the same hierarchy.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Matrix
from ncpcore.functions import FischerBurmeister, NCPFunction
from ncpcore.linalg import LinearSolveError
from ncpcore.linalg._multigrid import Hierarchy
from ncpcore.line_search import LineSearch, Nonmonotone, _as_line_search
from ncpcore.problems import LCP
from ncpcore.solvers._base import Solver, check_exact_function
from ncpcore.solvers._linearized import Linearized
from ncpcore.solvers._parts.iteration import Direction, Point, Progress, iterates

# How far a step cuts the linear residual: while the active set moves; after a warm start, whose error is
# smooth and so larger than its residual shows; and once only a few unknowns move.
ROUGH, FIRST_WARM, NEARLY_SETTLED = 0.3, 0.1, 0.003
# A coarse level is done when a step moves at most this many unknowns for each sqrt(n) of them.
SETTLED = 0.1
# A coarse level only gives a start, so it need not settle.
MOST_COARSE_STEPS = 8
# Cycles allowed for each tenfold gain. Past them a factorisation is faster, where the matrix is a mesh's.
CYCLES_A_DIGIT, SWEEPS_A_DIGIT = 25, 500
# Cycles after which a residual that has not fallen never will.
STAGNATION = 8
# A warm start is given up after this many steps, or at once if it moves this many unknowns for each sqrt(n).
WARM_STEPS, FAR = 6, 8


@dataclass(frozen=True)
class MultilevelNewton(Solver):
    """Active-set Newton on an algebraic multigrid hierarchy, for an LCP or NCP with bounds.

    It is fastest where the matrix is sparse and like a discretised diffusion, in any order and scaling. An
    iteration is a step on the finest level. The `function` and the `line_search` serve a nonlinear F.
    """

    function: NCPFunction = field(default_factory=FischerBurmeister)
    line_search: LineSearch | str = field(default_factory=Nonmonotone)

    name = "multilevel Newton"
    max_iter = 300

    def __post_init__(self) -> None:
        check_exact_function(self.function)
        _as_line_search(self.line_search)

    def check(self, run: Run) -> None:
        self._require_explicit_box(run)

    def solve(self, run: Run) -> None:
        if run.map.linear is not None:
            return _solve_linear(run, run.map.linear)
        method, progress = _Josephy(run, self.function, run.jacobian(run.x0, run.f0)), Progress(8)
        for point, step in iterates(method, method.start, _as_line_search(self.line_search), 1e-3):
            method.shortfall = run.accept(point.x, point.f, point.merit, step)
            progress.note(point.merit)


def _solve_linear(run: Run, problem: LCP) -> None:
    steps, progress = _Steps(run, problem.M), Progress(10)
    is_warm = run.is_warm and not np.array_equal(run.x0, run.region.project(np.zeros(run.region.n)))
    steps.start(problem.q, run.x0 if is_warm else None)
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


class _Steps:
    """Newton steps on the hierarchy that the run's memory holds for this matrix."""

    def __init__(self, run: Run, matrix: Matrix) -> None:
        if matrices.is_operator(matrix):
            raise Stall("multigrid needs the Jacobian's entries")
        # Taken out meanwhile, since an update that is cut short leaves it half built.
        self.region, known, run.memory.hierarchy = run.region, run.memory.hierarchy, None
        matrix = matrix if sp.issparse(matrix) else matrices.canonical(matrix)
        try:
            self.hierarchy = Hierarchy(matrix) if known is None else known.updated(matrix)
        except LinearSolveError as error:
            raise Stall(str(error)) from None
        run.memory.hierarchy, self.compiled = self.hierarchy, self.hierarchy.compiled
        self.sizes = [rows for rows, _ in self.compiled.shapes()]

    def start(self, q: Array, x0: Array | None) -> None:
        """Start from x0, or without one from the solutions of the coarser levels."""
        self.q, self.is_warm = q, x0 is not None
        self.compiled.start(q, self.region.lower, self.region.upper, x0)
        while self.compiled.level:
            for _ in range(MOST_COARSE_STEPS):
                self.take(ROUGH)
                if self.is_settled():
                    break
            self.compiled.refine()
        self.is_fresh = True

    def restart_if_far(self, steps_taken: int, is_converging: bool = False) -> bool:
        """A free boundary with far to go gets there sooner from the coarse levels than from a warm start."""
        changes = self.compiled.changes
        is_slow = steps_taken >= WARM_STEPS and changes > 0 and not is_converging
        if not (
            self.is_warm and len(self.sizes) > 1 and (is_slow or changes > FAR * math.sqrt(self.sizes[0]))
        ):
            return False
        self.start(self.q, None)
        return True

    def is_settled(self) -> bool:
        return self.compiled.changes <= SETTLED * math.sqrt(self.sizes[self.compiled.level])

    def forcing(self, needed: float) -> float:
        """Solve to the end only once the active set has stopped moving."""
        if not self.is_settled() or (self.is_fresh and not self.is_warm):
            return ROUGH
        least = FIRST_WARM if self.is_fresh else NEARLY_SETTLED if self.compiled.changes else 1e-8
        # The sweeps that end a step are the margin.
        return min(max(needed, least), ROUGH)

    def take(self, forcing: float) -> float:
        first = norm = earlier = self.compiled.begin_step()
        allowance = CYCLES_A_DIGIT if len(self.sizes) > 1 else SWEEPS_A_DIGIT
        for cycles in itertools.count():
            check_time()
            digits = math.log10(first / norm) if 0 < norm < first else 0
            if not math.isfinite(norm) or cycles > allowance * (1 + digits):
                raise Stall("multigrid converges too slowly on this matrix")
            if cycles % STAGNATION == 0:
                if cycles and norm > 0.95 * earlier and not self.hierarchy.symmetric:
                    raise Stall("multigrid does not converge on this matrix")
                earlier = norm
            if norm <= forcing * first or (improved := self.compiled.improve_step()) is None:
                break
            norm = improved
        self.is_fresh = False
        return self.compiled.finish_step()

    def point(self) -> tuple[Array, Array]:
        return self.compiled.point(self.region.lower, self.region.upper)


class _Josephy(Linearized):
    """Solves each linearised problem on the hierarchy, and only as far as the step needs."""

    def __init__(self, run: Run, function: NCPFunction, jacobian: Matrix) -> None:
        sizes = matrices.row_sizes(jacobian)
        super().__init__(run, function, 1 / np.where(sizes > 0, sizes, 1))
        self.run, self.jacobian, self.shortfall = run, jacobian, math.inf
        self.start, self.residual = self.point(run.x0, run.f0), math.inf

    def _forcing(self, residual: float) -> float:
        """Somewhat more than F's curvature will let the step gain, which the last gain foretells."""
        last_gain = min(residual / self.residual, 1.0) if self.residual else 1.0
        return min(max(0.3 / self.shortfall, 0.1 * last_gain**2, 1e-4), ROUGH)

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        run, is_first = self.run, point is self.start
        jacobian = self.jacobian if is_first else run.jacobian(point.x, point.f)
        steps, q = _Steps(run, jacobian), point.f - jacobian @ point.x
        residual = run.region.residual(point.x, self.weights * point.f)
        goal = residual * self._forcing(residual)
        self.residual = residual
        steps.start(q, None if is_first else point.x)
        for count in range(1, 40):
            steps.take(steps.forcing(goal / residual if residual else 1.0))
            x, f = steps.point()
            residual = run.region.residual(x, self.weights * f)
            if residual <= goal or (steps.is_settled() and (is_first or count >= WARM_STEPS)):
                break
            steps.restart_if_far(count)
        yield Direction(x - point.x, point.merit)
