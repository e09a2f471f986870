"""Korpelevich's extragradient method, with a step that adapts to F's local slope.

It needs no linear solves, so it suits monotone problems that are well conditioned but too interconnected
to factor. On others it gains slowly, and soon gives up.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Model, Run
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.iteration import Progress
from ncpcore.solvers._parts.views import scaled_view

# A report costs as much as a step, and counts as one in the budget.
STEPS_BETWEEN_REPORTS = 20
# Reports within which the distance moved must halve.
PATIENCE = 20
# The step stays this far below one over the slope, and regains length slowly.
SAFE_SHARE, GROWTH = 0.8, 1.05


@dataclass(frozen=True)
class Extragradient(Solver):
    """For any monotone problem that is well conditioned once equilibrated. Twenty steps count as one."""

    name = "extragradient"

    def solve(self, run: Run) -> None:
        model = scaled_view(run, "largest")
        _iterate(model, model.x0, model.f0)


def _iterate(model: Model, x: Array, f: Array) -> None:
    step, progress = 0.5, Progress(PATIENCE, 0.5)
    for count in itertools.count(1):
        check_time()
        probe = model.region.project(x - step * f)
        probe_f = model.evaluate(probe)
        distance, change = float(np.linalg.norm(probe - x)), float(np.linalg.norm(probe_f - f))
        if distance == 0 or step < 1e-12:
            raise Stall("the extragradient step vanished")
        if step * change <= distance:
            x = model.region.project(x - step * probe_f)
            f = model.evaluate(x)
        if count % STEPS_BETWEEN_REPORTS == 0:
            model.accept(x, f, step=step)
            progress.note(distance / step)
        step = (
            min(GROWTH * step, SAFE_SHARE * distance / (change or 1e-300))
            if np.isfinite(change)
            else step / 4
        )
