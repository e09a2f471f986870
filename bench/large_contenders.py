"""Runs one solver on one stored problem: large_contenders.py NAME PROBLEM.npz ANSWER.npz.

Each runs in a process of its own, so that its peak memory and thread count are its own. PETSc's runs under
the system's Python. The problem is F(x) = M x + q + exponential * exp(x) + cubic * x^3 on a box.
"""

import functools
import re
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

TOL = 1e-10


class Problem:
    def __init__(self, path: str) -> None:
        data = np.load(path)
        self.q, self.lower, self.upper = data["q"], data["lower"], data["upper"]
        self.n = self.q.size
        self.M = sp.csr_matrix((data["data"], data["indices"], data["indptr"]), (self.n, self.n))
        self.exponential, self.cubic = float(data["exponential"]), float(data["cubic"])
        self.equations, self.symmetric = int(data["equations"]), bool(data["symmetric"])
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
        return nc.solve(nc.LCP(p.M, p.q, **bounds) if p.linear else nc.NCP(p.F, p.jac, **bounds), tol=TOL).x

    return run


def petsc(kind: str, p: Problem) -> Callable[[], np.ndarray]:
    from petsc4py import PETSc

    krylov = "cg" if p.symmetric else "gmres"
    linear_solver = {
        "hypre": {"ksp_type": krylov, "pc_type": "hypre"},
        "incomplete": {"ksp_type": krylov, "pc_type": "icc" if p.symmetric else "ilu"},
        "direct": {
            "ksp_type": "preonly",
            "pc_type": "cholesky" if p.symmetric else "lu",
            "pc_factor_mat_solver_type": "cholmod" if p.symmetric else "mumps",
        },
    }[kind]
    newton = {"snes_type": "vinewtonrsls", "snes_linesearch_type": "basic", "snes_max_it": 100_000}
    limits = {"snes_max_funcs": 10**6, "snes_divergence_tolerance": -1, "snes_max_linear_solve_fail": 1000}
    stops = {
        "ksp_rtol": 1e-4,
        "snes_atol": TOL,
        "snes_rtol": 0,
        "snes_stol": 0,
        "snes_vi_zero_tolerance": 1e-12,
    }
    for name, value in {**newton, **limits, **stops, **linear_solver}.items():
        PETSc.Options()[name] = value

    def run() -> np.ndarray:
        matrix = PETSc.Mat().createAIJ((p.n, p.n), csr=(p.M.indptr, p.M.indices, p.M.data))
        x, f = matrix.createVecs()
        x.array[:] = p.x0

        def function(snes: Any, x: Any, f: Any) -> None:
            f.array[:] = p.F(x.array_r)
            # Its own test is on the 2-norm; this stops it as soon as the benchmark's is met.
            if p.residual(x.array_r, f.array_r) <= TOL:
                snes.setTolerances(atol=1e30)

        def jacobian(snes: Any, x: Any, matrix: Any, same: Any) -> None:
            if not p.linear:
                values = p.jac(x.array_r).tocsr()
                matrix.setValuesCSR(values.indptr, values.indices, values.data)
                matrix.assemble()

        snes = PETSc.SNES().create()
        snes.setFunction(function, f)
        snes.setJacobian(jacobian, matrix)
        snes.setFromOptions()
        snes.setVariableBounds(
            *(
                PETSc.Vec().createWithArray(np.clip(b, PETSc.NINFINITY, PETSc.INFINITY))
                for b in (p.lower, p.upper)
            )
        )
        snes.solve(None, x)
        return x.array.copy()

    return run


def _quadratic_program(p: Problem) -> tuple[int, Any, Any, np.ndarray]:
    """A KKT-shaped problem goes to the QP solvers as the program that it came from."""
    k = p.n - p.equations
    return k, sp.triu(p.M[:k, :k], format="csc"), p.M[k:, :k].tocsc(), -p.q[k:]


def piqp(p: Problem, gap: float) -> Callable[[], np.ndarray]:
    import piqp

    k, P, A, b = _quadratic_program(p)

    def run() -> np.ndarray:
        solver = piqp.SparseSolver()
        solver.settings.eps_abs, solver.settings.eps_rel = TOL, 0
        solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = gap, 0
        solver.setup(P, p.q[:k], A, b, x_l=p.lower[:k], x_u=p.upper[:k])
        solver.solve()
        return np.concatenate([solver.result.x, -solver.result.y])

    return run


def osqp(p: Problem, accuracy: float) -> Callable[[], np.ndarray]:
    import osqp

    k, P, A, b = _quadratic_program(p)
    rows = sp.vstack([A, sp.identity(k)], format="csc")

    def run() -> np.ndarray:
        solver = osqp.OSQP()
        low, high = np.append(b, p.lower[:k]), np.append(b, p.upper[:k])
        solver.setup(
            P,
            p.q[:k],
            rows,
            low,
            high,
            eps_abs=accuracy,
            eps_rel=0,
            max_iter=10**6,
            polishing=True,
            verbose=False,
        )
        answer = solver.solve(raise_error=False)
        return np.concatenate([answer.x, -answer.y[: b.size]])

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

    options = {"gtol": TOL, "ftol": 0, "maxiter": 10**6, "maxfun": 10**6}
    bounds = Bounds(p.lower, p.upper)
    return lambda: minimize(energy, p.x0, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


# Each contender's settings, from the cheapest. The first that reaches the tolerance is the one timed.
CONTENDERS: dict[str, list[Callable[[Problem], Callable[[], np.ndarray]]]] = {
    "ncpcore": [ncpcore],
    **{f"petsc-{kind}": [functools.partial(petsc, kind)] for kind in ("hypre", "incomplete", "direct")},
    "piqp": [functools.partial(piqp, gap=gap) for gap in (1e-9, 1e-12, 1e-15)],
    "osqp": [functools.partial(osqp, accuracy=accuracy) for accuracy in (1e-7, TOL)],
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
        if problem.residual(x) <= TOL:
            break
    while len(times) < 5 and sum(times) < 3:
        times.append(timeit.timeit(run, number=1))
    np.savez(answer_path, x=x, seconds=min(times), megabytes=peak)


if __name__ == "__main__":
    main(*sys.argv[1:])
