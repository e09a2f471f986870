"""The default test of an LCP, whose Jacobian and constants are known exactly."""

import math
import sys

import numpy as np

from ncpcore._native import checks
from ncpcore._run.maps import LinearMap
from ncpcore._run.precision import DOUBLE
from ncpcore._run.verdict.judge import Verdict
from ncpcore._run.verdict.slopes import Entries, Reach, Slopes, read_slopes
from ncpcore._run.verdict.unit_free import AIM, Rows, UnitFree
from ncpcore._support.types import Array
from ncpcore.problems import LCP


def slopes_of(problem: LCP) -> Slopes:
    if problem._compiled is not None:
        return Entries(problem.M, problem._compiled)
    return read_slopes(problem.M, Reach(), may_write_out=True)


class LinearJudge(UnitFree):
    map: LinearMap

    def __init__(self, view: LinearMap, slopes: Slopes) -> None:
        super().__init__(view)
        self.q, self.compiled, self.slopes = view.linear.q, view.linear._compiled, slopes

    def _assess(self, x: Array, f: Array, residual: float, insist: bool) -> Verdict:
        """A point that a method has come to rest on may solve the problem without its dust instead."""
        if insist and 0 < residual < math.inf and self.map.dusted is not self.map.linear:
            view = LinearMap(self.map.dusted)
            view.dusted = view.linear
            judge, dusted_f = LinearJudge(view, self.slopes), view.evaluate(x)
            judge.begin(*self.start)
            verdict = judge.assess(x, dusted_f, view.residual(x, dusted_f), insist=True)
            if verdict.excess <= 1:
                value = f if verdict.x is x else self.map.evaluate(verdict.x)
                return Verdict(verdict.x, value, self.map.residual(verdict.x, value), verdict.excess)
        return super()._assess(x, f, residual, insist)

    def _slopes(self, x: Array, f: Array, insist: bool) -> Slopes:
        return self.slopes

    def _excess(self, x: Array, f: Array, insist: bool, faded: Array | None = None) -> float:
        rows = self._rows(self.slopes, x, f, self.q)
        rows.faded = faded
        by_terms, overall = self._quick_excesses(rows)
        if by_terms > 1 or overall <= 1:
            return by_terms
        if self.compiled is None or not self.region.is_box:
            return self._full_excess(rows, DOUBLE.doubt)
        # Where the terms dwarf the constants, plain rounding could hide an error or feign one. Only a row
        # that holds exactly is spared the doubt: the data's own rounding is as large as a near miss.
        rows.f = self.compiled.precise_affine(x, self.q)
        if checks.first_not_finite(rows.f) >= 0:
            return math.inf
        return self._full_excess(rows, np.where(rows.f == 0, DOUBLE.doubt**2, DOUBLE.doubt))

    def _settled(self, rows: Rows, levels: Array) -> Array:
        """Where no constant is in reach, the start gives a size, so that running away gains nothing."""
        if levels.all():
            return levels
        at_start = self._rows(self.slopes, *self.start, self.q).terms
        by_start = np.where((at_start > 0) & (at_start < rows.terms), at_start / rows.terms, 1.0)
        return np.where(levels > 0, levels, by_start)

    def _row_constants(self, rows: Rows) -> Array:
        return self.q

    def _least_tol(self) -> float:
        return max(AIM * min(checks.largest(self.q), self.start_residual), sys.float_info.min)
