import functools
import io
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import kernel
from pyomo.core.expr import RangedExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, ComplementarityList, complements

import ncpcore as nc
import ncpcore.pyomo
from ncpcore._algebra.system import System
from ncpcore.pyomo._conditions import ModelReader


def model_of(n, start=1.0, **options):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n), initialize=start, **options)
    return model


def problem_of(model):
    system = System(ModelReader().read(model))
    return system.problem(system.stated), system.x0


@functools.cache
def as_path():
    return pyo.SolverFactory("path", executable=str(Path(sys.executable).with_name("ncpcore")))


def solved(model, door="ncpcore", **options):
    if door == "path":
        sides = (side for c in model.component_data_objects(Complementarity) for side in c._args)
        if any(isinstance(side, RangedExpression) for side in sides):
            pytest.skip("Pyomo's mpec.nl transformation refuses a range, or loses one of its limits")
        model = model.clone()  # Pyomo adds its stand-in variables to the model that it writes
    results = (as_path() if door == "path" else pyo.SolverFactory("ncpcore")).solve(model, **options)
    assert pyo.check_optimal_termination(results), results.solver.message
    return [variable.value for variable in model.x.values()]


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (lambda x: (x >= 0, x - 2 >= 0), 2),
        (lambda x: (x + 2 >= 0, x >= 0), 0),
        (lambda x: (x <= 1, x <= 3), 1),
        (lambda x: (x <= 5, 3 >= x), 3),  # noqa: SIM300
        (lambda x: (x >= -1, -2 * x <= 8 + x), -1),
        (lambda x: (2 * x - 1 >= 0, x**3 >= 8), 2),
        (lambda x: (2 * x - 6 >= 0, x**3 >= 8), 3),
        (lambda x: (pyo.inequality(-1, x, 1), x - 4), 1),
        (lambda x: (x + 4, pyo.inequality(-1, x, 1)), -1),
        (lambda x: (pyo.inequality(-1, 2 * x, 1), x - 4), 0.5),
        (lambda x: (x, pyo.exp(x) == 2), np.log(2)),
        (lambda x: (3 * x == x - 4, x), -2),
    ],
)
def test_every_form_of_condition(condition, expected, door):
    model = model_of(1)
    model.c = Complementarity(expr=complements(*condition(model.x[0])))
    assert solved(model, door) == pytest.approx([expected], abs=1e-9)


def test_equations_fixed_variables_parameters_and_blocks(door):
    model = model_of(4)
    model.p = pyo.Param(initialize=4.0, mutable=True)
    model.x[3].fix(1)
    model.inner = pyo.Block()
    model.total = pyo.Expression(expr=model.x[0] + model.x[1])
    model.inner.c = Complementarity(
        [0, 1, 2], rule=lambda b, i: (model.x[i] >= 0, model.x[i] + model.x[2] >= model.p * (1 - i))
    )
    model.inner.c[2].deactivate()
    model.link = pyo.Constraint(expr=model.x[2] == model.total * model.x[3])
    structure = [component.name for component in model.component_objects()]
    solver = pyo.SolverFactory("ncpcore")
    solver.solve(model)
    assert [model.x[i].value for i in range(4)] == pytest.approx([2, 0, 2, 1])
    assert isinstance(problem_of(model)[0], nc.LCP)
    model.p = 6
    assert solved(model, door) == pytest.approx([3, 0, 3, 1])
    assert [component.name for component in model.component_objects()] == structure


def test_a_numeraire_drops_its_market(door):
    model = model_of(4)
    y, p1, p2, p3 = model.x.values()
    p2.fix(1)
    F = [p2 + p3 - p1, y - 0.9 * (5 * p2 + 3 * p3) / p1, 5 - y - 0.1 * (5 * p2 + 3 * p3) / p2, 3 - y]
    model.c = Complementarity(range(4), rule=lambda m, i: complements(m.x[i] >= 0, F[i] >= 0))
    assert solved(model, door) == pytest.approx([3, 6, 1, 5])


@np.errstate(all="ignore")
def test_derivatives_are_exact():
    model = model_of(3, 0.4)
    a, b, c = model.x.values()
    names = [
        "exp",
        "log",
        "log10",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "atanh",
    ]
    model.first = pyo.Constraint(
        expr=sum(getattr(pyo, name)(a * b + k / 30) for k, name in enumerate(names)) == 0
    )
    model.second = pyo.Constraint(expr=a**b / c - abs(-a * c) + pyo.acosh(1 + c) + 2**a == 1)
    model.third = pyo.Constraint(expr=pyo.Expr_if(a <= 0, pyo.sqrt(b - 0.4), b * c) + (a - 1) ** 3 == 0)
    problem, x0 = problem_of(model)
    assert nc.check_jacobian(problem, [0.5, 0.3, 0.7], rtol=1e-7).ok
    expected = sorted(
        abs(pyo.value(row.body) - row.ub) for row in model.component_data_objects(pyo.Constraint)
    )
    assert sorted(np.abs(problem.F(x0))) == pytest.approx(expected)


def test_a_large_model(door):
    n, model = 10_000, model_of(10_000, 0.0)
    q = np.sin(np.arange(n))

    def rule(m, i):
        return complements(
            m.x[i] >= 0, 3 * m.x[i] + m.x[i] ** 3 - m.x[(i + 1) % n] - m.x[(i - 1) % n] + q[i] >= 0
        )

    model.c = Complementarity(range(n), rule=rule)
    x = np.array(solved(model, door, options={"tol": 1e-10}))
    assert np.abs(np.minimum(x, 3 * x + x**3 - np.roll(x, 1) - np.roll(x, -1) + q)).max() < 2e-10


def test_failures_name_the_models_components():
    model, solver = model_of(1, 7.0), pyo.SolverFactory("ncpcore")
    model.market = Complementarity(expr=complements(model.x[0] >= 0, -model.x[0] >= 1))
    results = solver.solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "market with x[0]" in results.solver.message
    assert model.x[0].value == 7
    assert (
        solver.solve(model, options={"max_iter": 0}).solver.termination_condition
        == pyo.TerminationCondition.maxIterations
    )
    model.extra = pyo.Constraint(expr=model.x[0] == 2)
    with pytest.raises(ValueError, match=r"not square.*extra"):
        solver.solve(model)
    model.cost = pyo.Objective(expr=model.x[0])
    with pytest.raises(ValueError, match="objective cost"):
        solver.solve(model)


def test_a_variables_own_bound_excuses_nothing():
    model = model_of(1, bounds=(0, 1.5))
    model.c = pyo.Constraint(expr=model.x[0] == 2)
    results = pyo.SolverFactory("ncpcore").solve(model)
    assert not pyo.check_optimal_termination(results)
    assert "x[0] = 2" in results.solver.message


def test_values_can_be_loaded_later():
    model = model_of(1)
    model.c = Complementarity(expr=complements(model.x[0] >= 0, model.x[0] >= 2))
    results = pyo.SolverFactory("ncpcore").solve(model, load_solutions=False)
    results.write(ostream=io.StringIO())
    assert model.x[0].value == 1
    model.solutions.load_from(results)
    assert model.x[0].value == pytest.approx(2)


def with_sos(model):
    model.extra = pyo.SOSConstraint(var=model.x, sos=1)


def with_disjunction(model):
    model.extra = Disjunction(expr=[[model.x[0] <= 0], [model.x[1] <= 0]])


def with_logic(model):
    model.flag = pyo.BooleanVar()
    model.inner = pyo.Block()
    model.inner.extra = pyo.LogicalConstraint(expr=pyo.lnot(model.flag))


def with_derivative(model):
    model.t = ContinuousSet(bounds=(0, 1))
    model.y = pyo.Var(model.t)
    model.extra = DerivativeVar(model.y)


def with_hidden_constraint(model):
    model.c[0].extra = pyo.Constraint(expr=model.x[0] == 7)


def two_conditions():
    model = model_of(2)
    model.c = Complementarity([0, 1], rule=lambda m, i: complements(m.x[i] >= 0, m.x[i] >= 2))
    return model


@pytest.mark.parametrize(
    ("add", "kind"),
    [
        (with_sos, "SOSConstraint"),
        (with_disjunction, "Disjunct"),
        (with_logic, "LogicalConstraint"),
        (with_derivative, "DerivativeVar"),
        (with_hidden_constraint, "Constraint"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(add, kind):
    model = two_conditions()
    add(model)
    with pytest.raises(ValueError, match=rf"{kind}.*extra"):
        pyo.SolverFactory("ncpcore").solve(model)


def test_inactive_and_passive_components_are_no_obstacle():
    model = two_conditions()
    with_sos(model)
    with_logic(model)
    model.extra.deactivate()
    model.inner.deactivate()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.range = pyo.RangeSet(3)
    assert solved(model) == pytest.approx([2, 2])


def test_models_of_other_kinds_are_refused():
    abstract = pyo.AbstractModel()
    abstract.x = pyo.Var([0])
    abstract.c = Complementarity(rule=lambda m: complements(m.x[0] >= 0, m.x[0] >= 2))
    transformed = pyo.TransformationFactory("mpec.standard_form").create_using(two_conditions())
    for model, name in (
        (abstract, "AbstractModel"),
        (kernel.block(), "kernel"),
        (transformed, "transformed"),
    ):
        with pytest.raises(ValueError, match=name):
            pyo.SolverFactory("ncpcore").solve(model)
    assert solved(abstract.create_instance()) == pytest.approx([2])


def test_a_fixed_variable_takes_only_its_own_condition():
    model = model_of(2, -5)
    a, b = model.x.values()
    a.fix(1)
    model.first = Complementarity(expr=complements(a >= 0, b >= 0))
    model.second = Complementarity(expr=complements(b >= 0, a >= 0))
    assert solved(model) == [1, 0]


@pytest.mark.parametrize(
    ("conditions", "holds"),
    [
        (lambda a, b: [(b >= 0, b >= 2), (b >= 0, a >= 0)], False),
        (lambda a, b: [(b >= 0, b >= -2), (b >= 0, a >= 0)], True),
        (lambda a, b: [(b >= 0, b >= 2), (2 * a >= 0, a + 1 >= 0)], False),
        (lambda a, b: [(b >= 0, b >= 2), (2 * a >= 0, 3 * a - 3 >= 0)], True),
        (lambda a, b: [(b >= 0, b >= 2), (a >= 0, b >= 5)], True),
        (lambda a, b: [(b >= 0, b >= 2), (a >= 0, b >= 5), (a >= 0, b >= 6)], False),
        (lambda a, b: [(b >= 0, b == -2)], False),
        (lambda a, b: [(b >= 0, b == 2)], True),
    ],
)
def test_conditions_that_are_set_aside_are_still_checked(conditions, holds):
    model = model_of(2, 0.5)
    model.x[0].fix(1)
    model.c = ComplementarityList()
    for pair in conditions(*model.x.values()):
        model.c.add(complements(*pair))
    results = pyo.SolverFactory("ncpcore").solve(model)
    assert pyo.check_optimal_termination(results) == holds
    assert holds or ("c[" in results.solver.message and model.x[1].value == 0.5)


def test_a_huge_variable_does_not_excuse_anothers_bounds():
    model = model_of(2, bounds=(0, None))
    model.c = pyo.Constraint([0, 1], rule=lambda m, i: m.x[i] == (1e15, -1)[i])
    assert "outside its bounds" in pyo.SolverFactory("ncpcore").solve(model).solver.message


@pytest.mark.parametrize(
    ("bounds", "condition", "expected"),
    [
        ((1e-3, None), lambda x, y: (x >= 0, x + 1 >= 0), [1e-3, 1]),
        ((0, 1), lambda x, y: (x >= 0, x - 3 >= 0), [1, 1]),
        ((0, 1), lambda x, y: (x - 3 >= 0, x >= 0), [1, 1]),
        ((-2, None), lambda x, y: (x <= 5, x + 3 <= 0), [-2, 1]),
        ((0.5, 4), lambda x, y: (y >= 0, x >= 0), [0.5, 1]),
    ],
)
def test_a_variables_bounds_join_its_condition_as_in_path(bounds, condition, expected, door):
    model = model_of(2)
    x, y = model.x.values()
    x.bounds = bounds
    model.c = Complementarity(expr=complements(*condition(x, y)))
    model.e = pyo.Constraint(expr=y**3 + x == 1 + expected[0])
    assert solved(model, door) == pytest.approx(expected)


@pytest.mark.parametrize("power", [1, 3])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_a_constant_objective_and_a_redundant_equation(order, power, door):
    model = model_of(3, 0.5)
    a, b, c = model.x.values()
    model.nothing = pyo.Objective(expr=0)
    equations = [a**power + b == 2**power + 1, 2 * a**power + 2 * b == 2 ** (power + 1) + 2, a - b == 1]
    model.e = pyo.Constraint(range(3), rule=lambda m, k: equations[order[k]])
    model.c = Complementarity(expr=complements(c >= 0, c >= a + b))
    assert solved(model, door) == pytest.approx([2, 1, 3])


def test_the_method_is_chosen_alike_through_both_doors(door, capfd):
    model = model_of(1)
    model.c = pyo.Constraint(expr=model.x[0] ** 3 == 8)
    solved(model, door, options={"subsolver": "SemismoothNewton"}, tee=True)
    printed = "".join(capfd.readouterr())
    assert "emismooth" in printed and "means nothing" not in printed


def test_what_pyomos_other_solvers_offer():
    model, solver = two_conditions(), pyo.SolverFactory("ncpcore")
    solver.set_options("max_iter=0 tol=1e-9")
    assert not pyo.check_optimal_termination(solver.solve(model))
    solver.set_options({"max_iter": 50})
    results = solver.solve(model, warmstart=solver.warm_start_capable())
    assert not len(results.solution)
    model.solutions.store_to(results)
    assert results.solution(0).variable["x[1]"]["Value"] == pytest.approx(2)
