"""The Jacobians of an F that comes with neither `jac` nor a pattern."""

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._run.derivatives.differences import Differences, Evaluate, rounding_and_steps
from ncpcore._run.derivatives.sparsity import Sparsity
from ncpcore._run.precision import Precision
from ncpcore._sets import Region
from ncpcore._support import matrices
from ncpcore._support.types import Array, Matrix, Sparse

# Up to this size the columns are taken one by one: a search would cost more, and dense factors are faster.
LARGEST_UNSEARCHED = 200
# The share of a row's change by which a Jacobian may miss it, before entries are suspected of being hidden.
MOST_MISMATCH = 1e-3
# A diagonal entry is dominant from this share of its row.
DOMINANT = 0.2


class BlackBox:
    """Differences on a pattern that is found on the first call, and checked on each.

    `if_defined` is F for points that no solver asked for; it gives NaN where `evaluate` would raise.
    """

    def __init__(
        self, evaluate: Evaluate, if_defined: Evaluate, region: Region, precision: Precision, known: Sparsity
    ) -> None:
        self.evaluate, self.if_defined, self.region = evaluate, if_defined, region
        self.precision, self.known = precision, known
        # A kink looks like a hidden entry. After each search in vain, twice as many mismatches are let pass.
        self.excused = self.patience = 0
        self._adopt_pattern()

    def _adopt_pattern(self) -> None:
        entries, dense_rows = self.known.pattern or (None, None)
        self.differences = Differences(self.evaluate, self.region, entries, self.precision, dense_rows)

    def _search(self, x: Array) -> bool:
        if is_new := self.known.search(self.if_defined, self.region, x):
            self._adopt_pattern()
        return is_new

    def jacobian(self, x: Array, f: Array) -> Matrix:
        known = self.known
        if known.pattern is None and not known.is_dense and x.size > LARGEST_UNSEARCHED:
            self._search(x)
        matrix = self.differences.jacobian(x, f)
        if known.pattern is not None and self._is_mismatched(matrix, x, f) and self._finds_more(x):
            matrix = self.differences.jacobian(x, f)
        return matrix if known.pattern is None else self._with_true_row_sums(matrix, x, f)

    def _finds_more(self, x: Array) -> bool:
        if self.excused:
            self.excused -= 1
            return False
        is_new = self._search(x)
        self.excused, self.patience = (0, 0) if is_new else (self.patience, 2 * self.patience + 1)
        return is_new

    def _with_true_row_sums(self, matrix: Sparse, x: Array, f: Array) -> Sparse:
        """Corrects the dominant diagonal entries, so that the matrix is right for a move of all unknowns.

        A diffusion's entries nearly cancel. Curvature and kinks, which one unknown's move meets and a
        smooth move does not, would otherwise swamp what is left of them.
        """
        moved = self.differences.moved(x, rounding_and_steps(matrix, x, f, self.precision)[1])
        move, change = moved - x, self.if_defined(moved) - f
        own_terms = np.abs(matrix.diagonal() * move)
        is_dominant = (own_terms > DOMINANT * CompiledMatrix(matrix).absolute_product(move)) & np.isfinite(
            change
        )
        if not is_dominant.any():
            return matrix
        rows = matrices.row_of_entries(matrix)
        places = np.flatnonzero((rows == matrix.indices) & is_dominant[rows])
        matrix.data[places] += (change - matrix @ move)[is_dominant] / move[is_dominant]
        return matrix

    def _is_mismatched(self, matrix: Sparse, x: Array, f: Array) -> bool:
        """Whether a small move of all unknowns changes F otherwise than the matrix says."""
        assert self.known.pattern is not None
        rounding, steps = rounding_and_steps(matrix, x, f, self.precision)
        moved = self.differences.moved(x, steps * matrices.random_direction(x.size))
        move = moved - x
        misses = np.abs(self.if_defined(moved) - f - matrix @ move)
        misses[self.known.pattern.dense_rows] = 0
        return bool(
            np.any(misses > MOST_MISMATCH * CompiledMatrix(matrix).absolute_product(move) + 10 * rounding)
        )
