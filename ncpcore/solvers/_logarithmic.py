"""Newton's method for equations whose variables have bounds that only keep F defined.

Economic equations are built of products and powers of positive amounts. They are far closer to linear in the
logarithms, so a positive variable moves by a factor, and never reaches zero. Each factor has its own cap,
so that one wild component does not shorten the step for all.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ncpcore import _sets
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array
from ncpcore.line_search import Armijo, LineSearch, Reference, Target, _as_line_search
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.iteration import Progress

# Of a logarithm's change. The cap grows after each full step, so that distant solutions are reached.
FIRST_CAP, CAP_GROWTH, LARGEST_CAP = 0.5, 1.3, 4.0
SMALLEST_STEP, PATIENCE = 1e-3, 12


@dataclass(frozen=True, eq=False)
class LogarithmicNewton(Solver):
    """Newton's method on the natural residual, for an NCP with bounds whose equations need positive unknowns.

    The iterates keep within `lower` and `upper`, besides the problem's own bounds. Unlike those, these excuse
    no equation. A free unknown whose `lower` is not negative moves in its logarithm.
    """

    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    line_search: LineSearch | str = field(default_factory=Armijo)

    name = "Newton within the bounds"
    max_iter = 1000

    def __post_init__(self) -> None:
        _as_line_search(self.line_search)

    def check(self, run: Run) -> None:
        self._require_explicit_box(run)

    def solve(self, run: Run) -> None:
        domain = _sets.narrowed(run.region.hull, self.lower, self.upper)
        x, cap, progress = domain.project(run.x0), FIRST_CAP, Progress(PATIENCE)
        f, reference = (
            run.f0 if np.array_equal(x, run.x0) else run.evaluate(x),
            _as_line_search(self.line_search).reference(),
        )
        while True:
            x, f, merit, length = self._step(run, domain, reference, x, f, cap)
            cap = min(cap * CAP_GROWTH, LARGEST_CAP) if length == 1 else FIRST_CAP
            run.accept(x, f, merit, length)
            progress.note(float(np.linalg.norm(run.region.residual_vector(x, f))))

    def _step(
        self, run: Run, domain: _sets.Box, reference: Reference, x: Array, f: Array, cap: float
    ) -> tuple[Array, Array, float, float]:
        """In units where each variable, and the sum of each row's terms, is 1."""
        is_positive = np.isinf(run.lower) & np.isinf(run.upper) & (domain.lower >= 0) & (x > 0)
        if matrices.is_operator(jacobian := run.jacobian(x, f)):
            raise Stall("this method needs the Jacobian's entries")
        sizes = np.where(x == 0, 1, np.abs(x))
        relative = sp.csr_array(jacobian) @ sp.diags_array(sizes)
        terms = abs(relative).sum(axis=1)
        weights = 1 / np.where(terms > 0, terms, 1)
        lower, upper = run.region.lower, run.region.upper

        def residual(point: Array, value: Array) -> Array:
            return np.clip(weights * value, (point - upper) / sizes, (point - lower) / sizes)

        own = residual(x, f)
        is_held = own != weights * f
        matrix = sp.diags_array(weights * ~is_held) @ relative + sp.diags_array(is_held.astype(np.float64))
        if not np.isfinite(matrix.data).all():
            raise Stall("the Jacobian is not finite")
        direction = run.memory.linear_solvers.automatic.factor(matrices.canonical(matrix))(-own, 1e-10)
        trials: dict[float, tuple[Array, Array, float]] = {}

        def merit(length: float) -> float:
            check_time()
            factors = np.exp(length * np.clip(direction, -cap, cap))
            trial = domain.project(np.where(is_positive, x * factors, x + length * sizes * direction))
            value = run.evaluate(trial)
            size = float(np.linalg.norm(residual(trial, value))) if np.isfinite(value).all() else np.nan
            trials[length] = trial, value, size
            return size

        search, size = _as_line_search(self.line_search), float(np.linalg.norm(own))
        length = search.search(merit, Target(reference(size), search.sigma * size, 0, SMALLEST_STEP))
        if not length or (length not in trials and np.isnan(merit(length))):
            raise Stall("the line search found no decrease")
        return *trials[length], length
