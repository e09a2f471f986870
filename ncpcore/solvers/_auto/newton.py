"""The Newton methods as `Auto` uses them: scaled, rescaled and restarted."""

import contextlib
from collections.abc import Callable

import numpy as np

from ncpcore._run.endings import Finished, Stall
from ncpcore._run.state import Run
from ncpcore._support.types import Array
from ncpcore.result import Status
from ncpcore.solvers._auto import thresholds
from ncpcore.solvers._auto.escapes import random_starts
from ncpcore.solvers._lemke import lemke
from ncpcore.solvers._parts.normal_map import active_set_steps, smoothing_newton
from ncpcore.solvers._parts.views import Scaled
from ncpcore.solvers._semismooth import SemismoothNewton

# A nonmonotone search lets a steep F throw x back and forth.
_NEWTON, _MONOTONE_NEWTON = SemismoothNewton(), SemismoothNewton(line_search="armijo")


def lemke_pivots(n: int) -> int:
    """Far more than the n or so that a solvable problem takes."""
    return 50 * n + 1000


def _newton(model: Scaled, x: Array | None, patience: int, most: int) -> None:
    x, f = (model.x0, model.f0) if x is None else (x, model.evaluate(x))
    (_NEWTON if model.is_linear else _MONOTONE_NEWTON)._iterate(model, x, f, patience, most)


def _scaled_at_best(run: Run) -> Scaled:
    """Near a solution, a scaling taken there is the right one."""
    return Scaled(run, run.best.x, run.best.f, "largest")


def semismooth_newton(model: Scaled) -> None:
    layers = int(model.x0.size**0.5)  # a free boundary may have to cross a mesh, a layer at a time
    _newton(model, None, patience=10 + layers // 10, most=100 + layers)


def with_rescaling(run: Run, model: Scaled, method: Callable[[Scaled], None]) -> None:
    """A scaling taken at a distant start misleads, so after real progress it is taken again."""
    for _ in range(thresholds.MOST_SCALINGS):
        before = run.best.residual
        try:
            method(model)
        except Stall:
            if run.is_linear or run.steps_left <= 0 or run.best.residual > thresholds.RESCALING_GAIN * before:
                raise
        model = _scaled_at_best(run)


def newton_from_best(run: Run) -> None:
    """Its line search ends the cycles that full active-set steps can fall into."""
    _newton(_scaled_at_best(run), None, patience=4, most=run.steps_left)


def refine_best(run: Run) -> None:
    model = _scaled_at_best(run)
    z, residual = model.x0 - model.f0, model.region.residual(model.x0, model.f0)
    active_set_steps(model, z, 6)
    smoothing_newton(model, z, max(residual, 1e-12), 50)


def restarts(run: Run, model: Scaled, may_pivot: bool) -> None:
    n, generator = run.region.n, np.random.default_rng(0)
    count = thresholds.MANY_RESTARTS if n <= thresholds.LARGEST_OFTEN_RESTARTED else thresholds.FEW_RESTARTS

    def attempt(method: Callable[..., None], *arguments: object) -> None:
        with contextlib.suppress(Stall):
            method(*arguments)
        if run.best.test or run.has_passed_at_rest():
            raise Finished(Status.SOLVED)
        run.check_budget()

    for x in random_starts(model, generator, count):
        if may_pivot:
            covering = generator.lognormal(0, 1.5, model.x0.size)
            attempt(lemke, run, model, covering, lemke_pivots(n))
        if model.region.is_box:
            attempt(_newton, model, x, 5, 50)
        if not (model.is_linear and model.region.is_box):
            attempt(smoothing_newton, model, x, 0.1, 40)
    raise Stall("no restart led to a solution")
