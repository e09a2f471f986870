"""Multilevel Newton steps, with `Auto`'s general methods behind them."""

from dataclasses import dataclass, field
from typing import ClassVar

from ncpcore._run.state import Run
from ncpcore.solvers._auto import Auto
from ncpcore.solvers._auto.plan import GENERAL, Rule
from ncpcore.solvers._chain import Stage
from ncpcore.solvers._multilevel_newton import MultilevelNewton


@dataclass(frozen=True)
class Multilevel(Auto):
    """`MultilevelNewton`, whatever the diagnosis. If it fails, `Auto`'s general methods follow."""

    _rules: ClassVar[tuple[Rule, ...]] = (
        Rule(Stage(MultilevelNewton(), 300, reason="it was asked for"), lambda p: True),
        *GENERAL,
    )
    stages: tuple[Stage, ...] = field(default=tuple(rule.stage for rule in _rules), init=False, repr=False)

    max_iter = 100_000

    def check(self, run: Run) -> None:
        self._require_explicit_box(run)
