"""What a solver would do with a problem."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._run import map_and_start
from ncpcore._run.memory import Memory
from ncpcore._run.state import Run
from ncpcore._solve import check_options
from ncpcore.problems import Problem
from ncpcore.solvers import Chain, Solver, Stage
from ncpcore.solvers._parts.diagnosis import Diagnosis


@dataclass(frozen=True, repr=False)
class Explanation:
    """`Chain(stages)` takes the steps that the solver would."""

    diagnosis: str
    stages: tuple[Stage, ...]

    def __repr__(self) -> str:
        lines = [
            f"{k:2}. {stage.solver.name} ({type(stage.solver).__name__}), "
            f"up to {stage.steps or stage.solver.max_iter:,} steps: {stage.reason or 'as listed'}"
            for k, stage in enumerate(self.stages, 1)
        ]
        return "\n".join([self.diagnosis, *lines])


@np.errstate(all="ignore")
def explain(problem: Problem, x0: ArrayLike | None = None, *, solver: Solver | None = None) -> Explanation:
    """The diagnosis of a problem, and the stages that `Auto` or another chain would try, with reasons.

    Nothing is solved, but F and its Jacobian are evaluated at the start, and a sparse pattern may be ordered.

    >>> import ncpcore as nc
    >>> [stage.solver.name for stage in explain(nc.LCP([[2, 1], [1, 2]], [-4, 1])).stages[:2]]
    ['block pivoting', 'dense Newton']
    """
    solver = check_options(solver)[0]
    chain, (view, start) = (
        solver if isinstance(solver, Chain) else Chain([solver]),
        map_and_start(solver._prepared(problem, Memory()), x0),
    )
    run = Run(view, Memory(), tol=0.0, max_iter=0, is_warm=x0 is not None, problem=problem)
    chain.check(run)
    if start.size == 0:
        return Explanation("no unknowns", ())
    run.x0, run.f0 = chain._start(run, start)
    if not np.isfinite(run.f0).all():
        raise ValueError("F is NaN or infinite at the starting point, so the problem cannot be diagnosed")
    return Explanation(str(Diagnosis.of(run)), tuple(chain._stages_for(run)))
