"""Hands an LCP that is a quadratic program's conditions to PIQP and Clarabel, and checks any answer.

M is [[P, -A'], [A, D]] over the primal unknowns and the multipliers, which are free or have one sign.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

# Returns the LCP's unknowns, and the solver's word on how it ended.
Solve = Callable[[], tuple[np.ndarray, str]]


@dataclass
class Conditions:
    M: sp.csr_array
    q: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    is_primal: np.ndarray

    def residual(self, x: np.ndarray) -> float:
        errors = np.clip(self.M @ x + self.q, x - self.upper, x - self.lower)
        return float(np.nan_to_num(np.abs(errors), nan=np.inf, posinf=np.inf).max())

    def objective(self, x: np.ndarray) -> float:
        primal = x * self.is_primal
        return float(primal @ (self.M @ primal / 2 + self.q))

    def disguised(self, decades: float, seed: int) -> "Conditions":
        """The same program with its unknowns shuffled, and their units spread over so many decades."""
        rng, n = np.random.default_rng(seed), self.q.size
        order, units = rng.permutation(n), 10 ** (decades * rng.uniform(-0.5, 0.5, n))
        change = sp.csr_array((units, (np.arange(n), order)))
        M = sp.csr_array(change @ self.M @ change.T).sorted_indices()
        lower, upper = self.lower[order] / units, self.upper[order] / units
        return Conditions(M, change @ self.q, lower, upper, self.is_primal[order])

    def is_refuted_by(self, y: np.ndarray) -> bool:
        """Whether y.F < 0 on the whole box, although any solution has y.F >= 0."""
        slopes = y @ self.M
        slopes[np.abs(slopes) <= 1e-13 * (np.abs(y) @ abs(self.M))] = 0
        corner = np.where(slopes > 0, self.upper, np.where(slopes < 0, self.lower, 0))
        has_signs = np.all(y[np.isfinite(self.upper)] <= 0) and np.all(y[np.isfinite(self.lower)] >= 0)
        return bool(has_signs and y @ self.q + slopes @ corner < 0)


class Program:
    """Minimise x'Px / 2 + c'x with row_lower <= Ax <= row_upper. A block D costs an unknown for each row."""

    def __init__(self, p: Conditions) -> None:
        self.is_primal, dual = p.is_primal, ~p.is_primal
        P, A, D = p.M[p.is_primal][:, p.is_primal], p.M[dual][:, p.is_primal], p.M[dual][:, dual]
        extra = D.shape[0] if D.count_nonzero() else 0
        self.P = sp.csc_matrix(sp.triu(sp.block_diag([P, D]) if extra else P))
        self.A = sp.csr_matrix(sp.hstack([A, D]) if extra else A)
        self.c = np.append(p.q[p.is_primal], np.zeros(extra))
        self.lower = np.append(p.lower[p.is_primal], np.full(extra, -np.inf))
        self.upper = np.append(p.upper[p.is_primal], np.full(extra, np.inf))
        self.row_lower = np.where(np.isinf(p.upper[dual]), -p.q[dual], -np.inf)
        self.row_upper = np.where(np.isinf(p.lower[dual]), -p.q[dual], np.inf)
        self.is_equation = self.row_lower == self.row_upper

    def unknowns(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        whole = np.empty(self.is_primal.size)
        whole[self.is_primal], whole[~self.is_primal] = x[: self.is_primal.sum()], multipliers
        return whole


def ncpcore(p: Conditions, time_limit: float | None = None) -> Solve:
    import ncpcore as nc

    def solve() -> tuple[np.ndarray, str]:
        result = nc.solve(nc.LCP(p.M, p.q, lower=p.lower, upper=p.upper), time_limit=time_limit)
        return (result.x if result.certificate is None else result.certificate), result.status.name

    return solve


def solve_qp(p: Conditions, time_limit: float | None = None) -> Solve:
    """As a user would, with the data that PIQP gets. The multipliers prove an infeasible one."""
    import ncpcore as nc

    g = Program(p)
    equal, other = g.is_equation, ~g.is_equation
    P = sp.csc_matrix(g.P + sp.triu(g.P, 1).T)
    rows = g.A[other].tocsc(), g.row_upper[other], g.A[equal].tocsc(), g.row_lower[equal]

    def solve() -> tuple[np.ndarray, str]:
        result = nc.solve_qp(
            P, g.c, *rows, g.lower, g.upper, h_lower=g.row_lower[other], time_limit=time_limit
        )
        multipliers = np.empty(equal.size)
        multipliers[equal], multipliers[other] = -result.y, -result.z
        return g.unknowns(np.nan_to_num(result.x), multipliers), result.status.name

    return solve


def piqp(p: Conditions, time_limit: float | None = None) -> Solve:
    """At its defaults. It has no time limit."""
    import piqp

    g = Program(p)
    equal, other = g.is_equation, ~g.is_equation
    rows = g.A[equal].tocsc(), g.row_lower[equal], g.A[other].tocsc(), g.row_lower[other], g.row_upper[other]

    def solve() -> tuple[np.ndarray, str]:
        solver = piqp.SparseSolver()
        solver.setup(g.P, g.c, *rows, g.lower, g.upper)
        status, answer, multipliers = solver.solve().name, solver.result, np.empty(equal.size)
        multipliers[equal], multipliers[other] = -answer.y, answer.z_l - answer.z_u
        word = "INFEASIBLE" if "INFEASIBLE" in status else status.removeprefix("PIQP_")
        return g.unknowns(answer.x, multipliers), word

    return solve


def clarabel(p: Conditions, time_limit: float | None = None) -> Solve:
    """At its defaults, on one thread."""
    import clarabel

    g = Program(p)
    rows = sp.vstack([g.A, sp.identity(g.c.size)], format="csr")
    low, high = np.append(g.row_lower, g.lower), np.append(g.row_upper, g.upper)
    equal = np.flatnonzero(low == high)
    above, below = (np.flatnonzero(np.isfinite(limit) & (low < high)) for limit in (high, low))
    index = np.concatenate([equal, above, below])
    signs = np.repeat([1.0, -1.0], [equal.size + above.size, below.size])
    A = sp.csc_matrix(sp.diags(signs) @ rows[index])
    b = signs * np.where(signs > 0, high[index], low[index])
    cones = [clarabel.ZeroConeT(equal.size), clarabel.NonnegativeConeT(index.size - equal.size)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, time_limit or np.inf

    def solve() -> tuple[np.ndarray, str]:
        answer = clarabel.DefaultSolver(g.P, g.c, A, b, cones, settings).solve()
        multipliers = -np.bincount(index, signs * answer.z, low.size)[: g.A.shape[0]]
        status = str(answer.status).upper()
        return g.unknowns(np.array(answer.x), multipliers), "INFEASIBLE" if "INFEASIBLE" in status else status

    return solve


SOLVERS = {"ncpcore": ncpcore, "PIQP": piqp, "Clarabel": clarabel}
