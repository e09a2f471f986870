from fractions import Fraction

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import assert_certificate

import ncpcore as nc

seeds = st.integers(0, 10**6)
SMALL = [
    "josephy",
    "kojshin",
    "nash",
    "billups",
    "munson1",
    "colville",
    "mathiesen",
    "scarf",
    "traffic",
    "outrata_zowe",
    "nearest_correlation",
]


def assert_known(example, result, atol=1e-4):
    assert result.success, result.message
    assert (
        not example.solutions
        or min(np.nanmax(np.abs(result.x - known)) for known in example.solutions) < atol
    )


@pytest.mark.parametrize("tol", [None, 1e-9])
def test_the_siconos_problems(data_folder, tol):
    paths = sorted(data_folder.glob("*.mat"))
    assert len(paths) >= 28
    for path in paths:
        problem = nc.io.read_problem(path)
        size = max(1, np.abs(problem.q).max())
        result = nc.solve(problem, tol=tol and tol * size)
        if "Pang" in path.name:
            assert result.status is nc.Status.INFEASIBLE
            assert_certificate(problem, result.certificate)
        else:
            assert result.success, path.name
            assert planted.residual(problem, result.x) <= 1e-8 * size, path.name


@pytest.mark.parametrize("tol", [None, 1e-8])
@pytest.mark.parametrize("name", SMALL)
def test_small_models_from_every_start_with_and_without_jac(name, tol):
    example = nc.gallery.get(name)
    problems = [example.problem]
    if isinstance(example.problem, nc.NCP):

        def F(x):
            assert np.all((x >= example.problem.lower) & (x <= example.problem.upper))
            return example.problem.F(x)

        problems.append(nc.NCP(F, lower=example.problem.lower, upper=example.problem.upper))
    for problem in problems:
        for x0 in example.starts:
            assert_known(example, nc.solve(problem, x0, tol=tol))


@pytest.mark.parametrize("name", ["josephy", "kojshin"])
def test_random_starts(name):
    example = nc.gallery.get(name)
    for x0 in np.random.default_rng(0).uniform(0, 100, (200, 4)):
        assert_known(example, nc.solve(example.problem, x0, tol=1e-10), 1e-8)


@pytest.mark.parametrize("solver", [nc.Auto(), nc.Lemke()])
def test_inputs_on_which_other_solvers_fail(solver):
    tie = nc.LCP([[2.57023, -0.580137], [-0.580137, 2.59027]], [-0.938699, -0.938699])
    np.testing.assert_allclose(nc.solve(tie, solver=solver).x, [0.470818, 0.467842], atol=1e-6)
    assert nc.solve(nc.LCP([[1]], [-9.8]), solver=solver).x == pytest.approx([9.8])
    assert nc.solve(nc.LCP([[0]], [-9.8]), solver=solver).status is nc.Status.INFEASIBLE
    integers = nc.LCP([[0, 0, -1, -1], [0, 0, 1, -2], [1, -1, 2, -2], [1, 2, -2, 4]], [2, 2, -2, -6])
    np.testing.assert_allclose(nc.solve(integers, solver=solver).x, [2.8, 0, 0.8, 1.2], atol=1e-12)


def test_f_that_is_undefined_in_places():
    assert nc.solve(nc.NCP(lambda x: (x - 0.15) ** 0.2 - 0.4, lower=-np.inf), [0.4]).x == pytest.approx(
        [0.16024]
    )
    assert nc.solve(nc.NCP(lambda x: np.log(x) - 1), [0.0]).x == pytest.approx([np.e])
    assert nc.solve(
        nc.NCP(lambda x: np.sqrt(x) - 2, lambda x: np.diag(0.5 / np.sqrt(x))), [0.0]
    ).x == pytest.approx([4])
    example = nc.gallery.mathiesen()
    assert_known(example, nc.solve(example.problem, np.zeros(4)))


@settings(max_examples=400)
@given(st.sampled_from(planted.MATRICES), st.integers(1, 40), seeds, st.booleans(), st.booleans())
def test_planted_box_problems_in_any_scaling(kind, n, seed, boxed, degenerate):
    problem, unscaled_residual = planted.planted_box(kind, n, seed, boxed, degenerate, decades=6)
    result = nc.solve(problem)
    assert result.success, result.message
    assert unscaled_residual(result.x) < 1e-6
    assert np.all((result.x >= problem.lower) & (result.x <= problem.upper))


@given(
    st.sampled_from(["definite", "rank_deficient", "skew", "sparse"]), st.integers(1, 7), seeds, st.booleans()
)
def test_planted_cone_problems_in_any_scaling(kind, count, seed, degenerate):
    problem, unscaled_residual = planted.planted_cones(kind, count, seed, degenerate, decades=6)
    result = nc.solve(problem)
    assert result.success, result.message
    assert unscaled_residual(result.x) < 1e-6


@settings(max_examples=300)
@given(st.sampled_from(planted.MATRICES), st.integers(1, 25), seeds, st.booleans(), st.booleans())
def test_lemke_takes_bounds_equations_and_degeneracy(kind, n, seed, boxed, degenerate):
    problem, residual = planted.planted_box(kind, n, seed, boxed, degenerate)
    assert residual(nc.solve(problem, solver=nc.Lemke(), tol=1e-9).x) < 1e-8


@settings(max_examples=150)
@given(st.integers(1, 8), seeds, st.booleans())
def test_enumeration_confirms_every_verdict(n, seed, whole_numbers):
    rng = np.random.default_rng(seed)
    data = rng.integers(-2, 3, (n + 1, n)).astype(float) if whole_numbers else rng.normal(size=(n + 1, n))
    problem = nc.LCP(data[1:], data[0])
    result, solutions = nc.solve(problem), list(planted.enumerated_solutions(data[1:], data[0]))
    if result.success:
        assert planted.residual(problem, result.x) < 1e-7
        assert whole_numbers or any(np.allclose(result.x, known) for known in solutions)
    else:
        assert not solutions
    if result.status is nc.Status.INFEASIBLE:
        assert_certificate(problem, result.certificate)


def test_certificates_with_bounds_and_cones():
    boxed = nc.LCP(
        [[1, 1, 0], [0, 0, 1], [1, 0, 0]], [0, -5, 0], lower=[-np.inf, -np.inf, 0], upper=[np.inf, np.inf, 2]
    )
    assert_certificate(boxed, nc.solve(boxed).certificate)
    cone = nc.LCP(np.diag([0.0, 0, 1]), [1, 2, 0], cone=nc.SecondOrder(3))
    y = nc.solve(cone).certificate
    assert y[0] >= np.hypot(*y[1:]) - 1e-12
    assert abs(y[2]) < 1e-12
    assert y @ cone.q < 0


@pytest.mark.parametrize("tol", [None, 1e-8])
@pytest.mark.parametrize("size", [1e150, 1e300])
def test_data_that_overflow_give_a_verdict_and_no_exception(size, tol):
    """Each success is judged again in fractions, which neither overflow nor round."""
    rng, exact, solved = np.random.default_rng(0), np.vectorize(Fraction, otypes=[object]), 0
    for _ in range(25):
        data, lower = rng.choice([0, 1, -1, size, -size, 1 / size], (4, 3)), rng.choice([0, -size], 3)
        result = nc.solve(nc.LCP(data[1:], data[0], lower=lower), tol=tol, max_iter=300)
        if not result.success:
            continue
        solved += 1
        M, q, x = exact(data[1:]), exact(data[0]), exact(result.x)
        errors, terms = abs(np.minimum(x - exact(lower), M @ x + q)), abs(M) @ abs(x) + abs(q)
        assert (result.x >= lower).all()
        by_norm = min(1e-13 * np.abs(data[0]).max(), 1e-6) if result.test == "normwise" else 0
        assert (errors <= Fraction(tol or by_norm) + terms / 10**9).all()
    assert solved >= 15


@pytest.mark.parametrize("ray", [[1, 1], [1, 3], [7, 2], [13, 101]])
def test_a_certificate_in_small_whole_numbers_is_exact(ray):
    across = np.array([ray[1], -ray[0]])
    y = nc.solve(nc.LCP(np.outer(across, across), [-1, -1])).certificate
    assert y.min() > 0 and y @ across == 0


def test_a_large_infeasible_problem():
    M = nc.gallery.obstacle(45).problem.M
    floating = nc.LCP(M - sp.diags_array(M.sum(axis=1)), np.full(2025, -1e-3))
    assert_certificate(floating, nc.solve(floating).certificate)


def test_the_same_input_gives_the_same_output():
    problem = nc.NCP(lambda x: np.sin(3 * x) + 0.1 * x[::-1] - 1.5)
    first, second = (nc.solve(problem, [0.1, 0.2]) for _ in range(2))
    assert first.success
    assert (first.x.tolist(), first.nfev) == (second.x.tolist(), second.nfev)


@pytest.mark.parametrize("n, first", [(90, "block pivoting"), (600, "interior point")])
def test_zeros_on_the_diagonal_of_an_unsymmetric_matrix_put_off_pivoting_only_if_it_is_large(n, first):
    # Each free unknown is defined by another's row, as in a circuit's equations.
    M = sp.block_diag([[[0, 1, 0], [0, 0, 1], [1, 0, 0]]] * (n // 3), format="csr")
    q = np.arange(1.0, n + 1)
    result = nc.solve(nc.LCP(M, q, lower=-np.inf))
    assert result.success and result.methods[0] == first
    assert result.x == pytest.approx(-M.T @ q)
