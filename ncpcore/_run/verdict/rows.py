"""The tolerances of the default verdict, and the sizes that it judges a point's rows by."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ncpcore._run.verdict.jacobian import Jacobian
from ncpcore._support.types import Array

# Only blocks above this size have componentwise tolerances of their own.
LARGE = 100


class Tolerances(NamedTuple):
    of_terms: Any  # these two may differ from row to row
    of_data: Any
    of_norm: float  # in a large block
    aim: float  # the excess at which solvers stop
    rounding: float  # the share of its terms that no row is asked to beat
    ceiling: float  # on a residual that passes normwise, in the caller's units

    def of_norm_in(self, n: Array | int) -> Array:
        """Rounding grows with the size of a block."""
        return self.of_norm * np.maximum(np.minimum(n / 2000, 1), 0.01)


IN_DOUBLE = Tolerances(of_terms=1e-9, of_data=1e-7, of_norm=1e-11, aim=1e-3, rounding=4e-15, ceiling=1e-6)
IN_SINGLE = Tolerances(of_terms=1e-6, of_data=1e-3, of_norm=1e-5, aim=0.1, rounding=5e-7, ceiling=1e-4)


def for_blocks(n: Array | int) -> Tolerances:
    """A mesh's condition number grows like n, and on a line its terms are n^2 times its data."""
    of_terms, of_data = np.clip(1e-7 / n, 2e-12, 1e-9), np.clip(1e-15 * n * n, 1e-7, 1e-3)
    return IN_DOUBLE._replace(of_terms=of_terms, of_data=of_data, aim=1e-12 / float(of_terms.min()))


for_one_block = functools.lru_cache(64)(for_blocks)


@dataclass(slots=True)
class Rows:
    x: Array
    f: Array
    jacobian: Jacobian
    tolerances: Tolerances
    errors: Array
    constants: Array
    terms: Array  # by the Jacobian
    confirmed: Array  # the part of them that F's own values bear out
    by_terms: Array  # each row's excess by the first inequality
    excesses: Array  # and by the tests that have been tried
