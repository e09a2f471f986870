"""`quote.error` against exact prices, in every model: python bench/price_errors.py [--markets N].

The contracts are those of tests/exact_prices.py. Fails unless the stated errors cover the true ones.
"""

import argparse
import functools
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import exact_prices
import numpy as np

# A tighter tol costs some models seconds an option, so it gets this share of the markets.
TIGHT_TOL, TIGHT_SHARE = 1e-4, 0.1
# Coarse grids can agree by chance. The aims, in each family: the share of the contracts that the
# stated error covers, and the most that a true error may be over it.
LEAST_COVERED, MOST_RATIO = 0.999, 1.05


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(exact_prices.FAMILIES))
    parser.add_argument("--markets", type=int, default=400, help="of each family, with ten contracts each")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, is_met = parser.parse_args(), True
    print(f"{'family':22} {'tol':>8} {'contracts':>10} {'not covered':>12}   true over stated: median, worst")
    with ProcessPoolExecutor() as pool:
        for name in options.families:
            for tol, count in ((None, options.markets), (TIGHT_TOL, round(TIGHT_SHARE * options.markets))):
                seeds = range(options.first, options.first + max(count, 1))
                errors = pool.map(functools.partial(exact_prices.errors, name, tol=tol), seeds)
                ratios = np.array([np.maximum(true, 0) / stated for true, stated in errors])
                missed = [seeds[k] for k in np.flatnonzero(ratios.max(axis=1) > 1)]
                figures = (
                    f"{ratios.size:10} {np.sum(ratios > 1):12} {np.median(ratios):26.2f} {ratios.max():6.2f}"
                )
                print(f"{name:22} {tol or 'default':>8} {figures}", *missed and ["seeds", missed], flush=True)
                is_met &= bool(np.mean(ratios <= 1) >= LEAST_COVERED and ratios.max() <= MOST_RATIO)
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
