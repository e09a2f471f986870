"""Another solver, from random starts."""

from dataclasses import dataclass, field

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore.solvers._attempt import attempt
from ncpcore.solvers._base import Solver, check_solver
from ncpcore.solvers._parts.views import scaled_view
from ncpcore.solvers._semismooth import SemismoothNewton

# From the start, in units in which the problem is equilibrated.
RADII = (1.0, 10.0, 0.1, 3.0, 100.0, 0.3, 1e3)


@dataclass(frozen=True)
class Restarts(Solver):
    """Runs `solver` from `count` seeded random points of the set, near to `x0` and far from it.

    `Lemke`, which has no use for a start, gets a random covering vector each time.
    """

    solver: Solver = field(default_factory=lambda: SemismoothNewton(scaling="largest", patience=5))
    count: int = 30
    seed: int = 0

    name = "restarts"
    max_iter = 1_000_000

    def __post_init__(self) -> None:
        check_solver(self.solver)
        validate.counts(self, count=1, seed=0)

    def check(self, run: Run) -> None:
        self.solver.check(run)

    def solve(self, run: Run) -> None:
        model, generator = scaled_view(run, "largest"), np.random.default_rng(self.seed)
        region = model.region
        for k in range(self.count):
            z = model.x0 * generator.uniform() + RADII[k % len(RADII)] * generator.standard_normal(region.n)
            # Reflected at the bounds, so that not half of all components start on one.
            x = model.outward(region.project(2 * region.project(z) - z))
            if not np.isfinite(f := run.evaluate(x)).all():
                continue
            with run.started_at(x, f, generator=generator):
                attempt(self.solver, run, self.solver.max_iter)
            if run.best.test or run.has_passed_at_rest():
                return
            run.check_budget()
        raise Stall("no restart led to a solution")
