import itertools

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import ncpcore as nc
from ncpcore import functions as fn

FB = fn.FischerBurmeister
reals = st.floats(-1e3, 1e3).map(lambda v: v if abs(v) > 1e-30 else 0.0)
powers = st.floats(1.1, 50)


def exact_phi(a, b, p, theta=1):
    p, theta = mp.mpf(p), mp.mpf(theta)
    return (theta * (abs(a) ** p + abs(b) ** p) + (1 - theta) * abs(a - b) ** p) ** (1 / p) - a - b


def plus(t):
    return max(t, 0)


def smooth(t, eps):
    return (t + mp.sqrt(t**2 + 4 * eps**2)) / 2


def lagrangian(a, b, k):
    return a * b + (plus(a - k * b) ** 2 - a**2 + plus(b - k * a) ** 2 - b**2) / (2 * k)


DEFINITIONS = [
    (FB(), lambda a, b: exact_phi(a, b, 2)),
    (FB(1.7), lambda a, b: exact_phi(a, b, 1.7)),
    (FB(3, 0.25), lambda a, b: exact_phi(a, b, 3, 0.25)),
    (fn.Phi1(3, 0.5), lambda a, b: -exact_phi(a, b, 3) + plus(a) * plus(b) / 2),
    (fn.Phi2(1.5, 2), lambda a, b: -exact_phi(a, b, 1.5) + 2 * plus(a * b)),
    (fn.Phi3(2, 2), lambda a, b: mp.sqrt(exact_phi(a, b, 2) ** 2 + 2 * (plus(a) * plus(b)) ** 2)),
    (fn.Phi4(4, 2), lambda a, b: mp.sqrt(exact_phi(a, b, 4) ** 2 + 2 * plus(a * b) ** 2)),
    (fn.Regularized(5, 0.5, 0.125), lambda a, b: exact_phi(a + b / 8, a / 8 + b, 5, 0.5)),
    (fn.Regularized(2, 0, 0.125), lambda a, b: exact_phi(a + b / 8, a / 8 + b, 2, 0)),
    (
        fn.SmoothedPenalized(0.5, 0.25),
        lambda a, b: a + b - mp.sqrt(a**2 + b**2 + 0.125) + smooth(a, 0.25) * smooth(b, 0.25) / 2,
    ),
    (fn.Minimum(), min),
    (fn.ImplicitLagrangian(3), lambda a, b: mp.sqrt(2 * lagrangian(a, b, 3))),
]
FUNCTIONS = [function for function, _ in DEFINITIONS] + [FB(2, 1, 0.5), FB(3, 1, 0.5), FB(2.5, 0.5, 0.5)]


@pytest.mark.parametrize("theta", [1, 0.5, 1e-3])
@pytest.mark.parametrize("p", [1.1, 1.7, 2, 3, 8, 20.5, 1000])
def test_phi_is_accurate_at_all_magnitudes(p, theta):
    rng = np.random.default_rng(0)
    sizes = [1e-150, 1e-8, 1.0, 1e8, 1e150]
    pairs = [(s * a, t * b) for a, b in itertools.product(sizes, sizes) for s in (1, -1) for t in (1, -1)]
    pairs += [*rng.normal(size=(60, 2)) * 10 ** rng.uniform(-150, 150, (60, 1)), (1, 1 - 1e-9), (1, 0.999)]
    with mp.workdps(340):
        expected = [float(exact_phi(mp.mpf(a), mp.mpf(b), p, theta)) for a, b in pairs]
    for name in nc._kernels.instruction_sets():  # the last is the default
        nc._kernels.use_instruction_set(name)
        np.testing.assert_allclose(FB(p, theta).phi(*np.transpose(pairs)), expected, rtol=1e-12, err_msg=name)


@pytest.mark.parametrize(("function", "definition"), DEFINITIONS)
def test_values_and_gradients_follow_the_definitions(function, definition, instruction_set):
    a, b = np.random.default_rng(1).normal(size=(2, 21)) * 2
    with mp.workdps(40):
        points = [(mp.mpf(s), mp.mpf(t)) for s, t in zip(a, b, strict=True)]
        phi = np.array([definition(*point) for point in points], float)
        slopes = np.array(
            [[mp.diff(definition, point, order) for point in points] for order in ((1, 0), (0, 1))], float
        )
    np.testing.assert_allclose(function.phi(a, b), phi, rtol=1e-12)
    np.testing.assert_allclose(function.psi(a, b), phi**2 / 2, rtol=1e-12)
    np.testing.assert_allclose(function.phi_gradient(a, b), slopes, rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose(function.psi_gradient(a, b), phi * slopes, rtol=1e-11, atol=1e-14)


def test_the_penalty_enters_psi_only(instruction_set):
    function = FB(2, 1, 0.5)
    assert function.phi(3, 4) == -2
    assert function.psi(3, 4) == 2 + 0.25 * 144
    np.testing.assert_allclose(function.psi_gradient(3, 4), (0.8 + 24, 0.4 + 18))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_merit_is_the_sum_of_psi_and_keeps_nan(function, instruction_set):
    for n in (0, 1, 3, 8, 13, 300, 5000):
        a, b = np.random.default_rng(n).normal(size=(2, n))
        a[::7], b[::5] = 0, 0
        assert function.merit(a, b) == pytest.approx(function.psi(a, b).sum(), rel=1e-13)
    for a, b in [(np.nan, 1), (1, np.nan), (np.nan, 0), (0, np.nan), (np.nan, -1)]:
        assert np.isnan(
            [function.phi(a, b), function.psi(a, b), function.merit(a, b), *function.psi_gradient(a, b)]
        ).all()


@pytest.mark.parametrize("p", [1.1, 2, 3, 1000])
def test_the_origin_and_extreme_merits(p, instruction_set):
    assert (FB(p).phi(0, 0), FB(p).merit([0.0], [0.0]), FB(p).psi_gradient(0, 0)) == (0, 0, (0, 0))
    np.testing.assert_allclose(FB(p).phi_gradient(0, 0), 2 ** (1 / p - 1) - 1)
    assert FB(p).merit([1e200], [1.0]) == pytest.approx(0.5)
    assert FB(p).merit([1e-140], [1e-140]) == pytest.approx(
        (2 - 2 ** (1 / p)) ** 2 / 2 * 1e-280, rel=1e-12, abs=0
    )


def test_sums_do_not_depend_on_the_thread_count():
    a, b = np.random.default_rng(0).normal(size=(2, 200_001))
    with threadpool_limits(1):
        assert nc._kernels.thread_count() == 1
        alone = FB(1.7).merit(a, b)
    with threadpool_limits(3):
        assert FB(1.7).merit(a, b) == alone


def test_box_form_nests_the_function(instruction_set):
    x, f = np.random.default_rng(0).normal(size=(2, 9))
    phi = FB(3).phi
    np.testing.assert_allclose(FB(3).box(x, f, -1, 2), phi(x + 1, phi(2 - x, -f)))
    np.testing.assert_allclose(FB(3).box(x, f, -np.inf, 2), -phi(2 - x, -f))
    np.testing.assert_allclose(FB(3).box(x, f), phi(x, f))
    np.testing.assert_allclose(FB(3).box(x, f, -np.inf), -f)


@given(reals, reals, powers)
def test_lemmas_of_chen_gao_and_pan(a, b, p):
    least, root, function, slack = abs(min(a, b)), 2 ** (1 / p), FB(p, 1, 0.1), 1 + 1e-12
    assert (2 - root) * least / slack <= abs(function.phi(a, b)) <= (2 + root) * least * slack
    da, db = function.psi_gradient(a, b)
    assert da * db >= 0
    assert sum(function.phi_gradient(a, b)) ** 2 * slack >= (2 - root) ** 2
    assert (da + db) ** 2 * slack >= 2 * (2 - root) ** 2 * FB(p).psi(a, b)


@given(
    st.integers(0, 10**6),
    st.sampled_from([FB(), FB(1.2, 0.3), FB(5, 1, 0.1), fn.Phi3(), fn.Minimum(), fn.ImplicitLagrangian()]),
)
def test_error_bounds_hold(seed, function):
    rng = np.random.default_rng(seed)
    A, z = rng.normal(size=(5, 5)), rng.normal(size=5)
    M, solution = A @ A.T + A - A.T + np.eye(5), np.maximum(z, 0)
    x = solution + rng.normal(size=5) * 10 ** rng.uniform(-4, 1)
    f = M @ (x - solution) + solution - z
    distance, merit, modulus = (
        np.linalg.norm(x - solution),
        function.merit(x, f),
        np.linalg.eigvalsh(M + M.T)[0] / 2,
    )
    assert distance <= nc.error_bound(function, merit, modulus, np.linalg.norm(M, 2)) <= 1e5 * distance
    if isinstance(function, FB):
        assert distance <= nc.error_bound(function, merit, modulus / 5, size=np.abs([z, x, f]).max())


@pytest.mark.parametrize(
    "arguments", [{"p": 1}, {"p": np.nan}, {"p": "2"}, {"theta": 0}, {"theta": 1.5}, {"alpha": -1}]
)
def test_parameters_out_of_range_are_named(arguments):
    with pytest.raises((ValueError, TypeError), match=next(iter(arguments))):
        FB(**arguments)


def test_arguments_broadcast():
    assert FB().phi(np.ones((3, 1)), np.arange(8)[::2]).shape == (3, 4)
    with pytest.raises(ValueError, match="a and b"):
        FB().phi([1, 2], [1, 2, 3])


def test_the_error_bound_on_cones_takes_the_merit_on_cones():
    function, problem = (
        nc.functions.ImplicitLagrangian(),
        nc.LCP(np.eye(3), [0, 1, 0], cone=nc.SecondOrder(3)),
    )
    merit = function.merit(np.zeros(3), problem.q, problem.cone)
    assert 0.5**0.5 <= nc.error_bound(function, merit, 1, 1) < 10
    assert function.merit([0.5, -0.5, 0], [0.5, 0.5, 0], cone=problem.cone) == pytest.approx(0, abs=1e-15)
    assert function.merit([1, -2], [3, 4], nc.Nonnegative(2)) == pytest.approx(
        function.merit([1, -2], [3, 4])
    )
    with pytest.raises(ValueError, match="only ImplicitLagrangian"):
        nc.functions.Minimum().merit(np.zeros(3), problem.q, problem.cone)
