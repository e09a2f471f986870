"""Solutions that hold noise where zeros belong are called solved, and results say which test they passed."""

import pickle

import degenerate
import numpy as np
import planted
import pytest
import scipy.sparse as sp
from forms import affine_forms, explicit_forms, passes
from hypothesis import given
from hypothesis import strategies as st

import ncpcore as nc

INF = np.inf


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("n", [100, 1500])
@pytest.mark.parametrize("name", degenerate.FAMILIES)
def test_degenerate_problems_are_solved_and_nothing_runs_on(name, n, seed):
    problem, points = degenerate.FAMILIES[name](n, seed), []
    result = nc.solve(problem, callback=lambda state: points.append(state.x))
    assert result.success
    assert planted.residual(problem, result.x) <= 1e-10 * np.abs(problem.F(np.zeros(n))).max()
    assert result.message.startswith(f"Solved by {result.methods[-1]}.")
    assert not any(passes(problem, x) for x in points[: int(0.75 * len(points)) - 2][-10:])


@pytest.mark.parametrize("name", ["linear gram", "conic lp"])
def test_the_interior_point_method_keeps_its_digits_along_nearly_free_directions(name):
    problem = degenerate.FAMILIES[name](6000, 1)
    result = nc.solve(problem, solver=nc.InteriorPoint())
    assert (result.success, result.nit < 70) == (True, True)
    assert planted.residual(problem, result.x) <= 1e-11 * np.abs(problem.q).max()


def test_the_interior_point_method_goes_on_while_only_its_residual_falls():
    """From a start that is too near in, the gap grows a hundredfold before it comes down."""
    problem = degenerate.FAMILIES["cubic lp"](1500, 26)
    result = nc.solve(problem, solver=nc.InteriorPoint(), tol=1e-6)
    assert result.success
    assert planted.residual(problem, result.x) <= 1e-6


@pytest.mark.parametrize(("name", "seed"), [("cubic lp", 52), ("cubic lp", 56), ("cubic gram", 8)])
def test_the_interior_point_method_takes_multiple_roots_to_rounding_level(name, seed):
    """The Jacobian's pattern changes where a cube's slope vanishes, and the factors keep their digits."""
    problem = degenerate.FAMILIES[name](6000, seed)
    result = nc.solve(problem, solver=nc.InteriorPoint())
    assert result.success
    assert planted.residual(problem, result.x) <= 1e-10


@pytest.mark.parametrize(("name", "seed"), [("cubic qp", 0), ("cubic qp", 16), ("cubic lp", 7)])
def test_an_ending_that_passes_once_it_is_polished_is_kept(name, seed):
    """A further Newton step on the face finds the triple roots again, and fails."""
    problem = degenerate.FAMILIES[name](1500, seed)
    result = nc.solve(problem)
    with_tol = nc.solve(problem, tol=max(result.residual, 1e-11))
    assert result.success
    assert result.nit <= with_tol.nit + 8


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("name", ["conic lp", "conic gram"])
def test_they_are_in_any_unit_of_the_constants(name, unit):
    problem = degenerate.FAMILIES[name](900, 0)
    result = nc.solve(nc.LCP(problem.M, unit * problem.q, cone=problem.cone))
    assert result.success
    assert planted.residual(problem, result.x / unit) <= 1e-9


def test_the_result_names_its_test():
    problem = nc.LCP([[1, 1], [0, 1]], [-1, 0])
    results = {
        "componentwise": nc.solve(problem),
        "normwise": nc.solve(problem, [1, 1e-17], max_iter=0),
        "tol": nc.solve(problem, tol=1e-6),
    }
    for test, result in results.items():
        assert result.test == pickle.loads(pickle.dumps(result)).test == test
        assert [word for word in results if word in result.message] == [test]
    assert nc.solve(problem, max_iter=0).test is None
    assert nc.solve(nc.LCP([[0]], [-1])).test is None


def test_a_verdict_leaves_noise_and_polishing_removes_it():
    for problem in affine_forms([[1, 1], [0, 1]], [-1, 0]):
        judged, polished = (nc.solve(problem, [1, 1e-17], max_iter=steps) for steps in (0, 1))
        assert (judged.test, judged.x.tolist()) == ("normwise", [1, 1e-17])
        assert (polished.test, polished.x.tolist()) == ("componentwise", [1, 0])


@given(
    st.integers(0, 10_000), st.sampled_from([0, 1e-16, 1e-13, 1e-9]), st.sampled_from([-1e18, -1e-18, 0, 3])
)
def test_an_unrelated_unknown_changes_no_verdict(seed, noise, constant):
    rng, n = np.random.default_rng(seed), 12
    M, (_, _, x, f) = planted.matrix("sparse", n, rng), planted.box_solution(n, rng, False, True)
    q, x = f - M @ x, x + noise * rng.random(n)
    alone = nc.solve(nc.LCP(M, q), x, max_iter=0)
    assert np.array_equal(alone.x, x)
    for problem in explicit_forms(sp.block_diag([M, [[1]]]), np.append(q, constant)):
        assert passes(problem, np.append(x, max(-constant, 0))) == alone.success


def test_a_distant_limit_excuses_no_row():
    """The last row says x_0 <= 1e20."""
    for problem in affine_forms([[1, 1, 0], [0, 1, 0], [-1, 0, 0]], [-1, 0, 1e20], lower=0):
        assert passes(problem, [1, 1e-15, 0])
        assert not passes(problem, [1 - 1e-8, 1e-8, 0])


def test_nor_do_the_units_of_another():
    for problem in affine_forms([[1e6, 1e6], [0, 1e-9]], [-2e6, -1e-9]):
        assert not passes(problem, [1.01, 0.99])


def test_nor_do_the_boundary_values_of_a_fine_mesh():
    n = 1_000_000
    M, position = (
        sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)),
        np.arange(1, n + 1) / (n + 1),
    )
    q = np.full(n, -1 / (n + 1) ** 2)
    q[[0, -1]] -= 1
    assert passes(nc.LCP(M, q), 1 + position * (1 - position) / 2)
    assert not passes(nc.LCP(M, q), np.ones(n))


def test_a_multiple_root_passes_beside_other_rows_and_a_fading_f_does_not():
    root = nc.NCP(lambda x: np.array([x[0] ** 3 - x[2], x[0] + x[1] - 1, 1]))
    assert passes(root, [1e-5, 1 - 1e-5, 0])
    fading = nc.NCP(lambda x: np.array([x[2] - np.exp(-x[0]), x[1] - 1 + x[2], 1]))
    assert not passes(fading, [40, 1, 0])
    assert not nc.solve(fading, [1, 1, 1], max_iter=300).success


@pytest.mark.parametrize("jac", [None, lambda x: np.eye(2)])
@pytest.mark.parametrize("solver", [nc.Auto(), nc.SemismoothNewton()])
def test_a_solution_on_the_edge_of_where_f_does_not_raise(jac, solver):
    def F(x):
        if x.sum() > 1:
            raise ValueError("the shares exceed one")
        return x - [0.75, 0.25]

    assert passes(nc.NCP(F, jac), [0.75, 0.25], solver=solver)
    if solver == nc.Auto():
        assert nc.solve(nc.NCP(F, jac), [0.1, 0.1]).x == pytest.approx([0.75, 0.25])


def test_a_failure_lists_the_rows_that_fail():
    """The first row has the largest residual, and holds to 1e-15 of its terms."""
    for problem in explicit_forms(np.eye(4), [-1e12, -1e-6, -1, -1e-7]):
        message = nc.solve(problem, [1e12 + 1e-3, 2e-6, 1, 1e-7], max_iter=0).message
        assert [f"component {i} " in message for i in range(4)] == [False, True, False, False]
    message = nc.solve(nc.LCP(np.eye(6), [-1e-3, -1, -2, -3, -4, -5]), tol=0.1, max_iter=0).message
    assert "component 5 " in message
    assert "and 2 more that fail" in message


def test_only_a_run_that_diverged_says_so():
    n = 100_000
    mesh = nc.LCP(sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)), -np.ones(n))
    nearly = 1.0001 * np.arange(1.0, n + 1) * np.arange(n, 0.0, -1) / 2
    noisy = nc.LCP([[1, 1e-12, 0], [0, 1, -1], [0, 1, -1]], [-1, 0, 0]), [1, 2, 2 + 1e-10]
    for problem, x in ((mesh, nearly), noisy):
        result = nc.solve(problem, x, max_iter=0)
        assert not result.success
        assert "diverged" not in result.message


@pytest.mark.parametrize("gap", [2e-21, 1e-20, 1e-19])
def test_a_start_beside_a_solution_does_not_make_its_zero_look_like_decay(gap):
    """The first row has no constant, and rounds far more coarsely than its tiny unknown does."""
    solution = np.array([1e-10, 1, 2])

    class Jump(nc.Solver):
        def solve(self, run):
            run.accept(solution, run.evaluate(solution))
            raise nc.Stall("the solution was refused")

    problem = nc.NCP(lambda x: np.array([(x[0] + 1e-5) - (1e-10 * x[1] + 1e-5), x[1] - 1, x[2] - 2]))
    assert problem.F(solution)[0] == 0 < problem.F(start := solution + np.array([gap, 0, 1]))[0]
    assert nc.solve(problem, start, solver=Jump()).success
