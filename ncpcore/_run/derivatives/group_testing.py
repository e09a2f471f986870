"""Finds which unknowns each row of a black-box F depends on, by moving many at a time.

A row responds to a group of unknowns if its value changes at all when they move. Each row keeps a list of
blocks of columns that may hold its entries. The blocks are halved, the halves are dealt into random groups,
and a row drops those to whose group it does not respond. This is the binary splitting of Price and Scarlett
(2020), for all rows at once. Rows of k entries take about 2.5 k log2(n) evaluations, in any order of the
unknowns. A few rows that are far longer than the rest are set aside for `long_rows.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ncpcore._native.sparsity import colour_columns, sift
from ncpcore._run.derivatives.long_rows import STEP, LongRows
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Indices, Mask, Sparse

FIRST_BLOCKS = 16
# For each group that a row responded to. A wrong block then survives a round with a chance of 0.4 at most.
GROUPS_A_RESPONSE = 2.5
# Rounds on single columns are of no more use once they remove less than this share.
SETTLED = 0.05
# A row is long if it responds to this many groups more than twice as many as all but this share of the rows.
LONGER_BY, LONG_SHARE = 4, 0.02
# Rows with more entries than this count as dense, if they are few.
LONGEST_ROW, MOST_DENSE_ROWS = 128, 32
# A search may take the evaluations of one dense Jacobian, or this many; and keep this many blocks.
LEAST_BUDGET, MOST_BLOCKS = 2000, 2 * 10**8


class TooDense(Exception):
    """Finding the pattern would cost more than it could save."""


class Pattern(NamedTuple):
    """The `dense_rows` are empty in `entries`."""

    entries: Sparse
    dense_rows: Indices


class GroupTests:
    """Each test moves some unknowns from `base` to their values in `moved`. F is `f` at the base.

    The `is_first` search of a function spares long rows the hunt for entries that a kink hides.
    """

    def __init__(
        self,
        evaluate: Callable[[Array], Array],
        base: Array,
        f: Array,
        moved: Array,
        rng: np.random.Generator,
        is_first: bool,
    ) -> None:
        self.evaluate, self.base, self.f, self.moved, self.rng = evaluate, base, f, moved, rng
        self.n, self.is_first, self.budget = base.size, is_first, max(base.size, LEAST_BUDGET)

    def _value(self, columns: Indices, values: Array) -> Array:
        check_time()
        trial = self.base.copy()
        trial[columns] = values
        return self.evaluate(trial)

    def _response(self, columns: Indices) -> Mask:
        return self._value(columns, self.moved[columns]) != self.f

    def _dealt(self, blocks: int, groups: int) -> Indices:
        return (self.rng.permutation(blocks) % groups).astype(np.int32)

    def _round(self, labels: Indices) -> tuple[np.ndarray, Indices]:
        """Each group's responses as bits, and the number of them for each row."""
        bits, counts = [], np.zeros(self.n, np.int32)
        for columns in split_by(labels):
            counts += (response := self._response(columns))
            bits.append(np.packbits(response, bitorder="little"))
        return np.array(bits), counts

    def column_lengths(self, columns: Indices) -> list[int]:
        return [int(self._response(column).sum()) for column in columns[:, None]]

    def _is_settled(self, known: Pattern) -> Mask:
        """The rows that are not looked at again."""
        is_dense = np.isin(np.arange(self.n), known.dense_rows)
        return is_dense | (self.is_first & _is_long(np.diff(known.entries.indptr)))

    def contradicts(self, known: Pattern) -> bool:
        """Whether a row responds to a group that holds none of its entries. One such entry may be missed."""
        is_tested = ~self._is_settled(known)
        longest = np.diff(known.entries.indptr).max(where=is_tested, initial=0)
        for columns in split_by(self._dealt(self.n, _groups_for(longest))):
            has_none = known.entries @ np.bincount(columns, minlength=self.n) == 0
            if (self._response(columns) & is_tested & has_none).any():
                return True
        return False

    def extended(self, known: Pattern) -> Pattern:
        """Raises `TooDense`."""
        entries, is_done = known.entries, self._is_settled(known)
        is_dense = np.isin(np.arange(self.n), known.dense_rows)
        if self.is_first:
            found, is_long = self._by_splitting(is_done, _is_long)
            entries, is_done = entries + found, ~is_long
            if is_long.any():
                found, is_done[is_long], is_dense[is_long] = self._by_sizes(is_long, is_dense.sum())
                entries += found

        def are_few_and_dense(counts: Indices) -> Mask:
            is_too_long = counts > LONGEST_ROW
            return is_too_long & (np.count_nonzero(is_too_long | is_dense) <= MOST_DENSE_ROWS)

        if not is_done.all():
            found, is_too_long = self._by_splitting(is_done, are_few_and_dense)
            entries, is_dense = entries + found, is_dense | is_too_long
        return Pattern(
            matrices.canonical(sp.diags_array(1.0 * ~is_dense) @ entries), np.flatnonzero(is_dense)
        )

    def _by_splitting(self, is_done: Mask, sets_aside: Callable[[Indices], Mask]) -> tuple[Sparse, Mask]:
        """The other rows' entries; and the rows that were set aside, by the number of their responses."""
        n, budget, is_aside = self.n, self.budget, is_done
        starts: Indices = np.arange(n + 1, dtype=np.int32)
        blocks: Indices = np.zeros(n, np.int32)
        # A block holds the columns that agree but for their last bits.
        bits, parts, groups = ((n - 1) // FIRST_BLOCKS).bit_length(), FIRST_BLOCKS, FIRST_BLOCKS
        while True:
            group_of = self._dealt(((n - 1) >> bits) + 1, groups)
            responses, counts = self._round(group_of[np.arange(n) >> bits])
            is_aside = is_aside | sets_aside(counts * ~is_done)
            responses &= np.packbits(~is_aside, bitorder="little")
            before, (starts, blocks) = blocks.size, sift(starts, blocks, parts, group_of, responses)
            budget -= len(responses)
            groups = _groups_for(counts.max(initial=0, where=~is_aside))
            if bits == 0:
                # A colouring settles all doubts in one round, but wrong candidates make it take many colours.
                candidates = _as_csr(starts, blocks)
                colours = colour_columns(candidates, candidates.tocsc())
                if colours.max() < 2 * groups or (parts == 1 and blocks.size >= (1 - SETTLED) * before):
                    break
            if min(groups, 2 * group_of.size) * (bits + 1) > budget or blocks.size > MOST_BLOCKS:
                raise TooDense
            bits, parts = (bits - 1, 2) if bits else (0, 1)
        return _as_csr(*sift(starts, blocks, 1, colours, self._round(colours)[0])), is_aside & ~is_done

    def _by_sizes(self, is_long: Mask, dense_count: int) -> tuple[Sparse, Mask, Mask]:
        """The long rows' entries; and which of them are done, and dense."""
        rows, move = np.flatnonzero(is_long), self.moved - self.base
        sizes = STEP * np.abs(self.base) * self.rng.uniform(0.5, 1, self.n)
        steps = np.sign(move) * np.clip(sizes, STEP * np.abs(move), np.abs(move) / 2)

        def changes(columns: Indices, shares: Array | float) -> Array:
            return self._value(columns, self.base[columns] + shares * steps[columns])[rows] - self.f[rows]

        reader = LongRows(changes, self.n, self.rng)
        found = reader.read(LONGEST_ROW, MOST_DENSE_ROWS - dense_count, self.budget)
        return (
            sp.eye_array(self.n, format="csc")[:, rows] @ found,
            reader.is_read | reader.is_dense,
            reader.is_dense,
        )


def _is_long(lengths: Indices) -> Mask:
    return lengths > 2 * np.quantile(lengths, 1 - LONG_SHARE) + LONGER_BY


def _groups_for(responses: int) -> int:
    return int(GROUPS_A_RESPONSE * max(responses, 2))


def _as_csr(starts: Indices, columns: Indices) -> Sparse:
    return sp.csr_array((np.ones(columns.size), columns, starts), (starts.size - 1,) * 2)


def split_by(labels: Indices, count: int = 0) -> list[Indices]:
    """The places of each label."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    # NumPy sorts short integers by their digits, several times faster.
    keys = labels.astype(np.uint16) if ends.size <= 2**16 else labels
    return np.split(np.argsort(keys, kind="stable"), ends[:-1])
