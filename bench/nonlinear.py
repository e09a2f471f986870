"""Large nonlinear problems beside scripts, PETSc, IPOPT and libsvm: python bench/nonlinear.py [CASE...].

Each contender runs on one thread in a process of its own, and the residual is checked outside the solver.
Ours is plain `nc.solve`, with the Jacobian and from F alone. PETSc runs under the system's Python.
"""

import argparse
import glob
import math
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import models
import scripts
from aims import NOISE

# The aims for the time from F alone over that with the Jacobian, and for the growth from 1e5 to 1e6.
MOST_WITHOUT_JAC, MOST_GROWTH = 4, 20
# The seconds for which short runs are repeated.
REPEATED_FOR = 3


class Case(NamedTuple):
    """`aim` is for the peer's time over ours."""

    model: str
    arguments: tuple[Any, ...]
    tol: float
    peer: str = ""
    aim: float = 0
    runs_without_jac: bool = True
    grows_from: str = ""


ENERGIES = {"surface": ("minimal_surface",)} | {f"p-{p}": ("p_laplacian", p) for p in (1.3, 4, 6)}
CASES = {
    **{f"{name}-1e4": Case(own[0], (10**4, *own[1:]), 1e-7) for name, own in ENERGIES.items()},
    **{name: Case(own[0], (10**5, *own[1:]), 1e-7, "petsc", 10) for name, own in ENERGIES.items()},
    **{
        f"{name}-1e6": Case(own[0], (10**6, *own[1:]), 1e-5, runs_without_jac=False, grows_from=name)
        for name, own in ENERGIES.items()
    },
    "filled-1e4": Case("filled_membrane", (10**4,), 1e-7),
    "zlb-1e4": Case("zero_lower_bound", (10**4,), 1e-9),
    "zlb": Case("zero_lower_bound", (10**5,), 1e-9),
    "durable-1e4": Case("durable_good", (10**4,), 1e-9),
    "durable": Case("durable_good", (10**5,), 1e-9, "policy_iteration", 2),
    "ice": Case("shallow_ice", (10**4,), 1e-9, "pseudo_time", 1),
    "cavitation": Case("cavitation", (10**5,), 1e-8, "policy_iteration", 1),
    "line-contact": Case("line_contact", (1000,), 1e-7, "projected_newton", 1, False),
    "rough-contact": Case("rough_contact", (512**2,), 5e-11, "polonsky_keer", 1, False),
    "fracture": Case("fracture", (10**4,), 1e-6, "alternate_minimisation", 1 / 3),
    "game": Case("trajectory_game", (10**4,), 1e-5, "ipopt", 1),
    **{f"game-{seed}": Case("trajectory_game", (10**4, seed), 1e-9, "", 0, False) for seed in range(1, 10)},
    "svm": Case("support_vectors", (5000,), 1e-4, "libsvm", 1 / 4, False),
    "plant": Case("plant_closure", (10**5,), 1e-7, "sparse_solve", 1 / 5, False),
}


def run_here(case: Case, contender: str) -> None:
    """Prints the best time, and the residual."""
    model, times = getattr(models, case.model)(*case.arguments), []
    if contender.startswith("ncpcore"):
        import ncpcore as nc
    while sum(times) < REPEATED_FOR and len(times) < 5:
        start = time.perf_counter()
        if contender.startswith("ncpcore"):
            result = nc.solve(model.problem(with_jac=contender == "ncpcore"), model.x0)
            x = result.x if result.success else math.nan * result.x
        else:
            x = getattr(scripts, contender)(model, case.tol)
        times.append(time.perf_counter() - start)
    print(min(times), model.residual(x))


def measure(name: str, contender: str, limit: float) -> tuple[float, str]:
    """The seconds, and a word on them. A run that is cut short counts as the limit, and a miss as NaN."""
    python, environment = sys.executable, dict(os.environ)
    if contender == "petsc":
        python = "/usr/bin/python3"
        environment.setdefault("PETSC_DIR", max(glob.glob("/usr/lib/petscdir/*/*-real"), default=""))
    command = [python, "-B", __file__, name, "--only", contender]
    try:
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return limit, f"over {limit:.0f} s"
    if done.returncode:
        return math.nan, f"did not run ({done.stderr.strip().splitlines()[-1][:60]})"
    seconds, residual = map(float, done.stdout.split()[-2:])
    is_solved = residual <= CASES[name].tol
    return (
        seconds if is_solved else math.nan,
        f"{seconds:.2f} s{'' if is_solved else ', unsolved'} at {residual:.0e}",
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=list(CASES))
    parser.add_argument("--limit", type=float, default=150, help="the seconds for one contender")
    parser.add_argument("--only", help="run this contender in this process")
    options, ours, missed = parser.parse_args(), {}, []
    if options.only:
        run_here(CASES[options.cases[0]], options.only)
        return 0
    for name in options.cases:
        case = CASES[name]
        ours[name], word = measure(name, "ncpcore", options.limit)
        cells, shortfalls = [f"{name:14} {word}"], [0.0 if ours[name] < options.limit else math.inf]
        if case.runs_without_jac:
            seconds, word = measure(name, "ncpcore-alone", options.limit)
            cells.append(f"F alone {word}, {seconds / ours[name]:.1f} times")
            shortfalls.append(seconds / ours[name] / MOST_WITHOUT_JAC)
        if case.peer:
            # A peer that is slower than the aim asks need not finish.
            limit = min(options.limit, max(1.5 * case.aim * ours[name], 60))
            seconds, word = measure(name, case.peer, limit)
            cells.append(f"{case.peer} {word}, {seconds / ours[name]:.2f} times (aim {case.aim:.2g})")
            shortfalls.append(0 if "unsolved" in word else case.aim * ours[name] / seconds)
        if case.grows_from in ours:
            cells.append(f"growth {(growth := ours[name] / ours[case.grows_from]):.1f}")
            shortfalls.append(growth / MOST_GROWTH)
        print("; ".join(cells), flush=True)
        missed += [name] * (not all(own <= NOISE for own in shortfalls))
    print(f"Missed: {', '.join(missed)}" if missed else "Every aim is met")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
