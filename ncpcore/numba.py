"""`solve_lcp`, for use inside functions that numba compiles."""

import math
from typing import Any, NamedTuple

import numpy as np

from ncpcore._native import small
from ncpcore._run.precision import DOUBLE
from ncpcore._run.verdict.rows import LARGE
from ncpcore._run.verdict.usual import usual_tolerances
from ncpcore._stacks import solve_lcps
from ncpcore._support.extras import require
from ncpcore._support.types import Array

__all__ = ["Solution", "solve_lcp"]

_numba = require("numba", "numba")
# By name, so that callers can be cached.
require("llvmlite.binding", "numba").add_symbol("ncpcore_solve_lcp", small.lcp_item_address())
_solve_item = _numba.types.ExternalFunction(
    "ncpcore_solve_lcp", _numba.intc(_numba.intp, *[_numba.types.CPointer(_numba.float64)] * 7)
)
_TOLERANCES = usual_tolerances(LARGE, None, DOUBLE)


class Solution(NamedTuple):
    x: Array
    fun: Array
    success: bool


def _solve_in_python(M: Array, vectors: Array, tol: float) -> bool:
    q, lower, upper, x0 = vectors[:4]
    result = solve_lcps(M, q[None], lower=lower, upper=upper, x0=x0, tol=None if tol < 0 else tol)
    vectors[4], vectors[5] = result.x[0], result.fun[0]
    return bool(result.success[0])


@_numba.njit
def _solve_with_the_gil(M: Array, vectors: Array, tol: float) -> bool:
    with _numba.objmode(success="boolean"):
        success = _solve_in_python(M, vectors, tol)
    return success


@_numba.njit
def solve_lcp(
    M: Array, q: Array, lower: Any = 0.0, upper: Any = math.inf, x0: Any = 0.0, tol: float | None = None
) -> Solution:
    """One item of `solve_lcps`. The bounds and the start are numbers or vectors.

    Python is entered only where pivoting fails, or above 100 unknowns. It may be called in a `prange`.
    """
    n = len(q)
    if q.ndim != 1 or M.shape != (n, n):
        raise ValueError("M must have shape (n, n), and q shape (n,)")
    matrix, vectors, tolerances = (
        np.ascontiguousarray(np.asarray(M, np.float64)),
        np.empty((6, n)),
        np.array(_TOLERANCES),
    )
    vectors[0], vectors[1], vectors[2], vectors[3], vectors[4] = q, lower, upper, x0, x0
    if tol is not None:
        if not 0 <= tol < math.inf:
            raise ValueError("tol must be in [0, inf)")
        tolerances[0] = tol
    x, f = vectors[4], vectors[5]
    if 0 < n <= LARGE:
        ending = _solve_item(
            n,
            matrix.ctypes,
            vectors[0].ctypes,
            vectors[1].ctypes,
            vectors[2].ctypes,
            tolerances.ctypes,
            x.ctypes,
            f.ctypes,
        )
        if ending == small.Ending.PASSED.value + 1:
            return Solution(x, f, True)
    return Solution(x, f, _solve_with_the_gil(matrix, vectors, tolerances[0]))
