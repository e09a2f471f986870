"""Which conditions are solved, and which a solution must satisfy, once variables are fixed."""

import numpy as np

from ncpcore._algebra.model import Condition, Model
from ncpcore._support.types import Indices

# By how much an equation among fixed variables may be off.
CONSTANT_SLACK = 1e-9


class Squaring:
    """`solved` are the conditions for the solver, in the `unknowns`. A solution must satisfy `owed`."""

    def __init__(self, model: Model) -> None:
        self.model, self.is_fixed = model, model.is_fixed.tolist()
        self.moves = model.graph.moving(model.is_fixed).tolist()
        moving = [
            c for c in model.conditions if self.moves[c.outer] or (c.inner and self.moves[c.inner.body])
        ]
        self.solved, self.unknowns = self._square(moving)
        self.solved += self._stand_ins(self.unknowns.size - len(self.solved))
        self.solved_labels = {c.label for c in self.solved}
        self.owed = self._owed()
        self._check_constant_equations()

    def _unknowns(self, conditions: list[Condition]) -> Indices:
        nodes = [c.outer for c in conditions] + [c.inner.body for c in conditions if c.inner]
        return np.flatnonzero(self.model.graph.variables_in(nodes, len(self.is_fixed)) & ~self.model.is_fixed)

    def _fixed_owner(self, condition: Condition) -> int | None:
        """A condition belongs to the first of its sides that is a single variable."""
        for side in (condition.inner, condition.other, condition.partner):
            if side and (variable := self.model.graph.variable_at(side.body)) >= 0:
                return variable if self.is_fixed[variable] else None
        return None

    def _square(self, conditions: list[Condition]) -> tuple[list[Condition], Indices]:
        """As in GAMS, a fixed variable takes its condition with it: a numeraire's market clears by itself."""
        unknowns = self._unknowns(conditions)
        if len(conditions) <= unknowns.size:
            return conditions, unknowns
        kept = [c for c in conditions if self._fixed_owner(c) is None]
        # A side that cannot move leaves only an equation or an inequality, which may follow from the rest.
        spare = [c.label for c in kept if c.inner and not (self.moves[c.outer] and self.moves[c.inner.body])]
        excess = len(kept) - self._unknowns(kept).size
        for dropped in (set(), set(spare), set(spare[:excess]), set(spare[-excess:])):
            choice = [c for c in kept if c.label not in dropped]
            if len(choice) == (remaining := self._unknowns(choice)).size:
                return choice, remaining
        return conditions, unknowns

    def _stand_ins(self, lacking: int) -> list[Condition]:
        """As in PATH, an equation among fixed variables still counts. It leaves one unknown open."""
        constants = [c for c in self.model.conditions if c.inner is None and not self.moves[c.outer]]
        constants = [c for c in constants if self._fixed_owner(c) is None]
        constants.sort(key=lambda c: c.partner is None)
        return constants[:lacking] if 0 < lacking <= len(constants) else []

    def _owed(self) -> list[Condition]:
        """Everything but one condition of its own for each fixed variable."""
        owed, excused = [], set()
        for c in self.model.conditions:
            owner = None if c.label in self.solved_labels else self._fixed_owner(c)
            if owner is not None and owner not in excused:
                excused.add(owner)
                continue
            owed.append(c)
            if c.partner and c.partner.bound_count:
                owed.append(Condition(c.label, self.model.graph.constant(0), c.partner))
        return owed

    def _check_constant_equations(self) -> None:
        equations = [c for c in self.owed if c.inner is None and not self.moves[c.outer]]
        values = self.model.at([c.outer for c in equations], self.model.lower) if equations else np.empty(0)
        for k in np.flatnonzero(~(np.abs(values) <= CONSTANT_SLACK)).tolist():
            name = self.model.condition_name(equations[k].label)
            raise ValueError(f"the equation {name} has only fixed variables, and does not hold")
