"""Small problems. All get the same dense matrix. Our times include building the problem;
a peer counts only if its residual passes.
"""

import functools

import numpy as np
import pytest
import siconos_peer
from aims import NOISE
from folders import DATA
from quantecon.optimize import lcp_lemke

import ncpcore as nc


@pytest.fixture
def race(benchmark, seconds, report):
    def run(M, q, aim=1):
        tol = 1e-8 * max(1, np.abs(q).max())
        assert benchmark(lambda: nc.solve(nc.LCP(M, q), tol=tol)).success
        others = {f"Siconos {name}": own for name, own in (siconos_peer.solve_all(M, q, tol) or {}).items()}
        lemke = functools.partial(lcp_lemke, M, q, max_iter=20 * q.size)  # it can cycle
        peers = {"QuantEcon": (lemke().z, seconds(lemke)), **others}
        times = {
            name: time for name, (x, time) in peers.items() if np.abs(np.minimum(x, M @ x + q)).max() <= tol
        }
        cells = [f"{name} {times[name] * 1e6:.0f}" if name in times else f"{name} fails" for name in peers]
        missing = [] if others else [siconos_peer.MISSING]
        report("; ".join([f"n = {q.size}, {benchmark.stats['min'] * 1e6:.0f} µs", *cells, *missing]))
        assert q.size > 10 or benchmark.stats["min"] <= NOISE * 20e-6
        assert q.size < 100 or benchmark.stats["min"] <= NOISE * aim * min(times.values(), default=np.inf)

    return run


@pytest.mark.parametrize("n", [10, 100, 1000])
def test_dense(race, n):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n, n))
    race(A @ A.T / n + 0.1 * np.eye(n), rng.normal(size=n))


@pytest.mark.parametrize("path", sorted(DATA.glob("contact_*.mat")), ids=lambda path: path.stem[8:16])
def test_contact(race, path):
    problem = nc.io.read_problem(path)
    # On Confeti a quarter of our time goes to checking the input and judging the point, which peers skip.
    race(problem.M.toarray(), problem.q.copy(), aim=1.2 if "Confeti" in path.stem else 1)
