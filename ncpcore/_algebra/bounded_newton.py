"""Newton's method for equations whose variables have bounds that only keep F defined.

Economic equations are built of products and powers of positive amounts. They are far closer to linear in the
logarithms, so a positive variable moves by a factor, and never reaches zero. Each factor has its own cap,
so that one wild component does not shorten the step for all.
"""

import numpy as np
import scipy.sparse as sp

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Mask
from ncpcore.linalg import LinearSolveError
from ncpcore.solvers import Solver
from ncpcore.solvers._parts.iteration import Progress

# Of a logarithm's change. The cap grows after each full step, so that distant solutions are reached.
FIRST_CAP, CAP_GROWTH, LARGEST_CAP = 0.5, 1.3, 4.0
HALVINGS, PATIENCE = 10, 12


class BoundedNewton(Solver):
    """Stays within `lower` and `upper`, which are at least as tight as the problem's bounds."""

    def __init__(self, lower: Array, upper: Array, is_equation: Mask) -> None:
        self.lower, self.upper, self.is_equation = lower, upper, is_equation

    def _solve(self, run: Run) -> None:
        run.announce("Newton within the bounds")
        x, f, cap, progress = run.x0, run.f0, FIRST_CAP, Progress(PATIENCE)
        while True:
            try:
                x, f, merit, length = self._step(run, x, f, cap)
            except (Stall, LinearSolveError) as cause:
                run.has_passed_at_rest()
                raise Stall(str(cause)) from None
            cap = min(cap * CAP_GROWTH, LARGEST_CAP) if length == 1 else FIRST_CAP
            run.accept(x, f, merit, length)
            progress.note(float(np.linalg.norm(run.region.residual_vector(x, f))))

    def _step(self, run: Run, x: Array, f: Array, cap: float) -> tuple[Array, Array, float, float]:
        """In units where each variable, and the sum of each row's terms, is 1."""
        is_positive = self.is_equation & (self.lower >= 0) & (x > 0)
        sizes = np.where(x == 0, 1, np.abs(x))
        slopes = run.jacobian(x, f) @ sp.diags_array(sizes)
        terms = abs(slopes).sum(axis=1)
        weights = 1 / np.where(terms > 0, terms, 1)
        lower, upper = run.region.lower, run.region.upper

        def residual(point: Array, value: Array) -> Array:
            return np.clip(weights * value, (point - upper) / sizes, (point - lower) / sizes)

        own = residual(x, f)
        is_held = own != weights * f
        matrix = sp.diags_array(weights * ~is_held) @ slopes + sp.diags_array(is_held.astype(np.float64))
        if not np.isfinite(matrix.data).all():
            raise Stall("the Jacobian is not finite")
        direction = run.memory.linear_solvers.automatic.factor(matrices.canonical(matrix))(-own, 1e-10)
        for length in (0.5**k for k in range(HALVINGS)):
            check_time()
            factors = np.exp(length * np.clip(direction, -cap, cap))
            trial = np.clip(
                np.where(is_positive, x * factors, x + length * sizes * direction), self.lower, self.upper
            )
            value = run.evaluate(trial)
            merit = float(np.linalg.norm(residual(trial, value)))
            if np.isfinite(value).all() and merit < (1 - 1e-4 * length) * np.linalg.norm(own):
                return trial, value, merit, length
        raise Stall("the line search found no decrease")
