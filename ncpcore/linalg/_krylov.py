"""SciPy's Krylov methods, with a choice of preconditioners."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse.linalg as sla

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices, validate
from ncpcore._support.deadline import check_time, interruptibly
from ncpcore._support.types import Array, Matrix
from ncpcore.linalg._direct import LONG_SPARSE, require_entries, superlu_input
from ncpcore.linalg._interface import LinearSolveError, Solve
from ncpcore.linalg._multigrid import Hierarchy
from ncpcore.linalg._symmetric import acts_symmetrically

Action = Callable[[Array], Array]

# An unconverged answer is still a descent direction if it cut the residual by this factor.
USEFUL_REDUCTION = 0.1
GMRES_NUMBERS = 2e7
# An operator's products may be differences of F, and so no more exact than this.
DIFFERENCES_NOISE = 1e-6


def _multigrid(matrix: Matrix) -> Action:
    hierarchy = Hierarchy(matrices.canonical(superlu_input(matrix))).compiled
    return lambda b: hierarchy.precondition(np.ascontiguousarray(b))


def _aggregation(matrix: Matrix) -> Action:
    import pyamg

    # Local weights need no estimate of a spectral radius, which would draw on NumPy's global random state.
    smooth = "jacobi", {"omega": 4 / 3, "weighting": "local"}
    return (
        pyamg.smoothed_aggregation_solver(superlu_input(matrix).tocsr(), smooth=smooth)
        .aspreconditioner()
        .matvec
    )


def _incomplete_lu(matrix: Matrix) -> Action:
    columns = superlu_input(matrix)
    try:
        return interruptibly(
            lambda: sla.spilu(columns, drop_tol=1e-4, fill_factor=10), matrix.shape[0] > LONG_SPARSE
        ).solve
    except RuntimeError as error:
        raise LinearSolveError(f"incomplete LU failed: {error}") from None


def _jacobi(matrix: Matrix) -> Action:
    require_entries(matrix)
    diagonal, sizes = matrix.diagonal(), matrices.row_sizes(matrix)
    # A slight diagonal, as in a saddle-point system, says nothing of its row's scale.
    inverse = 1 / np.where(np.abs(diagonal) > 0.1 * sizes, diagonal, np.where(sizes > 0, 0.1 * sizes, 1))
    return lambda b: inverse * b


_PRECONDITIONERS = {
    "multigrid": _multigrid,
    "aggregation": _aggregation,
    "ilu": _incomplete_lu,
    "jacobi": _jacobi,
}


def _is_symmetric(matrix: Matrix) -> bool:
    if matrices.is_operator(matrix):
        return acts_symmetrically(matrix, DIFFERENCES_NOISE)
    return CompiledMatrix(
        np.ascontiguousarray(matrix) if isinstance(matrix, np.ndarray) else matrix
    ).is_symmetric()


@dataclass(frozen=True)
class Krylov:
    """A preconditioned Krylov method; the only kind that takes a LinearOperator.

    Parameters
    ----------
    method : {"auto", "cg", "gmres", "bicgstab"}
        "auto" tries CG on a symmetric matrix and BiCGStab otherwise, then GMRES.
    preconditioner : {"auto", "multigrid", "aggregation", "ilu", "jacobi", None} or callable
        "auto" tries multigrid where sweeps can converge, then Jacobi, then incomplete LU.
        "multigrid" is classical AMG, "aggregation" is PyAMG's smoothed aggregation. A callable takes the
        matrix and returns a function of a vector, or a LinearOperator.
    max_iter : int
        The limit for one system.
    """

    method: str = "auto"
    preconditioner: str | Callable[[Matrix], Any] | None = "auto"
    max_iter: int = 2000

    def __post_init__(self) -> None:
        validate.choice("method", self.method, ["auto", "cg", "gmres", "bicgstab"])
        if not callable(self.preconditioner):
            validate.choice("preconditioner", self.preconditioner, ["auto", *_PRECONDITIONERS, None])
        validate.counts(self, max_iter=1)

    def _preconditioners(self, matrix: Matrix, symmetric: bool) -> list[Callable[[Matrix], Action | None]]:
        chosen = self.preconditioner
        if chosen is None or (chosen == "auto" and matrices.is_operator(matrix)):
            return [lambda _: None]
        if chosen != "auto":
            return [chosen if callable(chosen) else _PRECONDITIONERS[chosen]]
        # Gauss-Seidel sweeps diverge on a nonsymmetric matrix with a slight diagonal.
        diagonal = matrix.diagonal()
        can_sweep = diagonal.min() > 0 and (
            symmetric or np.mean(diagonal < 0.3 * matrices.row_sizes(matrix)) < 0.01
        )
        return [_multigrid, _jacobi, _incomplete_lu] if can_sweep else [_jacobi, _incomplete_lu]

    def factor(self, matrix: Matrix) -> Solve:
        symmetric = _is_symmetric(matrix)
        makers, methods = self._preconditioners(matrix, symmetric), [self.method]
        if self.method == "auto":
            methods = ["cg" if symmetric and self.preconditioner != "ilu" else "bicgstab", "gmres"]
        inverse = makers.pop(0)(matrix)

        def solve(b: Array, rtol: float) -> Array:
            nonlocal inverse
            size = float(np.linalg.norm(b))
            while size:
                for method in methods:
                    # SciPy's breakdown tests are absolute, so the right side is normalised.
                    x = self._iterate(method, matrix, inverse, b / size, rtol)
                    if np.linalg.norm(matrix @ x - b / size) <= max(2 * rtol, USEFUL_REDUCTION):
                        return x * size
                if not makers:
                    raise LinearSolveError(f"{' and '.join(methods)} did not converge")
                inverse = makers.pop(0)(matrix)
            return np.zeros(b.size)

        return solve

    def _iterate(self, method: str, matrix: Matrix, inverse: Action | None, b: Array, rtol: float) -> Array:
        def watch(state: Any) -> None:
            check_time()

        n = b.size
        if method != "gmres":
            action = None if inverse is None else matrices.operator(n, inverse)
            return getattr(sla, method)(
                matrix, b, rtol=rtol, M=action, maxiter=self.max_iter, callback=watch
            )[0]
        # Preconditioned from the right, so that GMRES minimises the true residual.
        right = inverse or (lambda v: v)
        restart = min(n, self.max_iter, max(20, min(200, int(GMRES_NUMBERS / n))))
        y, _ = sla.gmres(
            matrices.operator(n, lambda v: matrix @ right(v)),
            b,
            rtol=rtol,
            restart=restart,
            maxiter=min(-(-self.max_iter // restart), 50),
            callback=watch,
            callback_type="pr_norm",
        )
        return right(y)
