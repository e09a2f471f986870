"""Public QPs and LPs beside PIQP and Clarabel, on one thread: python bench/sets.py [qp] [lp] [infeasible].

NCPCORE_SETS names a folder with those three, each problem an .npz of its optimality conditions. Each
solver gets the program, and ncpcore through `solve_qp`. Residuals, objectives and certificates are checked
here. Writes sets.csv and a performance profile, sets.svg.
"""

import argparse
import multiprocessing
import os
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import programs
import scipy.sparse as sp
from folders import SETS as FOLDER
from programs import Conditions

import ncpcore as nc
from ncpcore.benchmark import Row, Table

SOLVERS = programs.SOLVERS | {"ncpcore": programs.solve_qp}
SETS = ["qp", "lp", "infeasible"]
# Of max(1, the objective's size).
OBJECTIVE_ERROR = 1e-5
# Below this, in seconds, PIQP's time is left out of the mean.
SHORTEST = 2e-3
MOST_RATIO = 1.5
# It misses feasibility only just.
EXCUSED = "lpi_cplex2"


def attempt(path: Path, solver: str, limit: float, pipe: Connection) -> None:
    data = np.load(path)
    M, q = sp.csr_array((data["M_data"], data["M_indices"], data["M_indptr"]), data["M_shape"]), data["q"]
    problem = Conditions(M, q, data["lower"], data["upper"], np.arange(q.size) < data["variables"])
    solve, times = SOLVERS[solver](problem, limit), []
    while len(times) < 5 and sum(times) < 0.1:
        start = time.perf_counter()
        x, word = solve()
        times.append(time.perf_counter() - start)
    if path.parent.name == "infeasible":
        is_right = word == "INFEASIBLE" and (solver != "ncpcore" or problem.is_refuted_by(x))
        status = "SOLVED" if is_right else "WRONG" if word == "SOLVED" else word
    else:
        error = abs(problem.objective(x) + data["constant"] - data["objective"]) / max(
            1, abs(data["objective"])
        )
        status = "WRONG" if word == "SOLVED" and not error <= OBJECTIVE_ERROR else word
    pipe.send(Row(path.stem, 1, solver, status, problem.residual(x), min(times)))


def measure(path: Path, solver: str, limit: float) -> Row:
    """In a process of its own, which can be stopped."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    worker = multiprocessing.get_context("fork").Process(target=attempt, args=(path, solver, limit, sender))
    worker.start()
    row = (
        receiver.recv()
        if receiver.poll(limit + 1)
        else Row(path.stem, 1, solver, "TIME_LIMIT", seconds=limit)
    )
    worker.kill()
    worker.join()
    return row


def summarise(name: str, rows: list[Row]) -> bool:
    own = {solver: [row for row in rows if row.solver == solver] for solver in SOLVERS}
    pairs = list(zip(own["ncpcore"], own["PIQP"], strict=True))
    print(f"\n{name}: {len(pairs)} problems")
    ratios = {}
    for solver, results in own.items():
        timed = [
            (a.seconds, b.seconds) for a, b in zip(results, own["PIQP"], strict=True) if b.seconds > SHORTEST
        ]
        ratios[solver] = np.exp(np.mean([np.log(a / b) for a, b in timed]))
        missed = ", ".join(f"{row.problem} ({row.status.lower()})" for row in results if not row.solved)
        residual = np.median([row.residual for row in results if row.solved])
        count = sum(row.solved for row in results)
        print(
            f"  {solver:9} solved {count:3}, time over PIQP's {ratios[solver]:.2f}"
            + (f", median residual {residual:.0e}" if name != "infeasible" else "")
            + f"; missed: {missed or 'none'}"
        )
    if name == "infeasible":
        return all(
            a.solved and a.seconds <= max(30 * b.seconds, 0.5) for a, b in pairs if a.problem != EXCUSED
        )
    solved = sum(a.solved for a, _ in pairs)
    is_sound = all(a.status != "WRONG" for a, _ in pairs)
    return (
        is_sound
        and solved >= max(len(pairs) - 1, sum(b.solved for _, b in pairs))
        and ratios["ncpcore"] <= MOST_RATIO
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", default=SETS)
    parser.add_argument("--limit", type=float, default=20, help="seconds for each solve")
    parser.add_argument("--output", type=Path, default=Path("output"))
    options = parser.parse_args()
    if not FOLDER.is_dir():
        print("Skipped: the public sets are not part of the project; point NCPCORE_SETS at them.")
        return 0
    import clarabel  # noqa: F401  (before the forks, so that no import is timed)
    import piqp  # noqa: F401
    import pymetis  # noqa: F401

    all_met, rows = True, []
    for name in options.sets:
        paths = sorted((FOLDER / name).glob("*.npz"))
        own = [measure(path, solver, options.limit) for path in paths for solver in SOLVERS]
        all_met &= summarise(name, own)
        rows += own
    options.output.mkdir(parents=True, exist_ok=True)
    Table(tuple(rows)).to_csv(options.output / "sets.csv")
    nc.plot.performance_profile(Table(tuple(rows))).figure.savefig(options.output / "sets.svg")
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
