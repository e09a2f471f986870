"""Ways out of a local minimum of the merit function, and out of a start where F is undefined."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Model, Run
from ncpcore._support.types import Array
from ncpcore.solvers._parts.normal_map import smoothing_newton
from ncpcore.solvers._parts.views import Proximal, Scaled, SubproblemSolved
from ncpcore.solvers._semismooth import SemismoothNewton

# The weight falls by 2.5 or rises fivefold with each subproblem, so this many span any useful range.
MOST_SUBPROBLEMS = 80
# In scaled units, where x and F start near 1.
DIVERGED = 1e12
_NEWTON = SemismoothNewton()


def proximal_steps(model: Model, x: Array) -> None:
    """Billups and Ferris's perturbation: a chain of easier problems, each centred on the last one's answer.

    The chain follows -F rather than the merit function, so it can cross a ridge of the latter.
    """
    weight = 1.0
    for _ in range(MOST_SUBPROBLEMS):
        subproblem = Proximal(model, x, weight)
        try:
            with contextlib.suppress(Stall):
                if model.region.is_box:
                    _NEWTON._iterate(subproblem, x, subproblem.evaluate(x), patience=3, most=10)
                else:
                    smoothing_newton(subproblem, x, 1e-3, 20)
            weight *= 5
        except SubproblemSolved as solved:
            x, weight = model.region.project(solved.x), weight / 2.5
        if weight > DIVERGED or np.abs(x).max() > DIVERGED:
            break
    raise Stall("the proximal steps did not converge")


def random_starts(model: Scaled, generator: np.random.Generator, count: int) -> Iterator[Array]:
    """Points of the set at distances from a tenth to a thousand scaled units."""
    region = model.region
    for attempt in range(count):
        radius = (1.0, 10.0, 0.1, 3.0, 100.0, 0.3, 1e3)[attempt % 7]
        z = model.x0 * generator.uniform() + radius * generator.standard_normal(region.n)
        # Reflected at the bounds, so that not half of all components start on one.
        yield region.project(2 * region.project(z) - z)


def defined_start(run: Run, x: Array) -> tuple[Array, Array]:
    """The projection of x, or failing that a point further inside the set at which F is finite."""
    first = x = run.region.project(x)
    value = f = run.evaluate(x)
    if run.is_linear or np.isfinite(f).all():
        return x, f
    size = max(float(np.abs(x).max()), 1.0)
    for distance in (1e-2, 1.0, 1e-6, 1e2):
        for shift in (0.0, distance, -distance):
            x = run.region.smooth_project(first + size * shift, size * distance)
            if not np.array_equal(x, first) and np.isfinite(f := run.evaluate(x)).all():
                return x, f
    return first, value
