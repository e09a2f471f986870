"""Roundoff in the constants makes no problem infeasible; `INFEASIBLE` means that no point passes."""

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from forms import affine_forms, passes

import ncpcore as nc

INF = np.inf


def conditions(target, G, h):
    """Of the point nearest to `target` with G x <= h."""
    G, n = np.array(G, float), len(target)
    M = np.block([[np.eye(n), G.T], [-G, np.zeros((len(h), len(h)))]])
    return M, np.r_[np.negative(target), h], np.r_[np.full(n, -INF), np.zeros(len(h))]


@pytest.mark.parametrize("unit", [1, 1e3])
def test_an_empty_row_whose_constant_is_roundoff(unit):
    M, q, lower = conditions([unit, 2 * unit], [[1, 1], [0, 0]], [unit, unit * (0.3 - (0.1 + 0.2))])
    results = [nc.solve(problem, np.zeros(4)) for problem in affine_forms(M, q, lower=lower)]
    results += [nc.solve(nc.LCP(M, q, lower=lower), solver=own) for own in (nc.Lemke(), nc.InteriorPoint())]
    for result in results:
        assert (result.test, result.fun[3]) == ("normwise", q[3])
        assert result.x[:2] == pytest.approx([0, unit], abs=1e-9 * unit)


def test_it_is_no_roundoff_where_nothing_is_larger():
    assert nc.solve(nc.LCP([[0]], [-1e-17])).status is nc.Status.INFEASIBLE


def test_roundoff_in_the_constants_is_no_obstacle_and_no_excuse():
    """The rows are those of min x1 + x2 + x3 with x1 + x2 + x3 = 5 and x2 + x3 = b."""
    A = np.array([[1.0, 1, 1], [0, 1, 1]])
    M, lower = sp.block_array([[None, -A.T], [A, None]]), [0, 0, 0, -INF, -INF]
    for b, unit, status in ((-1e-16, 1, "SOLVED"), (-1e-7, 1, "INFEASIBLE"), (-1, 1e16, "INFEASIBLE")):
        result = nc.solve(nc.LCP(M * unit, [1, 1, 1, -5, -b], lower=lower), solver=nc.InteriorPoint())
        assert result.status.name == status
    tiny = nc.solve(nc.LCP(np.eye(2), [-1, -1e-20]), solver=nc.InteriorPoint())
    assert not tiny.success or tiny.x[1] == pytest.approx(1e-20, rel=1e-8, abs=0)


# Programs that are infeasible by d, each with the point that misses least.
NEAR_MISSES = {
    "empty row": lambda d: (conditions([1, 2], [[1, 1], [0, 0]], [1, -d]), [0, 1, 1, 0]),
    "at one": lambda d: (conditions([3], [[1], [-1]], [1, -1 - d]), [1 + d / 2, 2 - d / 2, 0]),
    "at zero": lambda d: (conditions([3, 1], [[1, 0], [-1, 0], [1, 1]], [0, -d, 5]), [d / 2, 1, 3, 0, 0]),
    "far out": lambda d: (conditions([1e6, 1e6], [[1, -1], [-1, 1]], [0, -d]), [1e6 + d, 1e6, 0, 0]),
}


@pytest.mark.parametrize("tol", [None, 1e-8])
@pytest.mark.parametrize("name", NEAR_MISSES)
def test_a_near_miss_is_solved_or_infeasible_but_never_both(name, tol):
    statuses = []
    for miss in 10.0 ** np.arange(-17, 0):
        (M, q, lower), nearest = NEAR_MISSES[name](miss)
        problem = nc.LCP(M, q, lower=lower)
        result = nc.solve(problem, tol=tol)
        statuses.append(result.status.name)
        if not result.success:
            planted.assert_certificate(problem, result.certificate)
            assert not passes(problem, nearest, tol=tol)
    assert statuses == sorted(statuses, reverse=True)
    assert (statuses[0], statuses[-1]) == ("SOLVED", "INFEASIBLE")


def test_on_cones_too():
    """F is constant, and outside its cone by about 1e-4."""
    problem = nc.LCP(np.zeros((3, 3)), [1, 1.0002, 0], cone=nc.SecondOrder(3))
    assert nc.solve(problem, tol=1e-6).status is nc.Status.INFEASIBLE
    assert nc.solve(problem, [5, -5, 0], tol=1e-3).success
