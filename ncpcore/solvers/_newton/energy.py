"""Newton steps for an F that is the gradient of an energy, convex or not. Its value is never needed."""

import math

import numpy as np
import scipy.sparse as sp

from ncpcore._native import checks
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.patterns import GrowingPattern
from ncpcore._support.types import Array, Mask, Matrix, Sparse
from ncpcore.linalg import LinearSolveError
from ncpcore.solvers._newton.engine import Engine
from ncpcore.solvers._newton.step import MOST_SHIFTS, Step

# The search ends where the slope has fallen to this share (the strong Wolfe condition), or at this length.
FLAT, LONGEST, MOST_TRIALS = 0.3, 4.0, 25
# A step that cuts the residual by this factor needs no search.
QUICK = 0.1
# Shifts, as shares of the diagonal: the first against negative curvature, and the first after a short step.
FIRST_CONVEXIFYING, FIRST_SMOOTHING, LEAST_SHIFT = 1e-3, 0.1, 1e-6
# Below the first length a shift begins, below the second it rises, and above the third it falls.
TINY, SHORT, LONG = 0.05, 0.25, 0.7
# Negative curvature mostly ends at a bound, so unknowns without one get only this share of its shift.
UNBOUNDED_SHARE = 1e-4
# Positive entries off the diagonal, over the negative ones, that an anisotropic diffusion may have.
POSITIVE_SHARE = 0.3
# A step is progress if it makes up this share of the energy's fall so far.
WORTHWHILE = 1e-3


class EnergyDescent:
    """`weights` on F's rows make it a gradient.

    A shift of the diagonal makes the free block convex. A degenerate diffusion whose steps are tiny is
    shifted by a Laplacian, which unlike the diagonal does not slow smooth changes on a fine mesh.
    """

    def __init__(self, run: Run, engine: Engine, weights: Array) -> None:
        self.run, self.engine, self.weights, self.pattern = run, engine, weights, GrowingPattern()
        self.convexifying = self.smoothing = self.fall = 0.0
        self.knows_pattern, self.is_plain = False, bool(np.all(weights == 1))
        self.shares = np.where(np.isfinite(run.lower) | np.isfinite(run.upper), 1, UNBOUNDED_SHARE)

    def step(self, jacobian: Matrix, is_degenerate: Mask, x: Array, f: Array) -> Step:
        if self.smoothing and not self.knows_pattern and is_degenerate.any():
            self._find_pattern(x)
        hessian, gradient = self._hessian(jacobian), self.weights * f
        if self.smoothing and matrices.is_like_diffusion(hessian, POSITIVE_SHARE):
            hessian = self._smoothed(hessian, is_degenerate)
        d = self._descent(hessian, x, gradient)
        slope = float(gradient @ d)
        length, end, f_at_end = self._search(x, f, d, slope)
        self._adapt_shifts(length, hessian)
        self.fall += (fall := -slope * length / 2)
        return Step(end, f_at_end, length, is_progress=fall > WORTHWHILE * self.fall)

    def _find_pattern(self, x: Array) -> None:
        """Degenerate rows may have no entries at all. At a rough point nearby they do."""
        view, size = self.run.map, 1e-3 * (checks.largest(x) or 1.0)
        rough = self.run.region.project(x + size * np.abs(matrices.random_direction(x.size)))
        if sp.issparse(jacobian := view.jacobian_if_defined(rough, view.value_if_defined(rough))):
            self.pattern.values(jacobian)
        self.knows_pattern = True

    def _hessian(self, jacobian: Matrix) -> Matrix:
        """Exactly symmetric."""
        if isinstance(jacobian, np.ndarray):
            halved = self.weights[:, None] / 2 * jacobian
            return halved + halved.T
        # A mildly nonlinear problem would spend a fifth of its time on the pattern.
        self.is_plain = self.is_plain and not self.smoothing and CompiledMatrix(jacobian).is_symmetric()
        if self.is_plain:
            return jacobian
        halved = self.pattern.values(jacobian) * (self.weights / 2)[self.pattern.rows]
        return self.pattern.matrix(halved + halved[self.pattern.mirrors])

    def _descent(self, hessian: Matrix, x: Array, gradient: Array) -> Array:
        for _ in range(MOST_SHIFTS):
            try:
                d = self.engine.step(self._convexified(hessian), x, gradient, has_energy=True)
                if -math.inf < gradient @ (d := self.run.region.project(x + d) - x) < 0:
                    return d
            except LinearSolveError:
                pass
            self.convexifying = max(4 * self.convexifying, FIRST_CONVEXIFYING)
        raise Stall("no step lowers the energy")

    def _convexified(self, hessian: Matrix) -> Matrix:
        if not self.convexifying:
            return hessian
        sizes = np.abs(hessian.diagonal())
        sizes = np.where(sizes > 0, sizes, 1 / matrices.row_weights(hessian))
        return matrices.shifted(hessian, self.convexifying * self.shares * sizes)

    def _adapt_shifts(self, length: float, hessian: Matrix) -> None:
        if length >= LONG:
            self.convexifying *= (self.convexifying > LEAST_SHIFT) / 3
            self.smoothing *= (self.smoothing > 100 * LEAST_SHIFT) / (5 * length)
        elif length < SHORT and not matrices.is_like_diffusion(hessian, POSITIVE_SHARE):
            self.convexifying = max(2 * self.convexifying, FIRST_CONVEXIFYING / 10)
        elif length < (SHORT if self.smoothing else TINY):
            self.smoothing = max(4 * self.smoothing, FIRST_SMOOTHING)

    def _smoothed(self, hessian: Sparse, is_degenerate: Mask) -> Sparse:
        """Plus a Laplacian with the same graph and boundary conditions, but equally stiff everywhere."""
        hierarchy, rows, columns = self.run.memory.hierarchy, self.pattern.rows, hessian.indices
        # The units in which the hierarchy has found it to be a diffusion.
        units = np.ones(self.run.n) if hierarchy is None or hierarchy.columns is None else hierarchy.columns
        values = hessian.data * (scales := units[rows] * units[columns])
        diagonal = values[self.pattern.diagonal]
        edges = np.clip(-values / np.minimum(diagonal[rows], diagonal[columns]), 0, 0.25)
        edges[(is_degenerate[rows] | is_degenerate[columns]) & (rows != columns)] = 0.25
        to_boundary = np.maximum(np.bincount(rows, values), 0) / diagonal * ~is_degenerate
        edges[self.pattern.diagonal] = -np.bincount(rows, edges) - to_boundary
        return self.pattern.matrix((values - self.smoothing * diagonal.mean() * edges) / scales)

    def _search(self, x: Array, f: Array, d: Array, first_slope: float) -> tuple[float, Array, Array]:
        """Brackets a zero of the energy's slope along the projected path."""
        run, region = self.run, self.run.region
        low, high, length = (0.0, first_slope), None, 1.0
        residual, best = region.residual(x, f), None
        for _ in range(MOST_TRIALS):
            check_time()
            end = region.project(free_end := x + length * d)
            f_at_end = run.evaluate(end)
            slope = float((self.weights * f_at_end) @ (d if length <= 1 else d * (end == free_end)))
            is_quick = region.residual(end, f_at_end) <= QUICK * residual
            if abs(slope) <= -FLAT * first_slope or is_quick or (-math.inf < slope < 0 and length >= LONGEST):
                return length, end, f_at_end
            if -math.inf < slope < 0:
                low, best = (length, slope), (length, end, f_at_end)
            else:
                high = length, slope if math.isfinite(slope) else math.inf
            length = 2 * length if high is None else _between(*low, *high)
        if best is None:
            raise Stall("no step lowers the energy")
        return best


def _between(low: float, low_slope: float, high: float, high_slope: float) -> float:
    """By false position, but for a slope that grows like a power."""
    share = low_slope / (low_slope - high_slope)
    if low == 0:
        return high * (max(share, 0.1) if share > 1e-3 else min(max(share**0.25, 1e-3), 0.1))
    return math.sqrt(low * high) if high > 4 * low else low + (high - low) * min(max(share, 0.2), 0.8)
