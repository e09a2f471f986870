"""PETSc's reduced-space Newton method, for the benchmarks that run it under the system's Python."""

from typing import Any

import numpy as np
from petsc4py import PETSc

# Only the benchmark's own test is to stop it.
NEWTON = {
    "snes_type": "vinewtonrsls",
    "snes_max_it": 100_000,
    "snes_max_funcs": 10**6,
    "snes_divergence_tolerance": -1,
    "snes_rtol": 0,
    "snes_stol": 0,
}


def set_options(settings: dict[str, Any]) -> None:
    for name, value in (NEWTON | settings).items():
        PETSc.Options()[name] = value


def solve(
    problem: Any, x0: np.ndarray, tol: float, first: Any, is_linear: bool, grid: Any = None
) -> np.ndarray:
    """`problem` has F, jac, residual and bounds. The CSR matrix `first` holds the Jacobians' pattern."""
    matrix = PETSc.Mat().createAIJ(first.shape, csr=(first.indptr, first.indices, first.data))
    x, f = matrix.createVecs() if grid is None else (grid.createGlobalVec(), grid.createGlobalVec())
    x.array[:] = x0

    def function(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array[:] = problem.F(x.array_r)
        # Its own test is on the 2-norm; this stops it as soon as the benchmark's is met.
        if problem.residual(x.array_r, f.array_r) <= tol:
            snes.setTolerances(atol=1e30)

    def jacobian(snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, same: PETSc.Mat) -> None:
        if not is_linear:
            values = problem.jac(x.array_r).tocsr()
            if values.nnz < first.nnz:
                matrix.zeroEntries()
            matrix.setValuesCSR(values.indptr, values.indices, values.data)
            matrix.assemble()

    snes = PETSc.SNES().create()
    if grid is not None:
        snes.setDM(grid)
    snes.setFunction(function, f)
    snes.setJacobian(jacobian, matrix)
    snes.setFromOptions()
    bounds = (np.clip(own, PETSc.NINFINITY, PETSc.INFINITY) for own in (problem.lower, problem.upper))
    snes.setVariableBounds(*(PETSc.Vec().createWithArray(own) for own in bounds))
    snes.solve(None, x)
    return x.array.copy()
