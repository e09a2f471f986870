"""Gets each Newton step from the linear engine that suits the Jacobian."""

import math

import scipy.sparse as sp

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support.patterns import GrowingPattern
from ncpcore._support.types import Array, Matrix
from ncpcore.linalg._choice import is_worth_factoring
from ncpcore.solvers._parts.active_sets import ActiveSets
from ncpcore.solvers._parts.diagnosis import Diagnosis
from ncpcore.solvers._parts.multigrid import InexactMultigrid

# Multigrid is given up once it has failed on this many more Jacobians than it has served.
MULTIGRID_FAILURES = 1
# For one step. A dense Jacobian costs about as much as its factors, and a sparse one less.
MOST_DENSE_FACTORS = 5


class Engine:
    """Multigrid while it converges, and factors where it does not."""

    def __init__(self, run: Run, facts: Diagnosis) -> None:
        self.run, self.shortfall = run, math.inf
        self.multigrid, self.factors = (
            InexactMultigrid(run),
            ActiveSets(run.memory.linear_solvers.planner),
        )
        self.failures_left = MULTIGRID_FAILURES if facts.suits_multigrid else 0
        self.has_factors, self.pattern = False, GrowingPattern()

    def step(
        self, matrix: Matrix, x: Array, f: Array, *, has_energy: bool = False, is_rough: bool = False
    ) -> Array:
        """Raises `LinearSolveError` where a larger shift may help. With an energy, it is symmetric.

        A step that `is_rough` is likely to be cut short, and so gets one factorisation only.
        """
        region, self.has_factors = self.run.region, False
        if self.failures_left > 0:
            try:
                d = self.multigrid.step(matrix, x, f, self.shortfall)
                if not has_energy or f @ d < 0:
                    self.failures_left = min(self.failures_left + 1, MULTIGRID_FAILURES + 1)
                    return d
            except Stall:
                pass
            self.failures_left -= 1
        matrix = matrix if has_energy else self._on_one_pattern(matrix)
        if sp.issparse(matrix) and not self._is_worth_factoring(matrix):
            raise Stall("multigrid fails on the Jacobian, which is too dear to factor")
        most_factors = 1 if is_rough else 2 if sp.issparse(matrix) else MOST_DENSE_FACTORS
        d = self.factors.step(matrix, f, region.lower - x, region.upper - x, has_energy, most_factors)
        self.has_factors = True
        return d

    def turn_to_factors(self, matrix: Matrix) -> None:
        """For exact steps from now on, if they can be afforded."""
        if self.failures_left and self._is_worth_factoring(self._on_one_pattern(matrix)):
            self.failures_left = 0

    def _on_one_pattern(self, matrix: Matrix) -> Matrix:
        """So that one ordering serves Jacobians whose zeros come and go."""
        if self.run.is_linear or not sp.issparse(matrix):
            return matrix
        return self.pattern.matrix(self.pattern.values(matrix))

    def _is_worth_factoring(self, matrix: Matrix) -> bool:
        return is_worth_factoring(self.factors.planner.plan(matrix).operations, matrix)

    def correction(self, error: Array) -> Array | None:
        """What an error in F does to the latest step; None where that would cost another solve."""
        return self.factors.solve(error) if self.has_factors else None
