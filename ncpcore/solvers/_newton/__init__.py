"""One Newton driver over the linear engines, with a globalisation that suits F."""

import math
from dataclasses import dataclass

from ncpcore._native import checks
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices, validate
from ncpcore._support.types import Array, Matrix
from ncpcore.solvers._base import Solver
from ncpcore.solvers._newton.damping import Damping
from ncpcore.solvers._newton.energy import EnergyDescent
from ncpcore.solvers._newton.engine import Engine
from ncpcore.solvers._parts.diagnosis import Diagnosis, is_gradient
from ncpcore.solvers._parts.prepared import prepared

# Steps in a row that may neither lower the residual by a tenth nor be progress of another kind.
PATIENCE = 6
# Steps of that other kind may go on for this many, and one more for each layer of a plane mesh.
LEAST_ADVANCES = 30
# x has run away once it is this many times as large as after the first step.
RUNAWAY = 1e8


@dataclass(frozen=True)
class GlobalizedNewton(Solver):
    """Inexact Newton steps on the linearised problem, for an NCP with bounds and a dense or sparse Jacobian.

    The steps come from multigrid or from factors. Where F is a gradient they descend on its energy,
    convex or not. Otherwise they are taken in full under a watchdog, damped, or taken in pseudo-time.

    Parameters
    ----------
    damps : bool
        Without it, the method gives up on an F with no energy as soon as full steps fail.
    """

    damps: bool = True

    name = "globalized Newton"
    max_iter = 2000

    def __post_init__(self) -> None:
        validate.flag("damps", self.damps)

    def check(self, run: Run) -> None:
        self._require_explicit_box(run)

    def solve(self, run: Run) -> None:
        facts, x, f = Diagnosis(run), run.x0, run.f0
        row_weights, weights = matrices.row_weights(_explicit(facts.matrix)), facts.energy_weights
        engine, watch = Engine(run, facts), _Watch(run.n)
        method = (
            Damping(run, engine, row_weights, self.damps)
            if weights is None
            else EnergyDescent(run, engine, weights)
        )
        while True:
            jacobian, is_soft = prepared(_explicit(run.jacobian(x, f)), x, f, facts.is_fixed)
            if weights is not None and not (run.is_linear or x is run.x0 or is_gradient(jacobian, weights)):
                weights, method = None, Damping(run, engine, row_weights, self.damps)
            x, f, length, is_advance = method.step(jacobian, is_soft, x, f)
            engine.shortfall = run.accept(x, f, step=length)
            watch.note(x, run.region.residual(x, row_weights * f), is_advance)


def _explicit(jacobian: Matrix) -> Matrix:
    if matrices.is_operator(jacobian) or checks.first_not_finite(matrices.entries(jacobian)) >= 0:
        raise Stall("the Newton steps need the Jacobian's entries")
    return jacobian


class _Watch:
    """Raises `Stall` once the steps lead nowhere."""

    def __init__(self, n: int) -> None:
        self.lowest, self.first_size, self.most_advances = math.inf, 0.0, LEAST_ADVANCES + math.isqrt(n)
        self.idle = self.advances = 0

    def note(self, x: Array, residual: float, is_advance: bool) -> None:
        size = checks.largest(x)
        self.first_size = self.first_size or size
        if size > RUNAWAY * self.first_size:
            raise Stall("x runs away")
        if residual < 0.9 * self.lowest:
            self.lowest, self.idle, self.advances = residual, 0, 0
        elif is_advance and self.advances < self.most_advances:
            self.idle, self.advances = 0, self.advances + 1
        elif (idle := self.idle + 1) < PATIENCE:
            self.idle = idle
        else:
            raise Stall(f"{PATIENCE} steps brought no progress")
