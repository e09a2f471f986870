"""Cone problems beside Clarabel, on one thread: python bench/cones.py [public] [friction] [large].

NCPCORE_SETS and NCPCORE_DATA name the folders of the public problems. Residuals, objectives and certificates
are checked here. A residual is a share of max(1, max |q|).
"""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import conic
import numpy as np
import scipy.io
import scipy.sparse as sp
from conic import ConeConditions
from folders import DATA, SETS
from large_contenders import peak_megabytes
from programs import Solve

import ncpcore as nc

PUBLIC_RESIDUAL, OBJECTIVE_ERROR, RESIDUAL = 1e-6, 1e-4, 1e-8
# In seconds: below the first, Clarabel's time is left out of the mean; below the second, ours always passes.
SHORTEST, INSTANT = 1e-2, 1e-3
MOST_FRICTION_RATIO = 2
# Each with the most seconds that it may take.
LARGE = {
    "nearest_correlation": (200, 10),
    "long_cone": (100_000, 10),
    "pile": (500, np.inf),
    "pile-3000": (3000, np.inf),
    "pile-30000": (30_000, np.inf),
}
MOST_MEGABYTES = 1000


def timed(solve: Solve) -> tuple[np.ndarray, str, float]:
    times: list[float] = []
    while len(times) < 30 and sum(times) < 0.3:
        start = time.perf_counter()
        x, word = solve()
        times.append(time.perf_counter() - start)
    return x, word, min(times)


def tolerance(problem: ConeConditions, share: float) -> float:
    return share * max(1, np.abs(problem.q).max())


def public() -> list[str]:
    """Ours runs twice: with the set's residual as `tol`, and without."""
    missed, ratios = [], []
    for path in sorted((SETS / "cone").glob("*.npz")):
        data = np.load(path)
        M = sp.csr_array((data["M_data"], data["M_indices"], data["M_indptr"]), data["M_shape"])
        cones = list(zip(data["cone_kinds"].tolist(), data["cone_sizes"].tolist(), strict=True))
        problem, known = ConeConditions(M, data["q"], cones, int(data["variables"])), data["objective"]
        runs = {
            "with tol": timed(conic.ncpcore(problem, tolerance(problem, PUBLIC_RESIDUAL), 60)),
            "without": timed(conic.ncpcore(problem, None, 60)),
            "Clarabel": timed(conic.clarabel(problem, 60)),
        }
        cells = []
        for name, (x, word, seconds) in runs.items():
            if np.isnan(known):
                is_right = word == "INFEASIBLE" and (name == "Clarabel" or problem.is_refuted_by(x))
                figures = ""
            else:
                error = abs(problem.objective(x) + data["constant"] - known) / max(1, abs(known))
                is_right = (
                    word == "SOLVED" and problem.residual(x) <= PUBLIC_RESIDUAL and error <= OBJECTIVE_ERROR
                )
                figures = f"{problem.residual(x):.0e} {error:.0e}"
            cells.append(f"{name} {1e3 * seconds:7.1f} ms {word[:10]:10} {figures:11}")
            if not is_right and name != "Clarabel":
                missed.append(f"{path.stem} {name}")
        print(f"{path.stem:18}", *cells, flush=True)
        if runs["Clarabel"][2] > SHORTEST:
            ratios.append([runs[name][2] / runs["Clarabel"][2] for name in ("with tol", "without")])
    means = np.exp(np.log(ratios).mean(axis=0))
    print(f"time over Clarabel's, on {len(ratios)} problems: {means[0]:.2f} with tol, {means[1]:.2f} without")
    return missed + ["the mean time"] * bool(means.max() > 1)


def friction() -> list[str]:
    missed = []
    for path in sorted(DATA.glob("friction_*.mat")):
        data = scipy.io.loadmat(path)
        cones = [("soc", int(size)) for size in data["soc"].ravel()]
        problem = ConeConditions(sp.csr_array(data["M"]), data["q"].ravel(), cones, data["q"].size)
        x, word, seconds = timed(conic.ncpcore(problem, tolerance(problem, RESIDUAL)))
        other, _, peer = timed(conic.clarabel(problem))
        print(
            f"{path.stem[9:19]:10} n = {x.size:<5} {1e3 * seconds:6.1f} ms to {problem.residual(x):.0e}; "
            f"Clarabel {1e3 * peer:6.1f} ms to {problem.residual(other):.0e}"
        )
        is_solved = word == "SOLVED" and problem.residual(x) <= RESIDUAL
        if not (is_solved and seconds <= max(MOST_FRICTION_RATIO * peer, INSTANT)):
            missed.append(path.stem)
    return missed


def solve_large(case: str) -> tuple[int, float, float, float]:
    name, size = case.partition("-")[0], LARGE[case][0]
    entries = np.random.default_rng(0).uniform(-1, 1, (size, size)) if "correlation" in name else size
    lcp = nc.gallery.get(name, entries).problem
    kinds = {nc.Free: "free", nc.SecondOrder: "soc", nc.PSD: "psd"}
    problem = ConeConditions(lcp.M, lcp.q, [(kinds[type(cone)], cone.n) for cone in lcp.cone], lcp.n)
    x, word, seconds = timed(conic.ncpcore(problem, tolerance(problem, RESIDUAL)))
    return lcp.n, seconds, peak_megabytes(), problem.residual(x) if word == "SOLVED" else np.inf


def large() -> list[str]:
    """Each in a process of its own, for the sake of its peak memory."""
    missed = []
    for case, (_, most_seconds) in LARGE.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            n, seconds, megabytes, residual = pool.submit(solve_large, case).result()
        print(
            f"{case:20} n = {n:<7} {seconds:7.2f} s {megabytes:5.0f} MB  residual {residual:.0e}", flush=True
        )
        is_lean = most_seconds == np.inf or megabytes <= MOST_MEGABYTES
        if not (residual <= RESIDUAL and seconds <= most_seconds and is_lean):
            missed.append(case)
    return missed


def main() -> int:
    parts = {"public": (public, SETS), "friction": (friction, DATA), "large": (large, Path())}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    missed = []
    for name in parser.parse_args().parts:
        part, folder = parts[name]
        if folder.is_dir():
            missed += part()
        else:
            print(f"Skipped {name}: those problems are not part of the project.")
    print("Missed:", "; ".join(missed) or "nothing")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
