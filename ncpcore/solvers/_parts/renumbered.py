"""The interior-point method on a problem whose unknowns are in the order of their elimination.

In that order neighbours lie close together, and rows of one length follow each other, however the caller
numbered them. Products and solves then wait neither for memory nor on mispredicted branches.
"""

import numpy as np

from ncpcore._native.interior import CompiledInterior, CompiledSystem
from ncpcore._sets import Region
from ncpcore._support.types import Array, Indices, Mask


class RenumberedInterior:
    """In the caller's order. `system` has a copy of the matrix in `order`, which is overwritten."""

    def __init__(
        self,
        system: CompiledSystem,
        order: Indices,
        q: Array,
        region: Region,
        options: tuple[float, float, int, int],
    ) -> None:
        q, lower, upper = (vector.take(order) for vector in (q, region.hull.lower, region.hull.upper))
        self.method, self.order = (
            CompiledInterior(system, q, lower, upper, options, overwrite_matrix=True),
            order,
        )
        self.start, self.advance = self.method.start, self.method.advance
        self.restart, self.resume = self.method.restart, self.method.resume

    def _restored(self, values: np.ndarray) -> np.ndarray:
        result = np.empty_like(values)
        result[self.order] = values
        return result

    @property
    def has_converged(self) -> bool:
        return self.method.has_converged

    @property
    def row_factors(self) -> Array:
        return self._restored(self.method.row_factors)

    @property
    def column_factors(self) -> Array:
        return self._restored(self.method.column_factors)

    def parts(self) -> Mask:
        return self._restored(self.method.parts())

    def point(self) -> Array:
        return self._restored(self.method.point())

    def best_point(self) -> Array:
        return self._restored(self.method.best_point())

    def guess_from(self, x: Array) -> None:
        self.method.guess_from(x.take(self.order))

    def polish(self, most_rounds: int, resume: bool, tol: float) -> tuple[Array, float]:
        x, error = self.method.polish(most_rounds, resume, tol)
        return self._restored(x), error
