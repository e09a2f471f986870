import numpy as np
import planted
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import ncpcore as nc


def cases():
    box, cones = (
        planted.planted_box("p_matrix", 15, 1, boxed=True)[0],
        planted.planted_cones("definite", 7, 5)[0],
    )
    for form in (np.array, sp.csr_array, aslinearoperator):
        yield lambda dq, form=form: nc.LCP(form(box.M), box.q + dq, lower=box.lower, upper=box.upper)
        yield lambda dq, form=form: nc.LCP(form(cones.M), cones.q + dq, cone=cones.cone)
    M = sp.diags_array([-1.0, 3, -1.5], offsets=[-1, 0, 1], shape=(300, 300))
    yield lambda dq: nc.LCP(M, np.sin(np.arange(300.0)) + dq, cone=nc.SecondOrder(300))
    yield lambda dq: nc.NCP(lambda x: nc.gallery.nash().problem.F(x) + dq, lower=np.ones(10))


@pytest.mark.parametrize("perturbed", list(cases()))
def test_derivatives_agree_with_differences(perturbed):
    problem = perturbed(0)
    derivative = nc.sensitivity(problem, nc.solve(problem, tol=1e-12))
    dF, v = np.random.default_rng(0).normal(size=(2, problem.n))
    above, below = (nc.solve(perturbed(step * dF), tol=1e-12).x for step in (1e-5, -1e-5))
    np.testing.assert_allclose(derivative.jvp(dF), (above - below) / 2e-5, atol=2e-6)
    assert derivative.vjp(v) @ dF == pytest.approx(v @ derivative.jvp(dF))
    np.testing.assert_array_equal(derivative.jvp(np.column_stack([dF, v]))[:, 1], derivative.jvp(v))
    assert not derivative.degenerate.any()


def test_degenerate_components_are_flagged():
    problem = nc.LCP(np.eye(3), [-1, 0, 1])
    assert nc.sensitivity(problem, nc.solve(problem)).degenerate.tolist() == [False, True, False]
    problem = nc.LCP(np.eye(4), [-1, 1, -2, 1], cone=[nc.SecondOrder(2)] * 2)
    assert nc.sensitivity(problem, nc.solve(problem)).degenerate.tolist() == [True, True, False, False]


def test_what_has_no_derivative_is_refused():
    problem = nc.LCP(np.ones((2, 2)), [-1, -1], lower=-np.inf)
    with pytest.raises(ValueError, match="not locally unique"):
        nc.sensitivity(problem, nc.solve(problem))
    with pytest.raises(ValueError, match="successful"):
        nc.sensitivity(problem, nc.solve(problem, max_iter=0))
    with pytest.raises(ValueError, match="does not solve"):
        nc.sensitivity(nc.LCP(np.eye(2), [-5, -5]), nc.solve(problem))
