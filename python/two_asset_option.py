"""An American put on the mean of two assets, by the general stepper: one LCP a step.

The geometric mean of two lognormal assets is lognormal itself, which gives a check.
"""

import argparse
import time

import numpy as np
import scipy.sparse as sp

from ncpcore import american

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=321, help="grid points a side, an odd number")
m = parser.parse_args().size
strike, rate, vols, correlation = 100.0, 0.05, (0.2, 0.3), 0.4

# In log prices over their volatilities, on a grid of 4.5 deviations around today's spots of 100.
x, h = np.linspace(-4.5, 4.5, m, retstep=True)
ahead, behind, same = sp.eye_array(m, k=1), sp.eye_array(m, k=-1), sp.eye_array(m)
second, first = (ahead - 2 * same + behind) / h**2, (ahead - behind) / (2 * h)
lines = [(1 - correlation) / 2 * second + (rate / vol - vol / 2) * first for vol in vols]
diagonal = (sp.kron(ahead, ahead) + sp.kron(behind, behind) - 2 * sp.eye_array(m * m)) / h**2
generator = (
    sp.kron(lines[0], same)
    + sp.kron(same, lines[1])
    + correlation / 2 * diagonal
    - rate * sp.eye_array(m * m)
)
spots = [
    100 * np.exp(vol * axis).ravel() for vol, axis in zip(vols, np.meshgrid(x, x, indexing="ij"), strict=True)
]

for name, mean in (("arithmetic", (spots[0] + spots[1]) / 2), ("geometric", np.sqrt(spots[0] * spots[1]))):
    started = time.perf_counter()
    for _, values in american.obstacle_steps(
        generator, np.maximum(strike - mean, 0), np.linspace(0, 1, 41) ** 2
    ):
        today = values[m * m // 2]
    print(f"{name} mean: {today:.4f} ({m * m:,} unknowns, 40 steps, {time.perf_counter() - started:.1f} s)")

variance = (vols[0] ** 2 + vols[1] ** 2 + 2 * correlation * vols[0] * vols[1]) / 4
drag = (vols[0] ** 2 + vols[1] ** 2) / 4 - variance / 2
exact = american.price("put", 100, strike, 1, rate=rate, vol=variance**0.5, dividend_yield=drag).price
print(f"geometric mean as one asset: {exact:.4f}; difference {abs(today - exact):.4f}")
