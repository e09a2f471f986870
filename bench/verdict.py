"""Tries the default verdict from both sides, on one thread: python bench/verdict.py [oracle] [solved].

oracle: many small random problems are solved, and judged again by tests/oracle.py. Each is also offered to
the verdict at hostile far points, which shows holes sooner, as are a fifth as many of tests/null_rays.py.
Fails on any false success, or if under 99% of the planted problems are solved.

solved: the problems of tests/degenerate.py and tests/time_stepped.py, whose solutions hold zeros and tails.
Fails if one is not called solved, or takes much longer than with a `tol` of like accuracy.
"""

import argparse
import functools
import itertools
import math
import os
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import ModuleType

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import degenerate
import null_rays
import numpy as np
import oracle
import time_stepped
from aims import NOISE
from tqdm import tqdm

import ncpcore as nc

LEAST_SOLVED = 0.99
DEGENERATE_SIZES, SEEDS = (100, 400, 1500, 6000), 20
STEPPED_SIZES = (51, 101, 201, 401, 801, 1601, 3201, 10_001, 40_001, 100_001)
# A tol of like accuracy is the residual that the default reached, but at least this share of max |q|.
LEAST_TOL = 1e-12
# The aim for the ratio of the times.
MOST_RATIO = 1.5


def count_false_passes(pool: ProcessPoolExecutor, family: ModuleType, seeds: list[int]) -> int:
    far = tqdm(pool.map(family.try_far_starts, seeds, chunksize=50), total=len(seeds), mininterval=10)
    kinds: Counter[str] = Counter()
    for seed, passed in zip(seeds, far, strict=True):
        kinds.update(kind for kind, _ in passed)
        for x in (x for kind, x in passed if kind == "false"):
            print(f"FALSE: {family.__name__}, seed {seed} at {x.tolist()}")
    print(f"{family.__name__}: of {oracle.FAR_STARTS * len(seeds)} far starts, these passed: {dict(kinds)}")
    return kinds["false"]


def is_never_false(pool: ProcessPoolExecutor, options: argparse.Namespace) -> bool:
    wanted = (seed for seed in itertools.count(options.first) if options.only in oracle.form_of(seed))
    seeds, outcomes = list(itertools.islice(wanted, options.count)), []
    for outcome in tqdm(pool.map(oracle.try_case, seeds, chunksize=50), total=len(seeds), mininterval=10):
        outcomes.append(outcome)
        if outcome.is_false:
            print(f"FALSE: {outcome}", flush=True)
    passed = count_false_passes(pool, oracle, seeds)
    passed += count_false_passes(pool, null_rays, [] if options.only else seeds[: len(seeds) // 5])
    print("form            problems  successes  normwise  false  planted   solved")
    for form in (*oracle.FORMS, "all"):
        own = [outcome for outcome in outcomes if form in (outcome.form, "all")]
        planted = [outcome.success for outcome in own if outcome.is_planted]
        successes, false = sum(o.success for o in own), sum(o.is_false for o in own)
        normwise, solved = sum(o.test == "normwise" for o in own), sum(planted) / max(len(planted), 1)
        print(f"{form:14} {len(own):9} {successes:10} {normwise:9} {false:6} {len(planted):8} {solved:8.2%}")
    return false == 0 and not passed and solved >= LEAST_SOLVED


def ratio_of_times(solve: Callable[..., object], tol: float) -> float:
    """Of the best times without and with `tol`, taken in turn; for longer while the aim is missed."""
    best, spent = [math.inf, math.inf], 0.0
    for count in range(1, 30):
        for k, own in enumerate((None, tol)):
            start = time.perf_counter()
            solve(tol=own)
            seconds = time.perf_counter() - start
            best[k], spent = min(best[k], seconds), spent + seconds
        if spent > 0.1 and (best[0] <= MOST_RATIO * best[1] or count >= 3):
            break
    return best[0] / best[1]


def try_degenerate(name: str, n: int, seed: int) -> tuple[str | None, float]:
    problem = degenerate.FAMILIES[name](n, seed)
    result, size = nc.solve(problem), np.abs(problem.F(np.zeros(n))).max()
    if not result.success:
        print(f"FAILED: {name}, n = {n}, seed {seed}, at {result.residual / size:.0e} of max |q|", flush=True)
        return None, math.inf
    tol = max(result.residual, LEAST_TOL * size)
    return result.test, ratio_of_times(functools.partial(nc.solve, problem), tol)


def try_stepped(model: Callable[..., object], n: int) -> float:
    residuals: list[float] = []  # the last of each solve

    def note(state: nc.Iterate) -> None:
        if state.nit > 1:
            residuals.pop()
        residuals.append(state.residual)

    try:
        model(n, callback=note)
    except RuntimeError as error:
        print(f"FAILED: {model.__name__}, n = {n}: {error}", flush=True)
        return math.inf
    return ratio_of_times(functools.partial(model, n), max(*residuals, LEAST_TOL * time_stepped.STRIKE))


def calls_solved(pool: ProcessPoolExecutor, options: argparse.Namespace) -> bool:
    worst = 0.0
    print(f"{'family':12} {'n':>6} {'componentwise':>14} {'normwise':>9} {'median ratio':>13} {'worst':>6}")
    for name, n in itertools.product(degenerate.FAMILIES, DEGENERATE_SIZES):
        tests, ratios = zip(*pool.map(functools.partial(try_degenerate, name, n), range(SEEDS)), strict=True)
        counts = f"{tests.count('componentwise'):14} {tests.count('normwise'):9}"
        print(f"{name:12} {n:6} {counts} {np.median(ratios):13.2f} {max(ratios):6.2f}", flush=True)
        worst = max(worst, *ratios)
    print(f"{'ratio at n =':18}", *(f"{n:6}" for n in STEPPED_SIZES))
    for model in time_stepped.MODELS:
        ratios = tuple(pool.map(functools.partial(try_stepped, model), STEPPED_SIZES))
        print(f"{model.__name__:18}", *(f"{ratio:6.2f}" for ratio in ratios), flush=True)
        worst = max(worst, *ratios)
    print(f"The worst ratio is {worst:.2f}; the aim is {MOST_RATIO}")
    return worst <= MOST_RATIO * NOISE


def main() -> int:
    parts = {"oracle": is_never_false, "solved": calls_solved}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    parser.add_argument("--count", type=int, default=100_000, help="of the oracle's problems")
    parser.add_argument("--first", type=int, default=0, help="the oracle's first seed")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--only", default="", choices=["LCP", "NCP", "GCP", "cone"], help="of its forms")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        met = [parts[name](pool, options) for name in options.parts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
