"""The default verdict: no false success, and no true solution refused."""

from types import SimpleNamespace

import null_rays
import numpy as np
import oracle
import planted
import pytest
import scipy.sparse as sp
from forms import affine_forms, passes
from scipy.sparse.linalg import spsolve

import ncpcore as nc

INF = np.inf
CANCELLING = np.array([[-1.0, 1, -1], [0, 1, -1], [-1, -1, 1]])


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_the_oracle_finds_no_false_success(first):
    outcomes = [oracle.try_case(seed) for seed in range(first, first + 50)]
    assert [outcome for outcome in outcomes if outcome.is_false] == []
    assert sum(outcome.is_planted and not outcome.success for outcome in outcomes) <= 1


def test_nor_does_it_among_hostile_far_starts():
    assert [seed for seed in range(200) if "false" in dict(oracle.try_far_starts(seed))] == []


@pytest.mark.parametrize(
    "seed",
    [
        179,
        3772,
        7494,
        10517,
        12269,
        36048,
        36111,
        38128,
        50684,
        61163,
        76817,
        86238,
        46820,
        83071,
        200443,
        352699,
        406980,
        23219,
    ],
)
def test_far_points_and_badly_scaled_rows_do_not_pass_by_luck(seed):
    assert not oracle.try_case(seed).is_false


@pytest.mark.parametrize(
    ("seed", "start"),
    [
        (2000112, [3.246242066004187e16, 1.5335993839900275e17]),
        (2015664, [0, 6.169602022811861e21, 2.1967734108234003e21]),
        (2042288, [9307750069026.559, 9307750069026.559]),
        (2007824, [2, 6.726243234959181e18, 3.3631216174795904e18, 6.726243234959181e18]),
        (2015739, [8.452341806147376e21, 0, 0, 3]),
        (1012059, [1e22, 1e22, 0]),
        (1012059, [1.8091728875489228e25, 1.8091728875489228e25, 0]),
        (1040880, [4, 1e25, 1, 1e25, 3]),
        (1040880, [4, 1.1408950210660482e16, 1, 1.1408950210660482e16, 3]),
        (1098773, [4.7718795741821884e24, 0, 0, 8.504141620731566e27, 0]),
    ],
)
def test_slopes_that_hold_over_no_distance_excuse_no_far_start(seed, start):
    case = oracle.draw_case(seed)
    result = nc.solve(case.problem, start, max_iter=0)
    assert not result.success or case.residual(result.x) <= oracle.LARGEST_RESIDUAL


def test_far_points_on_rays_that_cancel_do_not_pass():
    assert [
        seed
        for seed in (*range(300), 1390, 1981, 8736, 9205, 14998, 18795)
        if "false" in dict(null_rays.try_far_starts(seed))
    ] == []


def test_a_ripple_does_not_make_a_singular_problem_well_conditioned():
    """The rows sum to -2 - sin y, so there is no solution; yet the Jacobian is regular nearly everywhere."""
    A = np.array([[-1.0, 1], [1, -1]])
    problem = nc.NCP(lambda x: A @ x - 1 - np.sin(x[1]) / 2, lambda x: A - [0, np.cos(x[1]) / 2])
    assert not any(passes(problem, [far, far]) for far in np.geomspace(1e13, 1e25, 200))


@pytest.mark.parametrize(
    ("bend", "slope"),
    [(np.log1p, lambda y: 1 / (1 + y)), (np.sqrt, lambda y: 0.5 / np.sqrt(y)), (np.sin, np.cos)],
)
@pytest.mark.parametrize("has_jacobian", [True, False])
def test_a_term_that_hardly_grows_accounts_for_no_huge_unknown(bend, slope, has_jacobian):
    """The first two rows sum to -2. The third holds anywhere, with a term of about its constant's size."""
    A = np.array([[-1.0, 1, 0], [1, -1, 0], [0, 0, 0]])

    def jacobian(x):
        return A + np.outer([0, 0, 1], [slope(x[0]), 0, 0])

    problem = nc.NCP(lambda x: A @ x + [-1, -1, 2 + bend(x[0])], jacobian if has_jacobian else None)
    assert not any(passes(problem, [far, far, 0]) for far in np.geomspace(1e13, 1e22, 40))


def test_a_constant_still_accounts_for_huge_unknowns_whose_terms_grow_with_them():
    """The last two rows are one, so only the first row's constant speaks for the solution."""
    M, q = [[1, 0, 0], [-1, 1, 1], [-1, 1, 1]], [-4e17, 1, 1]
    for problem in affine_forms(M, q, lower=-INF):
        assert passes(problem, [4e17, 1e17, 3e17])


def test_a_logarithm_may_fix_a_huge_unknown():
    problem = nc.NCP(lambda x: np.array([np.log1p(x[0]) - 39, x[1] - x[0] + 1]))
    assert passes(problem, np.full(2, np.expm1(39)))


def test_the_oracle_tells_solutions_from_others():
    case = next(c for c in map(oracle.draw_case, range(100)) if c.is_planted and c.form == "dense LCP")
    x = nc.solve(case.problem).x
    assert case.residual(x) < 1e-9 < 1e-2 < case.residual(x - 20 / case.columns)


def test_the_oracle_tells_the_kinds_of_far_pass():
    """y_0 - y_1 = 1 has solutions beside every far point of the diagonal; with y_1 - y_0 = 1 too, none."""

    def kind(rows, residual):
        F = oracle.IntegerMap(np.array(rows, float), np.zeros((2, 2)), oracle.BENDS[0], -np.ones(2))
        case = oracle.Case("NCP", False, None, None, np.ones(2), F, np.zeros(2), np.full(2, INF))
        return oracle.kind_of_pass(case, SimpleNamespace(x=np.full(2, 1e17), residual=residual))

    assert kind([[1, -1], [1, -1]], 1.0) == "rounded solution"
    assert kind([[1, -1], [-1, 1]], 1.0) == "false"
    assert kind([[1, -1], [-1, 1]], 0.0) == "zero of the given F"


def test_rows_that_no_constant_reaches_must_hold_to_more_digits():
    problem = nc.LCP([[1, -1], [1, -1]], [0, 0], lower=-INF)
    assert not passes(problem, [2.4e9, 2.4e9 + 4])
    assert passes(problem, [2.4e9, 2.4e9 + 1e-3])


def test_a_runaway_component_excuses_no_other_row():
    first = nc.solve(nc.NCP(lambda x: np.array([x[1] - 1, x[0]])), [0.9, 0.1])
    assert first.success
    assert (first.x[0], first.x[1] >= 1) == (0, True)
    second = nc.solve(nc.NCP(lambda x: np.array([x[1] - 1, x[0] + x[1] - 1])), [1.9, 0.1])
    assert second.success
    assert second.x == pytest.approx([0, 1])
    assert not nc.solve(nc.NCP(lambda x: np.array([x[0] - 1e14, -1])), [0, 0]).success


@pytest.mark.parametrize("n", [2, 1500])
def test_a_huge_component_excuses_no_other_row(n):
    q = np.append(-1e15, -np.ones(n - 1))
    start = np.where(q < -1, -q, 0)
    for problem in affine_forms(sp.eye_array(n), q):
        assert not passes(problem, start)
        result = nc.solve(problem, start)
        assert result.success
        np.testing.assert_allclose(result.x, -q, rtol=1e-8)


@pytest.mark.parametrize(
    "cone", [[nc.SecondOrder(2), nc.SecondOrder(2)], [nc.PSD(2), nc.Nonnegative(1)], nc.SecondOrder(4)]
)
def test_nor_does_it_on_cones(cone):
    q = np.array([-1e15, 0, -2, -1])
    for problem in affine_forms(np.eye(4), q, cone=cone):
        assert not passes(problem, [1e15, 0, 2, 0])
        assert passes(problem, -q)


@pytest.mark.parametrize(("cone", "edge"), [(nc.SecondOrder(3), [1, 0, 1]), (nc.PSD(2), [1, -(2**0.5), 1])])
@pytest.mark.parametrize("size", [1e15, 1e17, 1e22])
def test_a_huge_f_along_the_edge_of_its_cone_is_not_inside(cone, edge, size):
    M, x = np.zeros((4, 4)), [0, 0, 0, size]
    M[:3, 3] = edge
    outwards = np.array([0, 0, 1, 0] if isinstance(cone, nc.SecondOrder) else [0, -1, 0, 0])
    for problem in affine_forms(M, outwards, cone=[cone, nc.Nonnegative(1)]):
        assert not passes(problem, x)
    M[:3, 3] = [2, 0, 1]
    for problem in affine_forms(M, outwards, cone=[cone, nc.Nonnegative(1)]):
        assert passes(problem, x)


@pytest.mark.parametrize("size", [1e10, 4e14, 1e17, 1e40, 1e200])
@pytest.mark.parametrize("padding", [0, 1500])
def test_large_terms_that_cancel_excuse_nothing(size, padding):
    M = sp.block_diag([CANCELLING, sp.eye_array(padding)]) if padding else CANCELLING
    x = np.append([0, size, size], np.full(padding, 2))
    for region in ({}, {"upper": 1e300}, {"cone": [nc.Nonnegative(1), nc.SecondOrder(2), nc.Free(padding)]}):
        for problem in affine_forms(M, np.full(x.size, -2), **region):
            assert not passes(problem, x)


@pytest.mark.parametrize(
    ("F", "x"),
    [
        (lambda x: np.array([x[0] - x[1] ** 2 - 2, x[1] ** 2 - x[0] - 2]), [1e16, 1e8]),
        (lambda x: np.array([x[0] - x[1] - 2 + 0 / x[0], x[1] - x[0] - 2 + 0 / x[0]]), [1e15, 1e15]),
        (lambda x: np.array([x[0] - x[1] - 1, x[1] - x[0] - 1]) + 1 / (1 + x**2), [1e15, 1e15]),
        (lambda x: -1 / np.abs(x - 1), [1 + 1e-11]),
    ],
)
def test_nor_do_curved_paths_or_poles(F, x):
    result = nc.solve(nc.NCP(F), x, max_iter=0)
    assert not result.success or planted.residual(nc.NCP(F), result.x) == 0 == result.x.max()


def test_a_row_accounts_only_for_the_unknowns_that_it_feels():
    for problem in affine_forms([[1, -1, 0], [-1, 1, 0], [1e-30, 0, 0]], [-1, -1, 1]):
        assert not passes(problem, [1e14, 1e14, 0])


def test_a_wrong_jacobian_excuses_nothing():
    assert not passes(nc.NCP(lambda x: x - 2, lambda x: [[1e15]]), [1.0])


@pytest.mark.parametrize(
    ("F", "x0"),
    [
        (lambda x: CANCELLING @ x - 2, [1, 1, 1]),
        (lambda x: -1 / (1 + x), [0]),
        (lambda x: -np.exp(-x), [0]),
        (lambda x: np.tanh(x) - 1, [0]),
        (lambda x: x / (1 + x) - 1, [0]),
    ],
)
def test_a_run_that_diverges_says_so(F, x0):
    result = nc.solve(nc.NCP(F), x0, max_iter=1200)
    assert not result.success
    assert "diverged" in result.message
    assert len(result.methods) > 2
    assert not nc.solve(nc.NCP(F), result.x, max_iter=20).success


@pytest.mark.parametrize(
    ("F", "lower", "x0", "root"),
    [
        (lambda x: x - 1e30, 0, 1, 1e30),
        (lambda x: x - 1e-30, 0, 1, 1e-30),
        (lambda x: x * x - 1e12 * x - 1, 0, 2e12, 1e12),
        (lambda x: 1e-12 - 1 / (1 + x), 0, 0, 1e12 - 1),
        (lambda x: x * x - x, 0, 0.9, 1),
        (lambda x: x**3, -INF, 1, 0),
        (np.sin, -INF, 0.5, 0),
        (lambda x: np.exp(x) - 1, 0, 1, 0),
        (lambda x: np.minimum(x - 1, 0), 0, 5, 5),
    ],
)
def test_real_solutions_of_any_size_pass(F, lower, x0, root):
    result = nc.solve(nc.NCP(F, lower=lower), [x0])
    assert result.success
    assert result.x[0] == pytest.approx(root, rel=1e-8, abs=1e-15 * (root == 0))
    assert passes(nc.NCP(F, lower=lower), result.x)


def test_rounding_inside_f_is_told_from_a_tiny_error():
    noisy = nc.solve(nc.NCP(lambda x: np.exp(x) - 1 - 1e-12, lower=-INF), [1])
    assert noisy.success
    assert noisy.x[0] == pytest.approx(1e-12, abs=1e-15)
    assert not nc.solve(nc.NCP(lambda x: -x - 1e-20), [1], max_iter=300).success


def test_rays_of_solutions_and_exact_large_ones_pass():
    for problem in affine_forms([[1, -1], [-1, 1]], [0, 0]):
        assert nc.solve(problem, [3, 3]).x.tolist() == [3, 3]
        assert nc.solve(problem, [3, 1]).success
    assert passes(nc.LCP([[1, -1], [-1, 1 + 2.0**-40]], [-1, 0]), [2.0**40 + 1, 2.0**40])


def test_a_solution_that_decays_over_hundreds_of_decades():
    m = 60
    M = nc.gallery.obstacle(m).problem.M + sp.eye_array(m * m)
    q = -np.exp(-np.sum((np.indices((m, m)) - 9.0) ** 2, axis=0)).ravel()
    for problem in affine_forms(M, q):
        result = nc.solve(problem, np.zeros(m * m))
        assert result.success
        np.testing.assert_allclose(result.x, spsolve(M.tocsc(), -q), atol=1e-10)


def test_a_fine_mesh_notices_a_small_change_of_its_load():
    n = 300_000
    M = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    exact = np.arange(1.0, n + 1) * np.arange(n, 0.0, -1) / 2
    assert passes(nc.LCP(M, -np.ones(n)), exact)
    assert not passes(nc.LCP(M, -1.01 * np.ones(n)), exact)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("solver", [nc.Auto(), nc.ProjectedSOR()])
def test_a_method_takes_a_quarter_more_steps_at_most(seed, solver):
    rng = np.random.default_rng(seed)
    thin, z = rng.normal(size=(100, 24)), rng.normal(size=100)
    M = thin @ thin.T + (0 if solver == nc.Auto() else 10 * np.eye(100))
    problem, points = nc.LCP(M, np.maximum(-z, 0) * (seed % 2) - M @ np.maximum(z, 0)), []
    result = nc.solve(problem, solver=solver, callback=lambda state: points.append(state.x))
    assert result.success
    first = next((k for k, x in enumerate(points, 1) if passes(problem, x)), result.nit)
    assert result.nit <= 1.25 * first + 2


def test_a_constant_does_not_return_to_its_row_multiplied_through_a_middling_term():
    """Far out on a ray of solutions, the last row has terms of 2, 3e3, 2e10 and -2e10, and is off by 2e-6."""
    case = oracle.draw_case(6000489)
    far = np.array([0, 1.2010827559876370e2, 1.90230528e8, 5.7430630604196289e10, 2.6327080229578796])
    assert case.residual(far) > oracle.LARGEST_RESIDUAL
    offered = nc.solve(case.problem, far, max_iter=0)
    assert not offered.success or case.residual(offered.x) <= 1e-12
    solved = nc.solve(case.problem, case.x0)
    assert solved.success
    assert case.residual(solved.x) <= 1e-12
