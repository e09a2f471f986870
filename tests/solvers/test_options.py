"""The options of `InteriorPoint` and `Multilevel` change the way, and not the answer."""

import pickle

import numpy as np
import planted
import pytest

import ncpcore as nc
from ncpcore.solvers._parts import interior, multigrid


def solved(problem, solver, x0=None):
    result = nc.solve(problem, x0, solver=solver, tol=1e-9)
    assert result.success
    assert len(result.methods) == 1
    assert planted.residual(problem, result.x) <= 1e-9
    return result


@pytest.mark.parametrize("name", ["market", "roads", "pile"])
def test_short_steps_and_no_correctors_take_more_steps(name):
    example = nc.gallery.get(name)
    usual, short, plain = (
        solved(example.problem, nc.InteriorPoint(**options), example.x0)
        for options in ({}, {"step_fraction": 0.5}, {"max_correctors": 0})
    )
    assert short.nit > usual.nit
    assert not np.array_equal(plain.history.residual, usual.history.residual)


def test_refinement_takes_a_large_regularization_out(monkeypatch):
    methods, make = [], interior._linear_method
    monkeypatch.setattr(
        interior, "_linear_method", lambda *given: methods.append(make(*given)) or methods[-1]
    )
    problem = nc.gallery.market(300).problem
    for options in ({}, {"regularization": 1e-2}, {"regularization": 1e-2, "max_refinements": 0}):
        solved(problem, nc.InteriorPoint(max_correctors=0, **options))
    usual, refined, unrefined = (own.method.work[1] / own.method.work[0] for own in methods)
    assert refined > max(usual, unrefined)


@pytest.mark.parametrize("name", ["jumping", "bratu"])
@pytest.mark.parametrize("kind", [nc.Multilevel, nc.MultilevelNewton])
def test_multigrid_options(name, kind, monkeypatch):
    sizes, start = [], multigrid.MultigridSteps.start
    monkeypatch.setattr(
        multigrid.MultigridSteps,
        "start",
        lambda self, *given: sizes.append(self.sizes) or start(self, *given),
    )
    example = nc.gallery.get(name, 40)
    x0 = None if isinstance(example.problem, nc.LCP) else example.x0
    usual = solved(example.problem, kind(), x0)
    assert len(sizes[-1]) > 3
    for options in ({"strength": 0.9}, {"forcing": 0.01}, {"coarse_steps": 0}, {"max_levels": 3}):
        result = solved(example.problem, kind(**options), x0)
        assert not np.array_equal(result.history.residual, usual.history.residual), options
    assert len(sizes[-1]) == 3


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (nc.InteriorPoint, "regularization", 0),
        (nc.InteriorPoint, "step_fraction", 1),
        (nc.InteriorPoint, "max_correctors", -1),
        (nc.InteriorPoint, "max_refinements", 2**40),
        (nc.Multilevel, "strength", float("nan")),
        (nc.Multilevel, "max_levels", 0),
        (nc.Multilevel, "forcing", 1),
        (nc.MultilevelNewton, "coarse_steps", -1),
    ],
)
def test_bad_options_are_named(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


@pytest.mark.parametrize("kind", [nc.InteriorPoint, nc.Multilevel, nc.MultilevelNewton])
def test_a_solver_pickled_without_these_options_gets_their_defaults(kind):
    old = kind()
    for name in [
        "regularization",
        "step_fraction",
        "max_correctors",
        "max_refinements",
        "strength",
        "max_levels",
        "forcing",
        "coarse_steps",
    ]:
        vars(old).pop(name, None)
    loaded = pickle.loads(pickle.dumps(old))
    assert loaded == kind()
    solved(nc.gallery.obstacle(20).problem, loaded)
