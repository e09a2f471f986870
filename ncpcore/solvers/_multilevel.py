"""Multilevel Newton steps, with `Auto`'s general methods behind them."""

from dataclasses import KW_ONLY, dataclass

from ncpcore._run.state import Run
from ncpcore.solvers._auto import Auto
from ncpcore.solvers._auto.plan import GENERAL, Rule
from ncpcore.solvers._chain import Stage
from ncpcore.solvers._multilevel_newton import MultilevelNewton


@dataclass(frozen=True)
class Multilevel(Auto):
    """`MultilevelNewton`, whatever the diagnosis. If it fails, `Auto`'s general methods follow.

    Parameters
    ----------
    strength, max_levels, forcing, coarse_steps
        As for `MultilevelNewton`.
    """

    _: KW_ONLY
    strength: float = MultilevelNewton.strength
    max_levels: int | None = MultilevelNewton.max_levels
    forcing: float = MultilevelNewton.forcing
    coarse_steps: int = MultilevelNewton.coarse_steps

    max_iter = 100_000

    def __post_init__(self) -> None:
        self._rules()  # which checks the options

    @property  # type: ignore[misc]
    def stages(self) -> tuple[Stage, ...]:
        return tuple(rule.stage for rule in self._rules())

    def _rules(self) -> tuple[Rule, ...]:
        first = MultilevelNewton(
            strength=self.strength,
            max_levels=self.max_levels,
            forcing=self.forcing,
            coarse_steps=self.coarse_steps,
        )
        return Rule(Stage(first, 300, reason="it was asked for"), lambda p: True), *GENERAL

    def check(self, run: Run) -> None:
        self._require_explicit_box(run)
