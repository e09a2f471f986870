"""The default solver: a chain whose stages are picked by a diagnosis of the problem."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from ncpcore._run.endings import OutOfDigits, Stall
from ncpcore._run.memory import Memory
from ncpcore._run.precision import SINGLE
from ncpcore._run.state import Run
from ncpcore._run.verdict.nonlinear import NonlinearJudge
from ncpcore._run.written_out import written_out
from ncpcore.problems import Problem
from ncpcore.solvers._auto.plan import BY_STRUCTURE, GENERAL, Rule
from ncpcore.solvers._chain import Chain, Stage
from ncpcore.solvers._parts import thresholds
from ncpcore.solvers._parts.diagnosis import Diagnosis

_RULES = BY_STRUCTURE + GENERAL


@dataclass(frozen=True)
class Auto(Chain):
    """Picks methods from the problem's structure, and tries them in turn until one passes.

    `stages` lists all that it has, and `ncpcore.explain` those that a problem gets, as they are fitted to it.
    F is evaluated only inside the bounds, and the same input gives the same output.
    """

    stages: tuple[Stage, ...] = field(default=tuple(rule.stage for rule in _RULES), init=False, repr=False)

    def _rules(self) -> tuple[Rule, ...]:
        return _RULES

    def check(self, run: Run) -> None:
        """It takes every problem."""

    def _prepared(self, problem: Problem, memory: Memory) -> Problem:
        return written_out(problem, memory)

    def _stages_for(self, run: Run) -> Iterator[Stage]:
        run.map.largest_written_out, facts = thresholds.LARGEST_WRITTEN_JACOBIAN, Diagnosis.of(run)
        if run.verbose:
            run.say(f"diagnosis: {facts}")
        # Lazy, so that a fact is found only if the stages before have failed.
        return filter(None, map(Rule.stage_for, self._rules(), itertools.repeat(facts)))

    def _stop_if_hopeless(self, run: Run, cause: Stall) -> None:
        if run.judge.tol is None:
            if isinstance(cause, OutOfDigits) and run.n > thresholds.LARGEST_POLISHED:
                raise cause
        elif _is_at_single_precision(run) or (
            run.n > thresholds.LARGEST_RETRIED and _is_at_rounding_level(run)
        ):
            raise Stall("the residual is at the level of rounding, so tol cannot be met")


def _is_at_rounding_level(run: Run) -> bool:
    problem = run.map.linear
    if problem is None or problem._compiled is None:
        return False
    return bool(
        run.best.residual <= thresholds.ROUNDING * problem._compiled.absolute_product(run.best.x).max()
    )


def _is_at_single_precision(run: Run) -> bool:
    if run.map.precision is not SINGLE:
        return False
    judge, best = NonlinearJudge(run.map, spares_evaluations=False), run.best
    judge.begin(run.x0, run.f0)
    return judge.assess(best.x, best.f, best.residual, thorough=True).test is not None
