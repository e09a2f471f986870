import tracemalloc

import numba
import numpy as np
import planted
import pytest
import scipy.sparse as sp

import ncpcore as nc
from ncpcore import functions as fn

POWERS = (1.5, 2, 3)
EVALUATIONS = {
    (0.1, 0.2, "josephy"): {1: (720, 652, 57), 2: (841, 745, 731), 6: (842, 748, 107)},
    (0.1, 0.2, "kojshin"): {1: (702, 600, 586), 5: (646, 590, 586), 6: (81, 102, 102)},
    (0.2, 0.1, "josephy"): {1: (819, 1071, 745), 2: (877, 763, 743), 5: (114, 1029, 3079)},
    (0.1, 0.2, "cycle"): {1: (9, 6, 5)},
    (0.2, 0.1, "cycle"): {1: (9, 6, 5)},
    (0.1, 0.2, "explcp"): {1: (46, 61, 73)},
    (0.2, 0.1, "explcp"): {1: (13, 43, 55)},
    (0.2, 0.1, "gafni"): {1: (31661, 30961, 30345), 2: (32952, 31181, 32504), 3: (35341, 31780, 34411)},
}


@pytest.mark.parametrize(("gamma", "beta", "name"), EVALUATIONS)
def test_chen_gao_pan_evaluation_counts(gamma, beta, name, instruction_set):
    example = nc.gallery.get(name)
    for start, expected in EVALUATIONS[gamma, beta, name].items():
        solvers = [nc.DerivativeFreeDescent(p, gamma=gamma, beta=beta, stop="paper") for p in POWERS]
        assert (
            tuple(nc.solve(example.problem, example.starts[start - 1], solver=s).nfev for s in solvers)
            == expected
        )


@pytest.mark.parametrize(("start", "printed"), [(0, (90679, 92986, 98657)), (1, (83681, 96880, 86855))])
def test_chen_gao_pan_on_bertsekas(start, printed):
    """Rounding moves the counts by 3%, and at p = 1.5 decides between Table 1's two final merits."""
    example = nc.gallery.bertsekas()
    solvers = [nc.DerivativeFreeDescent(p, gamma=0.1, beta=0.2, stop="paper") for p in POWERS]
    results = [nc.solve(example.problem, example.starts[start], solver=solver) for solver in solvers]
    merits = [result.history.merit[-1] for result in results]
    early, late = (pytest.approx(merit, rel=0.02, abs=0) for merit in (3.5e-7, 6.17e-11))
    assert [result.status for result in results] == [nc.Status.STOPPED] * 3
    assert merits in ([early, late, late], [late, late, late])
    assert [result.nfev for result in results] == pytest.approx(printed, rel=0.1)


def test_the_monotone_rule_never_lets_the_merit_rise():
    problem = planted.planted_box("definite", 30, 0)[0]
    monotone, default = (
        nc.solve(problem, solver=nc.DerivativeFreeDescent(monotone=m), tol=1e-6).history.merit
        for m in (True, False)
    )
    assert np.diff(monotone).max() <= 0 < np.diff(default).max()


def test_a_numba_function_runs_compiled_and_can_raise():
    @numba.njit
    def F(x):
        if x[0] > 50:
            raise ZeroDivisionError("mine")
        return x**3 + x - np.array([2.0, -1.0])

    solver = nc.DerivativeFreeDescent()
    compiled, plain = (nc.solve(nc.NCP(f), [3.0, 1.0], solver=solver, tol=1e-9) for f in (F, F.py_func))
    assert nc.solvers._numba.c_function_address(F)
    assert (compiled.success, compiled.nfev) == (True, plain.nfev)
    with pytest.raises(ZeroDivisionError, match="mine"):
        nc.solve(nc.NCP(F), [-9.0, 1.0], solver=solver)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("josephy", [14, 6, 9, 5, 5, 6, 6, 3]), ("kojshin", [8, 6, 10, None, 4, 10, 7, 4]), ("nash", [7, 10])],
)
def test_lu_gu_wang_iteration_counts(name, expected):
    example = nc.gallery.get(name)
    for x0, count in zip(example.starts, expected, strict=False):
        result = nc.solve(example.problem, x0, solver=nc.RegularizedNewton(stop="paper"), tol=1e-5)
        assert count is None or (result.success, result.nit) == (True, count)


@pytest.mark.parametrize("inexact", [False, True])
@pytest.mark.parametrize("nonlinear", [False, True])
def test_li_che_iteration_counts(inexact, nonlinear):
    solver = nc.SmoothingNewton(inexact=inexact, stop="paper")
    for n, starts, most in [(4, 4, 9), (8, 4, 9), (12, 4, 9), (800, 0 if nonlinear else 2, 10)]:
        example = nc.gallery.li_che(n, nonlinear)
        for x0 in example.starts[:starts]:
            result = nc.solve(example.problem, x0, solver=solver, tol=1e-5)
            assert result.success
            assert result.history[-1].merit <= 1e-12
            assert result.nit <= most + 3 * inexact


def test_inexact_steps_are_inexact():
    tolerances = []

    class Spy:
        def factor(self, matrix):
            solve = nc.linalg.Krylov().factor(matrix)
            return lambda b, rtol: (tolerances.append(rtol), solve(b, rtol))[1]

    example = nc.gallery.li_che(30, dimensions=2)
    assert nc.solve(
        example.problem, example.x0, solver=nc.SmoothingNewton(inexact=True, linear_solver=Spy()), tol=1e-9
    ).success
    assert tolerances[0] > 1e-3 > tolerances[-1]


@pytest.mark.parametrize(
    ("start", "steps", "merits"),
    [
        (0, (24, 17, 20), (7.00e-10, 1.82e-10, 3.32e-10)),
        (1, (16, 17, 15), (2.99e-10, 1.83e-10, 9.48e-10)),
        (2, (19, 15, 20), (4.16e-10, 9.32e-10, 6.23e-10)),
    ],
)
def test_tawhid_gu_tran_table_4(start, steps, merits):
    example = nc.gallery.outrata_zowe()
    for p, count, merit in zip(POWERS, steps, merits, strict=True):
        result = nc.solve(
            example.problem,
            example.starts[start],
            solver=nc.GCPDescent(fn.FischerBurmeister(p), stop="paper"),
        )
        assert (result.nit, f"{result.history[-1].merit:.2e}") == (count, f"{merit:.2e}")
        assert result.status is nc.Status.STOPPED


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        fn.FischerBurmeister(3),
        fn.Phi1(2, 0.1),
        fn.Phi2(2, 0.1),
        fn.Phi3(),
        fn.Phi4(),
        fn.FischerBurmeister(2, 0.5),
        fn.FischerBurmeister(2, 0.5, 1),
    ],
)
def test_all_seven_functions_reach_the_solution(function, nonlinear):
    example = nc.gallery.outrata_zowe(nonlinear)
    result = nc.solve(example.problem, example.x0, solver=nc.GCPDescent(function))
    assert result.success
    np.testing.assert_allclose(result.x, example.solutions[0], atol=1e-4)


def test_a_constant_jacobian_is_factored_once_and_an_undefined_start_is_reported():
    factored = []

    class Spy:
        def factor(self, matrix):
            factored.append(matrix)
            return nc.linalg.SparseLU().factor(matrix)

    example = nc.gallery.outrata_zowe()
    assert nc.solve(example.problem, example.x0, solver=nc.GCPDescent(linear_solver=Spy()), tol=1e-8).success
    assert len(factored) == 1
    assert (
        nc.solve(nc.gallery.nash().problem, np.zeros(10), solver=nc.GCPDescent()).status
        is nc.Status.EVALUATION_ERROR
    )


@pytest.mark.parametrize("monotone", [False, True])
def test_pan_chen_generator(monotone):
    example = nc.gallery.pan_chen()
    rough = nc.solve(
        example.problem, example.x0, solver=nc.ImplicitLagrangianDescent(monotone=monotone, stop="paper")
    )
    assert rough.status is nc.Status.STOPPED
    assert rough.history[-1].merit <= 1e-5
    assert 300 < rough.nit < 6000
    result = nc.solve(
        example.problem, example.x0, solver=nc.ImplicitLagrangianDescent(monotone=monotone), tol=1e-9
    )
    np.testing.assert_allclose(result.x, example.solutions[0], atol=1e-6)


def test_the_zero_that_pan_and_chen_accept_is_no_success():
    result = nc.solve(nc.gallery.pan_chen(5).problem, solver=nc.ImplicitLagrangianDescent(stop="paper"))
    assert (result.nit, result.status) == (0, nc.Status.STOPPED)


@pytest.mark.parametrize(
    "solver",
    [
        nc.DerivativeFreeDescent(),
        nc.RegularizedNewton(),
        nc.SmoothingNewton(),
        nc.SmoothingNewton(inexact=True),
        nc.GCPDescent(),
        nc.ImplicitLagrangianDescent(),
    ],
)
def test_each_method_at_scale(solver):
    n = 317**2
    M, q = nc.gallery.obstacle(317).problem.M / 16 + sp.eye_array(n), np.random.default_rng(0).normal(size=n)
    if isinstance(solver, nc.GCPDescent):  # it converges linearly only where g > 0
        q = -1 - np.abs(q)
    problem = nc.LCP(
        M,
        q,
        cone=[nc.SecondOrder(10)] * (n // 10) + [nc.Nonnegative(n % 10)]
        if isinstance(solver, nc.ImplicitLagrangianDescent)
        else None,
    )
    tracemalloc.start()
    result = nc.solve(problem, solver=solver, tol=1e-7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert planted.residual(problem, result.x) <= 1.01e-7
    assert peak < 300 * M.nnz


@pytest.mark.parametrize("coefficients", ["constant", "varying"])
def test_descent_takes_the_same_steps_on_a_mesh_as_through_a_function(coefficients):
    rng = np.random.default_rng(0)
    M = nc.gallery.obstacle(67).problem.M + sp.eye_array(67**2)
    if coefficients == "varying":
        M = M + sp.diags_array(rng.random(67**2))
    q = rng.normal(size=67**2)
    compiled, called = (
        nc.solve(problem, np.zeros(q.size), solver=nc.DerivativeFreeDescent(stop="paper"), max_iter=20)
        for problem in (nc.LCP(M, q), nc.NCP(lambda x: M @ x + q))
    )
    assert compiled.nit == 20
    np.testing.assert_allclose(compiled.history.merit, called.history.merit, rtol=1e-10)
