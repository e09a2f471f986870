"""The test of an answer: an absolute `tol`, or by default one that is free of units.

The default test equilibrates the Jacobian J and measures the natural residual in the units that this
gives to x and F. Component i may have

    min(accuracy * (|J| |x|)_i + floor * max |x|,  cap * size of the data).

The first term is a backward error, the second lets components that are zero carry rounding from the
rest, and the cap keeps a huge x, such as a diverging one, from excusing a residual as large as the data.
"""

import math
import sys

import numpy as np

from ncpcore import _matrices
from ncpcore._differences import directional
from ncpcore._maps import Map
from ncpcore._native import checks
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._regions import Box, Region
from ncpcore._types import Array, Matrix

# Solvers go on to this accuracy while they gain; a looser one, which falls with n, already passes.
AIM = 1e-12
LOOSEST = 1e-9
FLOOR, SMALLEST_FLOOR = 1e-3, 2e-14
# A steep F must also have fallen by this factor since the start, or to the level of rounding.
NONLINEAR_DECREASE = 1e-6
ROUNDING = 1e-13


class Units:
    """Row and column factors that equilibrate a Jacobian, constant across each cone."""

    def __init__(self, matrix: Matrix, region: Region, compiled: CompiledMatrix | None = None) -> None:
        if compiled is None and not _matrices.is_operator(matrix):
            compiled = CompiledMatrix(matrix)
        self.compiled, self.region = compiled, region
        if compiled is None:
            sizes = _matrices.row_sizes(matrix)
            self.rows, self.columns = (
                1 / np.where(sizes > 0, sizes, sizes.max(initial=0) or 1.0),
                np.ones(region.n),
            )
        else:
            self.rows, self.columns = compiled.equilibrate()
        if not isinstance(region, Box):
            self.rows, self.columns = (1 / region.block_maximum(1 / v) for v in (self.rows, self.columns))

    def reduce(self, x: Array, f: Array) -> Array:
        """What stands for F in the box kernels: on cones, the scaled residual in F's units."""
        if isinstance(self.region, Box):
            return f
        return self.region.residual_vector(x / self.columns, self.rows * f) / self.rows

    def sizes(self, x: Array, reduced: Array) -> tuple[float, float]:
        return checks.scaled_sizes(x, reduced, self.region.lower, self.region.upper, self.rows, self.columns)

    def terms(self, x: Array) -> Array:
        if self.compiled is None:
            return np.abs(x).max() / self.rows
        return self.region.block_maximum(self.compiled.absolute_product(x))


class Tolerance:
    """`excess` is the residual over what is allowed: at most 1 passes, and solvers stop at `aim`."""

    aim = 1.0

    def __init__(self, tol: float) -> None:
        self.tol = tol

    def begin(self, x: Array, f: Array) -> None:
        """Note the starting point."""

    def observe(self, x: Array, jacobian: Matrix) -> None:
        """Note a Jacobian that a solver has computed."""

    def excess(self, x: Array, f: Array, residual: float, *, insist: bool = False) -> float:
        """With `insist`, a Jacobian is estimated if none is known yet."""
        if residual <= self.tol:
            return residual / self.tol if residual else 0.0
        return max(residual / self.tol, 1 + 1e-15) if self.tol else math.inf

    def equivalent(self, residual: float, excess: float) -> float:
        """The absolute tolerance that gives the same verdict."""
        return self.tol


class UnitFree(Tolerance):
    def __init__(self, view: Map) -> None:
        n = max(view.region.n, 1)
        self.map = view
        # The error in x is the backward error times a condition number, which on meshes grows like n.
        self.accuracy = min(max(1e-7 / n, 2 * AIM), LOOSEST)
        self.aim, self.floor = AIM / self.accuracy, max(FLOOR * self.accuracy, SMALLEST_FLOOR)

    def _excess(self, units: Units, x: Array, f: Array, least_size: float, cap: float, f_cap: float) -> float:
        reduced = units.reduce(x, f)
        size, worst = units.sizes(x, reduced)
        size = max(size, least_size)
        rough = worst / max(min((self.accuracy + self.floor) * size, cap), 1e-300)
        if rough > 1e3:  # a lower bound, and cheaper
            return rough
        terms, region = units.terms(x), units.region
        if f_cap < math.inf:
            f_cap = max(f_cap, ROUNDING * terms.max())
        floor = self.floor * size
        return checks.worst_excess(
            x,
            reduced,
            region.lower,
            region.upper,
            units.rows,
            units.columns,
            terms,
            self.accuracy,
            floor,
            cap,
            f_cap,
        )

    def _always_passes(self) -> float:
        return sys.float_info.min

    def equivalent(self, residual: float, excess: float) -> float:
        if residual == 0 or residual == math.inf:
            return self._always_passes()
        if excess <= 1:
            return residual / max(excess, 1e-16)
        return min(residual / excess, math.nextafter(residual, 0))


class LinearUnitFree(UnitFree):
    def __init__(self, view: Map, memory: dict[str, object]) -> None:
        super().__init__(view)
        problem, region = view.linear, view.region
        assert problem is not None
        units = memory.get("units")
        if not isinstance(units, Units):
            units = memory["units"] = Units(problem.M, region, problem._compiled)
        self.units, units.region = units, region
        origin = region.project(checks.filled(region.n, 0.0))
        f = problem._evaluate(origin)
        self.data_size = max(units.sizes(origin, units.reduce(origin, f)))
        if self.data_size == 0 and f.any():  # zero is a solution, though perhaps not the one being tested
            self.data_size = float(np.abs(units.rows * f)[f != 0].min())
        # On a 1-D mesh x is n^2 times the data, and its rounding with it.
        self.cap = self.data_size * min(max(1e-7, 1e-15 * region.n**2), 1e-2) or math.inf

    def _always_passes(self) -> float:
        unit = 1 / max(checks.largest(self.units.rows), 1.0)  # column factors are never below 1
        return min(max(sys.float_info.min, self.floor * self.data_size * unit), sys.float_info.max)

    def begin(self, x: Array, f: Array) -> None:
        self.data_size = self.data_size or self.units.sizes(x, f)[0]

    def excess(self, x: Array, f: Array, residual: float, *, insist: bool = False) -> float:
        if residual == 0 or residual == math.inf:
            return residual
        return self._excess(self.units, x, f, self.data_size, self.cap, math.inf)


class NonlinearUnitFree(UnitFree):
    """Uses the solver's latest Jacobian, and confirms a pass with one taken near the point itself."""

    def __init__(self, view: Map, may_evaluate: bool) -> None:
        super().__init__(view)
        self.may_evaluate = may_evaluate
        self.latest: tuple[Array, Matrix] | None = None
        self.units: Units | None = None

    def begin(self, x: Array, f: Array) -> None:
        self.start = x, f

    def observe(self, x: Array, jacobian: Matrix) -> None:
        self.latest, self.units = (x, jacobian), None

    def excess(self, x: Array, f: Array, residual: float, *, insist: bool = False) -> float:
        if residual == 0 or residual == math.inf:
            return residual
        if self.latest is None and not insist:
            return math.inf
        if self.latest is None and not self.may_evaluate:
            return self._excess_by_secant(x, f)
        if self.latest is not None:
            excess = self._excess_by_latest(x, f)
            is_near = np.all(np.abs(x - self.latest[0]) <= 1e-3 * np.abs(x) + 1e-6 * np.abs(x).max())
            if is_near or not self.may_evaluate or (excess > 1 and not insist):
                return excess
        view = self.map
        is_explicit = view.has_cheap_jacobian or (self.latest and not _matrices.is_operator(self.latest[1]))
        self.observe(x, view.jacobian(x, f) if is_explicit else directional(view.evaluate, view.region, x, f))
        return self._excess_by_latest(x, f)

    def _excess_by_latest(self, x: Array, f: Array) -> float:
        assert self.latest is not None
        self.units = self.units or Units(self.latest[1], self.map.region)
        # Lets a run end whose solution is zero, where no relative test can pass.
        least_size = 1e-3 * min(self.units.sizes(*self.start)[0], 1.0)
        f_cap = NONLINEAR_DECREASE * checks.largest(self.start[1])
        return self._excess(self.units, x, f, least_size, math.inf, f_cap)

    def _excess_by_secant(self, x: Array, f: Array) -> float:
        """For a run that must not evaluate F again: one slope, from the start to here."""
        (x0, f0), size = self.start, checks.largest(x)
        slope = checks.largest(f - f0) / (checks.largest(x - x0) or math.inf)
        if not (0 < slope < math.inf and size > 0):
            return math.inf
        return self.map.region.residual(x, f / slope) / (self.accuracy * size)


def make_tolerance(tol: float | None, view: Map, memory: dict[str, object], may_evaluate: bool) -> Tolerance:
    if tol is not None or view.region.n == 0:
        return Tolerance(tol or 0.0)
    return NonlinearUnitFree(view, may_evaluate) if view.linear is None else LinearUnitFree(view, memory)
