"""Small problems. All get the same dense matrix. Our times include building the problem;
a peer counts only if its residual passes.
"""

import functools
import os
import subprocess
from pathlib import Path

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp
from quantecon.optimize import lcp_lemke

import ncpcore as nc

DATA = Path(os.environ.get("NCPCORE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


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


@pytest.mark.parametrize("path", sorted(DATA.glob("friction_*.mat")), ids=lambda path: path.stem[9:17])
def test_friction(benchmark, seconds, report, path):
    given = nc.io.read_problem(path)
    M, q, tol = (given.M + given.M.T) / 2, given.q, 1e-8 * max(1, np.abs(given.q).max())
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    cones = [clarabel.SecondOrderConeT(cone.n) for cone in given.cone]
    arguments = sp.triu(M, format="csc"), q, -sp.eye_array(q.size, format="csc"), 0 * q, cones, settings

    def peer():
        return np.array(clarabel.DefaultSolver(*arguments).solve().x)

    result, x = benchmark(lambda: nc.solve(nc.LCP(M, q, cone=given.cone), tol=tol)), peer()
    residual = np.abs(x - nc.cones.project(given.cone, x - M @ x - q)).max()
    report(
        f"n = {q.size}, {benchmark.stats['min'] * 1e3:.1f} ms to {result.residual:.0e}; "
        f"Clarabel {seconds(peer) * 1e3:.1f} ms to "
        f"{residual:.0e}{'' if residual <= tol else ', short of the tolerance'}"
    )
    assert result.success
