"""Billups and Ferris's perturbation: a chain of easier problems, each centred on the last one's answer."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Model, Run
from ncpcore._support.types import Array
from ncpcore.solvers._base import Solver
from ncpcore.solvers._normal_map import smoothing_newton
from ncpcore.solvers._parts.views import Proximal, SubproblemSolved, scaled_view
from ncpcore.solvers._semismooth import SemismoothNewton

# The weight falls by 2.5 or rises fivefold with each subproblem, so this many span any useful range.
MOST_SUBPROBLEMS = 80
# In scaled units, where x and F start near 1.
DIVERGED = 1e12
_NEWTON = SemismoothNewton(patience=3)


@dataclass(frozen=True)
class ProximalPerturbation(Solver):
    """For any problem. Its steps follow -F and no merit function, so they can cross the latter's ridges."""

    name = "proximal perturbation"
    max_iter = 1600

    def solve(self, run: Run) -> None:
        model = scaled_view(run, "largest")
        _perturb(model, model.x0)


def _perturb(model: Model, x: Array) -> None:
    weight = 1.0
    for _ in range(MOST_SUBPROBLEMS):
        subproblem = Proximal(model, x, weight)
        try:
            with contextlib.suppress(Stall):
                if model.region.is_box:
                    _NEWTON._iterate(subproblem, x, subproblem.start(), most=10)
                else:
                    smoothing_newton(subproblem, x, 1e-3, 20)
            weight *= 5
        except SubproblemSolved as solved:
            x, weight = model.region.project(solved.x), weight / 2.5
        if weight > DIVERGED or np.abs(x).max() > DIVERGED:
            break
    raise Stall("the proximal steps did not converge")
