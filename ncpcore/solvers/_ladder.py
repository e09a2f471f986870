"""The general methods, in the order in which they are tried. All share the run's one budget."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

import numpy as np

from ncpcore import _matrices
from ncpcore._endings import Stall
from ncpcore._regions import Box
from ncpcore._run import Run
from ncpcore._types import Array
from ncpcore.linalg._choice import is_cheap_to_factor
from ncpcore.solvers._escapes import proximal_steps, random_starts
from ncpcore.solvers._extragradient import extragradient
from ncpcore.solvers._infeasible import stop_if_infeasible
from ncpcore.solvers._interior import interior_point
from ncpcore.solvers._lemke import lemke
from ncpcore.solvers._linearized import linearized_newton
from ncpcore.solvers._normal_map import active_set_steps, smoothing_newton
from ncpcore.solvers._scaling import KINDS
from ncpcore.solvers._semismooth import SemismoothNewton
from ncpcore.solvers._views import Scaled

Attempt = tuple[str, Callable[[], None]]

LARGEST_FOR_LEMKE = 1500
# Larger problems get neither a second scaling nor random restarts: each would cost a whole solve.
LARGEST_RETRIED = 5000
ROUNDING = 4e-16
MOST_SCALINGS, RESCALING_GAIN = 6, 0.1
# A nonmonotone search lets a steep F throw x back and forth.
_NEWTON, _MONOTONE_NEWTON = SemismoothNewton(), SemismoothNewton(line_search="armijo")


def climb(run: Run, attempts: Iterable[Attempt]) -> None:
    """Run attempts until one passes. `Finished` ends them all."""
    cause = ""
    for name, attempt in attempts:
        run.announce(name)
        try:
            attempt()
        except Stall as stall:
            cause = str(stall)
        if run.best.excess <= 1 or run.has_passed_at_rest():
            return
        if run.region.n > LARGEST_RETRIED and _is_at_rounding_level(run):
            raise Stall("the residual is at the level of rounding, so tol cannot be met")
    raise Stall(f"every method stalled (the last because {cause})")


def _is_at_rounding_level(run: Run) -> bool:
    problem = run.map.linear
    if problem is None or problem._compiled is None or run.judge.tol is None:
        return False
    return bool(run.best.residual <= ROUNDING * problem._compiled.absolute_product(run.best.x).max())


def _newton(model: Scaled, x: Array | None = None, patience: int = 10, most: int = 100) -> None:
    x, f = (model.x0, model.f0) if x is None else (x, model.evaluate(x))
    (_NEWTON if model.is_linear else _MONOTONE_NEWTON)._iterate(model, x, f, patience, most)


def _rescaling(run: Run, model: Scaled, method: Callable[[Scaled], None]) -> None:
    """A scaling taken at a distant start misleads, so after real progress it is taken again."""
    for _ in range(MOST_SCALINGS):
        before = run.best.residual
        try:
            method(model)
        except Stall:
            if run.is_linear or run.best.residual > RESCALING_GAIN * before:
                raise
        model = Scaled(run, run.best.x, run.best.f, "largest")


def _newton_from_best(run: Run) -> None:
    _newton(Scaled(run, run.best.x, run.best.f, "largest"), None, 4, 15)


def _refine_best(run: Run) -> None:
    """Near a solution, a scaling taken there is the right one."""
    model = Scaled(run, run.best.x, run.best.f, "largest")
    active_set_steps(model, model.x0 - model.f0, 6)
    smoothing_newton(model, model.x0 - model.f0, max(model.region.residual(model.x0, model.f0), 1e-12), 50)


def general_attempts(run: Run) -> Iterator[Attempt]:
    scaled = cache(lambda kind: Scaled(run, run.x0, run.f0, kind))
    model, n = scaled(KINDS[0]), run.region.n
    is_explicit = not _matrices.is_operator(model.first_jacobian)
    is_box_lcp = run.is_linear and isinstance(run.region, Box) and is_explicit
    can_pivot, most_pivots = is_box_lcp and n <= LARGEST_FOR_LEMKE, 50 * n + 1000
    if n > LARGEST_RETRIED and is_explicit and not is_cheap_to_factor(model.first_jacobian, run.memory):
        yield "extragradient", partial(extragradient, model, model.x0, model.f0)
    if run.is_linear and run.is_warm and is_explicit:
        yield "active-set Newton", partial(active_set_steps, model, model.x0 - model.f0, 12)
        if is_box_lcp:  # its line search ends the cycles that full steps can fall into
            yield "semismooth Newton", partial(_newton_from_best, run)
    for kind in KINDS if n <= LARGEST_RETRIED else KINDS[:1]:
        model = scaled(kind)
        if is_box_lcp:
            yield "interior point", partial(interior_point, model, model.x0)
        elif isinstance(run.region, Box):
            if isinstance(model.first_jacobian, np.ndarray) and n <= LARGEST_FOR_LEMKE:
                yield "linearized Newton", partial(_rescaling, run, model, linearized_newton)
            # A free boundary may have to cross a mesh, a layer at a time.
            newton = partial(_newton, patience=10 + int(n**0.5) // 10, most=100 + int(n**0.5))
            yield "semismooth Newton", partial(_rescaling, run, model, newton)
        if can_pivot:
            yield "Lemke", partial(lemke, run, model, most_pivots)
            # On a larger problem the linear program costs more than the methods below, so it waits.
            stop_if_infeasible(run, model)
        yield "smoothing Newton", partial(smoothing_newton, model, model.x0, 1.0 if run.is_linear else 0.1)
        yield "active-set Newton", partial(_refine_best, run)
        if run.is_linear and not can_pivot:
            stop_if_infeasible(run, model)
    model = scaled(KINDS[0])
    yield "proximal perturbation", partial(proximal_steps, model, model.x0)
    generator = np.random.default_rng(0)
    for x in random_starts(model, generator, 30 if n <= 100 else 5 if n <= LARGEST_RETRIED else 0):
        if can_pivot:
            covering = generator.lognormal(0, 1.5, model.x0.size)
            yield "Lemke", partial(lemke, run, model, most_pivots, covering)
        yield "restarts", partial(_restart, model, x)


def _restart(model: Scaled, x: Array) -> None:
    if isinstance(model.region, Box):
        with contextlib.suppress(Stall):
            _newton(model, x, 5, 50)
    if not (model.is_linear and isinstance(model.region, Box)):
        smoothing_newton(model, x, 0.1, 40)
