"""Recognises a program's optimality conditions, and whether they are convex where a barrier method starts."""

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._run.derivatives.symmetry import Symmetry
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.types import Array, Mask, Matrix, Sparse
from ncpcore.linalg._choice import is_worth_factoring
from ncpcore.linalg._supernodal import Factors
from ncpcore.solvers._parts.views import scaled_view

# In scaled units: how far inside their bounds the unknowns start, and the multipliers.
MARGIN, MULTIPLIER_MARGIN = 1e-2, 1.0
# Curvature that is negative by less than this may be the error of differences.
SLIGHT = 1e-4


class Conditions:
    """A run's scaled problem, at a point near its start and strictly inside the bounds."""

    x: Array
    f: Array
    is_multiplier: Mask

    def __init__(self, run: Run) -> None:
        self.model = scaled_view(run, "symmetric")
        self._symmetry = Symmetry(np.zeros(self.model.x0.size, bool))

    @classmethod
    def of(cls, run: Run) -> "Conditions | None":
        if "conditions" not in run.views:
            own = cls(run)
            run.views["conditions"] = own if own._start() else None
        return run.views["conditions"]

    def jacobian(self, x: Array, f: Array) -> Sparse:
        return self._first if x is self.x else self._symmetric(self.model.jacobian(x, f))

    def _symmetric(self, jacobian: Matrix) -> Sparse:
        """Without the rounding that sets an entry apart from its mirror."""
        matrix = matrices.as_sparse(jacobian)
        if CompiledMatrix(matrix).symmetrizer() is not None:
            return matrix
        return self._symmetry.restored(matrix)

    def _start(self) -> bool:
        model, region = self.model, self.model.region
        if matrices.is_operator(model.first_jacobian) or not region.n:
            return False
        # Constraints do not depend on their multipliers.
        has_no_diagonal = model.first_jacobian.diagonal() == 0
        if (first := self._parts(self._symmetric(model.first_jacobian), has_no_diagonal)) is None:
            return False
        room = np.minimum(np.where(first, MULTIPLIER_MARGIN, MARGIN), 0.3 * (region.upper - region.lower))
        self.x = np.clip(model.x0, region.lower + room, region.upper - room)
        self.f = model.evaluate(self.x)
        if not np.isfinite(self.f).all():
            return False
        self._first, self.is_multiplier = self._symmetric(model.jacobian(self.x, self.f)), first
        return CompiledMatrix(self._first).symmetrizer() is not None

    def _parts(self, matrix: Sparse, has_no_diagonal: Mask) -> Mask | None:
        """In each connected part, the multipliers are the side that is more often without a diagonal."""
        compiled = CompiledMatrix(matrix)
        if (factors := compiled.symmetrizer()) is None:
            return None
        parts, is_negated = compiled.components(np.arange(factors.size, dtype=np.int32)), factors < 0
        shares = [
            np.bincount(parts, side & has_no_diagonal) / np.maximum(np.bincount(parts, side), 1)
            for side in (is_negated, ~is_negated)
        ]
        return is_negated ^ (shares[0] < shares[1])[parts]

    def is_convex(self) -> bool:
        """Also if factors would be too dear to tell."""
        plan = self.model.memory.linear_solvers.planner.plan(self._first)
        if not is_worth_factoring(plan.operations, self._first):
            return True
        # Inequalities may be idle at a solution, and so cannot be counted on to block a direction.
        is_idle = self.is_multiplier & np.isfinite([self.model.region.lower, self.model.region.upper]).any(0)
        return not Factors(plan, self._first, np.where(is_idle, np.inf, SLIGHT)).wrong_pivots
