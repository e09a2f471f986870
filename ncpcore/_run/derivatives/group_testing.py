"""Finds which unknowns each row of a black-box F depends on, by moving many at a time.

A row responds to a group of unknowns if its value changes at all when they move. Each row keeps a list of
blocks of columns that may hold its entries. The blocks are halved, the halves are dealt into random groups,
and a row drops those to whose group it does not respond. This is the binary splitting of Price and Scarlett
(2020), for all rows at once. Rows of k entries take about 2.5 k log2(n) evaluations, in any order of the
unknowns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ncpcore._native.sparsity import colour_columns, sift
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Indices, Mask, Sparse

FIRST_BLOCKS = 16
# For each group that a row responded to. A wrong block then survives a round with a chance of 0.4 at most.
GROUPS_A_RESPONSE = 2.5
# Rounds on single columns are of no more use once they remove less than this share.
SETTLED = 0.05
# Rows that respond to more groups than this are set aside as dense, if they are few.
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
    """Each test moves some unknowns from `base` to their values in `moved`. F is `f` at the base."""

    def __init__(
        self,
        evaluate: Callable[[Array], Array],
        base: Array,
        f: Array,
        moved: Array,
        rng: np.random.Generator,
    ) -> None:
        self.evaluate, self.base, self.f, self.moved, self.rng = evaluate, base, f, moved, rng
        self.n = base.size

    def _response(self, columns: Indices) -> Mask:
        check_time()
        trial = self.base.copy()
        trial[columns] = self.moved[columns]
        return self.evaluate(trial) != self.f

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

    def contradicts(self, known: Pattern) -> bool:
        """Whether a row responds to a group that holds none of its entries. One such entry may be missed."""
        longest = np.diff(known.entries.indptr).max()
        for columns in split_by(self._dealt(self.n, _groups_for(longest))):
            is_unexplained = self._response(columns)
            is_unexplained[known.dense_rows] = False
            if (is_unexplained & (known.entries @ np.bincount(columns, minlength=self.n) == 0)).any():
                return True
        return False

    def pattern(self, dense_rows: Indices) -> Pattern:
        """Raises `TooDense`. Rows that are known to be dense are not looked at."""
        n, budget = self.n, max(self.n, LEAST_BUDGET)
        is_dense = np.isin(np.arange(n), dense_rows)
        starts: Indices = np.arange(n + 1, dtype=np.int32)
        blocks: Indices = np.zeros(n, np.int32)
        # A block holds the columns that agree but for their last bits.
        bits, parts, groups = ((n - 1) // FIRST_BLOCKS).bit_length(), FIRST_BLOCKS, FIRST_BLOCKS
        while True:
            group_of = self._dealt(((n - 1) >> bits) + 1, groups)
            responses, counts = self._round(group_of[np.arange(n) >> bits])
            if np.count_nonzero(is_long := is_dense | (counts > LONGEST_ROW)) <= MOST_DENSE_ROWS:
                is_dense = is_long
            responses &= np.packbits(~is_dense, bitorder="little")
            before, (starts, blocks) = blocks.size, sift(starts, blocks, parts, group_of, responses)
            budget, groups = budget - len(responses), _groups_for(counts.max(initial=0, where=~is_dense))
            if bits == 0:
                # A colouring settles all doubts in one round, but wrong candidates make it take many colours.
                candidates = _as_csr(starts, blocks)
                colours = colour_columns(candidates, candidates.tocsc())
                if colours.max() < 2 * groups or (parts == 1 and blocks.size >= (1 - SETTLED) * before):
                    break
            if min(groups, 2 * group_of.size) * (bits + 1) > budget or blocks.size > MOST_BLOCKS:
                raise TooDense
            bits, parts = (bits - 1, 2) if bits else (0, 1)
        entries = _as_csr(*sift(starts, blocks, 1, colours, self._round(colours)[0]))
        return Pattern(entries, np.flatnonzero(is_dense))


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
