"""Lu, Gu and Wang, "A regularization semismooth Newton method for P0-NCPs with a non-monotone line search",
Numerical Mathematics: Theory, Methods and Applications (2012), Algorithm 3.1.

Newton's method on H(mu, x) = (mu, phi(x + mu F, mu x + F)), with merit Psi = |H|^2. The first row gives
d_mu = mu0 beta - mu by itself, so the system for d_x has the sparsity of F's Jacobian.
"""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.functions import NCPFunction, Regularized
from ncpcore.linalg import LinearSolver
from ncpcore.linalg._choice import check_linear_solver
from ncpcore.linalg._newton import factor_newton
from ncpcore.line_search import LineSearch, WindowAverage
from ncpcore.solvers._base import PaperSolver
from ncpcore.solvers._parts.iteration import Direction, Point, iterates

PAPER_NORM = 1e-6
SMALLEST_STEP = 1e-14


@dataclass(frozen=True)
class RegularizedNewton(PaperSolver):
    """The method of Lu, Gu and Wang for an LCP or NCP with x >= 0, with the paper's symbols and values.

    `memory` is its M. ``stop="paper"`` ends at ||H|| <= 1e-6. A `function` takes the place of `p` and
    `theta`; a `line_search`, that of `sigma`, `delta`, `eta`, `memory` and `epsilon`.
    """

    p: float = 5.0
    theta: float = 0.5
    mu0: float = 0.1
    _: KW_ONLY
    sigma: float = 1e-4
    gamma: float = 0.02
    delta: float = 0.5
    t: float = 0.75
    memory: int = 5
    epsilon: float = 1e-6
    eta: float = 0.85
    linear_solver: str | LinearSolver = "auto"
    stop: str = "residual"
    function: NCPFunction | None = None
    line_search: LineSearch | str | None = None

    name = "regularized Newton"
    max_iter = 1000

    def __post_init__(self) -> None:
        validate.fields(self, p="(1, inf)", theta="[0, 1]", mu0="[0, inf)", sigma="(0, 0.5)", gamma="(0, 1)")
        validate.fields(self, delta="(0, 1)", t="[0.5, 1]", epsilon="[0, inf)", eta="[0, 1]")
        validate.counts(self, memory=1)
        validate.number("gamma * mu0", self.gamma * self.mu0, "[0, 1)")
        check_linear_solver(self.linear_solver)
        self._check_stop()
        self._check_replacing("function", "p", "theta")
        self._check_replacing("line_search", "sigma", "delta", "eta", "memory", "epsilon")

    def check(self, run: Run) -> None:
        self._require_orthant(run)

    def solve(self, run: Run) -> None:
        method = _Newton(self, run)
        point = method.point(np.append(run.x0, self.mu0), run.f0)
        search = self._search_or(WindowAverage(self.sigma, self.delta, self.eta, self.memory, self.epsilon))
        steps = iterates(method, point, search, SMALLEST_STEP)
        run.note_starting_merit(point.merit)
        while not (run.paper_rule and math.sqrt(point.merit) <= PAPER_NORM):
            point, step = next(steps)
            run.accept(point.x, point.f, point.merit, step)
        run.stop_by_paper(point.x, point.f)


class _Newton:
    def __init__(self, solver: RegularizedNewton, run: Run) -> None:
        self.solver, self.run, self.beta = solver, run, solver.gamma
        self.function = solver.function or Regularized(solver.p, solver.theta, 0.0)
        self.linear_solver = run.memory.linear_solvers.get(solver.linear_solver)

    def point(self, z: Array, f: Array | None = None) -> Point:
        x, mu = z[:-1].copy(), z[-1]
        f = self.run.evaluate(x) if f is None else f
        return Point(z, mu**2 + 2 * self.function.merit(x + mu * f, mu * x + f), x, f)

    def directions(self, point: Point, reference: float) -> Iterator[Direction]:
        solver, x, f, mu = self.solver, point.x, point.f, point.z[-1]
        self.beta = min(self.beta, solver.gamma * point.merit**solver.t)
        d_mu = solver.mu0 * self.beta - mu
        phi, da, db = self.function._equation(x + mu * f, mu * x + f)
        right = phi + (da * f + db * x) * d_mu
        jacobian = self.run.jacobian(x, f)
        try:
            d_x = factor_newton(self.linear_solver, jacobian, -(da + mu * db), -(mu * da + db))(right, 1e-10)
        except np.linalg.LinAlgError:
            return
        yield Direction(np.append(d_x, d_mu), 2 * (1 - solver.gamma * solver.mu0) * point.merit)
