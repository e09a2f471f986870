"""Units in which x and F can be compared."""

import numpy as np

from ncpcore._native import checks
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._sets import Region
from ncpcore._support import matrices
from ncpcore._support.types import Array, Matrix


class Units:
    """Row and column factors that equilibrate a Jacobian, constant across each cone."""

    def __init__(self, matrix: Matrix, region: Region) -> None:
        self.region = region
        if matrices.is_operator(matrix):
            sizes = matrices.row_sizes(matrix)
            self.rows, self.columns = (
                1 / np.where(sizes > 0, sizes, sizes.max(initial=0) or 1.0),
                np.ones(region.n),
            )
        else:
            self.rows, self.columns = CompiledMatrix(matrix).natural_units()
        self.rows, self.columns = (1 / region.cone_maximum(1 / v) for v in (self.rows, self.columns))

    def reduce(self, x: Array, f: Array) -> Array:
        """What stands for F in the box kernels: on cones, the scaled residual in F's units."""
        if self.region.is_box:
            return f
        return self.region.residual_vector(x / self.columns, self.rows * f) / self.rows

    def sizes(self, x: Array, reduced: Array) -> tuple[float, float]:
        return checks.scaled_sizes(x, reduced, self.region.lower, self.region.upper, self.rows, self.columns)
