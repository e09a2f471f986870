"""The default verdict, which docs/problems.md states in full. Every row must pass one of two tests.

Let e_i be the amount by which F_i has the wrong sign, T_i = (|J| |x|)_i the size of the row's terms, D_i the
part of T_i that the data account for, r the natural residual, q the constants and u the unit roundoff.

    componentwise    e_i <= 1e-9 T_i    and    e_i + u T_i <= 1e-7 D_i
    normwise         |r_i| + u T_i <= 1e-11 max |q|

The first inequality is the backward error of Oettli and Prager, and the second refuses an x whose huge parts
only cancel. Neither has units. Rows whose terms should be zero cannot meet them, and are judged normwise, as
Arioli, Demmel and Duff judge those of a sparse linear system.
"""

import math

import numpy as np

from ncpcore._native import checks
from ncpcore._native.verdict import excess_by_data, excess_by_terms, excess_in_norm
from ncpcore._run.maps import Map
from ncpcore._run.precision import SINGLE
from ncpcore._run.presolve import VIRTUAL_INFINITY, is_roundoff
from ncpcore._run.verdict.jacobian import Jacobian
from ncpcore._run.verdict.judge import Judge, Verdict
from ncpcore._run.verdict.rows import IN_DOUBLE, IN_SINGLE, LARGE, Rows, for_blocks, for_one_block
from ncpcore._sets import Cones
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Mask
from ncpcore.result import Test

# A row's terms count as small below this share of the largest constant.
SMALL_TERMS = 0.1


class BackwardError(Judge):
    def __init__(self, view: Map) -> None:
        self.tol, self.map, self.region = None, view, view.region

    def _jacobian(self, x: Array, f: Array, thorough: bool) -> Jacobian | None:
        raise NotImplementedError

    def _constants(self, jacobian: Jacobian) -> Array:
        raise NotImplementedError

    def _is_beyond_doubt(self, rows: Rows, suspects: Mask) -> bool:
        """Whether rows whose terms dwarf the data hold all the same. A cone does if F has room to spare."""
        region, margins = self.region, self.tolerances.of_terms * rows.terms
        return isinstance(region, Cones) and bool(region.has_room(rows.x, rows.f, margins)[suspects].all())

    @lazy
    def origin(self) -> Array:
        return self.region.project(checks.filled(self.region.n, 0.0))

    def begin(self, x: Array, f: Array) -> None:
        self.start, self.reference, self.start_residual = (x, f), x, self.map.residual(x, f)
        self.tolerances = IN_SINGLE if self.map.precision is SINGLE else IN_DOUBLE
        self.roundoff = self.map.precision.roundoff

    def assess(self, x: Array, f: Array, residual: float, *, thorough: bool = False) -> Verdict:
        thorough, own = thorough or residual == 0, self.tolerances
        jacobian = None if residual == math.inf else self._jacobian(x, f, thorough)
        if jacobian is None:
            return Verdict(x, f, residual)
        if residual > own.of_terms * self.start_residual:
            # A bound on the terms costs no product. A thorough look goes further, for polishing's sake.
            size = checks.largest(x)
            size = 1e4 * max(size, 1) * max(jacobian.norm, 1) if thorough else size and size * jacobian.norm
            size += 0 if self.region.is_box else checks.largest(f)
            if residual > own.of_terms * size:
                return Verdict(x, f, residual, 1 + residual / (size + residual) / own.of_terms, own.aim)
        rows = self._rows(x, f, jacobian)
        if not thorough and checks.largest(rows.by_terms) > 1:
            allowed = own.of_norm * checks.largest(rows.constants)
            excess = checks.largest(np.fmin(rows.by_terms, self.region.scaled_residuals(x, f) / allowed))
            if excess > 1:
                return Verdict(x, f, residual, excess, rows.tolerances.aim, rows=rows)
        return self._apply_tests(rows, residual)

    def review(self, failure: Verdict) -> Verdict:
        x, f, residual = failure.x, failure.f, failure.residual
        jacobian = None if residual == math.inf else self._jacobian(x, f, thorough=True)
        return failure if jacobian is None else self._apply_tests(self._rows(x, f, jacobian), residual)

    def _apply_tests(self, rows: Rows, residual: float) -> Verdict:
        x, f, by_terms, aim = rows.x, rows.f, rows.by_terms, rows.tolerances.aim
        # Where the normwise test is needed anyway, it goes first, and spares most rows the search for data.
        in_norm = self._normwise(rows) if checks.largest(by_terms) > 1 else None
        by_rows = rows.excesses = np.maximum(by_terms, self._by_data(rows, in_norm))
        if (excess := checks.largest(by_rows)) <= 1:
            return Verdict(x, f, residual, excess, aim, "componentwise")
        rows.excesses = np.fmin(by_rows, self._normwise(rows) if in_norm is None else in_norm)
        fails = rows.excesses > 1
        if fails.any() and by_terms[fails].max() <= 1 and self._is_beyond_doubt(rows, fails):
            rows.excesses[fails] = by_rows[fails] = by_terms[fails]
        if (excess := checks.largest(rows.excesses)) <= 1:
            test: Test = "componentwise" if checks.largest(by_rows) <= 1 else "normwise"
            return Verdict(x, f, residual, excess, aim, test, rows if test == "normwise" else None)
        is_huge = self.roundoff * rows.terms > rows.tolerances.of_data * checks.largest(rows.constants)
        return Verdict(
            x, f, residual, excess, aim, None, rows, bool(np.any(is_huge & fails & (by_terms <= 1)))
        )

    def _rows(self, x: Array, f: Array, jacobian: Jacobian, confirmed_share: Array | None = None) -> Rows:
        region, own = self.region, self.tolerances
        plain, constants = jacobian.terms(x), self._constants(jacobian)
        if x.size > LARGE and own is IN_DOUBLE:
            own = for_one_block(x.size) if jacobian.blocks is None else for_blocks(jacobian.block_sizes)
        terms = plain
        if not region.is_box:  # all of a cone's unknowns count as its largest
            terms = region.cone_maximum(np.maximum(jacobian.terms(region.cone_maximum(np.abs(x))), np.abs(f)))
        errors = region.violations(x, f, terms)
        confirmed = terms if confirmed_share is None else terms * region.cone_minimum(confirmed_share)
        by_terms = excess_by_terms(errors, confirmed, constants, own.of_terms, own.rounding)
        if not region.is_box:  # inside a cone each row is an equation, with a constant of its own to resolve
            is_equation = (errors == np.abs(f)) & (constants > self.roundoff * terms)
            by_terms = np.fmax(by_terms, is_equation * errors / (1e-3 * (plain + constants)))
        return Rows(x, f, jacobian, own, errors, constants, terms, confirmed, by_terms, by_terms)

    def _by_data(self, rows: Rows, in_norm: Array | None) -> Array:
        """The guard against divergence. Most rows are accounted for by their own constants."""
        limits = rows.tolerances.of_data, rows.tolerances.rounding, self.roundoff
        excesses = excess_by_data(rows.errors, rows.confirmed, rows.constants, *limits)
        if checks.largest(excesses if in_norm is None else np.fmin(excesses, in_norm)) <= 1:
            return excesses
        return excess_by_data(rows.errors, rows.confirmed, self._data(rows), *limits)

    def shares(self, rows: Rows, constants: Array, enough: float = 1.0) -> tuple[Array, Array]:
        """Bounds are data too: they account for an unknown that they hold, or keep away from zero."""
        x, region, hull = rows.x, self.region, self.region.hull
        is_held = ((x == hull.lower) | (x == hull.upper)) & (x != 0) & (np.abs(x) < VIRTUAL_INFINITY)
        given = np.where(is_held, 1.0, np.fmin(np.abs(self.origin / x), self.origin != 0))
        if not region.is_box:
            x, constants = region.cone_maximum(np.abs(x)), region.cone_maximum(constants)
        return rows.jacobian.shares(x, rows.terms, constants, given, enough)

    def _data(self, rows: Rows) -> Array:
        """D. Where no constant is in reach, the start gives a size, so that running away gains nothing."""
        region, (of_rows, of_unknowns) = self.region, self.shares(rows, rows.constants, 0.1)
        data = np.fmax(of_rows * rows.confirmed, rows.constants)
        if isinstance(region, Cones):  # a curved cone's error holds that of x too
            is_lower = ~region.is_flat & (of_unknowns > 0) & ((of_unknowns < of_rows) | (of_rows == 0))
            data = np.where(is_lower, of_unknowns * rows.confirmed, data)
        at_start = rows.jacobian.terms(np.where(self.reference != 0, self.reference, rows.x != 0))
        return np.where(data > 0, data, np.minimum(region.cone_maximum(at_start), 1e-3 * rows.terms))

    def _normwise(self, rows: Rows) -> Array:
        """Both equilibrated and in the caller's units, since either scaling alone can hide a whole row."""
        x, f, jacobian, own, wanted = rows.x, rows.f, rows.jacobian, rows.tolerances, rows.excesses > 1
        # Each unknown counts as the largest, but one that F holds at zero is exact.
        largest = np.maximum(jacobian.block_maximum(np.abs(x) / jacobian.units, wanted), 1e-100)
        sizes = jacobian.units * largest * ((x != 0) | (rows.errors >= 0))
        terms = self.region.cone_maximum(np.maximum(self._terms_at(rows, sizes), rows.terms))
        # A constant that no terms could balance, as of a distant limit, says nothing about rounding.
        constants, excesses = np.minimum(rows.constants, terms), np.zeros(1)
        share = own.of_norm_in(jacobian.block_sizes)
        for weights, units in ((largest / np.maximum(terms, 1e-200), jacobian.units), (1.0, 1.0)):
            residuals = self.region.scaled_residuals(x, f, weights, units)
            norms = jacobian.block_maximum(weights * constants, wanted)
            latest = excess_in_norm(residuals, f, rows.terms, weights, norms, share, self.roundoff)
            excesses = np.maximum(excesses, latest)
        # Large terms have no such excuse: a fine mesh's whole load is 1e-12 of its boundary values.
        is_large = (rows.terms > SMALL_TERMS * norms) & (residuals == np.abs(f))
        np.maximum(excesses, rows.by_terms, out=excesses, where=is_large)
        if checks.largest(residuals) > own.ceiling:  # so that a huge constant cannot hide an ordinary one
            inverses = np.where(rows.constants > own.ceiling, 1 / rows.constants, 0)
            least = 1 / jacobian.block_maximum(inverses, wanted)
            excesses = np.maximum(excesses, residuals / (own.ceiling * np.maximum(least, 1)))
        if (wanted := wanted & (excesses > 1)).any():
            doubts = np.maximum(rows.errors, 0) + own.of_terms * rows.terms
            excesses = np.fmin(excesses, doubts / self._rounding(rows, wanted))
        return excesses

    def _terms_at(self, rows: Rows, sizes: Array) -> Array:
        return rows.jacobian.terms(sizes)

    def _rounding(self, rows: Rows, wanted: Mask) -> Array:
        """The error that each row owes to rounding in the making of F."""
        return 2 * rows.constants * is_roundoff(rows.jacobian, rows.constants, self.region)

    def allowances(self, x: Array, f: Array) -> Array:
        jacobian, every = self._jacobian(x, f, thorough=True), np.ones(x.size, bool)
        assert jacobian is not None
        rows, scales = self._rows(x, f, jacobian), self.region.cone_maximum(jacobian.terms(jacobian.units))
        own, least = rows.tolerances, rows.tolerances.rounding * rows.terms
        by_terms = least / excess_by_terms(least, rows.terms, rows.constants, own.of_terms, own.rounding)
        componentwise = np.fmin(by_terms, np.maximum(own.of_data * self._data(rows) / 10, least))
        scaled = scales * jacobian.block_maximum(np.where(scales > 0, rows.constants / scales, 0), every)
        norms = np.minimum(jacobian.block_maximum(rows.constants, every), scaled)
        normwise = own.of_norm_in(jacobian.block_sizes) * norms
        return np.max([componentwise, normwise, self._rounding(rows, every)], axis=0)
