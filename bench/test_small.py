"""Small problems. All get the same dense matrix. Our times include building the problem;
a peer counts only if its residual passes.
"""

import functools
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from folders import DATA
from quantecon.optimize import lcp_lemke

import ncpcore as nc


def siconos(M, q, tol, folder):
    np.savez(folder / "problem.npz", M=M, q=q, tol=tol)
    command = [
        "/usr/bin/python3",
        Path(__file__).with_name("siconos_peer.py"),
        folder / "problem.npz",
        folder / "answer.npz",
    ]
    if (
        not Path(command[0]).exists()
        or subprocess.run(command, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"}).returncode
    ):
        return None
    return {f"Siconos {name}": (row[:-1], row[-1]) for name, row in np.load(folder / "answer.npz").items()}


@pytest.fixture
def race(benchmark, seconds, report, tmp_path):
    def run(M, q):
        tol = 1e-8 * max(1, np.abs(q).max())
        assert benchmark(lambda: nc.solve(nc.LCP(M, q), tol=tol)).success
        others = siconos(M, q, tol, tmp_path)
        lemke = functools.partial(lcp_lemke, M, q, max_iter=20 * q.size)  # it can cycle
        peers = {"QuantEcon": (lemke().z, seconds(lemke)), **(others or {})}
        times = {
            name: time for name, (x, time) in peers.items() if np.abs(np.minimum(x, M @ x + q)).max() <= tol
        }
        cells = [f"{name} {times[name] * 1e6:.0f}" if name in times else f"{name} fails" for name in peers]
        missing = [] if others else ["Siconos not run (apt-get install python3-siconos)"]
        report("; ".join([f"n = {q.size}, {benchmark.stats['min'] * 1e6:.0f} µs", *cells, *missing]))
        assert q.size > 10 or benchmark.stats["min"] <= 50e-6
        assert q.size < 100 or benchmark.stats["min"] <= min(times.values(), default=np.inf)

    return run


@pytest.mark.parametrize("n", [10, 100, 1000])
def test_dense(race, n):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n, n))
    race(A @ A.T / n + 0.1 * np.eye(n), rng.normal(size=n))


@pytest.mark.parametrize("path", sorted(DATA.glob("contact_*.mat")), ids=lambda path: path.stem[8:16])
def test_contact(race, path):
    problem = nc.io.read_problem(path)
    race(problem.M.toarray(), problem.q.copy())
