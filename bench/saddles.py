"""Markets, networks and KKT systems beside PIQP and Clarabel: python bench/saddles.py [CASE...].

Each solver runs at its defaults in a process of its own, with its set-up timed. Residuals and objectives
are checked here. A peer's time counts even where its answer is less accurate than ours must be.
"""

import argparse
import math
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from aims import NOISE
from large_contenders import peak_megabytes
from programs import SOLVERS, Conditions

# Of max |q|, or of max |F| at zero.
RESIDUAL = 1e-8
# The gallery's name and arguments, the number of multipliers, and the speed-up aimed at.
CASES: dict[str, tuple[str, tuple[Any, ...], int, float]] = {
    "market": ("market", (10_000,), 10_000, 1.5),
    "dispatch": ("dispatch", (300, 96), 300 * 96, 1.5),
    "portfolio": ("portfolio", (100_000,), 101, 1.5),
    "asymmetric-market": ("market", (10_000, 1.0), 0, 0),
    "control": ("control", (183,), 183**2, 1),
    "random_kkt": ("random_kkt", (45_000,), 15_000, 1),
    "roads": ("roads", (20, 30), 0, 0),
    "market-1e6": ("market", (91_000,), 91_000, 1),
    "dispatch-1e6": ("dispatch", (300, 672), 300 * 672, 1),
    "portfolio-1e6": ("portfolio", (1_000_000,), 101, 1),
}
# These cases are shuffled, and the units of their unknowns spread over so many decades.
DISGUISES = {"shuffled": 0, "rescaled": 2}
CASES |= {f"{case}-{how}": CASES[case] for case in ("market", "dispatch", "portfolio") for how in DISGUISES}
MOST_MEMORY_RATIO, MOST_ASYMMETRIC_RATIO = 2, 3
MOST_ROADS_SECONDS, MOST_ROADS_FACTORISATIONS = 20, 80
# A case is repeated if ncpcore takes fewer seconds than this.
QUICK = 12


class Row(NamedTuple):
    solver: str
    seconds: float
    megabytes: float = math.nan
    residual: float = math.nan
    objective: float = math.nan
    word: str = "stopped"
    factorisations: int = 0


def solve_nonlinear(problem: Any) -> Row:
    import ncpcore as nc
    from ncpcore.solvers._parts import active_sets, interior

    methods, compiled = [], interior.CompiledInterior
    interior.CompiledInterior = lambda *data: methods.append(compiled(*data)) or methods[-1]
    newtons, factors = [], active_sets.Factors
    active_sets.Factors = lambda *data: newtons.append(None) or factors(*data)
    start = time.perf_counter()
    result = nc.solve(problem)
    seconds, x = time.perf_counter() - start, result.x
    residual = np.abs(np.minimum(problem.F(x), x - problem.lower)).max() / np.abs(problem.F(0 * x)).max()
    if uncounted := set(result.methods) - {"globalized Newton", "interior point"}:
        raise RuntimeError(f"the factorisations of {uncounted} are not counted")
    count = len(newtons) + sum(method.work[0] for method in methods)
    return Row("ncpcore", seconds, peak_megabytes(), residual, math.nan, result.status.name, count)


def work(solver: str, path: str) -> None:
    """What the other process does."""
    problem = pickle.loads(Path(path).read_bytes())
    if not isinstance(problem, Conditions):
        return print(*solve_nonlinear(problem))
    solve, times, peak = SOLVERS[solver](problem), [], 0.0
    while len(times) < 3 and sum(times) < 3:
        start = time.perf_counter()
        x, word = solve()
        times.append(time.perf_counter() - start)
        peak = peak or peak_megabytes()
    residual = problem.residual(x) / np.abs(problem.q).max()
    print(solver, min(times), peak, residual, problem.objective(x), word, 0)


def measure(solver: str, threads: int, problem: Any, limit: float) -> Row:
    environment = {**os.environ, "OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": str(threads)}
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(pickle.dumps(problem))
        command = [sys.executable, __file__, "--work", solver, file.name]
        try:
            done = subprocess.run(
                command, env=environment, stdout=subprocess.PIPE, text=True, timeout=limit, check=True
            )
        except subprocess.TimeoutExpired:
            return Row(solver, limit)
    name, *figures, word, count = done.stdout.split()
    return Row(name, *map(float, figures), word, int(count))


def run_case(case: str, options: argparse.Namespace) -> list[Row]:
    """Ours on each number of threads, then the peers."""
    import ncpcore as nc

    name, arguments, multipliers, _ = CASES[case]
    problem = nc.gallery.get(name, *arguments).problem
    forms, n = [problem], problem.n
    if isinstance(problem, nc.LCP):
        is_primal = np.arange(n) < n - multipliers
        # A market can be put to the peers in shipments or in prices.
        sides = [is_primal, ~is_primal] if name == "market" else [is_primal]
        forms = [Conditions(problem.M, problem.q, problem.lower, problem.upper, side) for side in sides]
    if (decades := DISGUISES.get(case.split("-")[-1])) is not None:
        forms = [form.disguised(decades, options.seed) for form in forms]
    rows = [measure("ncpcore", threads, forms[0], 600) for threads in options.threads]
    for peer in options.peers if multipliers else []:
        for form in forms:
            # A peer that is already slower than another cannot change the comparison.
            slowest = min([row.seconds for row in rows[len(options.threads) :]], default=math.inf)
            row = measure(peer, 1, form, min(max(options.limit, 4 * rows[0].seconds), 1.3 * slowest + 8))
            rows.append(row if form is forms[0] else row._replace(objective=math.nan))
    for row in rows:
        print(
            f"{case:18} n = {n:<8} {row.solver:9} {row.seconds:7.2f} s {row.megabytes:6.0f} MB  "
            f"residual {row.residual:.0e}  objective {row.objective:.8g}  {row.word}"
            + (f", {row.factorisations} factorisations" if row.factorisations else ""),
            flush=True,
        )
    return rows


def best_of_rounds(options: argparse.Namespace) -> dict[str, list[Row]]:
    """The quick cases run again after the others, so that a machine's drift meets all alike."""
    results = {case: run_case(case, options) for case in options.cases}
    quick = [case for case, rows in results.items() if rows[0].seconds < QUICK]
    for case in quick * (options.rounds - 1):
        pairs = zip(results[case], run_case(case, options), strict=True)
        results[case] = [min(pair, key=lambda row: row.seconds) for pair in pairs]
    return results


def misses(case: str, results: dict[str, list[Row]]) -> list[str]:
    ours, aim = results[case][0], CASES[case][3]
    peers = [row for row in results[case] if row.solver != "ncpcore"]
    peer = min(peers, key=lambda row: row.seconds, default=None)
    checks = {"solved": ours.word == "SOLVED" and ours.residual <= RESIDUAL}
    if peer is not None:
        print(f"{case}: {peer.seconds / ours.seconds:.2f} times as fast as {peer.solver}, aim {aim}")
        checks["speed"] = NOISE * peer.seconds >= aim * ours.seconds
        checks["memory"] = aim < 1.5 or not ours.megabytes > MOST_MEMORY_RATIO * peer.megabytes
    for row in results[case]:
        if row.word == "SOLVED" and abs(row.objective - ours.objective) > 1e-5 * max(1, abs(ours.objective)):
            checks[f"objective beside {row.solver}'s"] = False
    if case == "asymmetric-market" and "market" in results:
        checks["speed"] = ours.seconds <= MOST_ASYMMETRIC_RATIO * results["market"][0].seconds
    if case == "roads":
        checks["speed"] = (
            ours.seconds <= MOST_ROADS_SECONDS and ours.factorisations <= MOST_ROADS_FACTORISATIONS
        )
    if (small := case.removesuffix("-1e6")) != case and small in results and peer is not None:
        # The same peer on the same form of the problem, which need not be the fastest at the smaller size.
        before, peer_before = results[small][0], results[small][results[case].index(peer)]
        for field in ("seconds", "megabytes"):
            growth, peer_growth = (
                getattr(a, field) / getattr(b, field) for a, b in ((ours, before), (peer, peer_before))
            )
            print(f"{case}: {field} grow {growth:.1f} times, and the peer's {peer_growth:.1f}")
            checks[f"growth in {field}"] = not growth > (NOISE if field == "seconds" else 1) * peer_growth
    return [f"{case}: {name}" for name, holds in checks.items() if not holds]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--peers", nargs="*", default=["PIQP", "Clarabel"])
    parser.add_argument("--threads", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--limit", type=float, default=60, help="the least seconds that a peer is given")
    parser.add_argument("--rounds", type=int, default=3, help="how often the quick cases run")
    parser.add_argument("--seed", type=int, default=1, help="of the shuffled and rescaled cases")
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        work(*options.work)
        return 0
    results = best_of_rounds(options)
    missed = [miss for case in results for miss in misses(case, results)]
    print("Missed:", "; ".join(missed) or "nothing")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
