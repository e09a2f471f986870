"""A Pyomo model's conditions and variables, as an algebraic model."""

import math
from typing import Any

import numpy as np
import pyomo.core.expr as expr
from pyomo.environ import Block, Constraint, value
from pyomo.mpec import Complementarity

from ncpcore._algebra.model import Condition, Model, Side, pair
from ncpcore.pyomo._components import require_understood
from ncpcore.pyomo._expressions import Translator


def _is_constant(node: Any) -> bool:
    return not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable()


class ModelReader(Translator):
    def read(self, model: Any) -> Model:
        require_understood(model)
        self._claimed: set[int] = set()
        pairs = model.component_data_objects(Complementarity, active=True, descend_into=Block)
        components = [component for component in pairs if hasattr(component, "_args")]
        pair_count = len(components)
        components += model.component_data_objects(Constraint, active=True)
        conditions = []
        for label, component in enumerate(components):
            try:
                conditions.append(
                    (self._complementarity if label < pair_count else self._equation)(label, component)
                )
            except ValueError as error:
                raise ValueError(f"{component.name} {error}") from None
        start, lower, upper = (
            np.array([_limits(variable) for variable in self.variables]).reshape(-1, 3).T.copy()
        )
        variables = self.variables
        return Model(
            self.graph,
            conditions,
            start,
            lower,
            upper,
            lambda k: variables[k].name,
            lambda k: components[k].name,
        )

    def _difference(self, left: Any, right: Any) -> int:
        return self.graph.linear(0, (self.node(left), self.node(right)), (1, -1))

    def _equation(self, label: int, constraint: Any) -> Condition:
        relation = constraint.expr
        if isinstance(relation, expr.EqualityExpression):
            return Condition(label, self._difference(*relation.args))
        if constraint.lb is None or constraint.lb != constraint.ub:
            raise ValueError(
                "is an inequality that complements nothing, so the model is not square; "
                "pair it with a multiplier in a Complementarity"
            )
        return Condition(label, self._difference(constraint.body, constraint.ub))

    def _side(self, relation: Any) -> Side:
        if isinstance(relation, bool):
            raise ValueError(f"has a side that Python has already reduced to {relation}")
        if isinstance(relation, expr.EqualityExpression):
            return Side(0.0, self._difference(*relation.args), 0.0)
        if isinstance(relation, expr.InequalityExpression):
            return self._inequality(*relation.args)
        if isinstance(relation, expr.RangedExpression) or (
            isinstance(relation, tuple) and len(relation) == 3
        ):
            lower, body, upper = getattr(relation, "args", relation)
            side = Side(_limit(lower, -math.inf), self.node(body), _limit(upper, math.inf))
            if side.lower > side.upper:
                raise ValueError(f"has a lower limit {side.lower} above its upper limit {side.upper}")
            return side
        return Side(-math.inf, self.node(relation), math.inf)

    def _inequality(self, left: Any, right: Any) -> Side:
        if _is_constant(right) or (not _is_constant(left) and _is_fixed_variable(right)):
            return Side(-math.inf, self.node(left), float(value(right)))
        if _is_constant(left) or _is_fixed_variable(left):
            return Side(float(value(left)), self.node(right), math.inf)
        return Side(0.0, self._difference(right, left), math.inf)

    def _complementarity(self, label: int, component: Any) -> Condition:
        first, second = map(self._side, component._args)
        # As in Pyomo, an equation asks nothing of the other side.
        if isinstance(component._args[0], expr.EqualityExpression):
            return Condition(label, first.body, partner=second)
        if isinstance(component._args[1], expr.EqualityExpression):
            return Condition(label, second.body, partner=first)
        if first.bound_count == second.bound_count == 1:
            inner, other = (second, first) if self._is_unclaimed(second) else (first, second)
            if (bounded := self._claim(inner)) == inner:
                return pair(self.graph, label, first, second)
            return Condition(label, pair(self.graph, label, inner, other).outer, bounded)
        inner, free = (first, second) if second.bound_count == 0 else (second, first)
        # A range's limit may be infinite; one inequality against a bare expression is an error in Pyomo.
        has_range = any(isinstance(side, expr.RangedExpression | tuple) for side in component._args)
        if free.bound_count or not (inner.bound_count == 2 or has_range):
            raise ValueError("is a complementarity condition, so it must have exactly two finite bounds")
        return Condition(label, free.body, self._claim(inner))

    def _is_unclaimed(self, side: Side) -> bool:
        return (k := self.graph.variable_at(side.body)) >= 0 and k not in self._claimed

    def _claim(self, side: Side) -> Side:
        """As PATH sees it through Pyomo, a variable's own bounds join the first condition on it.

        Of two sides that are variables, Pyomo takes the second.
        """
        if not self._is_unclaimed(side):
            return side
        self._claimed.add(k := self.graph.variable_at(side.body))
        _, lower, upper = _limits(self.variables[k])
        return side if lower == upper else Side(max(side.lower, lower), side.body, min(side.upper, upper))


def _is_fixed_variable(node: Any) -> bool:
    return node.is_variable_type() and node.fixed


def _limit(node: Any, default: float) -> float:
    if node is None:
        return default
    if not expr.is_fixed(node):
        raise ValueError(f"has a range whose limit {node} is not fixed")
    return float(value(node))


def _limits(variable: Any) -> tuple[float, float, float]:
    """The start and the bounds."""
    if variable.fixed:
        if variable.value is None or not math.isfinite(variable.value):
            raise ValueError(f"the variable {variable.name} is fixed, but its value is {variable.value}")
        return (float(variable.value),) * 3
    lower, upper = variable.bounds
    if not variable.is_continuous() and (lower is None or lower != upper):
        raise ValueError(f"the variable {variable.name} is not continuous; fix it or relax its domain")
    return variable.value or 0.0, -math.inf if lower is None else lower, math.inf if upper is None else upper
