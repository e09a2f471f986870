"""Li and Che, "A smoothing inexact Newton method for generalized nonlinear complementarity problem",
Mathematical Problems in Engineering (2012), Algorithm 4.1.

Newton's method on H(epsilon, x, lambda, mu) = (epsilon, phi(epsilon, A f, lambda), B f, g - A'lambda - B'mu),
with merit T = |H|^2 / 2. The first row gives d_epsilon by itself; on the orthant, d_lambda is eliminated too.
"""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np
import scipy.sparse as sp

from ncpcore._run.state import Run
from ncpcore._support import matrices, validate
from ncpcore._support.types import Array, Matrix
from ncpcore.functions import NCPFunction, SmoothedPenalized
from ncpcore.linalg import LinearSolver
from ncpcore.linalg._choice import check_linear_solver
from ncpcore.linalg._newton import factor_newton, finite_only
from ncpcore.line_search import LineSearch, RunningAverage
from ncpcore.solvers._base import PaperSolver
from ncpcore.solvers._parts.iteration import Direction, Point, iterates
from ncpcore.solvers._parts.pairs import Pair

PAPER_MERIT = 1e-12
SMALLEST_STEP = 1e-14
EXACT = 1e-12
LARGEST_FORCING = 0.01


@dataclass(frozen=True)
class SmoothingNewton(PaperSolver):
    """The method of Li and Che for a GCP, or an LCP or NCP with lower bounds; symbols as in the paper.

    With `inexact`, each step is a Krylov solve stopped at the relative residual min(0.01, ||H||).
    ``stop="paper"`` ends at T <= 1e-12. For a GCP the result carries the multipliers. A `function`
    must have a `smoothed` form, and takes the place of `alpha`; a `line_search`, that of `sigma`, `delta`
    and `eta`.
    """

    alpha: float = 0.01
    inexact: bool = False
    _: KW_ONLY
    epsilon0: float = 2.25
    sigma: float = 0.29
    gamma: float = 0.02
    delta: float = 0.2
    lambda0: float = 0.5
    eta: float = 0.85
    linear_solver: str | LinearSolver | None = None
    stop: str = "residual"
    function: NCPFunction | None = None
    line_search: LineSearch | str | None = None

    max_iter = 1000

    @property
    def name(self) -> str:  # type: ignore[override]
        return "inexact smoothing Newton" if self.inexact else "smoothing Newton"

    def __post_init__(self) -> None:
        validate.fields(self, alpha="(0, inf)", epsilon0="(0, inf)", sigma="(0, 0.5)", gamma="(0, 1)")
        validate.fields(self, delta="(0, 1)", lambda0="(-inf, inf)", eta="[0, 1)")
        validate.number("gamma * epsilon0", self.gamma * self.epsilon0, "(0, 1)")
        validate.flag("inexact", self.inexact)
        check_linear_solver(self.linear_solver)
        self._check_stop()
        self._check_replacing("function", "alpha")
        self._check_replacing("line_search", "sigma", "delta", "eta")
        try:
            self._smoothed(self.epsilon0)
        except NotImplementedError as lack:
            raise ValueError(f"SmoothingNewton smooths its function, but {lack}") from None

    def _smoothed(self, epsilon: float) -> NCPFunction:
        return (
            SmoothedPenalized(self.alpha, epsilon)
            if self.function is None
            else self.function.smoothed(epsilon)
        )

    def check(self, run: Run) -> None:
        self._require_pair(run, polyhedral=True)

    def solve(self, run: Run) -> None:
        method = _Newton(self, run)
        point = method.first_point()
        steps = iterates(
            method, point, self._search_or(RunningAverage(self.sigma, self.delta, self.eta)), SMALLEST_STEP
        )
        run.note_starting_merit(point.merit)
        while not (run.paper_rule and point.merit <= PAPER_MERIT):
            point, step = next(steps)
            run.accept(point.x, point.f, point.merit, step)
        run.stop_by_paper(point.x, point.f)


class _Newton:
    """z holds x, the multipliers y = (lambda, mu), and epsilon."""

    def __init__(self, solver: SmoothingNewton, run: Run) -> None:
        self.solver, self.pair, self.rho = solver, Pair(run), solver.gamma
        lifted, self.n = self.pair.lifted, self.pair.n
        self.polyhedral = lifted if lifted and not lifted.on_orthant else None
        self.s = lifted.inequalities if lifted else self.n
        chosen = solver.linear_solver or ("krylov" if solver.inexact else "auto")
        self.linear_solver = run.memory.linear_solvers.get(chosen)

    def first_point(self) -> Point:
        y = np.zeros(self.polyhedral.C.shape[0] if self.polyhedral else self.n)
        y[: self.s] = self.solver.lambda0
        return self.point(np.concatenate([self.pair.x0, y, [self.solver.epsilon0]]), self.pair.x0)

    def point(self, z: Array, x: Array | None = None) -> Point:
        x, y, epsilon = z[: self.n].copy() if x is None else x, z[self.n : -1], max(z[-1], 0.0)
        f, g = self.pair.values(x)
        rows = self.polyhedral.C @ f if self.polyhedral else f.copy()
        balance = g - (self.polyhedral.C_transposed @ y if self.polyhedral else y)
        a = rows[: self.s].copy()
        rows[: self.s] = self.solver._smoothed(epsilon).phi(a, y[: self.s])
        merit = (epsilon**2 + rows @ rows + balance @ balance) / 2
        return Point(z, merit, *self.pair.report(x, f, g, y), (a, g, rows, balance))

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        solver, n, s = self.solver, self.n, self.s
        (a, g, rows, balance), b, epsilon = point.extra, point.z[n : n + s], max(point.z[-1], 0.0)
        self.rho = min(self.rho, solver.gamma * point.merit)
        d_epsilon = self.rho * solver.epsilon0 - epsilon
        da, db = solver._smoothed(epsilon).phi_gradient(a, b)
        right = -rows
        right[:s] -= _epsilon_slope(solver, epsilon, a, b) * d_epsilon
        forcing = min(LARGEST_FORCING, max(math.sqrt(2 * point.merit), 1e-8)) if solver.inexact else EXACT
        df, dg = self.pair.jacobians(point.z[:n], g)
        try:
            if self.polyhedral:
                along_f, along_y = np.ones(n + rows.size), np.zeros(n + rows.size)
                along_f[n : n + s], along_y[n : n + s] = da, db
                solve = factor_newton(
                    self.linear_solver, self.polyhedral.assemble(df, dg, 1.0), along_y, along_f
                )
                d = solve(np.concatenate([-balance, right]), forcing)
            else:
                d_x = self._solve_on_orthant(df, dg, da, db, right - db * balance, forcing, point.merit)
                d = np.concatenate([d_x, dg @ d_x + balance])
        except np.linalg.LinAlgError:
            return
        yield Direction(np.append(d, d_epsilon), 2 * (1 - solver.gamma * solver.epsilon0) * reference)

    def _solve_on_orthant(
        self, df: Matrix | None, dg: Matrix, da: Array, db: Array, right: Array, forcing: float, merit: float
    ) -> Array:
        forcing *= min(1.0, math.sqrt(2 * merit) / (float(np.linalg.norm(right)) or 1.0))
        if df is None:
            return factor_newton(self.linear_solver, dg, da, db)(right, forcing)
        ones = np.ones(self.n)
        first, second = matrices.scaled(df, da, ones), matrices.scaled(dg, db, ones)
        if matrices.is_operator(first) or matrices.is_operator(second):
            matrix = matrices.operator(self.n, lambda v: first @ v + second @ v)
        else:
            matrix = first + second
            matrix = matrices.canonical(matrix) if sp.issparse(matrix) else np.ascontiguousarray(matrix)
        return finite_only(self.linear_solver.factor(matrix))(right, forcing)


def _epsilon_slope(solver: SmoothingNewton, epsilon: float, a: Array, b: Array) -> Array:
    if epsilon == 0:
        return np.zeros(a.size)
    if solver.function is not None:
        above, below = (solver._smoothed(epsilon * (1 + share)).phi(a, b) for share in (0.01, -0.01))
        return (above - below) / (0.02 * epsilon)
    root_a, root_b = np.hypot(a, 2 * epsilon), np.hypot(b, 2 * epsilon)
    penalty = (b + root_b) / root_a + (a + root_a) / root_b
    return epsilon * (solver.alpha * penalty - 2 / np.hypot(np.hypot(a, b), math.sqrt(2) * epsilon))
