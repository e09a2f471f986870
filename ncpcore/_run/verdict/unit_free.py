"""The default test, which docs/problems.md states in full.

With e_i the amount by which F_i has the wrong sign, and T_i = (|J| |x|)_i the size of the row's terms,

    e_i <= accuracy * T_i                 the componentwise backward error of Oettli and Prager, and
    e_i <= share * level_i * T_i          where level_i T_i is what the problem's constants account for.

Neither changes when a row or an unknown is rescaled. The second refuses an x whose huge parts only cancel.
A row whose terms should all be zero passes only if they are, so noise is tidied away before the test.
"""

import functools
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ncpcore._native import checks
from ncpcore._native.verdict import RowTest
from ncpcore._run.dust import VIRTUAL_INFINITY
from ncpcore._run.maps import Map
from ncpcore._run.precision import SINGLE
from ncpcore._run.verdict.judge import Judge, Verdict
from ncpcore._run.verdict.slopes import Entries, Slopes
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Indices, Mask

# Solvers aim at this backward error; a looser one, which falls with n, already passes.
AIM, LOOSEST = 1e-12, 1e-9
# A row resolves its own constant to this share, unless that would take more digits than ROUNDING leaves.
OF_CONSTANT, ROUNDING = 1e-3, 4e-15
# For an F in single precision: the aim, and the test.
SINGLE_AIM, SINGLE_TEST = 1e-7, RowTest(1e-6, OF_CONSTANT, OF_CONSTANT, 5e-7)
# What an iterative method leaves in the far tail of a field, as a share of the field's peak.
TAIL = 1e-13
# A row that is off by this share of its terms is not on its way to passing by more digits alone.
UNTIDY = 1e-4
# A point that fails by this factor in norm needs no closer look.
FAR = 1e3
# By this factor a cone's terms may grow, when all its unknowns count as its largest, without a closer look.
INFLATED = 10


@functools.lru_cache(maxsize=64)
def row_test(n: int) -> RowTest:
    # The error in x is the backward error times a condition number, which on meshes grows like n.
    accuracy = min(max(1e-7 / n, 2 * AIM), LOOSEST)
    # On a 1-D mesh the terms are n^2 times the data, and their rounding with them.
    share = min(max(1e-15 * n**2, 1e-7), OF_CONSTANT)
    return RowTest(accuracy, share, OF_CONSTANT, ROUNDING)


@dataclass
class Rows:
    """A point, with the sizes that it is judged by."""

    x: Array
    f: Array
    slopes: Slopes
    sizes: Array  # of the unknowns; a curved cone's all count as its largest
    terms: Array
    constants: Array
    faded: Array | None = None  # terms that rows are allowed because they lie in a tail
    claimed: Array | None = None  # the terms by the Jacobian alone, where F's values bore out less

    def own_levels(self, terms: Array) -> Array:
        """The share of `terms` that each row's own constant accounts for."""
        return np.minimum(np.abs(self.constants) / np.maximum(terms, sys.float_info.min), 1)


class UnitFree(Judge):
    def __init__(self, view: Map) -> None:
        self.map, self.region, self.test = view, view.region, row_test(view.region.n)
        self.accuracy = self.test.of_terms
        self.aim = AIM / self.accuracy
        self._latest: tuple[Array, Array, bool, Verdict] | None = None

    def _slopes(self, x: Array, f: Array, insist: bool) -> Slopes | None:
        """The Jacobian, or a recent one."""
        raise NotImplementedError

    def _excess(self, x: Array, f: Array, insist: bool, faded: Array | None = None) -> float:
        raise NotImplementedError

    def _row_constants(self, rows: Rows) -> Array:
        raise NotImplementedError

    def _least_tol(self) -> float:
        return sys.float_info.min

    @lazy
    def origin(self) -> Array:
        return self.region.project(checks.filled(self.region.n, 0.0))

    def begin(self, x: Array, f: Array) -> None:
        self.start, self.start_residual = (x, f), self.map.residual(x, f)
        if self.map.precision is SINGLE:
            self.test, self.accuracy = SINGLE_TEST, SINGLE_TEST.of_terms
            self.aim = SINGLE_AIM / self.accuracy

    def assess(self, x: Array, f: Array, residual: float, *, insist: bool = False) -> Verdict:
        if (latest := self._latest) and latest[0] is x and latest[1] is f:
            _, _, insisted, verdict = latest
            if insisted or not insist or verdict.excess <= 1:
                return verdict
        verdict = self._assess(x, f, residual, insist or residual == 0)
        self._latest = x, f, insist, verdict
        return verdict

    def _assess(self, x: Array, f: Array, residual: float, insist: bool) -> Verdict:
        slopes = None if residual == math.inf else self._slopes(x, f, insist)
        if slopes is None:
            return Verdict(x, f, residual, math.inf)
        if slopes.has_tails and not insist and not self._has_fallen(residual):
            in_norm = self._excess_in_norm(slopes, x, residual)
            if in_norm > FAR:
                return Verdict(x, f, residual, in_norm)
        verdict = Verdict(x, f, residual, self._excess(x, f, insist))
        if verdict.excess <= 1 or not (insist or self._is_worth_tidying(slopes, verdict)):
            return verdict
        refused = [verdict]
        for point in self._tidier_points(slopes, x, f):
            value = self.map.evaluate(point)
            if (tidy_residual := self.map.residual(point, value)) == math.inf:
                continue
            tidy = Verdict(point, value, tidy_residual, self._excess(point, value, insist=False))
            if tidy.excess <= 1:
                return tidy
            refused.append(tidy)
        return (insist and self._first_with_a_tail(slopes, refused)) or verdict

    def _first_with_a_tail(self, slopes: Slopes, refused: list[Verdict]) -> Verdict | None:
        """A last resort, since tails outside a field are dear to find."""
        if not (slopes.has_tails and isinstance(slopes, Entries)):
            return None
        for own in refused:
            faded = self._faded_terms(slopes, own.x, own.f)
            if faded is not None and (excess := self._excess(own.x, own.f, False, faded)) <= 1:
                return Verdict(own.x, own.f, own.residual, excess)
        return None

    def _has_fallen(self, residual: float) -> bool:
        return residual <= self.accuracy * self.start_residual

    def _excess_in_norm(self, slopes: Slopes, x: Array, residual: float) -> float:
        """A lower bound that costs no product."""
        size = checks.largest(x)
        return residual / (self.accuracy * (slopes.norm * size + residual)) if size else 1 / self.accuracy

    def _is_worth_tidying(self, slopes: Slopes, verdict: Verdict) -> bool:
        if verdict.excess * self.accuracy < UNTIDY:
            return False
        return (
            self._has_fallen(verdict.residual)
            or self._excess_in_norm(slopes, verdict.x, verdict.residual) <= 1
        )

    def _rows(self, slopes: Slopes, x: Array, f: Array, constants: Array) -> Rows:
        if self.region.is_box:
            return Rows(x, f, slopes, x, slopes.terms(x), constants)
        sizes = self.region.block_maximum(np.abs(x))
        terms = self.region.block_maximum(np.maximum(slopes.terms(sizes), np.abs(f)))
        return Rows(x, f, slopes, sizes, terms, constants)

    def _quick_excesses(self, rows: Rows) -> tuple[float, float]:
        """By the terms alone, and overall if each row had only its own constant to account for them."""
        by_terms, overall = self._excesses_with(rows, rows.terms)
        if by_terms <= self.aim or not rows.slopes.has_tails:
            return by_terms, overall
        return self._excesses_with(rows, self._with_tails(rows)[0])

    def _excesses_with(self, rows: Rows, terms: Array) -> tuple[float, float]:
        region = self.region
        if region.is_box:
            return self.test.on_box(
                rows.x, rows.f, region.lower, region.upper, terms, rows.constants, self.map.precision.doubt
            )
        errors, zeros = region.violations(rows.x, rows.f, rows.terms), np.zeros(region.n)
        return checks.largest(self.test.excesses(errors, terms, zeros, zeros + 1, zeros)), math.inf

    def _levels(self, rows: Rows, enough: float) -> tuple[Array, Array]:
        """Bounds are data too: they account for an unknown that they hold, or keep away from zero."""
        x, hull = rows.x, self.region.hull
        is_held = ((x == hull.lower) | (x == hull.upper)) & (x != 0) & (np.abs(x) < VIRTUAL_INFINITY)
        given = np.where(is_held, 1.0, np.minimum(np.nan_to_num(np.abs(self.origin / x)), 1))
        return rows.slopes.levels(self.region, rows.sizes, rows.terms, np.abs(rows.constants), given, enough)

    def _row_levels(self, rows: Rows) -> Array:
        """Zero where no constant is in reach."""
        of_rows, of_unknowns = self._levels(rows, min(10 * self.accuracy / self.test.of_data, 1.0))
        if (blocks := self.region.blocks) is None:
            return of_rows
        # A curved cone's residual holds x's errors too.
        is_curved = np.bincount(blocks)[blocks] > 1
        is_lower = is_curved & (of_unknowns > 0) & ((of_unknowns < of_rows) | (of_rows == 0))
        return np.where(is_lower, of_unknowns, of_rows)

    def _with_tails(self, rows: Rows) -> tuple[Array, Indices]:
        """The terms, raised in the tails of fields; and for each row, the peak of its field."""

        def needy() -> Mask:
            errors = self.region.violations(rows.x, rows.f, rows.terms)
            fails = errors > self.accuracy * rows.terms
            return fails & np.all(errors[fails] <= TAIL * rows.terms.max())

        sizes, peaks = rows.slopes.field_sizes(rows.x, rows.terms, needy)
        sizes *= TAIL / self.accuracy
        if rows.faded is not None:
            np.maximum(sizes, rows.faded, out=sizes)
        return np.maximum(rows.terms, sizes, out=sizes), peaks

    def _faded_terms(self, slopes: Entries, x: Array, f: Array) -> Array | None:
        """The terms that tails are allowed; None unless they could let the point pass."""
        region, rows = self.region, self._rows(slopes, x, f, f)
        errors = region.violations(x, f, rows.terms)
        fails = errors > self.accuracy * self._with_tails(rows)[0]
        if not (fails.any() and errors[fails].max() <= self.accuracy * rows.terms.max()):
            return None
        rows.constants = self._row_constants(rows)
        constants = region.block_maximum(np.abs(rows.constants))
        if constants[fails].any():
            return None
        # The rows that are to be excused cannot vouch for the peak that excuses them.
        rows.terms = np.where(fails, sys.float_info.max, rows.terms)
        at_peaks = slopes.terms_at_peaks(rows.sizes, constants, self._levels(rows, 1.0)[1], TAIL)
        return region.block_maximum(at_peaks) * (TAIL / self.accuracy)

    def _within_cones(self, rows: Rows, errors: Array) -> float:
        """What a cone's largest unknown does not excuse.

        That is an equation that leaves its own constant unresolved. Where the cone's rows hardly depend on
        that unknown, it is also an F outside the dual cone, or plainly not complementary to x.
        """
        region, constants = self.region, np.abs(rows.constants)
        is_equation = (errors == np.abs(rows.f)) & (constants > self.map.precision.doubt * rows.terms)
        own = rows.slopes.terms(rows.x) + constants
        unresolved = np.where(is_equation, errors / (OF_CONSTANT * own), 0)
        of_cone = region.block_maximum(own)
        is_inflated = (rows.terms > INFLATED * of_cone) & (region.block_maximum(constants) > 0) & (errors > 0)
        if not is_inflated.any():
            return checks.largest(unresolved)
        outside = np.abs(region.project(-rows.f)) / (self.accuracy * of_cone)
        askew = region.violations(rows.x, rows.f, of_cone) / (OF_CONSTANT * of_cone)
        return max(
            checks.largest(unresolved), checks.largest(np.where(is_inflated, np.maximum(outside, askew), 0))
        )

    def _full_excess(self, rows: Rows, doubt: Array | float, noise: Array | float = 0.0) -> float:
        region, test, n = self.region, self.test, self.region.n
        errors = np.maximum(region.violations(rows.x, rows.f, rows.terms) - noise, 0)
        terms, peaks = self._with_tails(rows) if rows.slopes.has_tails else (rows.terms, None)
        excess = checks.largest(test.excesses(errors, terms, rows.constants, np.ones(n), np.zeros(n)))
        if not region.is_box and (within := self._within_cones(rows, errors)) > 1:
            excess = max(excess, within)
        if excess > 1:
            return excess
        is_tight = (region.violations(rows.x, rows.f, rows.terms, self.map.precision.doubt) > 0) & (terms > 0)
        doubts = np.where(is_tight, doubt, 0.0)
        if checks.largest(test.excesses(errors, terms, rows.constants, rows.own_levels(terms), doubts)) <= 1:
            return excess
        levels = self._row_levels(rows)
        if peaks is not None:
            levels = np.where(terms > rows.terms, np.maximum(levels, levels[peaks]), levels)
        if rows.faded is not None:
            levels = np.maximum(levels, rows.faded / np.maximum(terms, sys.float_info.min))
        excesses = test.excesses(errors, terms, rows.constants, self._settled(rows, levels), doubts)
        if checks.largest(excesses) <= 1 or self._is_pinned(rows, excesses > 1):
            return excess
        self.saw_divergence |= checks.largest(excesses) > FAR
        return checks.largest(excesses)

    def _settled(self, rows: Rows, levels: Array) -> Array:
        """The levels, with one for each row that has no constant in reach."""
        raise NotImplementedError

    def _is_pinned(self, rows: Rows, suspects: Mask) -> bool:
        """Whether rows whose terms dwarf the constants still fix their unknowns. Linear ones never do."""
        return False

    def _tidier_points(self, slopes: Slopes, x: Array, f: Array) -> Iterator[Array]:
        """x with what F pushes against a bound put on it; then also with what no constant needs at zero."""
        region, hull = self.region, self.region.hull
        rows = self._rows(slopes, x, f, f)
        rows.constants = self._row_constants(rows)
        of_rows, levels = self._levels(rows, 1.0)
        # A row of mere noise pushes nothing anywhere.
        error = np.abs(f) / (rows.terms + np.abs(f)) * np.where(of_rows > 0, of_rows, 1)
        bound = np.where(f > 0, hull.lower, hull.upper)
        disturbance = levels * np.abs((x - bound) / x)
        snapped = hull.project(
            np.where((np.abs(f) > self.accuracy * rows.terms) & (disturbance < error), bound, x)
        )
        if not np.array_equal(snapped, x):
            yield snapped
        zeroed = region.project(np.where(levels <= self.accuracy / 4, self.origin, snapped))
        if not np.array_equal(zeroed, snapped):
            yield zeroed

    def equivalent(self, residual: float, excess: float) -> float:
        if residual == math.inf:
            return self._least_tol()
        if excess <= 1:
            return residual / max(excess, 1e-16) if residual else self._least_tol()
        return min(residual / excess, math.nextafter(residual, -math.inf))
