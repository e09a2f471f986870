"""Follows a plan: gives each row whose condition holds its turn, until a point passes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ncpcore._run.endings import OutOfDigits, Stall
from ncpcore._run.precision import SINGLE
from ncpcore._run.state import Run
from ncpcore._run.verdict.nonlinear import NonlinearJudge
from ncpcore.linalg import LinearSolveError
from ncpcore.linalg._symmetric import Symmetric
from ncpcore.problems import LCP
from ncpcore.solvers._auto import thresholds
from ncpcore.solvers._auto.diagnosis import Diagnosis
from ncpcore.solvers._parts.scaling import KINDS
from ncpcore.solvers._parts.views import Scaled


class Turn:
    """What a method of the plan is handed."""

    scaling = KINDS[0]

    def __init__(self, run: Run) -> None:
        self.run, self.facts = run, Diagnosis(run)
        self._models: dict[str, Scaled] = {}

    @property
    def model(self) -> Scaled:
        """The problem without its fixed unknowns, in the row's scaling."""
        if self.scaling not in self._models:
            self._models[self.scaling] = Scaled(self.run, self.run.x0, self.run.f0, self.scaling)
        return self._models[self.scaling]

    @property
    def lcp(self) -> LCP:
        assert self.run.map.linear is not None
        return self.run.map.linear

    @property
    def symmetric(self) -> Symmetric:
        assert self.facts.symmetric is not None
        return self.facts.symmetric

    def products_worth(self) -> float:
        """About as many steps of an iteration as take the time of a solve by factors."""
        return thresholds.STEPS_AN_OPERATION * self.facts.factor_operations / self.facts.matrix.nnz


class Method(NamedTuple):
    name: str
    call: Callable[[Turn], None]


class Row(NamedTuple):
    condition: Callable[[Diagnosis], bool]
    method: Method
    # The most steps, from the number of unknowns.
    budget: Callable[[int], float]
    scaling: str = KINDS[0]


def follow(plan: Sequence[Row], run: Run) -> None:
    """Returns if a point passes; raises `Finished` if the run ends sooner, and `Stall` if no method helps."""
    turn, cause = Turn(run), Exception()
    if run.verbose:
        run.say(f"diagnosis: {turn.facts}")
    for condition, method, budget, scaling in plan:
        if not condition(turn.facts):
            continue
        turn.scaling = scaling
        run.announce(method.name, budget(run.region.n))
        try:
            method.call(turn)
        except (Stall, LinearSolveError) as stall:
            cause = stall
        except MemoryError:
            cause, run.has_lacked_memory = Stall("memory ran out"), True
            if not run.best.test and run.memory.do_without_factors():
                break
        if run.best.test or run.has_passed_at_rest():
            return
        if (
            isinstance(cause, OutOfDigits)
            and run.judge.tol is None
            and run.region.n > thresholds.LARGEST_POLISHED
        ):
            raise cause
        if _is_at_single_precision(run) or (
            run.region.n > thresholds.LARGEST_RETRIED and _is_at_rounding_level(run)
        ):
            raise Stall("the residual is at the level of rounding, so tol cannot be met")
    else:
        raise Stall(f"every method stalled (the last because {cause})")
    run.say("memory ran out, so the methods start again without factors")
    follow(plan, run)


def _is_at_rounding_level(run: Run) -> bool:
    problem = run.map.linear
    if problem is None or problem._compiled is None or run.judge.tol is None:
        return False
    return bool(
        run.best.residual <= thresholds.ROUNDING * problem._compiled.absolute_product(run.best.x).max()
    )


def _is_at_single_precision(run: Run) -> bool:
    """With a `tol` that is out of its reach."""
    if run.map.precision is not SINGLE or run.judge.tol is None:
        return False
    judge, best = NonlinearJudge(run.map, spares_evaluations=False), run.best
    judge.begin(run.x0, run.f0)
    return judge.assess(best.x, best.f, best.residual, thorough=True).test is not None
