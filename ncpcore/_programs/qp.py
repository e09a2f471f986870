"""`solve_qp`: quadratic programs as qpsolvers states them."""

import math
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ncpcore._programs.convexity import Convexity, convexity
from ncpcore._programs.program import Program
from ncpcore._support import matrices, validate
from ncpcore._support.deadline import limited
from ncpcore._support.types import Array, Matrix
from ncpcore.result import QPResult, Status

_REMARKS = {
    Convexity.PROBED: "P is too large to prove convex, but showed no negative curvature.",
    Convexity.SLIGHTLY_INDEFINITE: "P is slightly indefinite, so x is only known to be a stationary point.",
    Convexity.NONCONVEX: "The program is not convex: x is stationary, but may be a saddle or a maximum.",
}


def solve_qp(
    P: Any,
    q: ArrayLike,
    G: Any = None,
    h: ArrayLike | None = None,
    A: Any = None,
    b: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    *,
    h_lower: ArrayLike | None = None,
    initvals: ArrayLike | None = None,
    **options: Any,
) -> QPResult:
    """Minimise x'Px / 2 + q'x subject to Gx <= h, Ax = b and lb <= x <= ub.

    Parameters
    ----------
    P, G, A : array_like or SciPy sparse matrix
        P may be None, for a linear program. Only its symmetric part counts.
    q, h, b, lb, ub : array_like
        Limits may be infinite.
    h_lower : array_like, optional
        Gives rows two sides: h_lower <= Gx <= h.
    initvals : array_like, optional
        A start for x.
    **options
        As for `solve`.

    Returns
    -------
    QPResult

    Examples
    --------
    >>> import ncpcore as nc
    >>> result = nc.solve_qp([[2, 0], [0, 2]], [-2, -4], G=[[1, 1]], h=[1])
    >>> result.x.round(9).tolist(), result.z.round(9).tolist(), round(result.objective, 9)
    ([0.0, 1.0], [2.0], -3.0)
    """
    c = validate.finite_vector("q", q)
    if not (n := c.size):
        raise ValueError("q must have at least one entry")
    if (G is None) != (h is None and h_lower is None) or (A is None) != (b is None):
        raise ValueError("give G with h, and A with b")
    G, A = _rows("G", G, n), _rows("A", A, n)
    b = validate.finite_vector("b", () if b is None else b, A.shape[0])
    lower, upper = _limits("lb", lb, -np.inf, n), _limits("ub", ub, np.inf, n)
    least, most = _limits("h_lower", h_lower, -np.inf, G.shape[0]), _limits("h", h, np.inf, G.shape[0])
    x0 = None if initvals is None else validate.finite_vector("initvals", initvals, n)
    P = _symmetric_part(P, n)
    for name, low, high in (("x", lower, upper), ("Gx", least, most)):
        for k in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)).tolist():
            message = f"The program is infeasible: {name}[{k}] must lie between {low[k]:g} and {high[k]:g}."
            x, y, z, z_box = (np.full(size, np.nan) for size in (n, b.size, most.size, n))
            return QPResult(x, y, z, z_box, math.inf, Status.INFEASIBLE, message)

    # Each finite limit becomes a row: equal ones first, then upper ones, and lower ones negated.
    is_equal = least == most
    groups = [
        np.flatnonzero(own) for own in (is_equal, (most < np.inf) & ~is_equal, (least > -np.inf) & ~is_equal)
    ]
    rows, signs = np.concatenate(groups), np.repeat([1.0, 1.0, -1.0], [own.size for own in groups])
    R = _stacked(A, _picked(G, rows, signs))
    r = np.concatenate([b, np.where(signs > 0, most[rows], -least[rows])])
    program = Program(P, c, R, r, lower, upper, equations=b.size + groups[0].size)

    status, message, x, multipliers, z_box, result, ray = program.solve(x0, **options)
    if status is Status.SOLVED:
        with limited(None):
            found = convexity(P, R[: program.equations], lower < upper)
        if found is Convexity.NONCONVEX:
            status, message = Status.NONCONVEX, _REMARKS[found]
        elif found in _REMARKS:
            message += f" {_REMARKS[found]}"
        if found in (Convexity.NONCONVEX, Convexity.SLIGHTLY_INDEFINITE):
            warnings.warn(_REMARKS[found], stacklevel=2)
    objective = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}.get(status) or program.objective(x)
    z = np.bincount(rows, signs * multipliers[b.size :], most.size).astype(np.float64)
    return QPResult(
        x, multipliers[: b.size], z, z_box, objective, status, message, result.residual, result.nit, ray
    )


def _matrix(name: str, value: Any, rows: int | None, columns: int) -> Matrix:
    matrix = matrices.as_matrix(name, value, rows, columns)
    if matrices.is_operator(matrix):
        raise TypeError(f"{name} must be a dense or sparse matrix, and not an operator")
    return matrix


def _rows(name: str, value: Any, n: int) -> Matrix:
    """A vector is one row."""
    if value is None:
        return np.empty((0, n))
    if not sp.issparse(value) and np.ndim(value) == 1:
        value = np.reshape(value, (1, -1) if np.size(value) else (0, n))
    return _matrix(name, value, None, n)


def _limits(name: str, value: ArrayLike | None, default: float, n: int) -> Array:
    given = validate.real_array(name, default if value is None else value)
    limits = validate.as_vector(name, np.full(n, given) if given.ndim == 0 else given, n)
    for k in np.flatnonzero(np.isnan(limits)).tolist():
        raise ValueError(f"{name}[{k}] is NaN; for no limit, write {default}")
    return limits


def _symmetric_part(value: Any, n: int) -> Matrix:
    if value is None:
        return sp.csr_array((n, n))
    P = _matrix("P", value, n, n)
    if isinstance(P, np.ndarray):
        if np.array_equal(P, P.T):
            return P
    elif matrices.same_pattern(P, mirror := matrices.canonical(P.T)) and np.array_equal(P.data, mirror.data):
        return P
    rows, columns = P.nonzero()
    if (rows < columns).any() != (rows > columns).any():
        warnings.warn("P is triangular, so its other entries count half; give all of P", stacklevel=3)
    return (P + P.T) / 2


def _picked(G: Matrix, rows: np.ndarray, signs: Array) -> Matrix:
    picked = G[rows]
    if isinstance(picked, np.ndarray):
        return picked * signs[:, None]
    return matrices.with_entries(picked, picked.data * signs[matrices.row_of_entries(picked)])


def _stacked(first: Matrix, second: Matrix) -> Matrix:
    if not (first.shape[0] and second.shape[0]):
        return first if first.shape[0] else second
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.vstack([first, second])
    return sp.vstack([sp.csr_array(first), sp.csr_array(second)], format="csr")
