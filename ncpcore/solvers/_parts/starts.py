"""A start at which F is defined."""

import numpy as np

from ncpcore._run.state import Run
from ncpcore._support.types import Array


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
