"""The Newton system (Da + Db J) d = b that all the methods share."""

import numpy as np

from ncpcore._sets.spectral import BlockMap
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Matrix
from ncpcore.linalg._interface import LinearSolveError, LinearSolver, Solve
from ncpcore.linalg._krylov import Krylov

# Where Db J is this small beside Da, the row is solved by itself.
NEGLIGIBLE = 1e-15
# Up to this size, applying the cones' blocks to a dense matrix costs less than storing them.
LARGEST_APPLIED = 60


def factor_newton(
    solver: LinearSolver, jacobian: Matrix, da: Array | BlockMap, db: Array | BlockMap, shift: float = 0.0
) -> Solve:
    """Prepare to solve with Da + Db (J + shift I), where Da and Db are diagonals or act cone by cone."""
    check_time()
    if isinstance(da, BlockMap) and isinstance(db, BlockMap):
        inner = _factor_blocks(solver, matrices.shifted(jacobian, shift) if shift else jacobian, da, db)
    else:
        assert isinstance(da, np.ndarray) and isinstance(db, np.ndarray)
        inner = _factor_diagonal(solver, jacobian, da + shift * db, db)
    return finite_only(inner)


def finite_only(inner: Solve) -> Solve:
    def solve(b: Array, rtol: float) -> Array:
        if np.isfinite(b).all():
            d = np.ascontiguousarray(inner(b, rtol), dtype=np.float64)
            if np.isfinite(d).all():
                return d
        raise LinearSolveError("the step is not finite")

    return solve


def _factor_diagonal(solver: LinearSolver, jacobian: Matrix, da: Array, db: Array) -> Solve:
    """Divides each row by Db, which keeps a symmetric J symmetric, and equilibrates the result."""
    sizes = matrices.row_sizes(jacobian)
    if matrices.is_operator(jacobian):
        sizes = np.maximum(sizes, np.median(sizes))  # single estimates are too noisy to scale by
    alone = np.abs(db) * np.where(sizes > 0, sizes, 1) <= NEGLIGIBLE * np.abs(da)
    if not (np.isfinite(da + db + sizes).all() and da[alone].all()):
        raise LinearSolveError("the Newton matrix is singular or not finite")
    ratio = np.where(alone, 0, da / db)
    # Only rows with a large ratio are scaled down: multigrid needs the others as they are.
    scale = np.where(alone, 0, np.sqrt(np.where(sizes > 0, sizes / (sizes + np.abs(ratio)), 1)))
    if not matrices.is_operator(jacobian):
        scale = np.where(scale > 0.3, 1, scale)
    own = np.where(alone, np.where(sizes > 0, sizes, 1), ratio * scale**2)
    inner = solver.factor(matrices.shifted(matrices.scaled(jacobian, scale, scale), own))
    dominated = alone | (np.abs(ratio) > sizes)

    def solve(b: Array, rtol: float) -> Array:
        # Starting from the dominated rows' own solution keeps the divided right side of moderate size.
        guess = np.where(dominated, b / da, 0)
        rest = scale * (np.where(dominated, 0, b / db) - jacobian @ guess)
        size = float(np.linalg.norm(np.where(alone, 0, rest * db / scale)))
        if size == 0:
            return guess
        return guess + scale * inner(rest, min(rtol * float(np.linalg.norm(b)) / size, max(rtol, 0.1)))

    return solve


def _factor_blocks(solver: LinearSolver, jacobian: Matrix, da: BlockMap, db: BlockMap) -> Solve:
    n = jacobian.shape[0]
    if isinstance(jacobian, np.ndarray):
        if da.exact and db.exact and n > LARGEST_APPLIED:
            return solver.factor(da.sparse + db.sparse @ jacobian)
        return solver.factor(np.ascontiguousarray((da.apply(np.eye(n)) + db.apply(jacobian.T)).T))
    whole = matrices.operator(n, lambda v: da.apply(v) + db.apply(jacobian @ v))
    if matrices.is_operator(jacobian):
        return solver.factor(whole)
    stored = solver.factor(matrices.canonical(da.sparse + db.sparse @ jacobian))
    if da.exact and db.exact:
        return stored
    # A large second-order cone differs from its diagonal by rank two, which costs GMRES two more steps.
    return Krylov("gmres", lambda _: lambda b: stored(b, 1e-10), max_iter=600).factor(whole)
