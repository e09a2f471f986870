"""The default verdict on an LCP, whose Jacobian and constants are known exactly."""

import numpy as np

from ncpcore._run.maps import LinearMap
from ncpcore._run.verdict.backward_error import BackwardError
from ncpcore._run.verdict.jacobian import Jacobian, MatrixFree
from ncpcore._run.verdict.rows import Rows
from ncpcore._support.types import Array, Mask


class LinearJudge(BackwardError):
    def __init__(self, view: LinearMap, jacobian: Jacobian) -> None:
        super().__init__(view)
        self.jacobian, self.q, self.constants = jacobian, view.linear.q, np.abs(view.linear.q)

    def _jacobian(self, x: Array, f: Array, thorough: bool) -> Jacobian:
        return self.jacobian

    def _constants(self, jacobian: Jacobian) -> Array:
        return self.constants

    def _is_beyond_doubt(self, rows: Rows, suspects: Mask) -> bool:
        """If they hold exactly in twice the precision. The data's own rounding is as large as a near miss."""
        is_lost = (rows.constants > 0) & (
            self.roundoff**2 * rows.terms > self.tolerances.of_data * rows.constants
        )
        if isinstance(self.jacobian, MatrixFree) or not self.region.is_box or is_lost[suspects].any():
            return super()._is_beyond_doubt(rows, suspects)
        return not self.jacobian.compiled.precise_affine(rows.x, self.q)[suspects].any()
