import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from every_solver import SOLVERS
from scipy.sparse.linalg import aslinearoperator

import ncpcore as nc

M, Q, X = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 2]]), np.array([-4.0, 1, -2]), [2, 0, 1]


def untidy_csr():
    matrix = sp.csr_array(([1.0, 1, 1, -1, 3, 1, 2, -1], [1, 0, 0, 2, 1, 0, 2, 1], [0, 3, 6, 8]), (3, 3))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


FORMS = [
    M.tolist(),
    M.astype(int),
    M.astype(np.float32),
    M.astype(">f8"),
    np.asfortranarray(M),
    np.kron(M, np.ones((2, 2)))[::2, ::2],
    np.broadcast_to(M, (3, 3)),
    untidy_csr(),
    aslinearoperator(M),
]
FORMS += [
    kind(M).asformat(name)
    for kind in (sp.csr_array, sp.csr_matrix)
    for name in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
]


@pytest.mark.parametrize("matrix", FORMS)
def test_every_form_of_matrix_works_and_is_left_alone(matrix):
    before = pickle.dumps(matrix)
    result = nc.solve(nc.LCP(matrix, Q[:, None].astype(int)))
    np.testing.assert_allclose(result.x, X, atol=1e-9)
    assert result.success
    assert pickle.dumps(matrix) == before


def test_a_problem_keeps_its_own_copies():
    matrix, q, x0 = sp.csr_array(M), Q.copy(), np.ones(3)
    problem = nc.LCP(matrix, q)
    matrix.indices[:], q[:] = 10**6, 0
    np.testing.assert_allclose(nc.solve(problem, x0).x, X)
    assert x0.tolist() == [1, 1, 1]


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: type(solver).__name__)
def test_no_unknowns_and_one(solver):
    for empty in (np.empty((0, 0)), sp.csr_array((0, 0))):
        result = nc.solve(nc.LCP(empty, []), solver=solver)
        assert result.success
        assert result.x.shape == (0,)
    result = nc.solve(nc.LCP([[2]], [-3]), solver=solver)
    assert result.success
    assert result.x == pytest.approx([1.5])


def test_empty_nonlinear_problems_and_all_fixed_variables():
    assert nc.solve(nc.NCP(lambda x: x), []).success
    assert nc.solve(nc.GCP(lambda x: x, lambda x: x), []).success
    assert nc.solve(nc.LCP(M, Q, lower=1, upper=1)).x.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: nc.LCP(M[:2], Q), "M must be square"),
        (lambda: nc.LCP(M, Q[:2]), "q must have length 3"),
        (lambda: nc.LCP(M, M), "q must be a vector"),
        (lambda: nc.LCP([[1, 2], [3]], [1, 1]), "M must be a rectangular"),
        (lambda: nc.LCP(M * 1j, Q), "M must be real"),
        (lambda: nc.LCP(sp.csr_array(M * 1j), Q), "M must be real"),
        (lambda: nc.LCP(M, ["1", "2", "3"]), "q must hold real"),
        (lambda: nc.LCP(M, [1, None, 2]), "q must hold real"),
        (lambda: nc.LCP(np.where(M == 3, np.nan, M), Q), r"M\[1, 1\] is nan"),
        (lambda: nc.LCP(sp.csr_array(np.where(M == 3, np.inf, M)), Q), r"M\[1, 1\] is inf"),
        (lambda: nc.LCP(M, [0, 0, np.inf]), r"q\[2\]"),
        (lambda: nc.LCP(M, Q, lower=[0, 2, 0], upper=1), r"index 1: upper\[1\]"),
        (lambda: nc.LCP(M, Q, lower=np.nan), "lower"),
        (lambda: nc.LCP(M, Q, lower=np.inf), "lower"),
        (lambda: nc.LCP(M, Q, upper=[1, 1]), "upper"),
        (lambda: nc.LCP(M, Q, cone=nc.SecondOrder(4)), "cone has 4"),
        (lambda: nc.LCP(M, Q, cone=nc.SecondOrder(3), upper=1), "cone cannot"),
        (lambda: nc.LCP(M, Q, cone="soc"), "cone must"),
        (lambda: nc.NCP(M), "F must be a function"),
        (lambda: nc.NCP(np.exp, lower=[0, 0], jac_sparsity=M), "jac_sparsity"),
        (lambda: nc.GCP(np.exp, np.exp, A=M, B=M[:, :2]), "B must have 3 columns"),
        (lambda: nc.solve(nc.NCP(np.exp)), "x0 is needed"),
        (lambda: nc.solve(nc.NCP(lambda x: x[:2]), Q), r"F\(x\) must have length 3"),
        (lambda: nc.solve(nc.NCP(lambda x: None), Q), r"F\(x\) must hold real"),
        (lambda: nc.solve(nc.NCP(lambda x: x - 1, lambda x: np.eye(2)), Q), r"jac\(x\) must have shape"),
        (lambda: nc.solve(nc.LCP(M, Q), [0, 0]), "x0"),
        (lambda: nc.solve(nc.LCP(M, Q), [0, 0, np.nan]), "x0"),
        (lambda: nc.solve(nc.LCP(M, Q), tol=-1), "tol"),
        (lambda: nc.solve(nc.LCP(M, Q), max_iter=1.5), "max_iter"),
        (lambda: nc.solve(nc.LCP(M, Q), time_limit=np.nan), "time_limit"),
        (lambda: nc.solve(nc.LCP(M, Q), callback=3), "callback"),
        (lambda: nc.solve(nc.LCP(M, Q), solver=nc.Lemke), "solver"),
        (lambda: nc.solve(M), "problem"),
        (lambda: nc.ProjectedSOR(2), "omega"),
        (lambda: nc.SemismoothNewton(linear_solver="magic"), "linear_solver"),
        (lambda: nc.SemismoothNewton(line_search="wolfe"), "line_search"),
        (lambda: nc.DerivativeFreeDescent(stop="never"), "stop"),
        (lambda: nc.RegularizedNewton(mu0=100), "mu0"),
    ],
)
def test_malformed_input_is_named(build, named):
    with pytest.raises((ValueError, TypeError), match=named):
        build()


@pytest.mark.parametrize(
    ("layout", "array", "index", "value"),
    [
        ("csr", "indices", 1, 99),
        ("csr", "indices", 1, -1),
        ("csr", "indptr", 1, 50),
        ("csr", "indptr", 3, 50),
        ("csr", "indptr", 0, 1),
        ("csc", "indices", 0, 3),
        ("bsr", "indices", 0, 7),
        ("coo", "row", 0, 10**9),
        ("lil", "rows", 0, [0, 1, 2]),
        ("lil", "rows", 0, [0, 9]),
    ],
)
def test_corrupt_sparse_indices_are_refused(layout, array, index, value):
    matrix = sp.csr_array(M).asformat(layout)
    getattr(matrix, array)[index] = value
    with pytest.raises(ValueError, match="M has corrupt"):
        nc.LCP(matrix, Q)


@pytest.mark.parametrize(
    "solver", [nc.Auto(), nc.SemismoothNewton(), nc.DerivativeFreeDescent(), nc.SmoothingNewton()]
)
def test_f_may_reuse_its_result_and_spoil_its_argument(solver):
    buffer = np.empty(3)

    def F(x):
        buffer[:] = M @ x + Q
        x[:] = np.nan
        return buffer

    result = nc.solve(nc.NCP(F), np.ones(3), solver=solver, tol=1e-9)
    np.testing.assert_allclose(result.x, X, atol=1e-8)
    assert not np.shares_memory(result.fun, buffer)


@pytest.mark.parametrize(
    ("solver", "problem"),
    [
        (nc.Lemke(), nc.NCP(np.exp)),
        (nc.ProjectedSOR(), nc.LCP(-M, Q)),
        (nc.Multilevel(), nc.LCP(aslinearoperator(M), Q)),
        (nc.DerivativeFreeDescent(), nc.LCP(M, Q, upper=1)),
        (nc.RegularizedNewton(), nc.LCP(M, Q, cone=nc.SecondOrder(3))),
        (nc.GCPDescent(), nc.GCP(np.exp, np.exp, A=M)),
        (nc.ImplicitLagrangianDescent(), nc.GCP(np.exp, np.exp)),
        (nc.SmoothingNewton(), nc.LCP(M, Q, cone=nc.PSD(2))),
        (nc.SemismoothNewton(nc.functions.Phi1()), nc.LCP(M, Q, cone=nc.PSD(2))),
    ],
)
def test_a_solver_that_does_not_apply_names_one_that_does(solver, problem):
    with pytest.raises(nc.UnsupportedProblem, match="use Auto"):
        nc.solve(problem, np.ones(3), solver=solver)


def test_labels_that_disagree_draw_a_warning():
    names = ["a", "b"]
    M, q = pd.DataFrame(np.eye(2), names, names), pd.Series([-1.0, -2], names)
    shuffled = [
        lambda: nc.LCP(M, q[::-1]),
        lambda: nc.LCP(M[names[::-1]], q.values),
        lambda: nc.LCP(M.values, q, upper=pd.Series([1, 2], names[::-1])),
        lambda: nc.LCP(M, q.set_axis(["a", "z"])),
        lambda: nc.solve(nc.LCP(M, q), q[::-1]),
        lambda: nc.Workspace(nc.LCP(M, q)).solve(q[::-1]),
        lambda: nc.american.price("put", -q, -q[::-1], 1, rate=0, vol=0.2),
    ]
    for call in shuffled:
        with pytest.warns(UserWarning, match="labels of .* taken by position"):
            call()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert nc.solve(nc.LCP(M.set_axis(["x", "y"], axis=1), q, upper=pd.Series([5, 5]))).x.tolist() == [
            1,
            2,
        ]


def test_kinds_as_numpy_strings():
    kinds = np.array(["put", " C"], np.dtypes.StringDType())
    given, plain = (
        nc.american.price(own, 1, 1, 1, rate=0.1, vol=0.2).price for own in (kinds, ["put", "call"])
    )
    np.testing.assert_array_equal(given, plain)


def test_the_global_random_state_is_left_alone():
    problem, before = nc.gallery.obstacle(40).problem, np.random.get_state()[1:3]  # noqa: NPY002
    solver = nc.SemismoothNewton(linear_solver=nc.linalg.Krylov(preconditioner="aggregation"))
    assert nc.solve(problem, solver=solver, tol=1e-8).success
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_a_matrix_that_was_swapped_in_place_is_refused():
    problem = nc.LCP(sp.csr_array([[2.0, 1], [1, 2]]), [-3, -3])
    workspace = nc.Workspace(problem)
    problem.M.check_format()  # puts equal arrays in their place
    problem.M.data = problem.M.data.copy()
    assert workspace.solve().success
    problem.M.data = 2 * problem.M.data
    for use in (lambda: nc.solve(problem), lambda: problem.F([1, 1]), lambda: workspace.solve(q=[-1, -1])):
        with pytest.raises(ValueError, match=r"problem\.M has been changed"):
            use()
    assert workspace.solve(M=problem.M).x == pytest.approx([0.5, 0.5])
