"""Active-set steps on a multigrid hierarchy: for an LCP, and for the linearisations of an NCP."""

import itertools
import math
from typing import NamedTuple

import scipy.sparse as sp

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Matrix
from ncpcore.linalg import LinearSolveError
from ncpcore.linalg._multigrid import COARSENING, Hierarchy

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


class Settings(NamedTuple):
    coarsening: tuple[float, int] = COARSENING
    rough: float = ROUGH
    most_coarse_steps: int = MOST_COARSE_STEPS


DEFAULTS = Settings()


class MultigridSteps:
    """Newton steps on the hierarchy that the run's memory holds for this matrix."""

    def __init__(self, run: Run, matrix: Matrix, settings: Settings) -> None:
        if matrices.is_operator(matrix):
            raise Stall("multigrid needs the Jacobian's entries")
        # Taken out meanwhile, since an update that is cut short leaves it half built.
        self.region, known, run.memory.hierarchy = run.region, run.memory.hierarchy, None
        matrix = matrix if sp.issparse(matrix) else matrices.canonical(matrix)
        self.settings = settings
        try:
            if known is None or known.coarsening != settings.coarsening:
                self.hierarchy = Hierarchy(matrix, settings.coarsening)
            else:
                self.hierarchy = known.updated(matrix)
        except LinearSolveError as error:
            raise Stall(str(error)) from None
        run.memory.hierarchy, self.compiled = self.hierarchy, self.hierarchy.compiled
        self.sizes = [rows for rows, _ in self.compiled.shapes()]

    def start(self, q: Array, x0: Array | None) -> None:
        """Start from x0, or without one from the solutions of the coarser levels."""
        self.q, self.is_warm = q, x0 is not None
        self.compiled.start(q, self.region.lower, self.region.upper, x0)
        while self.compiled.level:
            for _ in range(self.settings.most_coarse_steps):
                self.take(self.settings.rough)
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
            return self.settings.rough
        least = FIRST_WARM if self.is_fresh else NEARLY_SETTLED if self.compiled.changes else 1e-8
        # The sweeps that end a step are the margin.
        return min(max(needed, least), self.settings.rough)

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


class InexactMultigrid:
    """Solves each linearised problem only as far as its Newton step needs."""

    def __init__(self, run: Run, settings: Settings = DEFAULTS) -> None:
        self.run, self.settings, self.residual = run, settings, math.inf

    def _forcing(self, residual: float, shortfall: float) -> float:
        """Somewhat more than F's curvature will let the step gain, which the last gain foretells."""
        last_gain = min(residual / self.residual, 1.0) if self.residual else 1.0
        return min(max(0.3 / shortfall, 0.1 * last_gain**2, 1e-4), self.settings.rough)

    def step(self, matrix: Matrix, x: Array, f: Array, shortfall: float) -> Array:
        region, is_first, weights = self.run.region, self.residual == math.inf, matrices.row_weights(matrix)
        steps, residual = MultigridSteps(self.run, matrix, self.settings), region.residual(x, weights * f)
        goal, self.residual = residual * self._forcing(residual, shortfall), residual
        steps.start(f - matrix @ x, None if is_first else x)
        for count in range(1, 40):
            steps.take(steps.forcing(goal / residual if residual else 1.0))
            end, f_at_end = steps.point()
            residual = region.residual(end, weights * f_at_end)
            if residual <= goal or (steps.is_settled() and (is_first or count >= WARM_STEPS)):
                break
            steps.restart_if_far(count)
        return end - x
