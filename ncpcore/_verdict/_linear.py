"""The default test of an LCP, whose Jacobian and constants are known exactly."""

import math
import sys
from typing import Any

from ncpcore._maps import Map
from ncpcore._native import checks, verdict
from ncpcore._types import Array
from ncpcore._verdict._slopes import Entries, Reach, Slopes, read_slopes
from ncpcore._verdict._unit_free import AIM, DOUBT, Rows, UnitFree


class LinearJudge(UnitFree):
    def __init__(self, view: Map, memory: dict[str, Any]) -> None:
        super().__init__(view)
        problem = view.linear
        assert problem is not None
        self.q, self.compiled = problem.q, problem._compiled
        if "slopes" not in memory:
            memory["slopes"] = (
                Entries(problem.M, self.compiled)
                if self.compiled
                else read_slopes(problem.M, Reach(), may_write_out=True)
            )
        self.slopes: Slopes = memory["slopes"]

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
