"""Large sparse problems beside PETSc, PIQP, OSQP and L-BFGS-B: python bench/large.py [CASE...].

Every contender gets the same matrix and start, and its time includes its set-up. The residual is checked
here, outside the solver. Writes large.csv and large.svg to the output folder.
"""

import argparse
import csv
import glob
import math
import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from aims import NOISE
from large_contenders import CONTENDERS, Problem

import ncpcore as nc

SYSTEM_PYTHON = "/usr/bin/python3"
INSTALL = {
    "petsc": "apt-get install python3-petsc4py-real python3-scipy",
    "piqp": "pip install piqp",
    "osqp": "pip install osqp",
    "lbfgsb": "pip install scipy",
}
PEERS = [name for name in CONTENDERS if name != "ncpcore"]


class Case(NamedTuple):
    name: str
    arguments: tuple[Any, ...]
    # The speed-up aimed at, on one thread; 0 where no peer is run.
    aim: float
    # The residual asked for, as a share of max |q|; by default it is 1e-10 itself.
    share: float | None = None
    shuffles_nodes: bool = False
    most_products: float = math.inf
    most_megabytes: float = math.inf
    # A smaller case, and how many times its time this one may take.
    growth: tuple[str, float] | None = None


CASES = {
    "obstacle": Case("obstacle", (317,), 15),
    "torsion": Case("torsion", (317,), 15),
    "convection": Case("convection", (317,), 15),
    "obstacle3d": Case("obstacle3d", (47,), 2),
    "unstructured": Case("unstructured", (317,), 5),
    "jumping": Case("jumping", (317,), 5),
    "anisotropic": Case("anisotropic", (317,), 5),
    "bratu": Case("bratu", (317,), 5),
    "reaction": Case("reaction", (317,), 5),
    "plate": Case("plate", (317,), 1),
    "elastic_contact": Case("elastic_contact", (222,), 1),
    "random_graph": Case("random_graph", (100_000,), 1),
    "string": Case("string", (100_000,), 1),
    "solid": Case("solid", (32,), 3),
    "solid-hexahedra": Case("solid", (32, "hexahedra"), 3),
    "solid-bar": Case("solid", (12, "tetrahedra", 20), 3),
    "solid-shuffled": Case("solid", (32,), 3, shuffles_nodes=True),
    "deblur": Case("deblur", (316,), 1.5, 1e-8),
    "grains": Case("grains", (25_000,), 0, 1e-6, most_products=10_000),
    "solid-1e6": Case("solid", (70,), 0, most_megabytes=3000, growth=("solid", 15)),
    "obstacle-1e6": Case("obstacle", (1023,), 5, most_products=170),
    "obstacle3d-1e6": Case("obstacle3d", (100,), 5),
    "obstacle-1e7": Case("obstacle", (3235,), 0, growth=("obstacle-1e6", 13)),
}


class Row(NamedTuple):
    case: str
    n: int
    solver: str
    threads: int
    outcome: str
    seconds: float = math.nan
    products: float = math.nan
    megabytes: float = math.nan
    residual: float = math.nan
    first_seconds: float = math.nan


def store(case: Case, path: Path) -> None:
    name, size = case.name, case.arguments[0]
    problem, exponential, cubic = nc.gallery.get(name, *case.arguments).problem, 0.0, 0.0
    if case.shuffles_nodes:
        order = (3 * np.random.default_rng(0).permutation(problem.n // 3)[:, None] + np.arange(3)).ravel()
        problem = nc.LCP(problem.M[order][:, order], problem.q[order], lower=problem.lower[order])
    if isinstance(problem, nc.LCP):
        M, q = problem.M, problem.q
    else:
        assert isinstance(problem, nc.NCP)
        M, h2 = nc.gallery.obstacle(size).problem.M, 1 / (size + 1) ** 2
        exponential, cubic = (-h2, 0.0) if name == "bratu" else (0.0, 500 * h2)
        q = problem.F(np.zeros(size**2)) - exponential
    np.savez(
        path,
        data=M.data,
        indices=M.indices,
        indptr=M.indptr,
        q=q,
        exponential=exponential,
        cubic=cubic,
        lower=np.broadcast_to(problem.lower, q.size),
        upper=np.broadcast_to(problem.upper, q.size),
        tol=1e-10 if case.share is None else case.share * np.abs(q).max(),
        # A first run pays for memory that is new to the process, so growth must compare repeated runs.
        least_runs=1 if case.growth is None else 3,
        symmetric=sp.linalg.norm(M - M.T) <= 1e-12 * sp.linalg.norm(M),
    )


def applies(solver: str, case: str, p: Problem) -> bool:
    if solver == "petsc-grid":
        return case == "obstacle-1e6"
    if p.n >= 10**6:  # the others already trail these at 1e5, and grow faster
        return solver in ("petsc-incomplete-rough", "petsc-hypre-rough")
    if solver in ("piqp", "osqp"):
        return p.linear and p.symmetric
    return p.symmetric or solver != "lbfgsb"


def measure(case: str, solver: str, threads: int, path: Path, p: Problem, limit: float) -> Row:
    environment = {**os.environ, "OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": str(threads)}
    python, answer = sys.executable, path.with_name("answer.npz")
    if solver.startswith("petsc"):
        python = SYSTEM_PYTHON
        environment.setdefault("PETSC_DIR", max(glob.glob("/usr/lib/petscdir/*/*-real"), default=""))
    command = [python, str(Path(__file__).with_name("large_contenders.py")), solver, str(path), str(answer)]
    try:
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return Row(case, p.n, solver, threads, f"stopped after {limit:.0f} s")
    except FileNotFoundError:
        done = subprocess.CompletedProcess(command, 1, "", "ModuleNotFoundError")
    if done.returncode:
        missing = "ModuleNotFoundError" in done.stderr and solver != "ncpcore"
        cause = done.stderr.strip().rpartition("\n")[2][:80]
        return Row(
            case,
            p.n,
            solver,
            threads,
            f"not run: {INSTALL[solver.split('-')[0]]}" if missing else f"failed: {cause}",
        )
    with np.load(answer) as data:
        x = data["x"]
        seconds, first, megabytes = (float(data[name]) for name in ("seconds", "first_seconds", "megabytes"))
    residual = p.residual(x)
    product = min(timeit.repeat(lambda: p.M @ x, number=1, repeat=15))
    outcome = "solved" if residual <= p.tol else "inaccurate"
    return Row(case, p.n, solver, threads, outcome, seconds, seconds / product, megabytes, residual, first)


def run_case(case: str, peers: list[str], limit: float) -> list[Row]:
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.npz")
        store(CASES[case], path)
        problem = Problem(str(path))
        limit *= max(problem.n / 1e5, 1)

        def add(solver: str, threads: int) -> None:
            # A peer that is already slower than another cannot change the comparison.
            best = fastest_peer(rows)
            allowed = limit if best is None else min(limit, 1.3 * best.seconds + 8)
            if not CASES[case].aim:  # there is no race
                allowed = 5 * limit
            row = measure(case, solver, threads, path, problem, allowed)
            rows.append(row)
            figures = (
                "{:8.3f} s {:8.0f} products {:6.0f} MB  residual {:.0e}".format(*row[5:])
                if row.seconds > 0
                else ""
            )
            print(f"{case:16} {solver:22} {threads} thread(s) {figures}  {row.outcome}", flush=True)

        add("ncpcore", 1)
        add("ncpcore", 2)
        for solver in peers if CASES[case].aim else []:
            if applies(solver, case, problem):
                add(solver, 1)
        if (best := fastest_peer(rows)) and best.seconds < 60:
            add(best.solver, 2)
    return rows


def fastest_peer(rows: list[Row]) -> Row | None:
    solved = [row for row in rows if row.solver != "ncpcore" and row.outcome == "solved"]
    return min(solved, key=lambda row: row.seconds, default=None)


def summarise(results: dict[str, list[Row]]) -> bool:
    print(
        "\n| Problem | n | 1 thread, s | 2 threads, s | Products | MB | Fastest peer | Its time, "
        "s | Speed-up | Aim |"
    )
    print("|---" * 10 + "|")
    all_met, notes = True, []
    for case, (one, two, *others) in results.items():
        best, aims = fastest_peer(others), CASES[case]
        target = aims.aim
        met = one.outcome == two.outcome == "solved" and (
            best is None or NOISE * best.seconds >= target * one.seconds
        )
        met &= one.products <= NOISE * aims.most_products and one.megabytes <= aims.most_megabytes
        if aims.growth is not None and aims.growth[0] in results:
            smaller = results[aims.growth[0]][0]
            growth = one.seconds / smaller.seconds
            notes.append(
                f"{case}: time grows {growth:.1f} times from {smaller.case}; aim {aims.growth[1]}. "
                f"The first runs took {smaller.first_seconds:.3g} and {one.first_seconds:.3g} s."
            )
            met &= growth <= NOISE * aims.growth[1]
        all_met &= met
        peer = (
            f"{best.solver} | {best.seconds:.3g} | {best.seconds / one.seconds:.1f}, "
            f"{best.seconds / two.seconds:.1f}"
            if best
            else "none solved | |"
        )
        print(
            f"| {case} | {one.n:,} | {one.seconds:.3g} | {two.seconds:.3g} | {one.products:.0f}, "
            f"{two.products:.0f} "
            f"| {two.megabytes:.0f} | {peer} | {target or ''}{'' if met else ' (missed)'} |"
        )
    print(*notes, sep="\n")
    return all_met


def draw(results: dict[str, list[Row]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((8, 1.5 + 0.32 * len(results)), layout="constrained")
    axes = figure.subplots()
    series: list[tuple[str, int, dict[str, Any]]] = [(peer, 1, {"marker": "x"}) for peer in PEERS]
    for solver, threads, style in [
        ("ncpcore", 2, {"color": "black"}),
        ("ncpcore", 1, {"color": "grey"}),
        *series,
    ]:
        found = [
            row
            for rows in results.values()
            for row in rows
            if (row.solver, row.threads, row.outcome) == (solver, threads, "solved")
        ]
        if found:
            places = [list(results).index(row.case) for row in found]
            axes.scatter(
                [row.seconds for row in found], places, label=f"{solver}, {threads} thread(s)", **style
            )
    axes.set_yticks(range(len(results)), list(results))
    axes.set(xscale="log", xlabel="seconds to a checked residual")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    figure.savefig(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--peers", nargs="*", default=PEERS, choices=PEERS)
    parser.add_argument(
        "--limit", type=float, default=20, help="seconds a contender has for each 1e5 unknowns"
    )
    parser.add_argument("--output", type=Path, default=Path("output"))
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    results = {case: run_case(case, options.peers, options.limit) for case in options.cases or CASES}
    options.output.mkdir(parents=True, exist_ok=True)
    with (options.output / "large.csv").open("w", newline="") as file:
        csv.writer(file).writerows([Row._fields, *(row for rows in results.values() for row in rows)])
    draw(results, options.output / "large.svg")
    return 0 if summarise(results) else 1


if __name__ == "__main__":
    sys.exit(main())
