import functools

import numba
import numpy as np
import pytest
import scipy.sparse as sp
import transcriptions
from aims import NOISE
from threadpoolctl import threadpool_limits

import ncpcore as nc


def josephy(x):
    a, b, c, d = x[0], x[1], x[2], x[3]
    f = np.empty(4)
    f[0] = 3 * a * a + 2 * a * b + 2 * b * b + c + 3 * d - 6
    f[1] = 2 * a * a + a + b * b + 3 * c + 2 * d - 2
    f[2] = 3 * a * a + a * b + 2 * b * b + 2 * c + 3 * d - 1
    f[3] = a * a + 3 * b * b + 2 * c + 3 * d - 3
    return f


@pytest.fixture
def compare(benchmark, seconds, report):
    def check(ours, plain, aim):
        result, (_, evaluations) = benchmark(ours), plain()
        own, other = benchmark.stats["min"], seconds(plain)
        report(
            f"{own * 1e3:.3g} ms; NumPy {other * 1e3:.3g} ms ({other / own:.1f}x); {result.nfev} evaluations"
        )
        assert result.nfev == pytest.approx(evaluations, rel=0.02)
        assert NOISE * other >= aim * own

    return check


@pytest.fixture
def beside_f(benchmark, seconds, report):
    """For runs whose time is mostly F's own, which is that of calling it as often from Python."""

    def check(ours, plain, evaluate):
        result, (_, evaluations) = benchmark(ours), plain()
        own, other, of_f = (
            benchmark.stats["min"],
            seconds(plain),
            seconds(lambda: [evaluate() is None for _ in range(result.nfev)]),
        )
        report(f"{own * 1e3:.3g} ms, {own / of_f:.1f} times F's own; {other / own:.1f}x NumPy's speed")
        assert result.nfev == pytest.approx(evaluations, rel=0.02)
        assert own <= NOISE * 2 * of_f

    return check


def test_descent_with_a_numba_function(beside_f):
    F, solver, x0 = numba.njit(josephy), nc.DerivativeFreeDescent(stop="paper"), np.zeros(4)
    problem = nc.NCP(F)
    nc.solve(problem, x0, solver=solver)
    beside_f(
        lambda: nc.solve(problem, x0, solver=solver),
        lambda: transcriptions.chen_gao_pan(josephy, x0),
        lambda: F(x0),
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_sparse_descent(beside_f, threads):
    threadpool_limits(threads, "openmp")
    M, q = (
        nc.gallery.obstacle(317).problem.M + sp.eye_array(317**2),
        np.random.default_rng(0).normal(size=317**2),
    )
    problem, solver = nc.LCP(M, q), nc.DerivativeFreeDescent(stop="paper")
    beside_f(
        lambda: nc.solve(problem, solver=solver, max_iter=100),
        lambda: transcriptions.chen_gao_pan(lambda x: M @ x + q, 0 * q, 100),
        lambda: M @ q + q,
    )


def test_cone_descent(compare):
    example, solver = nc.gallery.pan_chen(), nc.ImplicitLagrangianDescent(stop="paper")
    M, q = example.problem.M, example.problem.q
    compare(
        lambda: nc.solve(example.problem, example.x0, solver=solver, max_iter=400),
        lambda: transcriptions.pan_chen(lambda x: M @ x + q, example.x0, 10, 400),
        5,
    )


@pytest.mark.parametrize(("side", "dimensions"), [(800, 1), (317, 2)])
def test_inexact_against_exact_newton(benchmark, seconds, report, side, dimensions):
    example = nc.gallery.li_che(side, dimensions=dimensions)

    def run(**options):
        return nc.solve(example.problem, example.x0, solver=nc.SmoothingNewton(**options), tol=1e-8)

    inexact, exact = benchmark.pedantic(run, kwargs={"inexact": True}, rounds=3), run()
    times = benchmark.stats["min"], seconds(run), seconds(lambda: run(linear_solver="splu"))
    report(
        "inexact {:.3g} s; exact {:.3g} s; exact by splu {:.3g} s".format(*times)
        + f"; {inexact.nit} and {exact.nit} steps"
    )
    assert inexact.success
    assert exact.success


@nc.functions.compiled
def own_function(a, b):
    root = np.sqrt(a * a + b * b)
    return root - a - b, a / root - 1, b / root - 1


@pytest.mark.parametrize("case", ["descent, n = 4", "descent, n = 1e5", "Newton, n = 1e4"])
def test_a_function_of_ones_own(seconds, report, case):
    """The same function, written in numba and built in."""
    side, steps = (317, 100) if "1e5" in case else (100, 10 if "Newton" in case else 2000)
    M, q = nc.gallery.obstacle(side).problem.M + sp.eye_array(side**2), np.sin(np.arange(side**2))
    problem, x0 = (nc.NCP(numba.njit(josephy)), np.zeros(4)) if "n = 4" in case else (nc.LCP(M, q), None)
    method = nc.SemismoothNewton if "Newton" in case else nc.DerivativeFreeDescent
    own, built_in = (
        seconds(functools.partial(nc.solve, problem, x0, solver=method(function=one), tol=0, max_iter=steps))
        for one in (own_function, nc.functions.FischerBurmeister())
    )
    report(f"{own * 1e3:.3g} ms; built in {built_in * 1e3:.3g} ms ({own / built_in:.2f})")
    assert own <= NOISE * 1.5 * built_in
