"""The default verdict on a nonlinear problem: sized by the solver's Jacobians, and confirmed by F itself."""

import dataclasses

import numpy as np

from ncpcore._native import checks
from ncpcore._run.derivatives.differences import directional
from ncpcore._run.maps import Map
from ncpcore._run.verdict import probes
from ncpcore._run.verdict.backward_error import BackwardError
from ncpcore._run.verdict.jacobian import LARGEST_WRITTEN_OUT, Jacobian, MatrixFree, read_jacobian
from ncpcore._run.verdict.judge import Verdict
from ncpcore._run.verdict.rows import Rows
from ncpcore._support.lazy import lazy
from ncpcore._support.matrices import is_operator
from ncpcore._support.types import Array, Mask, Matrix

# A Jacobian still serves after a move that changes x, and each row's terms, by no more than this share.
STALE = 1e-3


class NonlinearJudge(BackwardError):
    jacobian: Jacobian | None = None
    taken_at: Array

    def __init__(self, view: Map, spares_evaluations: bool) -> None:
        """With `spares_evaluations`, F is not evaluated for a point that is plainly no solution."""
        super().__init__(view)
        self.spares_evaluations = spares_evaluations

    def begin(self, x: Array, f: Array) -> None:
        super().begin(x, f)
        # F can be zero at the origin and still hold constants, as tanh does; and the start may have diverged.
        self.reference = self.region.project(self.origin + np.clip(x - self.origin, -1, 1))

    def observe(self, x: Array, jacobian: Matrix) -> None:
        self.taken_at = x
        self.jacobian = (MatrixFree if is_operator(jacobian) else Jacobian)(jacobian, self.region)

    def _jacobian(self, x: Array, f: Array, thorough: bool) -> Jacobian | None:
        """The solver's latest; if `thorough`, one that holds at x, and has its entries if it is small."""
        view, known, is_small = self.map, self.jacobian, x.size <= LARGEST_WRITTEN_OUT
        if self.spares_evaluations:
            size = max(self.start_residual, checks.largest(x))
            if view.residual(x, f) > self.tolerances.of_terms * size:
                return None
        has_entries = type(known) is Jacobian
        if not thorough or (known and (has_entries or not is_small) and self._is_fresh(known, x)):
            return known
        if view.has_cheap_jacobian or is_small or has_entries:
            matrix = view.jacobian_if_defined(x, f)
        else:
            matrix = directional(view.value_if_defined, self.region, x, f, view.precision)
        self.taken_at, self.jacobian = x, read_jacobian(matrix, self.region)
        return self.jacobian

    def _is_fresh(self, jacobian: Jacobian, x: Array) -> bool:
        move = x - self.taken_at
        is_near = checks.largest(move) <= STALE * checks.largest(x)
        return is_near and bool(np.all(jacobian.terms(move) <= STALE * jacobian.terms(x)))

    def _value_at(self, x: Array) -> Array:
        return self.start[1] if np.array_equal(self.start[0], x) else self.map.value_if_defined(x)

    @lazy
    def _at_origin(self) -> Array:
        return self._value_at(self.origin)

    @lazy
    def _at_reference(self) -> Array:
        return self._value_at(self.reference)

    def _constants(self, jacobian: Jacobian) -> Array:
        if checks.first_not_finite(constants := np.abs(self._at_origin)) < 0:
            return constants
        stand_in = np.fmax(np.abs(self._at_reference), jacobian.terms(self.reference))
        return np.where(np.isfinite(constants), constants, np.nan_to_num(stand_in, posinf=1e300))

    def _apply_tests(self, rows: Rows, residual: float) -> Verdict:
        x, f, jacobian = rows.x, rows.f, self._jacobian(rows.x, rows.f, thorough=True) or rows.jacobian
        share, change = probes.confirmed_share(self.map, jacobian, x, f)
        verdict = super()._apply_tests(rows := self._rows(x, f, jacobian, share), residual)
        anchors = (self.origin, self._at_origin), self.start
        if verdict.test and (decayed := probes.decayed(self.map, rows, change, *anchors)).any():
            rows.excesses = np.where(decayed, np.inf, 0)
            return Verdict(x, f, residual, rows=rows, has_diverged=True)
        return verdict

    def review(self, failure: Verdict) -> Verdict:
        """x has also diverged if the residual has fallen, and would go on falling further out."""
        verdict = super().review(failure)
        if verdict.rows and not verdict.has_diverged and 1e3 * verdict.residual <= self.start_residual:
            further = self.region.project(verdict.x + 3 * (verdict.x - self.start[0]))
            residual = self.map.residual(further, self.map.value_if_defined(further))
            verdict.has_diverged = residual < verdict.residual
        return verdict

    def _data(self, rows: Rows) -> Array:
        return super()._data(self._with_growing_terms(rows))

    def _with_growing_terms(self, rows: Rows) -> Rows:
        """Where terms are so large as to hide a constant, only those that grow with x account for it."""
        is_hidden = (rows.constants > 0) & (1e-3 * rows.constants < self.roundoff * rows.confirmed)
        is_hidden |= rows.errors > rows.tolerances.of_data * checks.largest(rows.constants)
        if is_hidden.any() and (jacobian := probes.growing_part(self.map, rows, self.origin)):
            return dataclasses.replace(rows, jacobian=jacobian)
        return rows

    def _is_beyond_doubt(self, rows: Rows, suspects: Mask) -> bool:
        """As by x^2 - 1e12 x - 1: its large root owes nothing to the constant, yet is well conditioned."""
        if isinstance(rows.jacobian, MatrixFree) or not self.region.is_box:
            return super()._is_beyond_doubt(rows, suspects)
        x, is_loose = rows.x, self.shares(self._with_growing_terms(rows), rows.constants)[1] < 0.01
        is_loose &= rows.jacobian.block_maximum(suspects.astype(np.float64), suspects) > 0
        is_tried = (suspects | is_loose) & (self.region.lower < x) & (x < self.region.upper)
        # Most of each suspect's terms must be confirmed, and be those of the unknowns that are tried.
        covered = np.minimum(rows.confirmed, np.where(is_tried, np.inf, rows.jacobian.terms(x * is_tried)))
        if np.any(suspects & (2 * covered < rows.terms)):
            return False
        return probes.is_well_conditioned(self.map, rows, np.flatnonzero(is_tried))

    def _terms_at(self, rows: Rows, sizes: Array) -> Array:
        """J vanishes at a multiple root, and where F decays. Only from a root does F grow again."""
        further = self.region.project(rows.x + np.copysign(sizes, rows.x))
        seen = np.abs(self.map.value_if_defined(further) - rows.f)
        share = np.fmin(10 * seen / np.abs(rows.jacobian.matrix @ (further - rows.x)), 1)
        return np.maximum(share * rows.jacobian.terms(sizes), np.nan_to_num(seen, posinf=0))

    def _rounding(self, rows: Rows, wanted: Mask) -> Array:
        """Also that of constants which cancel inside F, as in exp(x) - 1."""
        noise = probes.noise(self.map, rows.x, rows.f, np.where(wanted, rows.errors, 0))
        return np.maximum(super()._rounding(rows, wanted), noise)
