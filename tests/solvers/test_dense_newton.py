"""The compiled small solve, and its verdict against the full one."""

import sys

import numba
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models.small import definite_stack

import ncpcore as nc
from ncpcore._run import map_and_start
from ncpcore._run.memory import Memory
from ncpcore._run.state import Run

SMALL = [
    "bertsekas",
    "billups",
    "colville",
    "cycle",
    "gafni",
    "hs34",
    "hs66",
    "josephy",
    "kojshin",
    "mathiesen",
    "nash",
    "scarf",
    "watson",
]


@pytest.mark.parametrize("has_jacobian", [True, False])
@pytest.mark.parametrize("name", SMALL)
def test_the_gallery_needs_no_other_method(name, has_jacobian):
    example = nc.gallery.get(name)
    given_, calls = example.problem, []

    def F(x):
        calls.append(np.all((given_.lower <= x) & (x <= given_.upper)))
        return given_.F(x)

    problem = nc.NCP(F, given_.jac if has_jacobian else None, lower=given_.lower, upper=given_.upper)
    for x0 in example.starts:
        calls.clear()
        result = nc.solve(problem, x0)
        assert result.success and result.methods == ("dense Newton",) and all(calls)
        assert min(np.nanmax(np.abs(result.x - own)) for own in example.solutions) < 1e-5
        assert (result.nfev, len(result.history)) == (len(calls), result.nit + 1)


@pytest.mark.parametrize("first", range(0, 1200, 300))
def test_the_usual_verdict_passes_nothing_that_the_full_one_refuses(first, monkeypatch):
    """On the oracle's problems, from their own starts and from hostile ones."""
    passed = []
    with monkeypatch.context() as patch:
        patch.setattr(Run, "reconsider", lambda run, x, f: run.best)
        for seed in range(first, first + 300):
            if (case := oracle.draw_case(seed)).form == "GCP":
                continue
            for x0 in (case.x0, *oracle.far_starts(case, np.random.default_rng(seed))):
                results = [nc.solve(case.problem, x0, solver=nc.DenseNewton(), max_iter=20)]
                results += [nc.solve(case.problem, x0, max_iter=1)] if "LCP" in case.form else []
                passed += [(case, x0, own.x) for own in results if own.test == "componentwise"]
    assert len(passed) > 1000
    for case, x0, x in passed:
        with np.errstate(all="ignore"):
            view, start = map_and_start(case.problem, x0)
            judge, f = Run(view, Memory(), tol=None, max_iter=0).judge, view.evaluate(x)
            judge.begin(start := view.region.project(start), view.evaluate(start))
            assert judge.assess(x, f, view.residual(x, f), thorough=True).test, (
                case.form,
                x0,
                x,
            )


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.booleans())
def test_small_cones_have_their_planted_solution(seed, is_linear):
    rng, cones = (
        np.random.default_rng(seed),
        [nc.SecondOrder(4), nc.PSD(3), nc.Nonnegative(2), nc.Free(1), nc.SecondOrder(2)],
    )
    z, [M] = rng.normal(size=15), definite_stack(1, 15, 1.0, seed)[0]
    x = nc.cones.project(cones, z)
    q = x - z - M @ x
    problem = (
        nc.LCP(M, q, cone=cones) if is_linear else nc.NCP(lambda y: M @ y + q + (y - x) ** 3, cone=cones)
    )
    cold = nc.solve(problem)
    assert cold.methods == ("dense Newton",) and cold.success
    np.testing.assert_allclose(cold.x, x, atol=1e-8)
    assert nc.solve(problem, x + 1e-5 * rng.normal(size=15)).nit <= 3


def python_calls(function):
    calls = []
    sys.setprofile(lambda frame, event, _: calls.append(event))
    try:
        result = function()
    finally:
        sys.setprofile(None)
    return result, calls.count("call")


@pytest.mark.parametrize("has_jacobian", [True, False])
def test_numba_functions_run_without_python(has_jacobian):
    F = numba.njit(lambda x: np.exp(x) - np.arange(2.0, 5))
    problem = nc.NCP(F, numba.njit(lambda x: np.diag(np.exp(x))) if has_jacobian else None)
    nc.solve(problem, np.ones(3))
    (near, few), (far, many) = (
        python_calls(lambda x=x: nc.solve(problem, np.full(3, x))) for x in (1.0, 14.0)
    )
    assert far.nit > near.nit + 10 and far.nfev > far.nit and far.njev > 10 and many < few + 5
    np.testing.assert_allclose(far.x, np.log([2, 3, 4]))


def test_an_exception_of_a_numba_function_comes_through():
    @numba.njit
    def F(x):
        if x[0] > 2:
            raise KeyError("too far")
        return x - 5

    with pytest.raises(KeyError, match="too far"):
        nc.solve(nc.NCP(F), [1.0])


def test_watching_changes_nothing_and_limits_keep_the_best_point():
    example, seen = nc.gallery.watson(), []
    plain, watched = (nc.solve(example.problem, example.x0, callback=own) for own in (None, seen.append))
    assert np.array_equal(plain.x, watched.x) and len(seen) == plain.nit
    assert np.array_equal(plain.history.nfev, watched.history.nfev)
    short = nc.solve(example.problem, example.x0, max_iter=5)
    assert (short.status, short.nit, short.residual) == (
        nc.Status.MAX_ITER,
        5,
        plain.history.residual[:6].min(),
    )
    assert nc.solve(example.problem, example.x0, callback=lambda state: state.nit == 3).nit == 3


def test_a_domain_keeps_an_equation_defined():
    def F(x):
        assert x.min() >= 1e-9
        return np.log(x) + np.array([12, -12])

    result = nc.solve(nc.NCP(F, lower=-np.inf), [1, 1], solver=nc.DenseNewton((1e-9, np.inf)))
    np.testing.assert_allclose(result.x, np.exp([-12, 12]))
