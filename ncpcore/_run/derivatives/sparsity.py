"""The pattern of a black-box F: where to look for it, and how it grows when hidden entries show."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ncpcore._run.derivatives.group_testing import GroupTests, Pattern, TooDense
from ncpcore._sets import Region
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array

# Unknowns move by this share of their size, which takes them across most kinks. At the first search the base
# is itself off x by a share of that move, since zeros at a start hide the entries that they multiply.
MOVE, FIRST_OFFSET = 0.3, 0.01
# Where F is undefined, the moves shrink by this factor, at most so often.
SHRINKING, MOST_SHRINKINGS = 30, 4
# F is dense if the median of so many columns has more than this share of its entries.
SAMPLED_COLUMNS, DENSE_SHARE = 7, 0.25


class Sparsity:
    """What is known of one function's pattern. A `Workspace` keeps it."""

    pattern: Pattern | None = None
    is_dense = False

    @lazy
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def search(self, evaluate: Callable[[Array], Array], region: Region, x: Array) -> bool:
        """Adds the entries that show around x, and returns whether there were any. F may be NaN there."""
        before = self.pattern
        both_ways = self._tests_around(evaluate, region, x, FIRST_OFFSET if before is None else 0)
        try:
            for tests in self._most_telling_first(both_ways) if before is None else both_ways:
                if self.pattern is None:
                    self.pattern = tests.extended(Pattern(sp.csr_array((x.size, x.size)), np.empty(0, int)))
                elif tests.contradicts(self.pattern):
                    self.pattern = tests.extended(self.pattern)
        except TooDense:
            self.pattern, self.is_dense = None, True
        return self.pattern is not before

    def _tests_around(
        self, evaluate: Callable[[Array], Array], region: Region, x: Array, offset: float
    ) -> list[GroupTests]:
        """Upwards and downwards, since the idle branch of a maximum takes over on one side only."""
        sizes, hull = np.abs(x), region.hull
        usual = sizes[sizes > 0].mean() if sizes.any() else 1.0
        sizes = MOVE * np.minimum(np.maximum(sizes, usual), hull.upper - hull.lower)

        def inside(start: Array, move: Array) -> Array:
            is_inside = (hull.lower < start + move) & (start + move < hull.upper)
            return hull.project(np.where(is_inside, start + move, start - move))

        shift, move = self._rng.uniform(0.5, 1, (2, x.size))
        for _ in range(MOST_SHRINKINGS + 1):
            base = inside(x, offset * sizes * shift)
            f, ends = evaluate(base), [inside(base, sign * sizes * move) for sign in (1, -1)]
            if np.isfinite(f).all() and all(np.isfinite(evaluate(end)).all() for end in ends):
                return [GroupTests(evaluate, base, f, end, self._rng, self.pattern is None) for end in ends]
            sizes = sizes / SHRINKING
        return []

    def _most_telling_first(self, both_ways: list[GroupTests]) -> list[GroupTests]:
        """By a few single columns, which also show at once if F is dense."""
        if not both_ways:
            return []
        first = both_ways[0]
        sample = self._rng.permutation(np.flatnonzero(first.moved != first.base))[:SAMPLED_COLUMNS]
        up, down = (tests.column_lengths(sample) for tests in both_ways)
        if sample.size and np.median(up) > DENSE_SHARE * first.n:
            raise TooDense
        return both_ways[:: 1 if sum(up) >= sum(down) else -1]
