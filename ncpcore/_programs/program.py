"""Minimise x'Px / 2 + c'x over a box, with r - Rx in a product of cones.

With multipliers z in the dual cones, its optimality conditions are the LCP

    [ P  R'] [x]   [c]
    [-R  0 ] [z] + [r].
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ncpcore._solve import check_options, solve
from ncpcore._support.deadline import limited, time_left
from ncpcore._support.types import Array, Matrix
from ncpcore.cones import Cone, Free, Nonnegative
from ncpcore.problems import LCP
from ncpcore.result import Result, Status

# Dense data give a dense LCP up to this size, or if they fill this share of it.
LARGEST_DENSE, LEAST_FILLED = 100, 0.3


class Outcome(NamedTuple):
    """Where the program is infeasible, the multipliers prove it. Where it is unbounded, x is feasible."""

    status: Status
    message: str
    x: Array
    z: Array
    z_box: Array
    result: Result  # of the conditions
    ray: Array | None = None


@dataclass(frozen=True)
class Program:
    """The rows are `equations` first, then inequalities, and last those of the `cones`."""

    P: Matrix
    c: Array
    R: Matrix
    r: Array
    lower: Array
    upper: Array
    equations: int
    cones: tuple[Cone, ...] = ()
    inequalities: int = 0  # needed only beside cones

    def objective(self, x: Array) -> float:
        return float(x @ (self.P @ x / 2 + self.c))

    def _matrix(self) -> Matrix:
        P, R, n, size = self.P, self.R, self.c.size, self.c.size + self.r.size
        if isinstance(P, np.ndarray) and isinstance(R, np.ndarray):
            filled = np.count_nonzero(P) + 2 * np.count_nonzero(R) if size > LARGEST_DENSE else math.inf
            if filled >= LEAST_FILLED * size**2:
                M = np.zeros((size, size))
                M[:n, :n], M[:n, n:], M[n:, :n] = P, R.T, -R
                return M
        P, R = sp.coo_array(P), sp.coo_array(R)
        places = np.concatenate([P.row, R.col, n + R.row]), np.concatenate([P.col, n + R.row, R.col])
        return sp.csr_array((np.concatenate([P.data, R.data, -R.data]), places), (size, size))

    def conditions(self) -> LCP:
        q, free = np.concatenate([self.c, self.r]), self.c.size + self.equations
        if self.cones:
            assert np.isinf(self.lower).all() and np.isinf(self.upper).all()
            linear = [Nonnegative(self.inequalities)] if self.inequalities else []
            return LCP(self._matrix(), q, cone=[Free(free), *linear, *self.cones])
        lower, upper = np.zeros(q.size), np.full(q.size, np.inf)
        lower[:free] = -np.inf
        lower[: self.c.size], upper[: self.c.size] = self.lower, self.upper
        return LCP(self._matrix(), q, lower=lower, upper=upper)

    def solve(self, x0: Array | None, **options: Any) -> Outcome:
        """The options are those of `solve`."""
        check_options(**options)
        start, n = None if x0 is None else np.concatenate([x0, np.zeros(self.r.size)]), self.c.size
        with limited(options.pop("time_limit", None)):
            result = solve(self.conditions(), start, **options, time_limit=time_left())
            if result.certificate is not None:
                return self._without_optimum(result, result.certificate, options)
        x, gradient = result.x[:n], result.fun[:n]
        z_box = np.clip(gradient, x - self.upper, x - self.lower) - gradient
        return Outcome(result.status, result.message, x, result.x[n:], z_box, result)

    def _without_optimum(self, result: Result, certificate: Array, options: dict[str, Any]) -> Outcome:
        """The conditions have no solution. If the constraints have one, the objective has no lower bound.

        For a QP that follows from the theorem of Frank and Wolfe, even if it is not convex.
        """
        n, ray = self.c.size, certificate[: self.c.size]
        if not ray.any():
            return self._infeasible(result, certificate[n:])
        constraints = replace(self, P=sp.csr_array((n, n)), c=np.zeros(n)).conditions()
        options.pop("callback", None)
        feasible = solve(constraints, **options, time_limit=time_left())
        if feasible.certificate is not None:
            return self._infeasible(result, feasible.certificate[n:])
        x, z, z_box = feasible.x[:n], np.full(self.r.size, np.nan), np.full(n, np.nan)
        if not feasible.success:
            message = (
                f"The program is infeasible or unbounded. No feasible point was found: {feasible.message}"
            )
            return Outcome(feasible.status, message, x, z, z_box, result)
        message = "The program is unbounded: x is feasible, and the objective has no lower bound."
        return Outcome(Status.UNBOUNDED, message, x, z, z_box, result, ray / np.abs(ray).max())

    def _infeasible(self, result: Result, z: Array) -> Outcome:
        z_box = -(z @ self.R)
        z_box[np.where(z_box > 0, self.upper == np.inf, self.lower == -np.inf)] = 0
        message = (
            "The program is infeasible, as the multipliers prove: they weigh the constraints that conflict."
        )
        return Outcome(Status.INFEASIBLE, message, np.full(self.c.size, np.nan), z, z_box, result)
