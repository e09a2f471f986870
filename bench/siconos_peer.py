"""Times Siconos's solvers: `solve_all` runs this file under the system's Python, which has the package."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

PYTHON = Path("/usr/bin/python3")
MISSING = "Siconos not run (apt-get install python3-siconos)"
# With their budgets of steps.
FOR_LCPS = {"LEMKE": 100_000, "PGS": 5000, "NEWTON_FB_FBLSA": 100, "NEWTONMIN": 100}
FOR_FRICTION = {"NSGS": 5000, "NSN_AC": 100, "ADMM": 3000, "PROX": 30}


def solve_all(M, q, tol, mu=()):
    """Each method's answer and seconds; None without Siconos. With `mu` it is a friction problem."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/problem.npz", M=M, q=q, tol=tol, mu=mu)
        settings = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        if (
            not PYTHON.exists()
            or subprocess.run([PYTHON, __file__, folder], capture_output=True, env=settings).returncode
        ):
            return None
        return {name: (row[:-1], row[-1]) for name, row in np.load(f"{folder}/answer.npz").items()}


def timed(driver, problem, n, method, steps, tol):
    import siconos.numerics as sn

    times = []
    while len(times) < 300 and sum(times) < 0.5:
        x, f = np.zeros((2, n))
        options = sn.SolverOptions(getattr(sn, method))
        options.iparam[0], options.dparam[0] = steps, tol
        start = time.perf_counter()
        driver(problem, x, f, options)
        times.append(time.perf_counter() - start)
    return np.append(x, min(times))


def main(folder):
    import siconos.numerics as sn

    data, answers = np.load(f"{folder}/problem.npz"), {}
    M, q, mu, tol = data["M"], data["q"], data["mu"], float(data["tol"]) / max(1, np.linalg.norm(data["q"]))
    for name, steps in (FOR_FRICTION if mu.size else FOR_LCPS).items():
        if not mu.size:
            answers[name] = timed(
                sn.linearComplementarity_driver, sn.LCP(M, q), q.size, f"SICONOS_LCP_{name}", steps, tol
            )
            continue
        # Its own measure is not ours, so it also gets a tighter tolerance; and the matrix in both forms.
        for form, W in {"sparse": sp.csc_matrix(M), **({"dense": M} if q.size < 200 else {})}.items():
            for share in (1, 0.01):
                problem, method = sn.FrictionContactProblem(3, W, q, mu), f"SICONOS_FRICTION_3D_{name}"
                answers[f"{name} {form} {share}"] = timed(
                    sn.fc3d_driver, problem, q.size, method, steps, share * tol
                )
    np.savez(f"{folder}/answer.npz", **answers)


if __name__ == "__main__":
    main(sys.argv[1])
