"""Pairs a model's conditions with its variables, which gives a box problem.

A condition whose inner side is a variable of its own takes that variable. Any other gets an added unknown,
tied to the inner side by an equation. An equation keeps the modeller's partner, or is matched to the rest.
Each equation too many gets an unknown that appears nowhere, so that the solver still sees them all.
"""

import math

import numpy as np

from ncpcore._algebra import matching
from ncpcore._algebra.model import (
    Condition,
    CrossedBounds,
    Entries,
    Model,
    Side,
    jacobian,
    jacobian_entries,
    pair,
)
from ncpcore._algebra.squaring import Squaring
from ncpcore._native.algebra import Program
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Indices
from ncpcore.problems import LCP, NCP

Bounds = tuple[Array, Array]
# Up to this size a linear model is solved on a dense matrix in any case.
LARGEST_DENSE = 50


def _dense(entries: Entries, n: int) -> Array:
    matrix = np.zeros((n, n))
    matrix[entries.rows, entries.columns] = entries.values
    return matrix


def _listing(names: list[str]) -> str:
    return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")


class System:
    """Row i of F belongs to unknown i. The model's variables come first, then the added unknowns.

    `stated` are the bounds that the conditions give, and `declared` those with the variables' own as well.
    """

    # The fault of a model with equations too many, unless they turn out to hold.
    not_square: str | None = None

    @np.errstate(all="ignore")
    def __init__(self, model: Model) -> None:
        self.model, self.squaring = model, Squaring(model)
        self.variables = self.squaring.unknowns
        self._columns: list[int] = [-1] * model.start.size
        for column, variable in enumerate(self.variables.tolist()):
            self._columns[variable] = column
        self._rows: list[int] = []
        self._labels: list[int] = []
        self._row_of = [-1] * self.variables.size
        self._limits = [(-math.inf, math.inf)] * self.variables.size
        self._tied: list[int] = []  # the inner side of each added unknown
        check_time()
        self._pair_all(self.squaring.solved)
        self._pad()
        check_time()
        self._set_bounds_and_start()
        self._arrange()

    def _available_column(self, side: Side | None) -> int | None:
        variable = self.model.graph.variable_at(side.body) if side else -1
        column = self._columns[variable] if variable >= 0 else -1
        return column if column >= 0 and self._row_of[column] < 0 else None

    def _add_row(self, node: int, label: int) -> int:
        self._rows.append(node)
        self._labels.append(label)
        return len(self._rows) - 1

    def _pair_all(self, conditions: list[Condition]) -> None:
        for c in conditions:
            if c.inner:
                self._pair(c, c.inner)
        for c in conditions:
            if c.inner is None:
                row, column = self._add_row(c.outer, c.label), self._available_column(c.partner)
                if column is not None:
                    self._row_of[column] = row

    def _pair(self, c: Condition, inner: Side) -> None:
        graph, column = self.model.graph, self._available_column(inner)
        if column is None and c.other and (column := self._available_column(c.other)) is not None:
            other = c.other
            c, inner = pair(graph, c.label, other, inner), other
        row = self._add_row(c.outer, c.label)
        if column is not None:
            self._row_of[column], self._limits[column] = row, (inner.lower, inner.upper)
            return
        added = self._add_unknown(inner, row)
        self._add_row(graph.linear(0, (inner.body, added), (1, -1)), c.label)

    def _add_unknown(self, side: Side, row: int) -> int:
        added = self.model.graph.variable(len(self._columns))
        self._columns.append(len(self._row_of))
        self._row_of.append(row)
        self._limits.append((side.lower, side.upper))
        self._tied.append(side.body)
        return added

    def _pad(self) -> None:
        surplus = len(self._rows) - len(self._row_of)
        self._padding = surplus if 0 < surplus <= sum(c.inner is None for c in self.squaring.solved) else 0
        for _ in range(self._padding):
            self._add_unknown(Side(-math.inf, self.model.graph.constant(0), math.inf), -1)

    def _set_bounds_and_start(self) -> None:
        model, count = self.model, self.variables.size
        lower, upper = np.array(self._limits).reshape(-1, 2).T.copy()
        low, high = lower.copy(), upper.copy()
        low[:count] = np.maximum(lower[:count], model.lower[self.variables])
        high[:count] = np.minimum(upper[:count], model.upper[self.variables])
        for k in self.variables[(low > high)[:count]].tolist():
            raise CrossedBounds(
                f"the bounds of {model.variable_name(k)} leave it no value that its condition allows"
            )
        self.stated: Bounds = lower, upper
        self.declared: Bounds = low, high
        self.x0 = np.clip(np.append(model.start[self.variables], np.zeros(len(self._tied))), low, high)
        if self._tied:
            self.x0[count:] = np.nan_to_num(model.at(self._tied, self.values(self.x0)), posinf=0, neginf=0)
            self.x0 = np.clip(self.x0, low, high)

    def values(self, x: Array) -> Array:
        """Of all the model's variables."""
        values = np.clip(self.model.start, self.model.lower, self.model.upper)
        values[self.variables] = x[: self.variables.size]
        return values

    def _compile(self, rows: list[int]) -> Program:
        held = np.append(self.model.lower, np.zeros(len(self._tied)))
        return Program(self.model.graph, rows, self._columns, held, len(self._row_of))

    def _typical_jacobian(self, program: Program) -> Entries:
        """Near the start, but off the zeros that a start has."""
        low, high = self.declared
        steps = np.random.default_rng(0).uniform(0.05, 0.1, low.size) * np.where(
            self.x0 == 0, 1, abs(self.x0)
        )
        steps = np.minimum(steps, (high - low) / 2)
        entries = jacobian_entries(
            program, np.where(self.x0 + steps <= high, self.x0 + steps, self.x0 - steps)
        )
        if not np.isfinite(entries.values).all():
            np.nan_to_num(entries.values, copy=False, nan=1, posinf=1, neginf=-1)
        return entries.where(entries.values != 0)

    def _arrange(self) -> None:
        order: Indices = np.array(self._row_of, np.intp)
        self.is_equation = np.isinf(self.stated[0]) & np.isinf(self.stated[1])
        rows = np.array(self._rows, np.intp)
        if self.is_equation.any() or rows.size != order.size:
            entries = self._typical_jacobian(self._compile(self._rows))
            order, spare_rows = matching.match(entries, rows.size, order)
            self._require_square(spare_rows, np.flatnonzero(order < 0))
            order[order < 0] = spare_rows
            entries = entries._replace(rows=order.argsort()[entries.rows])
            for row in order[matching.signs(entries, self.is_equation) < 0].tolist():
                rows[row] = self.model.graph.linear(0, (rows[row],), (-1,))
        self._order, self.program = order, self._compile(rows[order].tolist())
        if self.program.is_linear:
            self._require_finite_data()

    def _require_square(self, spare_rows: Indices, spare_columns: Indices) -> None:
        if spare_rows.size == spare_columns.size and not self._padding:
            return
        if spare_rows.size >= spare_columns.size:
            names = [self.model.condition_name(self._labels[row]) for row in spare_rows[:6].tolist()]
        else:
            names = [self.model.variable_name(k) for k in self.variables[spare_columns[:6]].tolist()]
        self.not_square = (
            f"the model is not square: it has {self.variables.size} variables and "
            f"{len(self.squaring.solved)} conditions; nothing is left to pair with {_listing(names)}"
        )
        if not self._padding:
            raise ValueError(self.not_square)

    def _require_finite_data(self) -> None:
        # An infinite slope shows too, as infinity times zero.
        for row in np.flatnonzero(~np.isfinite(self.program.values(np.zeros(self.x0.size)))).tolist():
            name = self.model.condition_name(self._labels[self._order[row]])
            raise ValueError(f"{name} cannot be evaluated: a constant in it is undefined or infinite")

    def problem(self, bounds: Bounds) -> LCP | NCP:
        program, (lower, upper) = self.program, bounds
        if program.is_linear:
            origin = np.zeros(lower.size)
            M = (
                _dense(jacobian_entries(program, origin), lower.size)
                if lower.size <= LARGEST_DENSE
                else jacobian(program, origin)
            )
            return LCP(M, program.values(origin), lower=lower, upper=upper)

        def F(x: Array) -> Array:
            return program.values(np.ascontiguousarray(x, np.float64))

        problem = NCP(
            F, lambda x: jacobian(program, np.ascontiguousarray(x, np.float64)), lower=lower, upper=upper
        )
        problem._program = program
        if not np.array_equal(bounds, self.declared):
            problem._domain = self.declared
        return problem

    def describe(self, unknown: int) -> str:
        condition = self.model.condition_name(self._labels[self._order[unknown]])
        if unknown >= self.variables.size:
            return condition
        return f"{condition} with {self.model.variable_name(int(self.variables[unknown]))}"
