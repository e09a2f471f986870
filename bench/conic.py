"""Hands a cone LCP that is a program's conditions to Clarabel, and checks any answer without ncpcore.

M is [[P, -A'], [A, 0]] over the primal unknowns and the multipliers. Either may lie in cones.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from programs import Solve


def _length(kind: str, size: int) -> int:
    return size * (size + 1) // 2 if kind == "psd" else size


def _projection(kind: str, size: int, z: np.ndarray) -> np.ndarray:
    if kind == "psd":
        columns, rows = np.tril_indices(size)
        weights, square = np.where(rows == columns, 1, math.sqrt(2)), np.zeros((size, size))
        square[rows, columns] = z / weights
        values, vectors = np.linalg.eigh(square, "U")
        return ((vectors * np.maximum(values, 0)) @ vectors.T)[rows, columns] * weights
    if kind == "soc":
        norm = np.linalg.norm(z[1:])
        axis = max(z[0] + norm, 0) / 2
        return z if norm <= z[0] else np.append(axis, z[1:] * (axis / norm if axis else 0))
    return z if kind == "free" else np.maximum(z, 0)


@dataclass
class ConeConditions:
    M: sp.csr_array
    q: np.ndarray
    cones: list[tuple[str, int]]
    # The primal unknowns come first.
    variables: int

    def project(self, z: np.ndarray) -> np.ndarray:
        parts = np.split(z, np.cumsum([_length(*cone) for cone in self.cones])[:-1])
        return np.concatenate(
            [_projection(*cone, part) for cone, part in zip(self.cones, parts, strict=True)]
        )

    def residual(self, x: np.ndarray) -> float:
        """The natural residual, over max(1, max |q|)."""
        if not np.isfinite(x).all():
            return math.inf
        errors = x - self.project(x - self.M @ x - self.q)
        return float(np.abs(errors).max() / max(1, np.abs(self.q).max()))

    def objective(self, x: np.ndarray) -> float:
        primal = x * (np.arange(x.size) < self.variables)
        return float(primal @ (self.M @ primal / 2 + self.q))

    def is_refuted_by(self, y: np.ndarray) -> bool:
        """Whether y.F < 0 on the whole cone, although any solution has y.F >= 0."""
        is_inside = np.abs(y - self.project(y)).max() <= 1e-12 * np.abs(y).max()
        is_polar = np.abs(self.project(y @ self.M)).max() <= 1e-11 * (np.abs(y) @ abs(self.M)).max()
        return bool(is_inside and is_polar and y @ self.q < -1e-8 * (np.abs(y) @ np.abs(self.q)))


def ncpcore(p: ConeConditions, tol: float | None, time_limit: float | None = None) -> Solve:
    import ncpcore as nc

    kinds = {"free": nc.Free, "nonnegative": nc.Nonnegative, "soc": nc.SecondOrder, "psd": nc.PSD}
    cones = [kinds[kind](size) for kind, size in p.cones]

    def solve() -> tuple[np.ndarray, str]:
        result = nc.solve(nc.LCP(p.M, p.q, cone=cones), tol=tol, time_limit=time_limit)
        return (result.x if result.certificate is None else result.certificate), result.status.name

    return solve


def clarabel(p: ConeConditions, time_limit: float | None = None) -> Solve:
    """At its defaults, on one thread. It sees the symmetric part of P."""
    import clarabel

    kinds = {
        "free": clarabel.ZeroConeT,
        "nonnegative": clarabel.NonnegativeConeT,
        "soc": clarabel.SecondOrderConeT,
        "psd": clarabel.PSDTriangleConeT,
    }
    n, lengths = p.variables, [_length(*cone) for cone in p.cones]
    starts = np.cumsum([0, *lengths[:-1]])
    is_used = [start >= n or kind != "free" for start, (kind, _) in zip(starts, p.cones, strict=True)]
    cones = [kinds[kind](size) for (kind, size), used in zip(p.cones, is_used, strict=True) if used]
    rows = np.repeat(is_used, lengths)
    P = sp.csc_matrix(sp.triu(p.M[:n, :n] + p.M[:n, :n].T) / 2)
    A = sp.csc_matrix(-sp.vstack([sp.eye_array(n), p.M[n:, :n]], format="csr")[rows])
    b = np.append(np.zeros(n), p.q[n:])[rows]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, time_limit or np.inf

    def solve() -> tuple[np.ndarray, str]:
        answer = clarabel.DefaultSolver(P, p.q[:n], A, b, cones, settings).solve()
        status, multipliers = str(answer.status).upper(), answer.z[np.count_nonzero(rows[:n]) :]
        return np.append(answer.x, multipliers), "INFEASIBLE" if "INFEASIBLE" in status else status

    return solve
