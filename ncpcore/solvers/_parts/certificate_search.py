"""What the searches for a certificate share: an auxiliary problem is solved only until it has answered."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ncpcore._run.endings import Finished, Stall
from ncpcore._run.maps import LinearMap
from ncpcore._run.memory import Memory
from ncpcore._run.state import Run
from ncpcore._run.verdict.judge import Absolute, Verdict
from ncpcore._support.types import Array
from ncpcore.problems import LCP
from ncpcore.result import Status

MOST_STEPS = 150
# Entries of a certificate below these shares of the largest are tried as zero.
CUTS = (0.0, 1e-14, 1e-11, 1e-8)
# Entries below this share may hide in the rounding of M'y, so a proof must not rest on their constants.
SLIGHT = 1e-11


class _Settled(Absolute):
    """Passes whatever answers the question, however far it is from solving the search's own problem."""

    def __init__(self, settles: Callable[[Array, Array], bool]) -> None:
        super().__init__(0.0)
        self.settles = settles

    def assess(self, x: Array, f: Array, residual: float, *, insist: bool = False) -> Verdict:
        return Verdict(x, f, residual, 0.0 if residual == 0 or self.settles(x, f) else math.inf)


def search(conditions: LCP, method: Callable[[Run], None], settles: Callable[[Array, Array], bool]) -> Array:
    """A point that `settles`, or failing that the best one."""
    view = LinearMap(conditions)
    run, origin = Run(view, Memory(), tol=0, max_iter=MOST_STEPS), view.region.project(np.zeros(conditions.n))
    run.judge = _Settled(settles)
    with contextlib.suppress(Finished, Stall):
        run.begin(origin, view.evaluate(origin))
        method(run)
    return run.best.x


def stop_with(run: Run, certificate: Array) -> None:
    run.certificate = certificate / 2.0 ** math.ceil(math.log2(np.abs(certificate).max()))
    raise Finished(
        Status.INFEASIBLE, "the problem is infeasible: no x in the set gives F the signs that it needs"
    )
