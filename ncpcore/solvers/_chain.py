"""Solvers in turn, until one finds a point that passes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.solvers._attempt import attempt
from ncpcore.solvers._base import Solver, UnsupportedProblem, check_solver
from ncpcore.solvers._parts.starts import defined_start


@dataclass(frozen=True)
class Stage:
    """A solver's turn in a `Chain`.

    Parameters
    ----------
    solver : Solver
    steps : int, optional
        Its budget; by default its own `max_iter`.
    from_best : bool
        Start from the best point so far, and not from `x0`.
    reason : str
        Why it is there, as `explain` shows it.
    """

    solver: Solver
    steps: int | None = None
    from_best: bool = False
    reason: str = ""

    def __post_init__(self) -> None:
        check_solver(self.solver)
        if self.solver._has_paper_rule:
            raise ValueError("stop='paper' would end a whole chain short of a solution; give the stage steps")
        if self.steps is not None:
            validate.counts(self, steps=1)
        validate.flag("from_best", self.from_best)


@dataclass(frozen=True, init=False)
class Chain(Solver):
    """Tries solvers in turn, each within its budget, until a point passes. It skips those that do not apply.

    Parameters
    ----------
    stages : iterable of Solver, (Solver, steps) or Stage

    Examples
    --------
    >>> import ncpcore as nc
    >>> chain = nc.Chain([(nc.ProjectedSOR(), 2), nc.Lemke()])
    >>> nc.solve(nc.LCP([[2, 1], [1, 2]], [-4, -5]), solver=chain).methods
    ('projected SOR', 'Lemke')
    """

    stages: tuple[Stage, ...]

    max_iter = 1_000_000
    _is_chain = True

    def __init__(self, stages: Iterable[Solver | tuple[Solver, int] | Stage]) -> None:
        if isinstance(stages, Solver):
            raise TypeError("stages must be a list of solvers, not one solver")
        listed = tuple(
            own if isinstance(own, Stage) else Stage(*own) if isinstance(own, tuple) else Stage(own)
            for own in stages
        )
        if not listed:
            raise ValueError("stages must hold at least one solver")
        object.__setattr__(self, "stages", listed)

    def check(self, run: Run) -> None:
        refusals = [_refusal(stage, run) for stage in self.stages]
        if all(refusals):
            raise UnsupportedProblem(f"no solver of the chain takes this problem: {refusals[0]}")

    def solve(self, run: Run) -> None:
        cause: Stall | None = None
        for stage in self._stages_for(run):
            try:
                if (cause := _take_turn(stage, run)) is None:
                    return
            except UnsupportedProblem as refusal:
                run.say(str(refusal))
                continue
            except MemoryError:
                cause, run.has_lacked_memory = Stall("memory ran out"), True
                if not run.best.test and run.memory.do_without_factors():
                    break
            if run.best.test or run.has_passed_at_rest():
                return
            run.check_budget()
            self._stop_if_hopeless(run, cause)
        else:
            raise Stall(f"every method stalled (the last because {cause or 'it does not take the problem'})")
        run.say("memory ran out, so the methods start again without factors")
        run.views.clear()
        Chain.solve(self, run)

    def _start(self, run: Run, x0: Array) -> tuple[Array, Array]:
        return defined_start(run, x0)

    def _stages_for(self, run: Run) -> Iterator[Stage]:
        return (stage for stage in self.stages if not _refusal(stage, run))

    def _stop_if_hopeless(self, run: Run, cause: Stall) -> None:
        """After a stage has failed: raises `Stall` if the later ones would be wasted."""


def _refusal(stage: Stage, run: Run) -> str:
    try:
        stage.solver.check(run)
    except UnsupportedProblem as refusal:
        return str(refusal) or "refused"
    return ""


def _take_turn(stage: Stage, run: Run) -> Stall | None:
    steps = stage.steps or stage.solver.max_iter
    if not stage.from_best:
        return attempt(stage.solver, run, steps)
    with run.started_at(run.best.x, run.best.f):
        return attempt(stage.solver, run, steps)
