"""One Newton driver over the linear engines, with a globalisation that suits F."""

import math
from dataclasses import dataclass

from ncpcore._native import checks
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices, validate
from ncpcore._support.types import Matrix
from ncpcore.solvers._base import Solver
from ncpcore.solvers._newton.damping import Damping
from ncpcore.solvers._newton.energy import EnergyDescent
from ncpcore.solvers._newton.engine import Engine
from ncpcore.solvers._parts.diagnosis import Diagnosis, is_gradient
from ncpcore.solvers._parts.iteration import Progress
from ncpcore.solvers._parts.prepared import prepared

# Steps in a row that may neither lower the residual by a tenth nor be progress of another kind.
PATIENCE = 6
# Steps of that other kind may go on for this many, and one more for each layer of a plane mesh.
LEAST_EXCUSED = 30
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
        facts, x, f = Diagnosis.of(run), run.x0, run.f0
        row_weights, weights = matrices.row_weights(_explicit(facts.matrix)), facts.energy_weights
        engine, first_size = Engine(run, facts), 0.0
        progress = Progress(PATIENCE, most_excused=LEAST_EXCUSED + math.isqrt(run.n))
        method = (
            Damping(run, engine, row_weights, self.damps)
            if weights is None
            else EnergyDescent(run, engine, weights)
        )
        while True:
            jacobian, is_degenerate = prepared(_explicit(run.jacobian(x, f)), x, f, facts.is_fixed)
            if weights is not None and not (run.is_linear or x is run.x0 or is_gradient(jacobian, weights)):
                weights, method = None, Damping(run, engine, row_weights, self.damps)
            x, f, length, is_progress = method.step(jacobian, is_degenerate, x, f)
            engine.shortfall = run.accept(x, f, step=length)
            first_size = first_size or checks.largest(x)
            if checks.largest(x) > RUNAWAY * first_size:
                raise Stall("x runs away")
            progress.note(run.region.residual(x, row_weights * f), is_progress)


def _explicit(jacobian: Matrix) -> Matrix:
    if matrices.is_operator(jacobian) or checks.first_not_finite(matrices.entries(jacobian)) >= 0:
        raise Stall("the Newton steps need the Jacobian's entries")
    return jacobian
