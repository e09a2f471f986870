"""The default verdict on an LCP, whose Jacobian and constants are known exactly."""

import math

import numpy as np

from ncpcore._run.maps import Map
from ncpcore._run.verdict.backward_error import BackwardError
from ncpcore._run.verdict.jacobian import Jacobian, MatrixFree
from ncpcore._run.verdict.judge import Verdict
from ncpcore._run.verdict.rows import Rows
from ncpcore._support.types import Array, Mask

# An operator's excess is predicted from its last one: over this fall of the residual at most, and while the
# residual falls by this factor from one point to the next.
FORESIGHT, FALLING = 1e4, 0.7


class LinearJudge(BackwardError):
    def __init__(self, view: Map, jacobian: Jacobian, q: Array) -> None:
        super().__init__(view)
        self.jacobian, self.q, self.constants = jacobian, q, np.abs(q)
        self._excess_a_residual, self._aim, self._latest_residual = 0.0, 1.0, math.inf

    def assess(self, x: Array, f: Array, residual: float, *, thorough: bool = False) -> Verdict:
        """On an operator the tests take some thirty products, so a point that is bound to fail is spared."""
        before, self._latest_residual = self._latest_residual, residual
        if (
            not thorough
            and residual < FALLING * before
            and (excess := self._excess_a_residual * residual) > 1
        ):
            return Verdict(x, f, residual, excess, self._aim)
        return super().assess(x, f, residual, thorough=thorough)

    def _apply_tests(self, rows: Rows, residual: float) -> Verdict:
        verdict = super()._apply_tests(rows, residual)
        if isinstance(self.jacobian, MatrixFree) and residual:
            self._excess_a_residual, self._aim = min(verdict.excess, FORESIGHT) / residual, verdict.aim
        return verdict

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
