"""What the searches for a certificate share: an auxiliary problem is solved only until it has answered."""

import contextlib
import math
import sys
from collections.abc import Callable

import numpy as np

from ncpcore._run.endings import Finished, Stall
from ncpcore._run.maps import LinearMap
from ncpcore._run.memory import Memory
from ncpcore._run.state import Run
from ncpcore._run.verdict.judge import Judge, Verdict
from ncpcore._support.types import Array
from ncpcore.problems import LCP
from ncpcore.result import Status

MOST_STEPS = 150
LARGEST = sys.float_info.max
# Entries of a certificate below these shares of the largest are tried as zero.
CUTS = (0.0, 1e-14, 1e-11, 1e-8)
# Entries below this share may hide in the rounding of M'y, so a proof must not rest on their constants.
SLIGHT = 1e-11


class _Settled(Judge):
    """Passes whatever answers the question, however far it is from solving the search's own problem."""

    def __init__(self, settles: Callable[[Array, Array], bool]) -> None:
        super().__init__(0.0)
        self.settles = settles

    def assess(self, x: Array, f: Array, residual: float, *, thorough: bool = False) -> Verdict:
        if residual == 0 or self.settles(x, f):
            return Verdict(x, f, residual, 0.0, test="tol")
        return Verdict(x, f, residual)


def search(conditions: LCP, method: Callable[[Run], None], settles: Callable[[Array, Array], bool]) -> Array:
    """A point that `settles`, or failing that the best one."""
    view = LinearMap(conditions)
    run, origin = Run(view, Memory(), tol=0, max_iter=MOST_STEPS), view.region.project(np.zeros(conditions.n))
    run.judge = _Settled(settles)
    with contextlib.suppress(Finished, Stall):
        run.begin(origin, view.evaluate(origin))
        method(run)
    return run.best.x


def relaxed(run: Run, y: Array) -> LCP:
    """The run's problem, with each constant moved against y by as much as the verdict lets a point miss it.

    If y proves this one infeasible, no point could pass.
    """
    assert run.map.linear is not None
    allowances = np.nan_to_num(run.judge.allowances(run.best.x, run.best.f), nan=LARGEST, posinf=LARGEST)
    return run.map.linear._replace(
        np.clip(run.map.linear.q + np.sign(y) * allowances, -LARGEST, LARGEST), None, None
    )


def stop_with(run: Run, certificate: Array) -> None:
    run.certificate = certificate / 2.0 ** math.ceil(math.log2(np.abs(certificate).max()))
    raise Finished(
        Status.INFEASIBLE, "the problem is infeasible: no x in the set gives F the signs that it needs"
    )
