"""What compiled solves need to judge the usual case themselves; see `_native/verdict/usual.hpp`."""

import functools

from ncpcore._native import checks
from ncpcore._run.precision import SINGLE, Precision
from ncpcore._run.verdict.rows import IN_DOUBLE, IN_SINGLE, LARGE, for_one_block
from ncpcore._support.matrices import random_direction
from ncpcore._support.types import Array
from ncpcore.result import Test


def usual_tolerances(n: int, tol: float | None, precision: Precision) -> tuple[float, ...]:
    """The strictest that a block of up to n unknowns can have."""
    own = IN_SINGLE if precision is SINGLE else IN_DOUBLE
    by_size = for_one_block(n) if n > LARGE and own is IN_DOUBLE else own
    tol = -1.0 if tol is None else tol
    return tol, by_size.of_terms, own.of_data, by_size.aim, own.rounding, precision.roundoff


def usual_test(tol: float | None) -> Test:
    """The one that a point has passed, if a compiled solve passes it."""
    return "componentwise" if tol is None else "tol"


@functools.lru_cache(64)
def probe_direction(n: int) -> Array:
    return checks.freeze(random_direction(n))
