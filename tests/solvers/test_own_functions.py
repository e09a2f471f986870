"""NCP functions and line searches from outside the package."""

import pickle
from dataclasses import dataclass

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ncpcore as nc
from ncpcore import functions as fn
from ncpcore.line_search import LineSearch, RunningAverage, WindowAverage

PROBLEM, START, SOLUTION = nc.NCP(lambda x: x + 0.1 * x**3 - [1.1, -1, 2.8]), np.full(3, 0.5), [1, 0, 2]
TAKE_A_FUNCTION = [
    nc.SemismoothNewton,
    nc.RegularizedNewton,
    nc.GCPDescent,
    nc.DerivativeFreeDescent,
    nc.ImplicitLagrangianDescent,
    nc.LinearizedNewton,
    nc.MultilevelNewton,
]
BACKTRACK = [*TAKE_A_FUNCTION, nc.SmoothingNewton, nc.SmoothedNormalMap, nc.LogarithmicNewton]


class Plain(fn.NCPFunction):
    """Fischer and Burmeister's, with either sign. Its gradient is 0 / 0 at the corner."""

    def __init__(self, sign=1):
        self.sign, self.calls = sign, 0

    def phi(self, a, b):
        self.calls += 1
        return self.sign * (np.hypot(a, b) - a - b)

    def phi_gradient(self, a, b):
        return self.sign * (a / np.hypot(a, b) - 1), self.sign * (b / np.hypot(a, b) - 1)


@fn.compiled
@numba.njit
def jitted(a, b):
    root = np.sqrt(a * a + b * b)
    return a + b - root, 1 - a / root, 1 - b / root


OWN = [Plain(), Plain(-1), jitted]
values = st.sampled_from([0.0, 1.0, -1.0]) | st.floats(-50, 50).map(lambda value: round(value, 3))


@pytest.mark.parametrize("function", OWN, ids=repr)
@given(
    st.lists(st.tuples(values, values, st.sampled_from([-np.inf, -2, 0]), st.sampled_from([0, 3, np.inf])))
)
def test_all_else_follows_from_phi_as_for_the_built_in_function(function, rows):
    (x, f, lower, upper), built_in = np.reshape(rows, (-1, 4)).T.copy(), fn.FischerBurmeister()
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(function.psi(x, f), built_in.psi(x, f), atol=1e-10)
        np.testing.assert_allclose(function.psi_gradient(x, f), built_in.psi_gradient(x, f), atol=1e-10)
    assert function.merit(x, f) == pytest.approx(built_in.merit(x, f), abs=1e-9)
    np.testing.assert_allclose(function.box(x, f, lower, upper), built_in.box(x, f, lower, upper), atol=1e-10)


@pytest.mark.parametrize("function", OWN, ids=repr)
def test_newtons_method_takes_the_same_steps_on_a_box(function):
    example = nc.gallery.torsion(70)  # more unknowns than one block of the loops
    own, built_in = (
        nc.solve(example.problem, solver=nc.SemismoothNewton(one), tol=1e-10)
        for one in (function, fn.FischerBurmeister())
    )
    assert own.success
    np.testing.assert_allclose(own.history.merit[1:8], built_in.history.merit[1:8], rtol=1e-6)


@pytest.mark.parametrize("solver", TAKE_A_FUNCTION)
def test_every_solver_calls_its_function(solver):
    function = Plain()
    for own in (function, pickle.loads(pickle.dumps(jitted)), fn.Phi1()):
        result = nc.solve(PROBLEM, START, solver=solver(function=own), tol=0.02)
        assert (result.success, result.x) == (True, pytest.approx(SOLUTION, abs=0.03))
    assert function.calls >= 2


@pytest.mark.parametrize("function", [Plain(), jitted], ids=repr)
def test_the_descent_with_such_a_function_has_the_built_in_ones_counts(function):
    example = nc.gallery.josephy()
    solvers = (
        nc.DerivativeFreeDescent(stop="paper", **own) for own in ({"function": function}, {"alpha": 0})
    )
    own, built_in = (nc.solve(example.problem, example.x0, solver=solver).nfev for solver in solvers)
    assert own == built_in > 20


@pytest.mark.parametrize("solver", [nc.SemismoothNewton, nc.DerivativeFreeDescent])
@pytest.mark.parametrize("alpha", [0, 0.5])
def test_a_subclass_of_a_built_in_function_is_called(solver, alpha):
    @dataclass(frozen=True)
    class Scaled(fn.FischerBurmeister):
        factor: float = 1.0

        def phi(self, a, b):
            return self.factor * super().phi(a, b)

    same, built_in, other = (
        nc.solve(PROBLEM, START, solver=solver(function=own), tol=1e-5)
        for own in (Scaled(alpha=alpha), fn.FischerBurmeister(alpha=alpha), Scaled(alpha=alpha, factor=1.2))
    )
    assert other.success
    assert same.history.merit[1] == pytest.approx(built_in.history.merit[1], rel=1e-6)
    assert other.history.merit[1] != pytest.approx(built_in.history.merit[1], rel=1e-2)
    with pytest.raises(nc.UnsupportedProblem, match="curved cones"):
        nc.solve(nc.LCP(np.eye(3), [0, 1, 0], cone=nc.SecondOrder(3)), solver=nc.SemismoothNewton(Scaled()))
    with pytest.raises(ValueError, match="no error bound"):
        nc.error_bound(Scaled(), 1, 1, 1)


@pytest.mark.parametrize("solver", [nc.SemismoothNewton, nc.DerivativeFreeDescent])
def test_faults_in_a_function_are_reported(solver):
    class Late(Plain):
        def phi(self, a, b):
            return super().phi(a, b) if self.calls < 3 else 1 / 0

    class Short(Plain):
        def phi(self, a, b):
            return a[1:]

    class Zero(fn.NCPFunction):
        def phi(self, a, b):
            return 0 * a

    with pytest.raises(ZeroDivisionError):
        nc.solve(PROBLEM, START, solver=solver(function=Late()))
    with pytest.raises(ValueError, match=r"Short\.phi must have length 3"):
        nc.solve(PROBLEM, START, solver=solver(function=Short()))
    assert nc.solve(PROBLEM, START, solver=solver(function=Zero())).status is nc.Status.STALLED
    with pytest.raises(TypeError, match="must define phi"):
        solver(function=fn.NCPFunction())


def test_what_numba_cannot_compile_is_refused():
    with pytest.raises(TypeError, match=r"\(phi, da, db\)"):
        fn.compiled(lambda a, b: a + b)

    def objecting(a, b):
        if a < 0:
            raise ValueError
        return min(a, b), 1.0, 0.0

    assert np.isnan(fn.compiled(objecting).phi(-1, 1))


@pytest.mark.parametrize("function", [fn.Minimum(), fn.FischerBurmeister(), fn.SmoothedPenalized(0.5)])
def test_other_smoothing_functions(function):
    result = nc.solve(PROBLEM, START, solver=nc.SmoothingNewton(function=function))
    assert (result.x, result.nit < 15) == (pytest.approx(SOLUTION, abs=1e-7), True)


@pytest.mark.parametrize("solver", BACKTRACK)
def test_every_solver_asks_its_line_search(solver):
    class Noting(LineSearch):
        def __init__(self):
            self.beta, self.merits = 0.3, []

        def reference(self):
            return lambda merit: self.merits.append(merit) or merit

    noting = Noting()
    for search in (noting, "armijo", nc.Nonmonotone(), RunningAverage(), WindowAverage()):
        result = nc.solve(PROBLEM, START, solver=solver(line_search=search), tol=0.02)
        assert (result.success, result.x) == (True, pytest.approx(SOLUTION, abs=0.03))
    assert len(noting.merits) >= 2
    assert np.all(np.diff(noting.merits) < 0)


def test_the_papers_searches_are_the_public_ones():
    class Copied(nc.Nonmonotone):
        def reference(self):  # so that the compiled loop calls back
            return super().reference()

    example = nc.gallery.kojshin()
    for solver, search in (
        (nc.DerivativeFreeDescent, Copied(1e-10, 0.2, 5, delay=4)),
        (nc.RegularizedNewton, WindowAverage()),
        (nc.SmoothingNewton, RunningAverage(0.29, 0.2)),
    ):
        own, given = (
            nc.solve(example.problem, example.x0, solver=solver(stop="paper", line_search=one))
            for one in (None, search)
        )
        np.testing.assert_array_equal(own.history.merit, given.history.merit)


class Halves(LineSearch):
    def search(self, merit, target):
        return 0.5


def test_a_search_of_ones_own_sets_the_steps():
    result = nc.solve(PROBLEM, START, solver=nc.SemismoothNewton(line_search=Halves()), tol=1e-6)
    assert (result.success, set(result.history.step[1:])) == (True, {0.5})


@pytest.mark.parametrize(
    ("solver", "arguments", "reason"),
    [
        (nc.DerivativeFreeDescent, {"p": 3, "function": Plain()}, "p would have no effect"),
        (nc.RegularizedNewton, {"eta": 0, "line_search": "armijo"}, "eta would have no effect"),
        (nc.RegularizedNewton, {"function": fn.Regularized(mu=0.1)}, "no NCP function"),
        (nc.SmoothingNewton, {"function": Plain()}, "no smoothed form"),
        (nc.ImplicitLagrangianDescent, {"line_search": Halves()}, "turns its direction"),
        (nc.GCPDescent, {"line_search": type("Endless", (LineSearch,), {"beta": 1})()}, "beta"),
    ],
)
def test_senseless_combinations_are_refused(solver, arguments, reason):
    with pytest.raises(ValueError, match=reason):
        solver(**arguments)


def test_cones_take_only_what_they_can():
    class Mine(nc.cones.Cone):
        pass

    with pytest.raises(TypeError, match="Mine is a cone of your own"):
        nc.LCP(np.eye(3), [0, 1, 0], cone=Mine(3))
    with pytest.raises(nc.UnsupportedProblem, match="works by component"):
        nc.solve(nc.gallery.pan_chen(3).problem, solver=nc.ImplicitLagrangianDescent(function=Plain()))
