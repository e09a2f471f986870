"""A Pyomo model's conditions, each brought to the form: lower <= inner <= upper complements outer."""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.core.expr as expr
from pyomo.environ import Block, Constraint, value
from pyomo.mpec import Complementarity


@dataclass(frozen=True)
class Side:
    """body - offset >= 0 has sign 1, and offset - body >= 0 has sign -1."""

    lower: float
    body: Any
    upper: float

    @property
    def bound_count(self) -> int:
        return math.isfinite(self.lower) + math.isfinite(self.upper)

    @property
    def slack(self) -> Any:
        return self.body - self.lower if math.isfinite(self.lower) else self.upper - self.body


@dataclass(frozen=True)
class Condition:
    """`outer` is >= 0 where the inner body is at its lower bound, <= 0 at its upper, and 0 between.

    An equation has no inner side, and `limits` is any inequality that it is paired with.
    With one bound on each side, either may be the inner: see `swapped`.
    """

    component: Any
    outer: Any
    inner: Side | None = None
    other: Side | None = None
    limits: Side | None = None

    def swapped(self) -> "Condition":
        assert self.inner is not None and self.other is not None
        return _pair(self.component, self.other, self.inner)


def _pair(component: Any, inner: Side, other: Side) -> Condition:
    return Condition(component, other.slack if math.isfinite(inner.lower) else -other.slack, inner, other)


def _is_constant(node: Any) -> bool:
    return not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable()


def _limit(node: Any, default: float, name: str) -> float:
    if node is None:
        return default
    if not expr.is_fixed(node):
        raise ValueError(f"{name} has a range whose limit {node} is not fixed")
    return float(value(node))


def _side(node: Any, name: str) -> Side:
    if isinstance(node, bool):
        raise ValueError(f"{name} has a side that Python has already reduced to {node}")
    if isinstance(node, expr.InequalityExpression):
        left, right = node.args
        if _is_constant(right) or (not _is_constant(left) and right.is_fixed()):
            return Side(-math.inf, left, float(value(right)))
        return (
            Side(float(value(left)), right, math.inf)
            if expr.is_fixed(left)
            else Side(0.0, right - left, math.inf)
        )
    if isinstance(node, expr.RangedExpression) or (isinstance(node, tuple) and len(node) == 3):
        lower, body, upper = getattr(node, "args", node)
        side = Side(_limit(lower, -math.inf, name), body, _limit(upper, math.inf, name))
        if side.lower > side.upper:
            raise ValueError(f"{name} has a lower limit {side.lower} above its upper limit {side.upper}")
        return side
    return Side(-math.inf, node, math.inf)


def _complementarity(component: Any) -> Condition:
    for node, partner in (component._args, component._args[::-1]):
        if not isinstance(node, expr.EqualityExpression):
            continue
        # As in Pyomo, an equation asks nothing of the other side, which must still hold by itself.
        if isinstance(partner, expr.EqualityExpression):
            limits = Side(0.0, partner.args[0] - partner.args[1], 0.0)
        else:
            limits = _side(partner, component.name)
        return Condition(
            component, node.args[0] - node.args[1], limits=limits if limits.bound_count else None
        )
    first, second = (_side(node, component.name) for node in component._args)
    if first.bound_count == second.bound_count == 1:
        return _pair(component, first, second)
    inner, free = (first, second) if second.bound_count == 0 else (second, first)
    # A range may have an infinite limit; a single inequality against a bare expression is an error in Pyomo.
    has_range = any(isinstance(node, expr.RangedExpression | tuple) for node in component._args)
    if free.bound_count or not (inner.bound_count == 2 or has_range):
        raise ValueError(
            f"the complementarity condition {component.name} must have exactly two finite bounds"
        )
    return Condition(component, free.body, inner)


def conditions_of(model: Any) -> list[Condition]:
    found = [
        _complementarity(c)
        for c in model.component_data_objects(Complementarity, active=True, descend_into=Block)
        if hasattr(c, "_args")
    ]
    for constraint in model.component_data_objects(Constraint, active=True):
        if not (constraint.equality or (constraint.lb is not None and constraint.lb == constraint.ub)):
            raise ValueError(
                f"the model is not square: the inequality {constraint.name} complements nothing; "
                "pair it with a multiplier in a Complementarity"
            )
        found.append(Condition(constraint, constraint.body - constraint.ub))
    return found
