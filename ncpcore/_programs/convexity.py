"""Whether a quadratic objective is convex where the equations and the fixed variables let x move."""

import enum

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ncpcore._support import matrices
from ncpcore._support.types import Array, Matrix
from ncpcore.linalg._choice import is_worth_factoring
from ncpcore.linalg._plan import Planner
from ncpcore.linalg._supernodal import Factors

# Negative curvature is rounding up to these shares of a diagonal entry, and of the largest entry.
ROUNDING, NOISE = 1e-10, 1e-14
# Up to this share of the diagonal it is what data of a few digits leave.
SLIGHT = 1e-4
# The weight of the equations' penalty, beside the largest entry.
PENALTY = 1e4
LARGEST_DENSE, MOST_PENALTY_ENTRIES, PROBING_STEPS = 200, 5e7, 300


class Convexity(enum.Enum):
    CONVEX = enum.auto()
    PROBED = enum.auto()  # too large to factor, and no negative curvature was met
    SLIGHTLY_INDEFINITE = enum.auto()
    NONCONVEX = enum.auto()


def convexity(P: Matrix, A: Matrix, is_movable: np.ndarray) -> Convexity:
    """P is symmetric, and A holds the equations."""
    if not is_movable.all():
        P, A = matrices.submatrix(P, np.flatnonzero(is_movable)), A[:, is_movable]
    diagonal, sizes = P.diagonal(), abs(P) @ np.ones(P.shape[0])
    if np.all(sizes <= (2 + ROUNDING) * diagonal):  # Gershgorin
        return Convexity.CONVEX
    largest = np.abs(matrices.entries(P)).max()
    rounding = ROUNDING * np.abs(diagonal) + NOISE * largest
    if (found := _is_definite(P, rounding)) is not False:
        return Convexity.CONVEX if found else Convexity.PROBED
    # A penalty on the equations changes nothing where they hold (Finsler).
    if (penalty := _penalty(A)) is not None:
        P = P + PENALTY * largest * (penalty.toarray() if isinstance(P, np.ndarray) else penalty)
        rounding += NOISE * np.abs(P.diagonal())
        if _is_definite(P, rounding):
            return Convexity.CONVEX
    is_slight = _is_definite(P, rounding + SLIGHT * np.maximum(diagonal, 0))
    return Convexity.SLIGHTLY_INDEFINITE if is_slight else Convexity.NONCONVEX


def _penalty(A: Matrix) -> Matrix | None:
    rows = sp.csr_array(A)
    if not rows.nnz or min(np.sum(np.diff(rows.indptr) ** 2.0), rows.shape[1] ** 2) > MOST_PENALTY_ENTRIES:
        return None
    rows = sp.diags_array(1 / np.maximum(abs(rows).max(axis=1).toarray().ravel(), 1e-300)) @ rows
    return rows.T @ rows


def _is_definite(P: Matrix, shifts: Array) -> bool | None:
    """With the shifts on its diagonal. None if that is only likely."""
    if isinstance(P, np.ndarray) or P.shape[0] <= LARGEST_DENSE:
        dense = P if isinstance(P, np.ndarray) else P.toarray()
        return lapack.dpotrf(dense + np.diag(shifts), overwrite_a=True)[1] == 0
    P = matrices.canonical(P)
    if np.any(P.diagonal() + shifts <= 0):
        return False
    if is_worth_factoring((plan := Planner().plan(P)).operations, P):
        return not Factors(plan, P, shifts).wrong_pivots
    return False if _meets_negative_curvature(matrices.shifted(P, shifts)) else None


def _meets_negative_curvature(P: Matrix) -> bool:
    """By conjugate gradients from a random right side (Steihaug)."""
    diagonal = P.diagonal()
    residual = matrices.random_direction(diagonal.size) * np.sqrt(diagonal)
    direction = residual / diagonal
    size = first = residual @ direction
    for _ in range(PROBING_STEPS):
        image = P @ direction
        if (curvature := direction @ image) <= 0:
            return True
        residual -= size / curvature * image
        last, size = size, residual @ (residual / diagonal)
        if size <= 1e-24 * first:
            break
        direction = residual / diagonal + size / last * direction
    return False
