"""What `solve` promises, whichever solver runs."""

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from every_solver import SOLVERS
from scipy.sparse.linalg import aslinearoperator

import ncpcore as nc

PROBLEM = planted.planted_box("definite", 12, 3)[0]
each_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: type(solver).__name__)


@each_solver
@pytest.mark.parametrize("max_iter", [0, 1, 2, None])
def test_the_verdict_is_that_of_the_data(solver, max_iter):
    result = nc.solve(PROBLEM, solver=solver, tol=1e-9, max_iter=max_iter)
    assert result.residual == pytest.approx(planted.residual(PROBLEM, result.x), abs=1e-14)
    assert result.residual == pytest.approx(result.history.residual.min()) or result.success
    np.testing.assert_allclose(result.fun, PROBLEM.M @ result.x + PROBLEM.q, atol=1e-14)
    assert result.success == (result.residual <= 1e-9)
    if max_iter is None:
        assert result.success
    elif not result.success:
        assert (result.status, result.nit) == (nc.Status.MAX_ITER, max_iter)
        assert "component" in result.message
        assert "max_iter" in result.message


@each_solver
def test_the_default_test_gives_six_digits(solver):
    result = nc.solve(PROBLEM, solver=solver)
    assert result.success
    assert result.residual <= result.tol
    np.testing.assert_allclose(result.x, next(planted.enumerated_solutions(PROBLEM.M, PROBLEM.q)), atol=1e-7)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])
def test_units_do_not_matter(factor, form):
    expected = nc.solve(PROBLEM, tol=1e-13).x
    result = nc.solve(nc.LCP(form(factor * PROBLEM.M), factor * PROBLEM.q))
    assert result.success
    np.testing.assert_allclose(result.x, expected, atol=1e-7)
    assert not nc.solve(nc.LCP(form(factor * PROBLEM.M), factor * PROBLEM.q), max_iter=0).success


@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_units_do_not_matter_to_a_nonlinear_problem(factor, unit):
    example = nc.gallery.nash()
    result = nc.solve(nc.NCP(lambda x: factor * example.problem.F(x / unit)), unit * example.x0)
    assert result.success
    np.testing.assert_allclose(result.x / unit, example.solutions[0], atol=1e-6)


def test_a_large_x_does_not_hide_f():
    box = nc.solve(nc.NCP(lambda x: -np.ones(1)), [1e20], tol=1e-8, max_iter=0)
    assert (box.success, box.residual) == (False, 1)
    cone = nc.solve(
        nc.NCP(lambda x: np.array([1.0, 0]), cone=nc.SecondOrder(2)), [1e20, 1e20], tol=1e-8, max_iter=0
    )
    assert cone.residual == pytest.approx(0.5)


@pytest.mark.parametrize("F", [lambda x: -np.exp(-x), lambda x: -1 / (1 + x), lambda x: -1 - np.sqrt(x)])
def test_problems_without_a_solution_never_pass_the_default_test(F):
    result = nc.solve(nc.NCP(F), [1e-300], max_iter=600)
    assert not result.success
    assert result.success == (result.residual <= result.tol)


@each_solver
def test_callback_sees_each_step_and_can_stop(solver):
    seen = []
    result = nc.solve(PROBLEM, solver=solver, tol=1e-9, callback=lambda state: seen.append(state.nit))
    assert seen == list(range(1, result.nit + 1))
    assert len(result.history) == result.nit + 1
    stopped = nc.solve(PROBLEM, solver=solver, tol=1e-9, callback=lambda state: True)
    assert (stopped.status, stopped.nit) == (nc.Status.STOPPED if result.nit > 1 else nc.Status.SOLVED, 1)


@pytest.mark.parametrize(
    "solver",
    [
        nc.Auto(),
        nc.SemismoothNewton(),
        nc.RegularizedNewton(),
        nc.SmoothingNewton(),
        nc.DerivativeFreeDescent(),
        nc.GCPDescent(),
    ],
)
def test_every_evaluation_is_counted_and_exceptions_pass_through(solver):
    calls, limit = [], np.inf

    def F(x):
        calls.append(x)
        if len(calls) > limit:
            raise np.linalg.LinAlgError("mine")
        return x**3 + x - [2, 3]

    result = nc.solve(nc.NCP(F), [0.5, 0.5], solver=solver)
    assert result.success
    assert result.nfev == len(calls)
    for limit in range(6):  # noqa: B007
        calls.clear()
        with pytest.raises(np.linalg.LinAlgError, match="mine"):
            nc.solve(nc.NCP(F), [0.5, 0.5], solver=solver)


def test_limits_undefined_starts_and_output(capsys):
    assert nc.solve(PROBLEM, time_limit=0).status is nc.Status.TIME_LIMIT
    assert nc.solve(nc.NCP(lambda x: x * np.nan), [1.0]).status is nc.Status.EVALUATION_ERROR
    assert capsys.readouterr().out == ""
    result = nc.solve(PROBLEM, verbose=True)
    assert len(capsys.readouterr().out.splitlines()) > result.nit + 1
    assert str(result).startswith("SOLVED")
    assert len(str(result).splitlines()) == 4


def test_differences_are_coloured_and_stay_inside_the_bounds():
    linear = nc.gallery.obstacle(40).problem

    def F(x):
        assert np.all((x >= linear.lower) & (x <= linear.upper))
        return linear.M @ x + linear.q

    result = nc.solve(nc.NCP(F, lower=linear.lower, upper=linear.upper, jac_sparsity=linear.M), tol=1e-10)
    np.testing.assert_allclose(result.x, nc.solve(linear).x, atol=1e-7)
    assert result.nfev < 12 * (result.njev + 1)


def test_workspace_keeps_vectors_and_the_last_answer():
    problem = nc.gallery.obstacle(40).problem
    workspace = nc.Workspace(problem)
    first = workspace.solve(tol=1e-11)
    assert workspace.solve(tol=1e-11).nit == 0
    first.x[:] = np.nan
    for change in (
        {"q": 30 * problem.q},
        {"upper": 1.1},
        {"lower": problem.lower - 0.1},
        {"M": 1.2 * problem.M},
        {"M": problem.M + sp.eye_array(1600, k=7) / 50},
    ):
        result = workspace.solve(**change)
        assert planted.residual(workspace.problem, result.x) < 1e-11
    assert workspace.problem.q[0] == 30 * problem.q[0]
    with pytest.raises(ValueError, match="cross"):
        workspace.solve(q=problem.q, upper=-5)
    assert workspace.problem.q[0] == 30 * problem.q[0]


def test_check_jacobian_names_the_wrong_entries():
    for name in (
        "josephy",
        "nash",
        "colville",
        "mathiesen",
        "scarf",
        "traffic",
        "bratu",
        "reaction",
        "li_che",
    ):
        example = nc.gallery.get(name)
        assert nc.check_jacobian(example.problem, example.x0 + 0.3).ok, name
    for example, entry in ((nc.gallery.josephy(), (2, 1)), (nc.gallery.bratu(), (7, 1900))):
        good, n = example.problem, example.x0.size
        fault = sp.csr_array(([0.5], ([entry[0]], [entry[1]])), (n, n))
        report = nc.check_jacobian(
            nc.NCP(good.F, lambda x, good=good, fault=fault: good.jac(x) + fault), example.x0
        )
        assert [(e.row, e.column) for e in report.wrong] == [entry]
        assert f"jac[{entry[0]}, {entry[1]}]" in str(report)
