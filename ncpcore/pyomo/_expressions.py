"""Pyomo's expressions as nodes of a graph. What Pyomo shares stays shared."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import pyomo.core.expr as expr
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr

from ncpcore._native.algebra import Graph, Operation
from ncpcore._support.deadline import check_time

_OPERATIONS = (
    (numeric_expr.ProductExpression, Operation.TIMES),
    (numeric_expr.DivisionExpression, Operation.DIVIDE),
    (numeric_expr.PowExpression, Operation.POWER),
    (numeric_expr.Expr_ifExpression, Operation.IF_ELSE),
    (numeric_expr.MinExpression, Operation.MIN),
    (numeric_expr.MaxExpression, Operation.MAX),
    (numeric_expr.SumExpression, Operation.LINEAR),
    (expr.EqualityExpression, Operation.EQUAL),
)
_FUNCTIONS = {own.name.lower(): own for own in Operation if Operation.ABS <= own < Operation.TIMES}
BETWEEN_CHECKS = 4096


@functools.cache
def _operation_of(kind: type) -> Operation | None:
    return next((operation for base, operation in _OPERATIONS if issubclass(kind, base)), None)


class Translator:
    """`variables` are those met so far, in the graph's order. It raises ValueError with the cause."""

    def __init__(self) -> None:
        self.graph, self.variables = Graph(), list[Any]()
        self._nodes: dict[int, int] = {}
        self._alive: list[Any] = []  # so that no id is used again

    def node(self, root: Any) -> int:
        """Without recursion, since expressions may be deep."""
        stack: list[tuple[Any, Any, list[int]]] = [(None, iter([root]), [])]
        while True:
            parent, remaining, children = stack[-1]
            for child in remaining:
                if type(child) in native_types:
                    children.append(self._constant(child))
                elif (known := self._nodes.get(id(child))) is not None:
                    children.append(known)
                elif (arguments := self._arguments(child)) is not None:
                    stack.append((child, iter(arguments), []))
                    break
                else:
                    children.append(self._remember(child, self._leaf(child)))
            else:
                stack.pop()
                if not stack:
                    return children[0]
                stack[-1][2].append(self._remember(parent, self._join(parent, children)))

    def _remember(self, source: Any, node: int) -> int:
        self._nodes[id(source)] = node
        self._alive.append(source)
        if not len(self._alive) % BETWEEN_CHECKS:
            check_time()
        return node

    def _constant(self, value: Any) -> int:
        try:
            return self.graph.constant(value)
        except (TypeError, OverflowError):
            raise ValueError(f"cannot be evaluated: {value!r} is no real number") from None

    @staticmethod
    def _arguments(source: Any) -> Sequence[Any] | None:
        """None for a leaf."""
        if _operation_of(source.__class__) is not None:
            return source.args
        if not hasattr(source, "is_expression_type") or not source.is_expression_type():
            return None
        return None if isinstance(source, numeric_expr.ExternalFunctionExpression) else source.args

    def _leaf(self, source: Any) -> int:
        if hasattr(source, "is_variable_type") and source.is_variable_type():
            self.variables.append(source)
            return self.graph.variable(len(self.variables) - 1)
        if not expr.is_fixed(source):
            raise ValueError(f"uses {source.getname()}, which ncpcore cannot differentiate")
        try:
            return self._constant(expr.value(source))
        except (ValueError, TypeError, ArithmeticError) as error:
            raise ValueError(f"cannot be evaluated: {error}") from None

    def _join(self, source: Any, children: list[int]) -> int:
        graph, operation = self.graph, _operation_of(source.__class__)
        if operation is Operation.LINEAR:
            return graph.linear(0, children, itertools.repeat(1.0))
        if operation is Operation.MIN or operation is Operation.MAX:
            return functools.reduce(functools.partial(graph.apply, operation), children)
        if operation is not None:
            return graph.apply(operation, *children)
        if source.is_named_expression_type():
            return children[0]
        if isinstance(source, numeric_expr.NegationExpression):
            return graph.linear(0, children, (-1,))
        if isinstance(source, numeric_expr.UnaryFunctionExpression) and source.getname() in _FUNCTIONS:
            return graph.apply(_FUNCTIONS[source.getname()], *children)
        if isinstance(source, expr.InequalityExpression):
            return self._compare(source.strict, *children)
        if isinstance(source, expr.RangedExpression):
            both = (self._compare(source.strict[k], *children[k : k + 2]) for k in (0, 1))
            return graph.apply(Operation.AND, *both)
        return self._leaf(source)

    def _compare(self, is_strict: bool, left: int, right: int) -> int:
        return self.graph.apply(Operation.LESS if is_strict else Operation.AT_MOST, left, right)
