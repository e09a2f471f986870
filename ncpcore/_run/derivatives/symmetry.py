"""Gives a Jacobian of differences back the symmetry that their errors hide, and that fast methods need."""

import numpy as np

from ncpcore._native import checks
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support.patterns import GrowingPattern
from ncpcore._support.types import Array, Mask, Sparse

# As shares of a row's largest entry: those whose ratios to their mirrors are trusted, and the asymmetry that
# F's curvature may leave, in any entry and on average.
TRUSTED, MOST_ASYMMETRY, MEAN_ASYMMETRY = 1e-2, 3e-2, 1e-5


class Symmetry:
    """A result has a symmetric pattern. Fixed unknowns have no columns, and so lose their rows."""

    def __init__(self, is_fixed: Mask) -> None:
        self.is_fixed, self.pattern = is_fixed, GrowingPattern()

    def restored(self, matrix: Sparse, errors: tuple[Array, Array] | None = None) -> Sparse:
        """The matrix itself, unless factors on its rows make it symmetric to within the errors.

        `errors` are those of differences: the rounding in each row of F, and each unknown's step.
        """
        rounding, steps = errors or (np.zeros(self.is_fixed.size), np.ones(self.is_fixed.size))
        pattern, values = self.pattern, self.pattern.values(matrix)
        rows, mirrors = pattern.rows, pattern.mirrors
        values[self.is_fixed[rows]] = 0
        sizes, noise = (
            checks.largest_by_label(pattern.diagonal[rows], np.abs(values)),
            rounding[rows] / steps[rows[mirrors]],
        )
        is_large, is_known = np.abs(values) > TRUSTED * sizes, np.abs(values) > 100 * noise
        if np.any(is_large & is_known & (values[mirrors] == 0) & (TRUSTED * np.abs(values) > noise[mirrors])):
            return matrix
        is_trusted = (is_large | is_large[mirrors]) & is_known & is_known[mirrors]
        factors = CompiledMatrix(pattern.matrix(values * is_trusted)).symmetrizer(np.inf)
        for own in () if factors is None else (np.sign(factors), factors):
            weights = own[rows]
            if (mean := self._mean_if_near(weights * values, np.abs(weights) * [sizes, noise])) is not None:
                return pattern.matrix(mean / weights)
        return matrix

    def _mean_if_near(self, values: Array, scales: Array) -> Array | None:
        (sizes, noise), mirrors = scales, self.pattern.mirrors
        excess = np.maximum(np.abs(values - values[mirrors]) - noise - noise[mirrors], 0)
        asymmetry = excess / np.maximum(np.minimum(sizes, sizes[mirrors]), 1e-300)
        if asymmetry.max() > MOST_ASYMMETRY or asymmetry.mean() > MEAN_ASYMMETRY:
            return None
        return (values + values[mirrors]) / 2
