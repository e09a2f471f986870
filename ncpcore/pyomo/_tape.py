"""Values and exact sparse derivatives of many Pyomo expressions at once.

The expression trees are flattened, and nodes with the same operation and depth are evaluated together in
NumPy. Every node has one parent, so the reverse pass needs no sums.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.core.expr as expr
import scipy.sparse as sp
from pyomo.core.expr import numeric_expr

from ncpcore._support.types import Array, Sparse

# Each operation's value, and its partial derivatives from that value and the arguments.
_OPERATIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "product": (np.multiply, lambda y, a, b: (b, a)),
    "division": (np.divide, lambda y, a, b: (1 / b, -y / b)),
    "power": (
        np.power,
        lambda y, a, b: (np.where(b == 0, 0, b * a ** (b - 1)), np.where(y == 0, 0, y * np.log(a))),
    ),
    "negation": (np.negative, lambda y, a: (-1,)),
    "abs": (np.abs, lambda y, a: (np.sign(a),)),
    "exp": (np.exp, lambda y, a: (y,)),
    "log": (np.log, lambda y, a: (1 / a,)),
    "log10": (np.log10, lambda y, a: (1 / (a * np.log(10)),)),
    "sqrt": (np.sqrt, lambda y, a: (0.5 / y,)),
    "sin": (np.sin, lambda y, a: (np.cos(a),)),
    "cos": (np.cos, lambda y, a: (-np.sin(a),)),
    "tan": (np.tan, lambda y, a: (1 + y * y,)),
    "asin": (np.arcsin, lambda y, a: ((1 - a * a) ** -0.5,)),
    "acos": (np.arccos, lambda y, a: (-((1 - a * a) ** -0.5),)),
    "atan": (np.arctan, lambda y, a: (1 / (1 + a * a),)),
    "sinh": (np.sinh, lambda y, a: (np.cosh(a),)),
    "cosh": (np.cosh, lambda y, a: (np.sinh(a),)),
    "tanh": (np.tanh, lambda y, a: (1 - y * y,)),
    "asinh": (np.arcsinh, lambda y, a: ((a * a + 1) ** -0.5,)),
    "acosh": (np.arccosh, lambda y, a: ((a * a - 1) ** -0.5,)),
    "atanh": (np.arctanh, lambda y, a: (1 / (1 - a * a),)),
    "ceil": (np.ceil, lambda y, a: (0,)),
    "floor": (np.floor, lambda y, a: (0,)),
    "if": (np.where, lambda y, test, a, b: (0, test, 1 - test)),
    "<": (np.less, lambda y, a, b: (0, 0)),
    "<=": (np.less_equal, lambda y, a, b: (0, 0)),
    "==": (np.equal, lambda y, a, b: (0, 0)),
}
_CLASSES = (
    (numeric_expr.SumExpression, "sum"),
    (numeric_expr.ProductExpression, "product"),
    (numeric_expr.DivisionExpression, "division"),
    (numeric_expr.PowExpression, "power"),
    (numeric_expr.NegationExpression, "negation"),
    (numeric_expr.Expr_ifExpression, "if"),
    (expr.EqualityExpression, "=="),
)


def _operation(node: Any, owner: str) -> tuple[str, Sequence[Any]]:
    for kind, name in _CLASSES:
        if isinstance(node, kind):
            return name, node.args
    if node.is_named_expression_type():
        return "sum", [node.expr]
    if isinstance(node, expr.InequalityExpression):
        return "<" if node.strict else "<=", node.args
    if isinstance(node, expr.RangedExpression):
        return "product", [expr.InequalityExpression(node.args[k : k + 2], node.strict[k]) for k in (0, 1)]
    if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in _OPERATIONS:
        return node.getname(), node.args
    if node.is_fixed():
        return "sum", [expr.value(node)]
    raise ValueError(f"{owner} uses {node.getname()}, which ncpcore cannot differentiate")


class Tape:
    """`columns` maps the id of each unknown variable to its index. Everything else is a constant."""

    def __init__(self, expressions: Sequence[Any], owners: Sequence[Any], columns: dict[int, int]) -> None:
        self.shape = len(expressions), len(columns)
        nodes = [(node, row, 0) for row, node in enumerate(expressions)]
        constants, leaves = {}, []
        groups: dict[tuple[int, str], list[tuple[int, int]]] = defaultdict(list)
        for index, (node, row, depth) in enumerate(nodes):  # grows as it is read
            if id(node) in columns:
                leaves.append((index, row, columns[id(node)]))
            elif not (
                hasattr(node, "is_expression_type")
                and node.is_expression_type()
                and node.is_potentially_variable()
            ):
                constants[index] = expr.value(node)
            else:
                name, children = _operation(node, owners[row])
                groups[depth, name] += [
                    (index, len(nodes) + k) for k in range(len(children) if name == "sum" else 1)
                ]
                nodes += [(child, row, depth + 1) for child in children]
        self.start = np.zeros(len(nodes))
        self.start[list(constants)] = list(constants.values())
        self.leaves = np.array(leaves, np.intp).reshape(-1, 3).T
        self.steps: list[Any] = [
            (name, *np.array(groups[depth, name], np.intp).reshape(-1, 2).T) for depth, name in sorted(groups)
        ]

    @staticmethod
    def _arguments(name: str, values: Array, first: np.ndarray) -> list[Array]:
        return [values[first + k] for k in range(_OPERATIONS[name][1].__code__.co_argcount - 1)]

    def _forward(self, x: Array) -> Array:
        values = self.start.copy()
        values[self.leaves[0]] = x[self.leaves[2]]
        for name, parents, first in reversed(self.steps):
            if name == "sum":
                np.add.at(values, parents, values[first])
            else:
                values[parents] = _OPERATIONS[name][0](*self._arguments(name, values, first))
        return values

    def values(self, x: Array) -> Array:
        return self._forward(x)[: self.shape[0]]

    def jacobian(self, x: Array) -> Sparse:
        values, adjoints = self._forward(x), np.ones(self.start.size)
        for name, parents, first in self.steps:
            weight = adjoints[parents]
            slopes = (
                (1,)
                if name == "sum"
                else _OPERATIONS[name][1](values[parents], *self._arguments(name, values, first))
            )
            for k, slope in enumerate(slopes):
                adjoints[first + k] = np.where(
                    weight == 0, 0, weight * slope
                )  # a branch not taken may hold NaN
        return sp.csr_array((adjoints[self.leaves[0]], (self.leaves[1], self.leaves[2])), self.shape)
