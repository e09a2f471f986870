"""Runs one solver on one stored problem: large_contenders.py NAME PROBLEM.npz ANSWER.npz.

Each runs in a process of its own, so that its peak memory and thread count are its own. PETSc's runs under
the system's Python. The problem is F(x) = M x + q + exponential * exp(x) + cubic * x^3 on a box.
"""

import copy
import functools
import math
import re
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp


class Problem:
    def __init__(self, path: str) -> None:
        data = np.load(path)
        self.q, self.lower, self.upper = data["q"], data["lower"], data["upper"]
        self.n = self.q.size
        self.M = sp.csr_matrix((data["data"], data["indices"], data["indptr"]), (self.n, self.n))
        self.exponential, self.cubic = float(data["exponential"]), float(data["cubic"])
        self.symmetric = bool(data["symmetric"])
        self.tol, self.least_runs = float(data["tol"]), int(data["least_runs"])
        self.linear = not (self.exponential or self.cubic)
        self.x0 = np.clip(0.0, self.lower, self.upper)

    def F(self, x: np.ndarray) -> np.ndarray:
        f = self.M @ x + self.q
        if self.linear:
            return f
        return f + (self.exponential * np.exp(x) if self.exponential else self.cubic * x * x * x)

    def residual(self, x: np.ndarray, f: np.ndarray | None = None) -> float:
        return float(np.abs(np.clip(self.F(x) if f is None else f, x - self.upper, x - self.lower)).max())

    def jac(self, x: np.ndarray) -> Any:
        return self.M + sp.diags(self.exponential * np.exp(x) if self.exponential else 3 * self.cubic * x * x)


def ncpcore(p: Problem) -> Callable[[], np.ndarray]:
    import ncpcore as nc

    def run() -> np.ndarray:
        bounds = {"lower": p.lower, "upper": p.upper}
        return nc.solve(nc.LCP(p.M, p.q, **bounds) if p.linear else nc.NCP(p.F, p.jac, **bounds), tol=p.tol).x

    return run


def _set_petsc_options(p: Problem, kind: str, forcing: float) -> None:
    import petsc_peer

    krylov = "cg" if p.symmetric else "gmres"
    linear_solver = {
        "hypre": {"ksp_type": krylov, "pc_type": "hypre"},
        "gamg": {"ksp_type": krylov, "pc_type": "gamg"},
        "incomplete": {"ksp_type": krylov, "pc_type": "icc" if p.symmetric else "ilu"},
        "sor": {"ksp_type": krylov, "pc_type": "sor"},
        "direct": {
            "ksp_type": "preonly",
            "pc_type": "cholesky" if p.symmetric else "lu",
            "pc_factor_mat_solver_type": "cholmod" if p.symmetric else "mumps",
        },
        "grid": {
            "ksp_type": "cg",
            "pc_type": "mg",
            "pc_mg_galerkin": "both",
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
        },
    }[kind]
    newton = {"snes_linesearch_type": "basic", "snes_max_linear_solve_fail": 1000}
    stops = {"ksp_rtol": forcing, "snes_atol": p.tol, "snes_vi_zero_tolerance": 1e-12}
    petsc_peer.set_options(newton | stops | linear_solver)


def _petsc_solve(p: Problem, x0: np.ndarray, grid: Any = None) -> np.ndarray:
    import petsc_peer

    return petsc_peer.solve(p, x0, p.tol, p.M, p.linear, grid)


def petsc(kind: str, forcing: float, p: Problem) -> Callable[[], np.ndarray]:
    _set_petsc_options(p, kind, forcing)
    return lambda: _petsc_solve(p, p.x0)


def _on_coarser_grid(p: Problem, stride: int) -> Problem:
    """The five-point problem on every so many lines, with the edge as identity rows."""
    side, coarse = math.isqrt(p.n), copy.copy(p)

    def sampled(v: np.ndarray, edge: float) -> np.ndarray:
        return np.pad(v.reshape(side, side), 1, constant_values=edge)[::stride, ::stride].ravel()

    m, inside = (side + 1) // stride + 1, sp.diags(sampled(np.ones(p.n), 0))
    line = sp.diags([-1.0, 2, -1], [-1, 0, 1], (m, m))
    coarse.M = sp.csr_matrix(inside @ sp.kronsum(line, line) @ inside + sp.identity(m * m) - inside)
    coarse.M.sort_indices()
    coarse.n, coarse.q = m * m, stride**2 * sampled(p.q, 0)
    coarse.lower, coarse.upper = sampled(p.lower, -np.inf), sampled(p.upper, np.inf)
    # A coarse grid only gives a start.
    coarse.tol = p.tol if stride == 1 else 0.1 * np.abs(coarse.q).max()
    return coarse


def petsc_with_grid(p: Problem) -> Callable[[], np.ndarray]:
    """Mesh sequencing and geometric multigrid, on a side of 2^k - 1. Building the matrices is not timed."""
    from petsc4py import PETSc

    _set_petsc_options(p, "grid", 1e-2)
    side = math.isqrt(p.n)
    problems = [_on_coarser_grid(p, 2**k) for k in reversed(range(side.bit_length() - 2))]

    def run() -> np.ndarray:
        x = np.zeros((5, 5))
        for levels, problem in enumerate(problems, 1):
            for _ in range(2):
                x = np.insert(x, np.arange(1, len(x)), (x[1:] + x[:-1]) / 2, axis=0).T
            PETSc.Options()["pc_mg_levels"] = levels
            start = np.clip(x.ravel(), problem.lower, problem.upper)
            x = _petsc_solve(problem, start, PETSc.DMDA().create(x.shape, stencil_width=1)).reshape(x.shape)
        return x[1:-1, 1:-1].ravel()

    return run


def piqp(p: Problem, gap: float) -> Callable[[], np.ndarray]:
    import piqp

    P = sp.triu(p.M, format="csc")

    def run() -> np.ndarray:
        solver = piqp.SparseSolver()
        solver.settings.eps_abs, solver.settings.eps_rel = p.tol, 0
        solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = gap, 0
        solver.setup(P, p.q, x_l=p.lower, x_u=p.upper)
        solver.solve()
        return solver.result.x

    return run


def osqp(p: Problem, accuracy: float) -> Callable[[], np.ndarray]:
    import osqp

    P, rows = sp.triu(p.M, format="csc"), sp.identity(p.n, format="csc")

    def run() -> np.ndarray:
        solver = osqp.OSQP()
        solver.setup(
            P,
            p.q,
            rows,
            p.lower,
            p.upper,
            eps_abs=accuracy,
            eps_rel=0,
            max_iter=10**6,
            polishing=True,
            verbose=False,
        )
        return solver.solve(raise_error=False).x

    return run


def lbfgsb(p: Problem) -> Callable[[], np.ndarray]:
    from scipy.optimize import Bounds, minimize

    def energy(x: np.ndarray) -> tuple[float, np.ndarray]:
        product = p.M @ x
        value, f = x @ (product / 2 + p.q), product + p.q
        if p.linear:
            return value, f
        rise, cube = p.exponential * np.exp(x), p.cubic * x * x * x
        return value + rise.sum() + cube @ x / 4, f + rise + cube

    options = {"gtol": p.tol, "ftol": 0, "maxiter": 10**6, "maxfun": 10**6}
    bounds = Bounds(p.lower, p.upper)
    return lambda: minimize(energy, p.x0, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


# Each contender's settings, from the cheapest. The first that reaches the tolerance is the one timed.
CONTENDERS: dict[str, list[Callable[[Problem], Callable[[], np.ndarray]]]] = {
    "ncpcore": [ncpcore],
    **{f"petsc-{kind}": [functools.partial(petsc, kind, 1e-4)] for kind in ("hypre", "incomplete", "direct")},
    # With linear solves to 1e-2 in place of 1e-4.
    **{
        f"petsc-{kind}-rough": [functools.partial(petsc, kind, 1e-2)]
        for kind in ("incomplete", "sor", "hypre", "gamg")
    },
    "petsc-grid": [petsc_with_grid],
    "piqp": [functools.partial(piqp, gap=gap) for gap in (1e-9, 1e-12, 1e-15)],
    "osqp": [functools.partial(osqp, accuracy=accuracy) for accuracy in (1e-7, 1e-10)],
    "lbfgsb": [lbfgsb],
}


def peak_megabytes() -> float:
    match = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(match[1]) / 1024 if match else float("nan")


def main(name: str, problem_path: str, answer_path: str) -> None:
    problem = Problem(problem_path)
    for setting in CONTENDERS[name]:
        run, start = setting(problem), time.perf_counter()
        x = run()
        times, peak = [time.perf_counter() - start], peak_megabytes()
        if problem.residual(x) <= problem.tol:
            break
    while len(times) < problem.least_runs or (len(times) < 5 and sum(times) < 3):
        times.append(timeit.timeit(run, number=1))
    np.savez(answer_path, x=x, seconds=min(times), first_seconds=times[0], megabytes=peak)


if __name__ == "__main__":
    main(*sys.argv[1:])
