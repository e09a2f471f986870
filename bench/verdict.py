"""Tries the default verdict against the oracle of tests/oracle.py, on many small random problems.

Each is solved, and then offered to the verdict at hostile far points, which shows holes far sooner.
A fifth as many problems of tests/null_rays.py are offered far points too.
Fails on any false success, or if under 99% of the planted problems are solved.
"""

import argparse
import itertools
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import ModuleType

os.environ["OMP_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import null_rays
import oracle
from tqdm import tqdm

LEAST_SOLVED = 0.99


def count_false_passes(pool: ProcessPoolExecutor, family: ModuleType, seeds: list[int]) -> int:
    far = tqdm(pool.map(family.try_far_starts, seeds, chunksize=50), total=len(seeds), mininterval=10)
    passed = [(seed, x.tolist()) for seed, points in zip(seeds, far, strict=True) for x in points]
    for seed, x in passed:
        print(f"FALSE: {family.__name__}, seed {seed} at {x}")
    print(f"{family.__name__}: {len(passed)} of {oracle.FAR_STARTS * len(seeds)} far starts passed falsely")
    return len(passed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--only", default="", choices=["LCP", "NCP", "GCP", "cone"], help="of the forms")
    options = parser.parse_args()
    wanted = (seed for seed in itertools.count(options.first) if options.only in oracle.form_of(seed))
    seeds, outcomes = list(itertools.islice(wanted, options.count)), []
    with ProcessPoolExecutor(options.processes) as pool:
        for outcome in tqdm(pool.map(oracle.try_case, seeds, chunksize=50), total=len(seeds), mininterval=10):
            outcomes.append(outcome)
            if outcome.is_false:
                print(f"FALSE: {outcome}", flush=True)
        passed = count_false_passes(pool, oracle, seeds)
        passed += count_false_passes(pool, null_rays, [] if options.only else seeds[: len(seeds) // 5])
    print(f"{'form':14} {'problems':>9} {'successes':>10} {'false':>6} {'planted':>8} {'solved':>8}")
    for form in (*oracle.FORMS, "all"):
        own = [outcome for outcome in outcomes if form in (outcome.form, "all")]
        planted = [outcome.success for outcome in own if outcome.is_planted]
        successes, false = sum(o.success for o in own), sum(o.is_false for o in own)
        solved = sum(planted) / max(len(planted), 1)
        print(f"{form:14} {len(own):9} {successes:10} {false:6} {len(planted):8} {solved:8.2%}")
    return 0 if false == 0 and not passed and solved >= LEAST_SOLVED else 1


if __name__ == "__main__":
    sys.exit(main())
