"""Models as modellers write them. Those that call `solved` run in process and through an .nl file."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, ComplementarityList, complements
from test_pyomo import model_of, problem_of, solved

import ncpcore as nc


def test_equal_bounds_fix_a_variable(door):
    model = model_of(1)
    model.k = pyo.Var(bounds=(4, 4))
    model.c = Complementarity(expr=complements(model.x[0] >= 0, model.x[0] ** 2 >= model.k))
    assert solved(model, door) == pytest.approx([2])


def test_a_numeraire_drops_the_equation_that_it_is_paired_with():
    model = model_of(2)
    p1, p2 = model.x.values()
    p1.fix(1)
    model.first = Complementarity(expr=complements(p1, (0.3 * p1 + 0.6 * p2) / p1 == 1))
    model.second = Complementarity(expr=complements(p2, (0.7 * p1 + 0.4 * p2) / p2 == 1))
    assert solved(model) == pytest.approx([1, 7 / 6])


def test_the_modellers_pairs_are_kept():
    model = model_of(2)
    a, b = model.x.values()
    model.first = Complementarity(expr=complements(a, a + 9 * b == 10))
    model.second = Complementarity(expr=complements(b, 8 * a + 2 * b == 10))
    np.testing.assert_array_equal(problem_of(model)[0].M, [[1, 9], [8, 2]])


def exchange(seed, goods=8):
    """CES consumers, calibrated to prices of 1, with the small lower bounds that modellers add."""
    rng, model = np.random.default_rng(seed), model_of(goods, bounds=(1e-3, None))
    wanted, elasticity = rng.lognormal(2, 1, (3, goods)), [0.5, 1.5, 2.5]
    owned = rng.dirichlet(np.ones(3), goods).T * wanted.sum(axis=0)
    owned *= (wanted.sum(axis=1) / owned.sum(axis=1))[:, None]
    wanted += (owned.sum(axis=0) - wanted.sum(axis=0)) * (wanted.sum(axis=1) / wanted.sum())[:, None]
    model.level, model.income = (pyo.Var(range(3), initialize=1, bounds=(1e-3, None)) for _ in range(2))
    for price in model.x.values():
        price.value = np.exp(0.3 * rng.normal())
    model.x[0].fix(1)
    model.e = pyo.ConstraintList()
    for h, power in enumerate(elasticity):
        shares = wanted[h] / wanted[h].sum()
        model.e.add(
            model.level[h] ** (1 - power) == sum(shares[i] * p ** (1 - power) for i, p in model.x.items())
        )
        model.e.add(model.income[h] * owned[h].sum() == sum(owned[h, i] * p for i, p in model.x.items()))
    for i in range(1, goods):
        demands = (
            wanted[h, i] * model.income[h] / model.level[h] * (model.level[h] / model.x[i]) ** power
            for h, power in enumerate(elasticity)
        )
        model.e.add(sum(demands) == owned[:, i].sum())
    return model


@pytest.mark.parametrize("seed", range(2))
def test_inactive_bounds_on_the_variables_of_equations(seed, door):
    assert solved(exchange(seed), door) == pytest.approx(np.ones(8))


def test_bounds_keep_the_iterates_in_the_domain(door):
    # From 0.1 Newton's step leaves for another root.
    model = model_of(1, 0.1, bounds=(-0.5, 2))
    model.c = pyo.Constraint(expr=pyo.cos(model.x[0]) == 0.5)
    assert solved(model, door) == pytest.approx([np.pi / 3])


def test_variables_without_a_start(door):
    model = model_of(1, None, bounds=(0, None))
    model.c = pyo.Constraint(expr=pyo.log(model.x[0]) == 1)
    assert solved(model, door) == pytest.approx([np.e])


def test_equations_are_paired_and_signed_so_that_a_market_is_monotone():
    rng, model = np.random.default_rng(0), model_of(12)
    model.price, model.rows = pyo.Var(range(4)), pyo.ConstraintList()
    model.c = ComplementarityList()
    for k, flow in model.x.items():
        model.c.add(complements(flow >= 0, flow + rng.uniform() >= model.price[k % 4]))
    for place, sign in zip((2, 0, 3, 1), (1, -1, -1, 1), strict=True):
        model.rows.add(sign * sum(model.x[k] for k in range(place, 12, 4)) == sign)
    matrix = problem_of(model)[0].M
    assert np.linalg.eigvalsh(matrix + matrix.T).min() >= -1e-12


def test_named_expressions_are_shared(door):
    model = model_of(1, 0.5)
    model.e, expected = pyo.Expression(range(61 if door == "ncpcore" else 9)), 1.0
    model.e[0] = model.x[0]
    for k in range(len(model.e) - 1):
        model.e[k + 1], expected = model.e[k] + 0.01 * pyo.sin(model.e[k]), expected + 0.01 * np.sin(expected)
    model.c = Complementarity(expr=complements(model.x[0] >= 0, model.e[len(model.e) - 1] >= expected))
    assert solved(model, door) == pytest.approx([1])


def test_deep_expressions_need_no_recursion():
    model = model_of(1)
    nested = model.x[0]
    for _ in range(5000):
        nested = abs(nested)
    model.c = Complementarity(expr=complements(model.x[0] >= 0, nested >= 3))
    assert solved(model) == pytest.approx([3])


def test_set_up_counts_against_the_time_limit():
    model = exchange(0)
    results = pyo.SolverFactory("ncpcore").solve(model, timelimit=0)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert "being set up" in results.solver.message


def test_options_and_keywords_of_path(tmp_path, capsys):
    solver = pyo.SolverFactory("ncpcore", options={"output": "no", "convergence_tolerance": "1e-8"})
    with pytest.warns(UserWarning, match="crash_method|suffixes") as caught:
        results = solver.solve(
            exchange(0),
            options={"crash_method": "none", "cumulative_iteration_limit": "10000"},
            options_string="output=yes time_limit=100",
            logfile=tmp_path / "log",
            report_timing=True,
            suffixes=["dual"],
        )
    assert (pyo.check_optimal_termination(results), len(caught), solver.result.tol) == (True, 2, 1e-8)
    assert "SOLVED" in (tmp_path / "log").read_text()
    assert (
        solver.solve(exchange(0), options_string="maj_ite_lim=0").solver.termination_condition
        == "maxIterations"
    )
    assert isinstance(solver.result, nc.Result)
