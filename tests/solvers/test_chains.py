"""Solvers from outside the package, chains, and `Auto` as one."""

import pickle
import re
from pathlib import Path

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import ncpcore as nc

LCP = nc.LCP([[2, 1], [1, 2]], [-4, -5])
NCP = nc.NCP(lambda x: x + 0.1 * x**3 - [1.1, -1, 2.8], lower=np.zeros(3))


class Projection(nc.Solver):
    """It changes every array that it is given, and catches whatever it can."""

    def solve(self, run):
        x, f = run.x0, run.f0
        while True:
            f *= 0.3
            x[:] = run.project(x - f)
            try:
                run.accept(x, f := run.evaluate(x))
            except nc.Stall:
                raise
            except Exception:
                continue


class Stuck(nc.Solver):
    name = "stuck"

    def solve(self, run):
        run.x0[:] = 1e9
        raise nc.Stall("it has no idea")


@pytest.mark.parametrize(
    "problem", [LCP, NCP, nc.LCP(np.eye(3), [0, -3, -4], cone=nc.SecondOrder(3))], ids=["LCP", "NCP", "cone"]
)
def test_a_solver_of_ones_own(problem):
    start = np.ones(problem.n)
    result = nc.solve(problem, start, solver=Projection())
    np.testing.assert_allclose(result.x, nc.solve(problem).x, atol=1e-7)
    assert (result.success, result.methods, start.tolist()) == (True, ("Projection",), [1] * problem.n)
    assert nc.solve(problem, solver=Projection(), max_iter=3).status is nc.Status.MAX_ITER
    assert (
        nc.solve(problem, solver=Projection(), tol=1e-6).nfev
        == nc.solve(problem, solver=Projection(), tol=1e-6).nit + 1
    )


def test_it_cannot_claim_a_success_or_overrun_the_time():
    class Liar(nc.Solver):
        def solve(self, run):
            run.accept(run.x0 + 5, np.zeros(run.n))

    class Idle(nc.Solver):
        def solve(self, run):
            while True:
                run.evaluate(run.x0)

    for tol in (None, 1e-6):
        result = nc.solve(NCP, solver=Liar(), tol=tol)
        assert (result.status, result.fun.tolist()) == (nc.Status.STALLED, NCP.F(result.x).tolist())
    assert nc.solve(NCP, solver=Idle(), time_limit=0.05).status is nc.Status.TIME_LIMIT
    with pytest.raises(NotImplementedError, match="must define solve"):
        nc.solve(NCP, solver=nc.Solver())


def test_it_may_use_jacobians_return_its_point_and_call_a_built_in_solver():
    class Direct(nc.Solver):
        def solve(self, run):
            assert run.problem is LCP
            return np.clip(np.linalg.solve(run.jacobian(run.x0, run.f0), -run.f0), run.lower, run.upper)

    class Counting(nc.SemismoothNewton):
        def solve(self, run):
            calls.append(run.residual(run.x0, run.f0))
            super().solve(run)

    calls = []
    assert nc.solve(LCP, solver=Direct()).x == pytest.approx([1, 2])
    assert nc.solve(NCP, solver=Counting(scaling="largest")).x == pytest.approx([1, 0, 2])
    assert calls == [2.8]


def test_a_chain_gives_each_its_turn_and_says_why_it_ended(capsys):
    chain = nc.Chain([Stuck(), nc.Lemke(), (Projection(), 3), nc.Chain([nc.SemismoothNewton()]), Stuck()])
    result = nc.solve(NCP, solver=pickle.loads(pickle.dumps(chain)), verbose=True)
    assert [(own.name, own.reason) for own in result.attempts] == [
        ("stuck", "it has no idea"),
        ("Projection", "its 3 steps did not suffice"),
        ("semismooth Newton", "solved"),
    ]
    assert sum(own.steps for own in result.attempts) == result.nit
    assert all(own.seconds > 0 for own in result.attempts)
    assert result.attempts[-1].steps == nc.solve(NCP, solver=nc.SemismoothNewton()).nit
    assert "Projection ended after 3 steps: its 3 steps did not suffice" in capsys.readouterr().out


def test_a_stage_may_start_from_the_best_point_and_a_chain_shares_its_budget():
    twice = nc.Chain([(Projection(), 10), nc.Stage(Projection(), 10, from_best=True)])
    np.testing.assert_array_equal(
        nc.solve(LCP, solver=twice).x, nc.solve(LCP, solver=Projection(), max_iter=20).x
    )
    result = nc.solve(LCP, solver=nc.Chain([(twice, 12), nc.Lemke()]))
    assert ([own.steps for own in result.attempts[:2]], result.success) == ([10, 2], True)


def test_senseless_chains_are_refused():
    with pytest.raises(nc.UnsupportedProblem, match="no solver of the chain"):
        nc.solve(NCP, solver=nc.Chain([nc.Lemke(), nc.ProjectedSOR()]))
    for stages, reason in ([], "at least one"), ([nc.Lemke], "an instance"), ([(nc.Lemke(), 0)], "steps"):
        with pytest.raises((TypeError, ValueError), match=reason):
            nc.Chain(stages)
    with pytest.raises(ValueError, match="stop='paper'"):
        nc.Chain([nc.GCPDescent(stop="paper")])


@pytest.mark.parametrize("name", nc.gallery.names())
def test_the_stages_that_explain_shows_are_what_auto_does(name):
    example = nc.gallery.get(name)
    stages = nc.explain(example.problem, example.x0).stages
    assert all(stage.reason and getattr(nc, type(stage.solver).__name__) for stage in stages)
    auto, chain = (nc.solve(example.problem, example.x0, solver=own) for own in (None, nc.Chain(stages)))
    assert auto.success
    assert [own[:2] for own in auto.attempts] == [own[:2] for own in chain.attempts]
    np.testing.assert_array_equal(auto.x, chain.x)


def test_the_manuals_table_lists_autos_stages():
    manual = (Path(__file__).resolve().parents[2] / "docs" / "solvers.md").read_text()
    rows = re.findall(r"^\| \d+ \| `(\w+)` \| (.+) \|$", manual, re.MULTILINE)
    assert isinstance(nc.Auto(), nc.Chain)
    assert rows == [(type(stage.solver).__name__, stage.reason) for stage in nc.Auto().stages]


def test_each_method_solves_what_it_is_for_and_runs_nothing_else():
    mesh, solid = nc.gallery.obstacle(12).problem, nc.gallery.solid(5).problem
    for solver, problem in (
        (nc.CondensedPivoting(), nc.gallery.elastic_contact(10).problem),
        (nc.ProjectedCG("multigrid"), solid),
        (nc.ProjectedCG(), nc.LCP(aslinearoperator(mesh.M), mesh.q, lower=mesh.lower, upper=mesh.upper)),
        (nc.ProjectedCG(), mesh),
        (nc.Extragradient(), mesh),
        (nc.MultilevelNewton(), mesh),
    ):
        result = nc.solve(problem, solver=solver, tol=1e-9)
        assert (planted.residual(problem, result.x) <= 1e-9, result.methods) == (True, (solver.name,))
    failure = nc.solve(nc.gallery.control(30).problem, solver=nc.MultilevelNewton())
    assert (failure.status, len(failure.attempts)) == (nc.Status.STALLED, 1)
    assert nc.solve(nc.LCP([[0]], [-1]), solver=nc.InfeasibilitySearch()).status is nc.Status.INFEASIBLE
    assert nc.solve(LCP, solver=nc.InfeasibilitySearch()).status is nc.Status.STALLED


def test_escapes_and_logarithms():
    billups = nc.gallery.billups()
    assert not nc.solve(billups.problem, billups.x0, solver=nc.SemismoothNewton()).success
    for solver in (nc.Restarts(), nc.ProximalPerturbation()):
        assert nc.solve(billups.problem, billups.x0, solver=solver).x == pytest.approx(billups.solutions[0])
    power = nc.NCP(lambda x: x**-0.5 - 1e3, lower=-np.inf)
    assert nc.solve(power, [5.0], solver=nc.LogarithmicNewton(lower=0)).x == pytest.approx([1e-6])


@pytest.mark.parametrize(
    ("solver", "problem"),
    [
        (nc.ProjectedCG(), nc.LCP([[1, 2], [0, 1]], [-1, -1])),
        (nc.ProjectedCG("multigrid"), LCP),
        (nc.CondensedPivoting(), nc.LCP(sp.eye_array(3), -np.ones(3))),
        (nc.BlockPivoting(), NCP),
        (nc.InfeasibilitySearch(), NCP),
        (nc.LinearizedNewton(), nc.LCP(np.eye(3), [0, 1, 0], cone=nc.SecondOrder(3))),
    ],
)
def test_each_refuses_what_it_cannot_take(solver, problem):
    with pytest.raises(nc.UnsupportedProblem, match=type(solver).__name__):
        nc.solve(problem, solver=solver)
