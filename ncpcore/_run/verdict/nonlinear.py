"""The default test of a nonlinear problem: steered by the solver's Jacobians, and confirmed by F itself."""

import dataclasses
import math

import numpy as np
import scipy.sparse as sp

from ncpcore._native import checks
from ncpcore._run.differences import directional
from ncpcore._run.maps import Map
from ncpcore._run.verdict import probes
from ncpcore._run.verdict.judge import Verdict
from ncpcore._run.verdict.slopes import LARGEST_WRITTEN_OUT, Entries, Reach, Slopes, read_slopes, wobble
from ncpcore._run.verdict.unit_free import FAR, OF_CONSTANT, Rows, UnitFree
from ncpcore._support import matrices
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Indices, Mask, Matrix
from ncpcore.linalg._choice import Automatic

# A Jacobian still serves after a move that changes no row's terms by more than this share.
STALE = 1e-3
# Rows fix their unknowns if their condition number is below this; differences blur any larger one.
BEST_CONDITIONED = 1e5
# A row whose terms are below this share of its value elsewhere has all but stopped depending on x.
FLAT = 1e-14
# A constant may be lost beside an unknown if it is within this many of that unknown's roundings.
ROUNDINGS = 10
# F may miss the change that its slopes foretell by this share.
SURPRISE = 0.01
# So many such changes are tried.
REQUESTS = 2


class NonlinearJudge(UnitFree):
    def __init__(self, view: Map, spares_evaluations: bool) -> None:
        """With `spares_evaluations`, F is not evaluated for a point that is plainly no solution."""
        super().__init__(view)
        self.spares_evaluations = spares_evaluations
        self.jacobian: tuple[Array, Matrix] | None = None
        self.slopes: Slopes | None = None
        self.reach = Reach()

    def observe(self, x: Array, jacobian: Matrix) -> None:
        self.jacobian, self.slopes = (x, jacobian), None

    def _assess(self, x: Array, f: Array, residual: float, insist: bool) -> Verdict:
        if self.spares_evaluations:
            plain = self.accuracy * max(self.start_residual, checks.largest(x))
            if residual > plain:
                return Verdict(x, f, residual, residual / plain if 0 < plain < math.inf else math.inf)
        return super()._assess(x, f, residual, insist)

    def _slopes(self, x: Array, f: Array, insist: bool) -> Slopes | None:
        if insist:
            return self._fresh_slopes(x, f)
        if self.slopes is None and self.jacobian is not None:
            self.slopes = read_slopes(self.jacobian[1], self.reach, may_write_out=False)
        return self.slopes

    def _fresh_slopes(self, x: Array, f: Array) -> Slopes:
        view, slopes = self.map, self._slopes(x, f, insist=False)
        is_small = view.region.n <= LARGEST_WRITTEN_OUT
        if self.jacobian is not None and slopes is not None and (isinstance(slopes, Entries) or not is_small):
            taken_at = self.jacobian[0]
            if taken_at is x or (
                np.all(slopes.terms(x - taken_at) <= STALE * slopes.terms(x)) and self._is_near(x, taken_at)
            ):
                return slopes
        is_explicit = view.has_cheap_jacobian or is_small or isinstance(slopes, Entries)
        matrix = (
            view.jacobian(x, f)
            if is_explicit
            else directional(view.evaluate, view.region, x, f, view.precision)
        )
        self.jacobian, self.slopes = (x, matrix), read_slopes(matrix, self.reach, may_write_out=True)
        return self.slopes

    @staticmethod
    def _is_near(x: Array, other: Array) -> bool:
        return checks.largest(x - other) <= STALE * checks.largest(x)

    @lazy
    def _at_origin(self) -> Array:
        x0, f0 = self.start
        return f0 if np.array_equal(x0, self.origin) else probes.value_if_defined(self.map, self.origin)

    @lazy
    def _modest_start(self) -> Array:
        """Stands in for the origin where that tells nothing. The start itself may have diverged already."""
        return self.origin + np.clip(self.start[0] - self.origin, -1, 1)

    @lazy
    def _at_modest_start(self) -> Array:
        x0, f0 = self.start
        x = self.region.project(self._modest_start)
        return f0 if np.array_equal(x0, x) else probes.value_if_defined(self.map, x)

    def _constants(self, rows: Rows) -> Array:
        constants = np.abs(self._at_origin)
        if checks.first_not_finite(constants) < 0:
            return constants
        stand_in = np.maximum(np.abs(self._at_modest_start), rows.slopes.terms(self._modest_start))
        return np.where(
            np.isfinite(constants), constants, np.where(np.isfinite(stand_in), stand_in, rows.terms)
        )

    def _excess(self, x: Array, f: Array, insist: bool, faded: Array | None = None) -> float:
        slopes, none = self._slopes(x, f, insist), np.zeros(x.size)
        assert slopes is not None
        rows = self._rows(slopes, x, f, none)
        rows.faded = faded
        rough = self._quick_excesses(rows)[0]
        noise = self._noise(rows) if rough > 1 and insist else none
        if rough > 1 and not noise.any():
            return rough
        if (fresh := self._fresh_slopes(x, f)) is not slopes:
            rows = self._rows(fresh, x, f, none)
        rows.constants = self._constants(rows)
        share, change = probes.confirmed_share(self.map, fresh.matrix, x, f, rows.terms)
        share = -self.region.block_maximum(-share)
        rows.claimed = rows.terms if share.min() < 1 else None
        rows.terms, rows.faded = rows.terms * share, None if faded is None else faded * share
        excess, overall = self._quick_excesses(rows)
        if overall > 1:
            excess = self._full_excess(rows, self.map.precision.doubt, noise)
        if excess <= 1 and (self._has_faded(x, f, change) or self._has_swallowed(rows)):
            self.saw_divergence = True
            return 1 / self.accuracy
        return excess

    def _noise(self, rows: Rows) -> Array:
        errors = self.region.violations(rows.x, rows.f, rows.terms)
        errors[errors <= self.accuracy * rows.terms] = 0
        scale = np.maximum(np.maximum(np.abs(rows.x), np.abs(self._modest_start)), 1)
        if not checks.largest(errors) <= self.map.precision.largest_noise * max(
            rows.slopes.norm * checks.largest(scale), self.start_residual
        ):
            return np.zeros(errors.size)
        return probes.rounding_noise(self.map, rows.x, rows.f, errors, scale)

    def _has_faded(self, x: Array, f: Array, change: Array) -> bool:
        zeros = f == 0
        for reference in ((self.origin, self._at_origin), self.start):
            size = np.nan_to_num(np.abs(reference[1]), posinf=0)
            suspects = zeros & (change <= FLAT * size) & (size > 0)
            if suspects.any() and probes.has_faded(self.map, x, reference, suspects, change):
                return True
            zeros &= size == 0
        return False

    def _has_swallowed(self, rows: Rows) -> bool:
        """Whether a row holds only because huge terms that cancel have rounded the rest away."""
        x, constants, hull = rows.x, rows.constants, self.region.hull
        rounding = ROUNDINGS * self.map.precision.doubt * np.abs(x)
        suspects = (
            (constants > 0) & (constants < rounding.max()) & (np.abs(rows.f) <= OF_CONSTANT * constants)
        )
        if not suspects.any():
            return False
        is_huge = rounding > constants[suspects].min()
        # Differences across a rounding step give slopes that a longer move does not bear out.
        moved = hull.project(np.where(is_huge, x * (1 - 1e-2 * np.abs(wobble(x.size))), x))
        expected = np.abs(rows.slopes.matrix @ (moved - x))
        seen = np.abs(probes.value_if_defined(self.map, moved) - rows.f)
        suspects &= (expected == 0) | (10 * seen < expected)
        if not suspects.any():
            return False
        modest = probes.value_if_defined(self.map, hull.project(np.where(is_huge, self._modest_start, x)))
        return bool(np.any(suspects & (np.abs(modest - rows.f) > OF_CONSTANT * constants)))

    def _telling_slopes(self, rows: Rows) -> Entries:
        """Those by which a constant can account for an unknown so large that it hides another constant."""
        links = sp.coo_array(rows.slopes.matrix, copy=True)
        if getattr(self.map, "jac", None) is None:  # differences cannot resolve a slighter one
            terms = np.abs(links.data * rows.sizes[links.col])
            links.data[terms < self.map.precision.step * rows.terms[links.row]] = 0
        links.data[probes.flattening(self.map, links, rows.x, self.origin)] = 0
        return Entries(matrices.canonical(links))

    def _levels(self, rows: Rows, enough: float) -> tuple[Array, Array]:
        doubt = self.map.precision.doubt
        is_hidden = (rows.constants > 0) & (OF_CONSTANT * rows.constants < doubt * rows.terms)
        if isinstance(rows.slopes, Entries) and is_hidden.any():
            rows = dataclasses.replace(rows, slopes=self._telling_slopes(rows))
        if rows.claimed is None:
            return super()._levels(rows, enough)
        # Beside terms that were cut down, a small constant would seem to account for huge unknowns.
        of_rows, of_unknowns = super()._levels(dataclasses.replace(rows, terms=rows.claimed), enough)
        return np.maximum(of_rows, rows.own_levels(rows.terms)), of_unknowns

    def _settled(self, rows: Rows, levels: Array) -> Array:
        """F can be zero at the origin and still hold constants, as tanh does. The start then gives a size."""
        by_start = np.clip(np.nan_to_num(rows.slopes.terms(self._modest_start) / rows.terms, nan=1), 0, 1)
        return np.where(levels > 0, levels, by_start)

    def _is_pinned(self, rows: Rows, suspects: Mask) -> bool:
        """As x^2 - 1e12 x - 1 does: its large root owes nothing to the constant, yet is well conditioned."""
        if not self.region.is_box or not isinstance(rows.slopes, Entries):
            return False
        x, loose = rows.x, self._levels(rows, 1.0)[1] < self.accuracy / self.test.of_data
        kept = np.flatnonzero((suspects | loose) & (self.region.lower < x) & (x < self.region.upper))
        sizes = np.where(x == 0, 1, x)[kept]
        if kept.size == 0 or not rows.terms[kept].all():
            return False
        if np.any(suspects & (rows.terms < rows.slopes.terms(x) / 2)):
            return False  # F did not bear the slopes out, as sin x does not at 1e11
        others = np.setdiff1d(np.flatnonzero(suspects), kept)
        covered = rows.slopes.terms(np.where(np.isin(np.arange(x.size), kept), x, 0))[others]
        if not np.all(covered >= rows.terms[others] / 2):
            return False
        try:
            return self._responds_as_foretold(rows, kept, sizes)
        except np.linalg.LinAlgError:
            return False

    def _responds_as_foretold(self, rows: Rows, kept: Indices, sizes: Array) -> bool:
        """Whether modest moves of the `kept` unknowns change their rows by whatever is asked.

        The slopes may be well conditioned only over too short a range, as those of x - y + sin x at 1e13.
        One request can be met by luck, so the next is for what that one missed: there F follows least.
        """
        terms = rows.terms[kept]
        block = matrices.scaled(matrices.submatrix(rows.slopes.matrix, kept), 1 / terms, sizes)
        solve, asked = Automatic().factor(block), wobble(kept.size)
        for _ in range(REQUESTS):
            response = solve(asked, 1e-6)
            condition = np.abs(response).max()
            if not condition <= BEST_CONDITIONED:
                return False
            length, moved = self.map.precision.move / condition, rows.x.copy()
            moved[kept] += length * sizes * response
            change = probes.value_if_defined(self.map, self.region.project(moved)) - rows.f
            missed = change[kept] / (length * terms) - asked
            if not (worst := np.abs(missed).max()) <= SURPRISE:
                return False
            asked = missed / worst if worst else wobble(kept.size, 1)
        return True

    def _row_constants(self, rows: Rows) -> Array:
        """A row that holds at a root of its own keeps its unknowns, even with no constant."""
        intercepts = np.abs(rows.f - rows.slopes.matrix @ rows.x)
        has_root = (np.abs(rows.f) <= 1e-6 * rows.terms) & (intercepts > 1e-4 * rows.terms)
        return np.maximum(self._constants(rows), np.where(has_root, intercepts, 0))

    def has_diverged(self, last: Verdict) -> bool:
        """Also where the residual has fallen, and would go on falling further out."""
        if self.saw_divergence or self.spares_evaluations or not FAR * last.residual <= self.start_residual:
            return self.saw_divergence
        further = self.region.project(last.x + 3 * (last.x - self.start[0]))
        return self.map.residual(further, probes.value_if_defined(self.map, further)) < last.residual
