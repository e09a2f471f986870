import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from cvxpy.tests import solver_test_helpers as standard  # noqa: E402

import ncpcore as nc  # noqa: E402
from ncpcore.cvxpy import NCPCORE  # noqa: E402

GROUPS = {
    own: getattr(standard, f"StandardTest{own}")
    for own in ("LPs", "QPs", "SOCPs", "SDPs", "InfeasibleProblems")
}
# All of CVXPY's own, but those with integers, exponential cones or power cones; one that imports the solver
# SDPA; and one that reads a field which only the interfaces for QPs alone have.
LEFT_OUT = "_mi_", "exp", "power", "lp_7", "qp_bound_attr"
STANDARD = {
    f"{group}.{name}": getattr(tests, name)
    for group, tests in GROUPS.items()
    for name in dir(tests)
    if name.startswith("test_") and not any(word in name for word in LEFT_OUT)
}


@pytest.mark.parametrize("name", STANDARD)
def test_cvxpys_standard_problems(name):
    STANDARD[name](solver=NCPCORE())


def test_the_standard_qp_with_bounds():
    helper = standard.qp_bound_attr()
    helper.solve(NCPCORE())
    helper.verify_objective(6)
    helper.verify_primal_values(6)


def models(rng):
    A, b, x, X = (
        rng.normal(size=(8, 5)),
        rng.normal(size=8),
        cp.Variable(5),
        cp.Variable((4, 4), symmetric=True),
    )
    boxed, C = cp.Variable(5, bounds=[-0.1, np.array([0.2, np.inf, 0.1, 1, 1])]), rng.normal(size=(4, 4))
    yield cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + cp.norm1(x) + 3), [cp.sum(x) == 1, x >= -0.2])
    yield cp.Problem(cp.Minimize(cp.norm(A @ boxed - b)), [cp.sum(boxed) == 0.3, boxed[0] <= 0.15])
    yield cp.Problem(cp.Maximize(cp.trace(C @ X) - cp.sum_squares(X)), [X >> 0, cp.diag(X) == 1])
    yield cp.Problem(cp.Minimize(cp.lambda_max(X + C + C.T) + cp.norm(X, "fro")), [cp.trace(X) >= 1])
    yield cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b))))


@pytest.mark.parametrize("seed", range(5))
def test_values_and_duals_agree_with_clarabel(seed):
    for problem in models(np.random.default_rng(seed)):
        expected = problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        duals = [own.dual_value for own in problem.constraints]
        assert (problem.solve(solver=NCPCORE()), problem.status) == (
            pytest.approx(expected, abs=1e-6),
            "optimal",
        )
        for own, dual in zip(problem.constraints, duals, strict=True):
            assert own.dual_value == pytest.approx(dual, abs=2e-3)


def test_endings_without_an_optimum():
    x = cp.Variable(3)
    cone = cp.norm(x[1:]) <= x[0]
    for constraints, status in (([cone], "unbounded"), ([cp.norm(x[1:]) <= 1, x[1] >= 2], "infeasible")):
        problem = cp.Problem(cp.Maximize(x[0]), constraints)
        problem.solve(solver=NCPCORE())
        assert problem.status == status
    for problem in (
        cp.Problem(cp.Minimize(cp.sum(cp.exp(x)))),
        cp.Problem(cp.Minimize(cp.Variable(boolean=True))),
    ):
        with pytest.raises(cp.SolverError):
            problem.solve(solver=NCPCORE())


def test_an_infinite_limit():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.norm(x - 3)), [x <= np.array([np.inf, 1])])
    assert problem.solve(solver=NCPCORE()) == pytest.approx(2)
    assert problem.constraints[0].dual_value == pytest.approx([0, 1], abs=1e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_options():
    problem = list(models(np.random.default_rng(0)))[2]
    problem.solve(solver=NCPCORE(), subsolver=nc.InteriorPoint(), tol=1e-6)
    assert problem.solver_stats.extra_stats.methods == ("interior point",)
    problem.solve(solver=NCPCORE(), max_iter=1)
    assert problem.status == "user_limit"
    with pytest.raises(TypeError, match="eps"):
        problem.solve(solver=NCPCORE(), eps=1)
