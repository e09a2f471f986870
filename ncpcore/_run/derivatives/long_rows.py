"""Reads the entries of a few long rows from the sizes of F's changes, in about five evaluations an entry.

Each round deals the unknowns into groups, and moves each group twice by very little: once evenly, and once in
proportion to each member's rank. Where a row has one entry in a group, the ratio of its two changes is that
entry's rank. The entry is then subtracted from its groups in all rounds, which may leave others alone in
theirs. This is the peeling of Goodrich and Mitzenmacher's invertible Bloom lookup tables (2011).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Indices, Mask, Sparse

# The share of its size by which an unknown steps, and the share of a change that curvature may then make up.
STEP, CURVATURE = 5e-7, 2e-7
# Below this share of a row's changes, a group counts as empty. The row's rounding must be below it too.
NEGLIGIBLE = 1e-5
# A rank is read only if its error is below this.
RANK_ERROR = 0.2
# The groups of a round: at the least, and at the most for each entry of the longest row.
LEAST_GROUPS, MOST_GROUPS_AN_ENTRY = 16, 3

# The changes in the long rows as these unknowns take these shares of their steps.
Changes = Callable[[Indices, Array | float], Array]


class _Entries(NamedTuple):
    rows: Indices
    columns: Indices
    values: Array
    errors: Array


class _Round:
    """Unknown `order[p]` has rank p // groups in group p % groups. Tables have a row for each long row."""

    def __init__(self, changes: Changes, order: Indices, groups: int, noise: Array) -> None:
        self.order, self.places = order, np.argsort(order)
        self.groups, self.ranks = groups, -(-order.size // groups)
        self.members = [order[group::groups] for group in range(groups)]
        self.even = np.column_stack([changes(own, 1.0) for own in self.members])
        # Rounding is handed on with each entry. Curvature is the same in all even moves, and so is not.
        self.errors, self.sizes = np.repeat(noise[:, None], groups, axis=1), np.abs(self.even)
        self.negligible = NEGLIGIBLE * self.sizes.max(axis=1, keepdims=True)
        self.ranked, self.may_be_read = np.zeros(self.even.shape), np.zeros(self.even.shape, bool)
        self.lengths = self.unread()

    def measure_ranks(self, changes: Changes) -> None:
        for group, own in enumerate(self.members):
            self.ranked[:, group] += changes(own, np.arange(own.size) / self.ranks)
        self.may_be_read[:] = True

    def is_occupied(self) -> Mask:
        return ~(np.abs(self.even) <= self.negligible)

    def unread(self) -> Array:
        """About how many entries of each row it would take to occupy so many groups."""
        return -self.groups * np.log(np.maximum(1 - self.is_occupied().mean(axis=1), 1 / self.groups))

    def read_lone_entries(self) -> _Entries:
        """A group is read once at most. A misread entry is later read with the other sign, and cancels."""
        margins = self.errors + CURVATURE * self.sizes
        is_clear = self.ranks * margins < RANK_ERROR * np.abs(self.even)
        rows, groups = np.nonzero(is_clear & self.may_be_read & self.is_occupied())
        even, ranked, errors = (table[rows, groups] for table in (self.even, self.ranked, self.errors))
        ranks = np.rint(ranked / even * self.ranks)
        places = ranks * self.groups + groups
        is_lone = np.abs(ranked - even * ranks / self.ranks) <= margins[rows, groups]
        is_lone &= (places >= 0) & (places < self.order.size)
        self.may_be_read[rows, groups] = ~is_lone
        columns = self.order[places[is_lone].astype(int)]
        return _Entries(rows[is_lone], columns, even[is_lone], errors[is_lone])

    def subtract(self, entries: _Entries) -> None:
        ranks, groups = np.divmod(self.places[entries.columns], self.groups)
        np.subtract.at(self.even, (entries.rows, groups), entries.values)
        np.subtract.at(self.ranked, (entries.rows, groups), entries.values * ranks / self.ranks)
        np.add.at(self.sizes, (entries.rows, groups), np.abs(entries.values))
        np.hypot.at(self.errors, (entries.rows, groups), entries.errors)


class LongRows:
    """`is_read` marks those whose entries explain all their changes."""

    def __init__(self, changes: Changes, n: int, rng: np.random.Generator) -> None:
        self.changes, self.n, self.rng = changes, n, rng
        # Rounding is the departure from a parabola along a very short line (after Moré and Wild, 2011).
        shares = np.sort(rng.uniform(0.1, 1, 8))
        values, powers = np.array([changes(np.arange(n), own) for own in shares]), np.vander(shares, 3)
        self.noise = 5 * np.abs(values - powers @ np.linalg.pinv(powers) @ values).max(axis=0)
        self.is_legible = self.noise < NEGLIGIBLE * np.abs(values[-1])
        self.is_read, self.is_dense = np.zeros((2, self.noise.size), bool)
        self.rounds: list[_Round] = []
        self.found: list[_Entries] = []

    def read(self, longest: int, most_dense: int, budget: int) -> Sparse:
        """The entries of the rows that could be read. A few of more than `longest` are marked as dense."""
        groups, least, is_open = LEAST_GROUPS, LEAST_GROUPS, self.is_legible
        while is_open.any() and (budget := budget - 2 * groups) > 0:
            self._add_round(groups)
            widest = max(self.rounds, key=lambda own: own.groups)
            # Fewer groups would give too rough an estimate.
            if groups >= longest and np.count_nonzero(widest.lengths > longest) <= most_dense:
                self.is_dense = self.is_legible & (widest.lengths > longest)
            is_explained = ~np.any([own.is_occupied().any(axis=1) for own in self.rounds], axis=0)
            self.is_read = self.is_legible & is_explained & ~self.is_dense
            is_open = self.is_legible & ~self.is_read & ~self.is_dense
            groups = int(widest.unread().max(where=is_open, initial=0))
            if groups < least:  # the last entries are faint, and need ever fewer ranks to tell apart
                groups, least = least, 2 * least
            if groups > MOST_GROUPS_AN_ENTRY * widest.lengths.max():
                break
        return self._entries()

    def _add_round(self, groups: int) -> None:
        self.rounds.append(latest := _Round(self.changes, self.rng.permutation(self.n), groups, self.noise))
        for entries in self.found:
            latest.subtract(entries)
        # Without an empty group, there will hardly be one with a lone entry.
        if latest.is_occupied().all():
            return
        latest.measure_ranks(self.changes)
        count = -1
        while count < len(self.found):
            check_time()
            count = len(self.found)
            for source in self.rounds:
                if (entries := source.read_lone_entries()).rows.size:
                    self.found.append(entries)
                    for target in self.rounds:
                        target.subtract(entries)

    def _entries(self) -> Sparse:
        shape = self.noise.size, self.n
        if not self.found:
            return sp.csr_array(shape)
        rows, columns, values, _ = map(np.concatenate, zip(*self.found, strict=True))
        shares = values * self.is_read[rows] / self.rounds[0].negligible[rows, 0]
        return abs(sp.csr_array((shares, (rows, columns)), shape)) > 0.1
