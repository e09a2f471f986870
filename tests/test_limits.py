"""Time, memory and signals; and that watching a solve does not change it."""

import gc
import signal
import subprocess
import sys
import time
import weakref

import degenerate
import numba
import numpy as np
import pytest
import scipy.sparse as sp
from every_solver import SOLVERS
from test_concurrency import run_python

import ncpcore as nc
from ncpcore._native.factors import CompiledElimination, CompiledGraph
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices
from ncpcore.linalg import _metis, _plan

CUBE = """
import sys, numpy as np, scipy.sparse as sp, ncpcore as nc
line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
M = sp.kronsum(sp.kronsum(line, line), line, "csr")
problem = nc.LCP(M, np.sin(np.arange(M.shape[0])))
"""


def cube(side):
    names = {"SIDE": side}
    exec(CUBE, names)
    return names["problem"]


@pytest.mark.parametrize("call", ["solve(problem", "solve_many([problem] * 2"])
def test_sigterm_ends_the_process_while_metis_runs(call):
    code = f"""SIDE = 36{CUBE}
sys.addaudithook(lambda event, _: event == "subprocess.Popen" and print("ordering", flush=True))
nc.{call}, solver=nc.InteriorPoint("supernodal"))
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline().startswith("ordering")
        time.sleep(0.25)
        process.terminate()
        assert process.wait(60) == -signal.SIGTERM


def test_metis_improves_the_order_and_can_be_done_without(monkeypatch):
    graph = CompiledGraph.of(CompiledMatrix(nc.gallery.unstructured(150).problem.M))
    by_metis, by_degree = (
        CompiledElimination(graph, order, 0).operations
        for order in (_metis.multilevel_dissection(graph), graph.minimum_degree())
    )
    assert by_metis < 0.9 * by_degree
    monkeypatch.setattr(_metis.sys, "executable", "/nowhere/python")
    assert _metis.multilevel_dissection(graph) is None
    assert _plan.Plan(cube(26).M).operations < np.inf


def test_a_time_limit_that_is_not_reached_changes_nothing():
    problem, solver = cube(26), nc.InteriorPoint("supernodal")
    free = nc.solve(problem, solver=solver)
    assert np.array_equal(nc.solve(problem, solver=solver, time_limit=1000).x, free.x)
    assert nc.solve(problem, solver=solver, time_limit=0.01).status is nc.Status.TIME_LIMIT


def test_the_residual_of_a_gcp_is_solved_for_within_the_time_limit(monkeypatch):
    limits, solve = [], nc.solve

    def noting(problem, start, time_limit=None):
        limits.append(time_limit)
        return solve(problem, start, time_limit=0)

    monkeypatch.setattr("ncpcore._solve.solve", noting)
    differences = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(49, 50))
    problem = nc.GCP(lambda x: x, lambda x: x + np.sin(np.arange(50)), A=differences)
    result = solve(problem, np.zeros(50), time_limit=0, tol=1e-8)
    assert (result.status, result.residual > 0.1) == (nc.Status.TIME_LIMIT, True)
    assert max(limits) < 0.5


def test_the_last_look_at_a_point_heeds_the_time_limit(monkeypatch):
    # Without a Jacobian, finding which rows are connected takes an evaluation for each link of this chain.
    monkeypatch.setattr("ncpcore._solve.GRACE", 0)
    n = 5000
    M, q = (
        sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)),
        -(np.arange(n) == 0.0).astype(float),
    )
    result = nc.solve(nc.NCP(lambda x: M @ x + q), np.linspace(1, 2, n) ** 2, time_limit=0)
    assert (result.status, result.nfev < 200) == (nc.Status.TIME_LIMIT, True)


@pytest.mark.limits_memory
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and /proc")
def test_factors_that_do_not_fit_give_way_or_state_their_size():
    code = f"""SIDE = 44{CUBE}
import resource, pyamg
saddle = nc.LCP(sp.block_array([[M, -sp.eye_array(M.shape[0], 1)], [sp.eye_array(1, M.shape[0]), None]]),
                np.append(problem.q, -1))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 170_000_000,) * 2)
print(nc.solve(problem, solver=nc.InteriorPoint("supernodal")).message)
print(nc.solve(saddle, tol=1e-6).status.name)
"""
    ended = run_python(code, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    message, status = ended.stdout.splitlines()
    assert "memory ran out" in message
    assert "factors would need 0." in message
    assert status == "SOLVED"


def test_factors_beyond_a_containers_limit_are_not_attempted(monkeypatch):
    monkeypatch.setattr(_plan, "FEW_ENTRIES", 0)
    monkeypatch.setattr(_plan, "most_bytes", lambda: 1e5)
    with pytest.raises(nc.linalg.LinearSolveError, match=r"would need 0\.00\d+ GB"):
        nc.linalg.Supernodal().factor(cube(16).M)


def test_sizes_beyond_32_bits_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="the limit is 32,000"):
        nc.PSD(32_767)
    monkeypatch.setattr(matrices, "LARGEST_INDEX", 8)
    result = nc.solve(nc.LCP(np.eye(3) + 1, [-1, -2, 3]), solver=nc.InteriorPoint())
    assert (result.status, "memory ran out" in result.message) == (nc.Status.STALLED, True)


def test_a_compiled_map_is_freed():
    F = numba.njit(lambda x: x - 1)
    assert nc.solve(nc.NCP(F), [3.0], solver=nc.DerivativeFreeDescent(), tol=1e-6).success
    reference = weakref.ref(F)
    del F
    gc.collect()
    assert reference() is None


def assert_watching_changes_nothing(problem, x0=None, **options):
    plain, seen = nc.solve(problem, x0, **options), []
    for watching in ({"callback": lambda state: seen.append(state.nit)}, {"verbose": True}):
        watched = nc.solve(problem, x0, **options, **watching)
        assert (watched.status, watched.nit, watched.nfev) == (plain.status, plain.nit, plain.nfev)
        np.testing.assert_array_equal(watched.x, plain.x)
    assert seen == list(range(1, plain.nit + 1))


@pytest.mark.parametrize("tol", [None, 1e-5])
@pytest.mark.parametrize("name", nc.gallery.names())
def test_watching_changes_nothing_in_the_gallery(name, tol):
    example = nc.gallery.get(name)
    assert_watching_changes_nothing(example.problem, example.x0, tol=tol)


@pytest.mark.parametrize("name", degenerate.FAMILIES)
def test_watching_changes_nothing_on_degenerate_problems(name):
    assert_watching_changes_nothing(degenerate.FAMILIES[name](200, 0))


@pytest.mark.parametrize("options", [{}, {"tol": 1e-5}, {"max_iter": 7}])
@pytest.mark.parametrize("solver", [s for s in SOLVERS if not isinstance(s, nc.GCPDescent)], ids=repr)
def test_watching_changes_nothing_for_any_solver(solver, options):
    assert_watching_changes_nothing(cube(4), solver=solver, **options)
