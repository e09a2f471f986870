"""The default test of an LCP, whose Jacobian and constants are known exactly."""

import math
import sys

from ncpcore._native import checks, verdict
from ncpcore._run.maps import Map
from ncpcore._run.verdict.slopes import Entries, Reach, Slopes, read_slopes
from ncpcore._run.verdict.unit_free import AIM, DOUBT, Rows, UnitFree
from ncpcore._support.types import Array
from ncpcore.problems import LCP


def slopes_of(problem: LCP) -> Slopes:
    if problem._compiled is not None:
        return Entries(problem.M, problem._compiled)
    return read_slopes(problem.M, Reach(), may_write_out=True)


class LinearJudge(UnitFree):
    def __init__(self, view: Map, slopes: Slopes) -> None:
        super().__init__(view)
        assert view.linear is not None
        self.q, self.compiled, self.slopes = view.linear.q, view.linear._compiled, slopes

    def _slopes(self, x: Array, f: Array, insist: bool) -> Slopes:
        return self.slopes

    def _excess(self, x: Array, f: Array, insist: bool) -> float:
        rows = self._rows(self.slopes, x, f, self.q)
        by_terms, overall = self._quick_excesses(rows)
        if by_terms > 1 or overall <= 1:
            return by_terms
        if self.compiled is None:
            return self._full_excess(rows, DOUBT)
        # Where the terms dwarf the constants, plain rounding could hide an error or feign one.
        rows.f = verdict.precise_product(self.compiled, x, self.q)
        return self._full_excess(rows, DOUBT**2) if checks.first_not_finite(rows.f) < 0 else math.inf

    def _tidying_constants(self, rows: Rows) -> Array:
        return self.q

    def _least_tol(self) -> float:
        return max(AIM * min(checks.largest(self.q), self.start_residual), sys.float_info.min)
