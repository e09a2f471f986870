import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from distributed import Client, LocalCluster
from every_solver import SOLVERS
from threadpoolctl import threadpool_info

import ncpcore as nc


def run_python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        timeout=120,
        env=os.environ | environment,
    )


def test_solves_from_several_threads():
    problems = [nc.gallery.obstacle(140).problem, nc.gallery.control(60).problem] * 3
    expected, pools = [nc.solve(problem).x for problem in problems[:2]], threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        for k, result in enumerate(pool.map(nc.solve, problems)):
            assert np.array_equal(result.x, expected[k % 2])
    assert threadpool_info() == pools


@pytest.mark.parametrize("callers_limit", [False, True])
def test_blas_is_restored_when_the_first_solve_ends_first(callers_limit):
    code = f"""
import contextlib, threading, numpy as np, scipy.sparse as sp, ncpcore as nc
from threadpoolctl import threadpool_info, threadpool_limits

def counts():
    return sorted({{pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}})

def solve(arrived, awaited):
    def jac(x):
        arrived.set()
        awaited.wait(30)
        inside.append(counts())
        return sp.eye_array(x.size)
    assert nc.solve(nc.NCP(lambda x: x - 1, jac), np.zeros(10_000), tol=1e-9).success

before, inside = counts(), []
first_in, second_in, first_out = (threading.Event() for _ in range(3))
second = threading.Thread(target=lambda: (first_in.wait(30), solve(second_in, first_out)))
second.start()
with threadpool_limits(max(before), "blas") if {callers_limit} else contextlib.nullcontext():
    solve(first_in, second_in)
    first_out.set()
    second.join()
    assert counts() == before
assert inside[0] == [1] and ({callers_limit} or inside[-1] == [1]), inside
assert counts() == before
with threadpool_limits(1, "blas"):
    assert counts() == [1]
print(threading.active_count())
"""
    done = run_python(code, OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2")
    assert done.stdout.strip() == "1", done.stderr


def test_pricing_from_inside_a_callers_openmp_team():
    """The caller's thread numbers are far above the count of our own threads."""
    if not (runtimes := [pool["filepath"] for pool in threadpool_info() if pool["user_api"] == "openmp"]):
        pytest.skip("built without OpenMP")
    code = f"""
import ctypes, threading, ncpcore as nc

def price():
    return float(nc.american.price("put", 100, 100, 1, rate=0.05, vol=0.2, dividends=[(0.5, 1.0)]).price)

@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def member(_):
    with turn:
        prices.append(price())

prices, turn = [], threading.Lock()
ctypes.CDLL({runtimes[0]!r}).GOMP_parallel(member, None, 32, 0)
print(prices.count(price()))
"""
    done = run_python(code, OMP_DYNAMIC="false")
    assert (done.returncode, done.stdout.strip()) == (0, "32"), done.stderr


def test_a_forked_worker_does_not_hang():
    code = """
import multiprocessing, ncpcore as nc
problem = nc.gallery.obstacle(200).problem
nc.solve(problem)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(nc.solve, (problem,)).get(60).success)
"""
    assert run_python(code, OMP_NUM_THREADS="2").stdout.strip() == "True"


@pytest.mark.parametrize("solver", ["DerivativeFreeDescent", "ProjectedSOR"])
def test_ctrl_c_stops_a_long_run(solver):
    code = f"""
import os, signal, threading, ncpcore as nc
problem = nc.gallery.convection(700).problem
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
nc.solve(problem, solver=nc.{solver}(), tol=0)
"""
    assert "KeyboardInterrupt" in run_python(code).stderr


def test_import_stays_light():
    heavy = "{'numba', 'matplotlib', 'pyomo', 'dask', 'pyamg', 'tqdm', 'scipy.optimize', 'scipy.io'}"
    assert run_python(f"import sys, ncpcore; print({heavy} & set(sys.modules))").stdout.strip() == "set()"


@pytest.mark.parametrize(
    ("missing", "use", "extra"),
    [("pyomo", "import ncpcore.pyomo", "pyomo"), ("matplotlib", "nc.plot.convergence({})", "plot")],
)
def test_a_missing_extra_is_named(missing, use, extra):
    assert (
        f"ncpcore[{extra}]"
        in run_python(f"import sys; sys.modules['{missing}'] = None; import ncpcore as nc; {use}").stderr
    )


def test_everything_pickles():
    for name in nc.gallery.names():
        example = nc.gallery.get(name)
        result = nc.solve(pickle.loads(pickle.dumps(example.problem)), example.x0)
        copy = pickle.loads(pickle.dumps(result))
        assert copy.success, name
        assert np.array_equal(copy.history.residual, result.history.residual)
    assert pickle.loads(pickle.dumps(SOLVERS)) == SOLVERS
    workspace = nc.Workspace(nc.gallery.obstacle().problem)
    workspace.solve(tol=1e-9)
    assert pickle.loads(pickle.dumps(workspace)).solve(tol=1e-9).nit == 0


@pytest.mark.parametrize("processes", [False, True])
def test_one_failure_loses_nothing(processes, capsys):
    problems = [
        nc.LCP([[1]], [-1]),
        (nc.NCP(np.linalg.inv), [1.0]),
        nc.LCP([[0]], [-1]),
        "nonsense",
        (nc.NCP(np.log), [3.0]),
    ]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        results = nc.solve_many(problems, executor=pool if processes else None, progress=True, tol=1e-9)
    assert [r.status.name for r in results] == [
        "SOLVED",
        "EVALUATION_ERROR",
        "INFEASIBLE",
        "EVALUATION_ERROR",
        "SOLVED",
    ]
    assert isinstance(results[1].error, np.linalg.LinAlgError)
    assert "5/5" in capsys.readouterr().err
    with pytest.raises(ValueError, match="tol"):
        nc.solve_many(problems, tol=-1)


def test_dask_survives_a_killed_worker(tmp_path):
    marker = tmp_path / "killed"

    def problem(k):
        def F(x):
            time.sleep(0.005)
            if k == 9 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return x - k

        return nc.NCP(F), [0.5]

    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(processes=True, local_directory=tmp_path, **settings) as cluster,
        Client(cluster) as client,
    ):
        results = nc.solve_many([problem(k) for k in range(20)], executor=client)
        spots = np.linspace(80, 120, 500)
        remote = nc.american.price("put", spots, 100, 1, rate=0.05, vol=0.2, executor=client)
    assert marker.exists()
    np.testing.assert_allclose([result.x[0] for result in results], range(20), atol=1e-9)
    np.testing.assert_allclose(
        remote.price, nc.american.price("put", spots, 100, 1, rate=0.05, vol=0.2).price, atol=1e-11
    )
