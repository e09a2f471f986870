"""Auto's diagnosis, and the plan that it reads from it."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import ncpcore as nc
from ncpcore._run import map_and_start
from ncpcore._run.memory import Memory
from ncpcore._run.state import Run
from ncpcore.solvers._parts.diagnosis import Diagnosis, Diagonal, Form, Symmetry


def begun(problem):
    view, x = map_and_start(problem, None)
    run = Run(view, Memory(), tol=1e-9, max_iter=1000)
    run.begin(x, view.evaluate(x))
    return run


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("seed", range(5))
def test_symmetry_is_found_under_any_order_and_scaling(form, seed):
    rng = np.random.default_rng(seed)
    half = rng.normal(size=(12, 12)) * (rng.random((12, 12)) < 0.4)
    symmetric, order = half + half.T + np.eye(12, k=1) + np.eye(12, k=-1), rng.permutation(12)
    rows, columns = 10 ** rng.uniform(-5, 5, (2, 12))
    signs, flaw = np.where(np.arange(12) < 5, -1, 1), np.eye(12, k=3) * 1e-6
    for matrix, expected in (
        (symmetric, Symmetry.SYMMETRIC),
        (signs[:, None] * symmetric, Symmetry.SIGNED),
        (symmetric + flaw, Symmetry.NONE),
    ):
        disguised = (rows[:, None] * matrix * columns)[np.ix_(order, order)]
        facts = Diagnosis(begun(nc.LCP(form(disguised), -np.ones(12))))
        assert facts.symmetry is expected
        if expected is not Symmetry.NONE:
            restored = facts.row_factors[:, None] * disguised
            np.testing.assert_allclose(restored, restored.T, rtol=1e-12)


def test_the_other_facts():
    M = sp.diags_array([1.0, 0, 2])
    facts = Diagnosis(begun(nc.LCP(M, -np.ones(3), lower=[0, -np.inf, -np.inf], upper=[np.inf, np.inf, 1])))
    assert (facts.form, facts.diagonal, facts.bounded.tolist()) == (Form.SPARSE, Diagonal.NONNEGATIVE, [0, 2])
    facts = Diagnosis(begun(nc.LCP(aslinearoperator(M), -np.ones(3), cone=nc.SecondOrder(3))))
    assert (facts.form, facts.cones, facts.factor_operations) == (Form.OPERATOR, (nc.SecondOrder(3),), np.inf)


def test_a_fact_costs_nothing_until_it_is_asked_for():
    run = begun(nc.NCP(lambda x: -x - 1, lambda x: -np.eye(2), lower=[0, 0]))
    facts = Diagnosis(run)
    assert (facts.is_linear, run.map.njev) == (False, 0)
    assert (facts.diagonal, facts.symmetry, run.map.njev) == (Diagonal.NEGATIVE, Symmetry.SYMMETRIC, 1)


def test_multigrid_is_not_tried_on_a_zero_diagonal(capsys):
    result = nc.solve(nc.gallery.control(30).problem, verbose=True)
    assert (result.success, result.methods) == (True, ("interior point",))
    assert "sparse, symmetric after negating some rows, zeros on the diagonal" in capsys.readouterr().out


def test_the_message_names_the_method_that_solved_it():
    result = nc.solve(nc.NCP(lambda x: np.array([x[1] - 1, x[0]])), [0.9, 0.1])
    assert len(result.methods) > 1
    assert result.message.startswith(f"Solved by {result.methods[-1]}.")
