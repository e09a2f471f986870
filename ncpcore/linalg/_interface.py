"""What a linear solver is."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ncpcore._support.types import Array, Matrix

Solve = Callable[[Array, float], Array]


class LinearSolveError(np.linalg.LinAlgError):
    """The matrix is singular, or an iteration did not converge. Newton methods then regularise."""


class LinearSolver(Protocol):
    def factor(self, matrix: Matrix) -> Solve:
        """Prepare for a dense array, a CSR array or a LinearOperator, and return `solve(b, rtol)`.

        `solve` returns x with ||matrix x - b|| <= rtol ||b||; a direct method may ignore `rtol`.
        Either call may raise `LinearSolveError`.
        """
        ...
