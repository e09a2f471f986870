"""Warm starts, the cost of coarsening, and how soon a large solve stops."""

import time

import numpy as np
import pyamg
import pytest
from aims import NOISE

import ncpcore as nc
from ncpcore.linalg._multigrid import Hierarchy


@pytest.mark.parametrize("change", ["uniform", "random"])
@pytest.mark.parametrize(
    ("name", "size"), [("obstacle", 317), ("torsion", 317), ("convection", 317), ("obstacle", 1000)]
)
def test_workspace_after_a_small_change(benchmark, seconds, report, name, size, change):
    p = nc.gallery.get(name, size).problem
    q = p.q * (1.01 if change == "uniform" else np.random.default_rng(0).normal(1, 0.01, p.n))
    workspace = nc.Workspace(p)

    def restore():
        workspace.solve(q=p.q, tol=1e-10)

    assert benchmark.pedantic(lambda: workspace.solve(q=q, tol=1e-10), setup=restore, rounds=5).success
    share = benchmark.stats["min"] / seconds(
        lambda: nc.solve(nc.LCP(p.M, q, lower=p.lower, upper=p.upper), tol=1e-10)
    )
    report(f"{share:.2f} of a cold solve")
    # A smooth change needs about as many cycles on the finest level as a cold solve does.
    assert share <= NOISE * (0.5 if change == "uniform" else 1 / 3)


def test_coarsening_beside_pyamg(benchmark, seconds, report):
    M = nc.gallery.obstacle(1000).problem.M.copy()
    benchmark.pedantic(Hierarchy, (M,), rounds=3)
    product, peer = seconds(lambda: M @ np.ones(10**6)), seconds(lambda: pyamg.ruge_stuben_solver(M))
    report(f"{benchmark.stats['min'] / product:.0f} products; PyAMG {peer / product:.0f}")
    assert benchmark.stats["min"] < peer


@pytest.mark.parametrize(
    ("name", "size"),
    [("obstacle", 1000), ("obstacle3d", 100), ("plate", 1000), ("control", 577), ("bratu", 1000)],
)
def test_time_limit_is_kept(report, name, size):
    problem, delays = nc.gallery.get(name, size).problem, []
    for limit in (0.05, 0.5, 1.2, 2.5, 5):
        start = time.perf_counter()
        nc.solve(problem, tol=1e-13, time_limit=limit)
        delays.append(time.perf_counter() - start - limit)
    report(f"at most {max(delays):.2f} s late")
    assert max(delays) < 1.3
