"""Solves a linearised problem by a few rounds of the primal-dual active-set method, on factors.

The unknown is the step d, with matrix @ d + f complementary to lower <= d <= upper.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Mask, Matrix
from ncpcore.linalg import DenseLU, LinearSolveError
from ncpcore.linalg._plan import Planner
from ncpcore.linalg._supernodal import Factors
from ncpcore.solvers._parts import thresholds

# Projected Gauss-Seidel sweeps each way, in place of a second factorisation. On a diffusion with transport
# they carry a free boundary across many cells, where a round moves it by one.
SWEEPS = 4
# Dense factors are updated until this share of the unknowns has changed sides. An update takes two products,
# at this share of a factorisation's speed.
UPDATED_SHARE, PRODUCT_SPEED = 0.15, 0.05
# Updates of no more work than this are always made.
FEW_OPERATIONS = 1e8
ACCURACY = 1e-8

Solve = Callable[[Array], Array]


class NotConvex(LinearSolveError):
    """The energy curves downwards along some step of the free unknowns."""


class ActiveSets:
    def __init__(self, planner: Planner) -> None:
        self.planner = planner

    def step(
        self, matrix: Matrix, f: Array, lower: Array, upper: Array, has_energy: bool, most_factors: int
    ) -> Array:
        """With an energy, raises `NotConvex` unless the free block is positive definite."""
        compiled, is_dense = CompiledMatrix(matrix), isinstance(matrix, np.ndarray)
        reach = np.multiply(*compiled.natural_units())

        def sides_at(d: Array, g: Array) -> np.ndarray:
            """-1 for the lower bound, 1 for the upper, and 0 for neither."""
            return np.where(d - reach * g <= lower, -1, d - reach * g >= upper).astype(np.int8)

        sides = sides_at(np.zeros(f.size), f)
        for _ in range(most_factors):
            self.solve = self._factor(matrix, sides != 0, has_energy)
            face = _Face(
                compiled,
                self.solve,
                f,
                lower,
                upper,
                sides,
                UPDATED_SHARE * f.size * (is_dense and most_factors > 1),
            )
            while face.can_reach(sides):
                d, g = face.solution(sides)
                before, sides = sides, sides_at(d, g)
                if np.array_equal(sides, before):
                    return d
            if matrices.is_like_diffusion(matrix, thresholds.POSITIVE_SHARE):
                return _swept(compiled, 1 / matrix.diagonal(), f, lower, upper, d)
        return d

    def _factor(self, matrix: Matrix, is_held: Mask, has_energy: bool) -> Solve:
        check_time()
        if isinstance(matrix, np.ndarray):
            return _dense_solver(matrix, np.flatnonzero(~is_held), has_energy)
        factors = Factors(self.planner.plan(matrix), matrix, np.where(is_held, np.inf, 0))
        if has_energy and factors.row_factors is not None and factors.wrong_pivots:
            raise NotConvex
        return lambda b: factors.solve(b * ~is_held, ACCURACY)


def _dense_solver(matrix: Array, free: np.ndarray, has_energy: bool) -> Solve:
    if not free.size:
        return np.zeros_like
    block = matrix.take(free, 0).take(free, 1)
    on_block = _cholesky(block) if has_energy else DenseLU().factor(block)
    return lambda b: np.asarray(np.bincount(free, on_block(b[free], 0), b.size), np.float64)


def _cholesky(block: Array) -> Callable[[Array, float], Array]:
    factor, failed = lapack.dpotrf(block.T, overwrite_a=True, clean=False)
    if failed:
        raise NotConvex
    return lambda b, rtol: lapack.dpotrs(factor, b)[0]


def _swept(matrix: CompiledMatrix, inverses: Array, f: Array, lower: Array, upper: Array, d: Array) -> Array:
    swept = np.clip(d, lower, upper)
    for count in range(2 * SWEEPS):
        matrix.projected_sweep(inverses, f, lower, upper, swept, count % 2 == 1)
    # They diverge where the diagonal does not dominate.
    return swept if np.abs(swept - d).max() <= 10 * np.abs(d).max() else d


class _Face:
    """The solutions for active sets near the one that was factored, through a Schur complement.

    Each unknown that changes sides adds one direction, which leaves the other equations as they are
    (Gill, Murray, Saunders and Wright, 1990).
    """

    def __init__(
        self,
        matrix: CompiledMatrix,
        solve: Solve,
        f: Array,
        lower: Array,
        upper: Array,
        sides: np.ndarray,
        room: float,
    ) -> None:
        self.matrix, self.solve, self.lower, self.upper, self.sides = matrix, solve, lower, upper, sides
        d = self._bounds(sides)
        self.d = d - solve(matrix.affine(d, f))
        self.g, self.seen = matrix.affine(self.d, f), set[bytes]()
        self.changed = np.empty(0, int)
        self.directions, self.images = np.empty((2, int(room), f.size))

    def _bounds(self, sides: np.ndarray) -> Array:
        return np.where(sides < 0, self.lower, np.where(sides > 0, self.upper, 0))

    def can_reach(self, sides: np.ndarray) -> bool:
        """False too for a set that has been tried, since the rounds would then cycle."""
        count = np.union1d(self.changed, np.flatnonzero(sides != self.sides)).size
        factoring = PRODUCT_SPEED * np.count_nonzero(sides == 0) ** 3 * 2 / 3
        is_cheap = 4 * sides.size**2 * (count - self.changed.size - 2) <= max(factoring, FEW_OPERATIONS)
        is_new = sides.tobytes() not in self.seen and len(self.seen) <= 2 * count
        return count <= len(self.directions) and is_cheap and is_new

    def solution(self, sides: np.ndarray) -> tuple[Array, Array]:
        """d, and matrix @ d + f where d is held."""
        self.seen.add(sides.tobytes())
        for i in np.setdiff1d(np.flatnonzero(sides != self.sides), self.changed):
            self._add_direction(i)
        if not (changed := self.changed).size:
            return self.d, self.g * (sides != 0)
        directions, images, is_free = (
            self.directions[: changed.size],
            self.images[: changed.size],
            sides[changed] == 0,
        )
        system = np.where(is_free, images[:, changed], directions[:, changed]).T
        misses = np.where(is_free, self.g[changed], (self.d - self._bounds(sides))[changed])
        amounts = DenseLU().factor(system)(-misses, 0)
        d = np.where(sides == 0, self.d + amounts @ directions, self._bounds(sides))
        return d, (self.g + amounts @ images) * (sides != 0)

    def _add_direction(self, i: int) -> None:
        check_time()
        zero, k = np.zeros(self.d.size), self.changed.size
        unit = zero.copy()
        unit[i] = 1
        self.directions[k] = (
            unit - self.solve(self.matrix.affine(unit, zero)) if self.sides[i] else self.solve(unit)
        )
        self.images[k], self.changed = (
            self.matrix.affine(self.directions[k], zero),
            np.append(self.changed, i),
        )
