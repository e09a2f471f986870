"""Pairs a model's conditions with its variables, which gives a box problem.

A condition whose inner side is a variable of its own takes that variable. Any other gets an added unknown,
tied to the inner side by an equation. Equations are matched to the variables that are left.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import identify_variables, is_fixed
from pyomo.environ import value
from pyomo.repn import generate_standard_repn
from scipy.sparse.csgraph import maximum_bipartite_matching

from ncpcore._support.types import Array, Indices, Sparse
from ncpcore.problems import LCP, NCP
from ncpcore.pyomo._audit import first_violated
from ncpcore.pyomo._components import require_understood
from ncpcore.pyomo._conditions import Condition, conditions_of
from ncpcore.pyomo._tape import Tape

# By how much an equation among fixed variables may be off.
CONSTANT_SLACK = 1e-9


def _is_variable(node: Any) -> bool:
    return hasattr(node, "is_variable_type") and node.is_variable_type() and not node.fixed


def _listing(components: list[Any]) -> str:
    return ", ".join(component.name for component in components[:5]) + (
        ", ..." if len(components) > 5 else ""
    )


def _variables(conditions: list[Condition]) -> list[Any]:
    nodes = (
        node for c in conditions for node in (c.outer, c.inner and c.inner.body) if hasattr(node, "is_fixed")
    )
    found = {id(v): v for node in nodes for v in identify_variables(node) if not v.fixed}
    for variable in found.values():
        if not variable.is_continuous():
            raise ValueError(f"the variable {variable.name} is not continuous; fix it or relax its domain")
    return list(found.values())


def _bare_variables(condition: Condition) -> list[Any]:
    """The sides that are single variables. The first of them owns the condition."""
    bodies = (side.body for side in (condition.inner, condition.other) if side)
    return [body for body in bodies if hasattr(body, "is_variable_type") and body.is_variable_type()]


def _owner_is_fixed(condition: Condition) -> bool:
    return any(variable.fixed for variable in _bare_variables(condition)[:1])


def _square_conditions(stated: list[Condition]) -> tuple[list[Condition], list[Any]]:
    conditions = []
    for c in stated:
        if not (is_fixed(c.outer) and (c.inner is None or is_fixed(c.inner.body))):
            conditions.append(c)
        elif c.inner is None and abs(value(c.outer)) > CONSTANT_SLACK:
            raise ValueError(f"the equation {c.component.name} has only fixed variables, and does not hold")
    variables = _variables(conditions)
    if len(conditions) > len(variables):
        # As in GAMS, a fixed variable takes its condition with it: a numeraire's market clears by itself.
        kept = [c for c in conditions if not _owner_is_fixed(c)]
        fewer = [c for c in kept if not any(variable.fixed for variable in _bare_variables(c))]
        for choice in (kept, fewer):
            if len(choice) == len(remaining := _variables(choice)):
                return choice, remaining
    return conditions, variables


def _owed(stated: list[Condition], solved: set[int]) -> list[Condition]:
    """What a solution must satisfy: everything but one condition of its own for each fixed variable."""
    owed, excused = [], set()
    for c in stated:
        if id(c) not in solved and _owner_is_fixed(c) and id(_bare_variables(c)[0]) not in excused:
            excused.add(id(_bare_variables(c)[0]))
            continue
        owed.append(c)
        if c.limits:
            owed.append(Condition(c.component, 0.0, c.limits))
    return owed


class System:
    """Row i of F belongs to unknown i. The model's variables come first, then the added unknowns."""

    def __init__(self, model: Any) -> None:
        require_understood(model)
        stated = conditions_of(model)
        conditions, self.variables = _square_conditions(stated)
        self.solved = {id(c) for c in conditions}
        self.owed = _owed(stated, self.solved)
        self.columns = {id(variable): k for k, variable in enumerate(self.variables)}
        self.expressions: list[Any] = []
        self.owners: list[Any] = []
        self._pair(conditions)
        self._compile()
        self.x0 = self._start()
        self._match_equations(conditions)

    def _pair(self, conditions: list[Condition]) -> None:
        count = len(self.variables)
        self.row_of: list[int] = [-1] * count
        self.ties: list[tuple[int, int]] = []  # the row and the column of each added unknown
        limits = [(-math.inf, math.inf)] * count

        def add_row(expression: Any, condition: Condition) -> int:
            self.expressions.append(expression)
            self.owners.append(condition.component)
            return len(self.owners) - 1

        def is_available(node: Any) -> bool:
            return _is_variable(node) and self.row_of[self.columns[id(node)]] < 0

        for c in conditions:
            if c.inner and c.other and not is_available(c.inner.body) and is_available(c.other.body):
                c = c.swapped()
            row = add_row(c.outer, c)
            if c.inner and is_available(c.inner.body):
                column = self.columns[id(c.inner.body)]
                self.row_of[column], limits[column] = row, (c.inner.lower, c.inner.upper)
            elif c.inner:
                self.ties.append((add_row(c.inner.body, c), len(limits)))
                self.row_of.append(row)
                limits.append((c.inner.lower, c.inner.upper))
        self.lower, self.upper = np.array(limits).reshape(-1, 2).T
        declared = [v.bounds for v in self.variables] + [(None, None)] * len(self.ties)
        low, high = np.array(declared, np.float64).reshape(-1, 2).T
        self.declared_lower, self.declared_upper = np.fmax(self.lower, low), np.fmin(self.upper, high)
        for k in np.flatnonzero(self.declared_lower > self.declared_upper):
            raise ValueError(
                f"the bounds of {self.variables[k].name} leave it no value that its condition allows"
            )

    def _compile(self) -> None:
        entries = [(row, column, -1.0) for row, column in self.ties]
        self.constant, rests, self.nonlinear_rows = np.zeros(len(self.owners)), [], []
        for row, expression in enumerate(self.expressions):
            try:
                form = generate_standard_repn(expression, quadratic=False)
                self.constant[row] = value(form.constant)
            except (ValueError, TypeError, ArithmeticError) as error:
                raise ValueError(f"{self.owners[row].name} cannot be evaluated: {error}") from None
            entries += [
                (row, self.columns[id(v)], a)
                for v, a in zip(form.linear_vars, form.linear_coefs, strict=True)
            ]
            if form.nonlinear_expr is not None:
                rests.append(form.nonlinear_expr)
                self.nonlinear_rows.append(row)
        rows, columns, values = np.array(entries, np.float64).reshape(-1, 3).T
        self.shape = len(self.owners), len(self.row_of)
        self.linear = sp.csr_array((values, (rows.astype(np.intp), columns.astype(np.intp))), self.shape)
        self.tape = Tape(rests, [self.owners[row] for row in self.nonlinear_rows], self.columns)
        self.spread = sp.eye_array(self.shape[0], format="csc")[:, self.nonlinear_rows].tocsr()

    def _start(self) -> Array:
        x = np.array([v.value or 0.0 for v in self.variables] + [0.0] * len(self.ties), np.float64)
        x = np.clip(x, self.declared_lower, self.declared_upper)
        rows, columns = np.array(self.ties, np.intp).reshape(-1, 2).T
        x[columns] += np.nan_to_num(self._rows(x)[rows], posinf=0, neginf=0)
        return np.clip(x, self.declared_lower, self.declared_upper)

    def _rows(self, x: Array) -> Array:
        return self.linear @ x + self.constant + self.spread @ self.tape.values(x)

    def _slopes(self, x: Array) -> Sparse:
        nonlinear = self.tape.jacobian(x)
        nonlinear.resize((nonlinear.shape[0], self.shape[1]))
        return self.linear + self.spread @ nonlinear

    def _match_equations(self, conditions: list[Condition]) -> None:
        order: Indices = np.array(self.row_of, np.intp)
        columns, rows = np.flatnonzero(order < 0), np.setdiff1d(np.arange(self.shape[0]), order)
        generic = self._slopes(self.x0 + np.random.default_rng(0).uniform(0.1, 0.2, self.x0.size))
        pattern = sp.csr_array(generic[rows][:, columns] != 0)
        partners = maximum_bipartite_matching(pattern, "row") if pattern.nnz else np.full(columns.size, -1)
        spare_rows, spare_columns = np.delete(rows, partners[partners >= 0]), columns[partners < 0]
        if rows.size != columns.size:
            spare = (
                [self.owners[k] for k in spare_rows]
                if rows.size > columns.size
                else [self.variables[k] for k in spare_columns]
            )
            raise ValueError(
                "the model is not square: "
                f"it has {len(self.variables)} variables and {len(conditions)} conditions; "
                f"nothing is left to pair with {_listing(spare)}"
            )
        order[columns[partners >= 0]], order[spare_columns] = rows[partners[partners >= 0]], spare_rows
        # An equation's sign is arbitrary, and a positive diagonal suits the solvers.
        signs = np.ones(order.size)
        signs[columns] = np.where(generic[order].diagonal()[columns] < 0, -1, 1)
        self.order, self.arrange = order, sp.csr_array((signs, (np.arange(order.size), order)), self.shape)

    def problem(self, lower: Array, upper: Array) -> LCP | NCP:
        if not self.nonlinear_rows:
            return LCP(self.arrange @ self.linear, self.arrange @ self.constant, lower=lower, upper=upper)
        return NCP(
            lambda x: self.arrange @ self._rows(x),
            lambda x: self.arrange @ self._slopes(x),
            lower=lower,
            upper=upper,
        )

    @np.errstate(all="ignore")
    def violation(self, x: Array, residual: float, tol: float | None) -> tuple[Condition, float] | None:
        """A condition of the model that x does not satisfy, though the solver has left only `residual`."""

        def slack(c: Condition) -> float:
            if id(c) in self.solved:  # an added unknown's error comes on top of its condition's
                return 4 * max(residual, tol or 0)
            return CONSTANT_SLACK if c.inner is None else tol or 0

        return first_violated(self.owed, self.variables, x, np.array([slack(c) for c in self.owed]))

    def describe(self, unknown: int) -> str:
        condition = self.owners[self.order[unknown]].name
        return (
            f"{condition} with {self.variables[unknown].name}" if unknown < len(self.variables) else condition
        )
