"""AMPL's .nl files as models, and .sol files as their answers."""

from pathlib import Path

import numpy as np

from ncpcore._algebra.model import Condition, CrossedBounds, Entries, Model, Side
from ncpcore._native.algebra import parse_nl
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Indices, Mask
from ncpcore.result import Status

# PATH's.
RESULT_CODES = {
    Status.SOLVED: 0,
    Status.INFEASIBLE: 201,
    Status.MAX_ITER: 400,
    Status.TIME_LIMIT: 402,
    Status.STOPPED: 502,
    Status.EVALUATION_ERROR: 503,
    Status.STALLED: 510,
}
CROSSED_BOUNDS, CUMULATIVE_LIMIT, REFUSED = 200, 401, 500
LOWER_SIDE, UPPER_SIDE = 1, 2


class NlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.graph, self.fields = parse_nl(path.read_bytes())
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        self.start: Array = self.fields["start"]
        self.row_count = self.fields["partners"].size
        linear = Entries(self.fields["rows"], self.fields["columns"], self.fields["coefficients"])
        self.linear = linear.where(linear.values != 0)
        # Variables that were substituted out, and their nodes.
        self._replaced: dict[int, int] = {}

    def _names(self, suffix: str) -> list[str]:
        path = self.path.with_suffix(suffix)
        return path.read_text("utf-8", "replace").splitlines() if path.is_file() else []

    @lazy
    def _row_names(self) -> list[str]:
        return self._names(".row")

    @lazy
    def _column_names(self) -> list[str]:
        return self._names(".col")

    def variable_name(self, k: int) -> str:
        return self._column_names[k] if k < len(self._column_names) else f"_svar[{k + 1}]"

    def condition_name(self, row: int) -> str:
        """The objectives follow the constraints."""
        unnamed = f"_scon[{row + 1}]" if row < self.row_count else f"_sobj[{row - self.row_count + 1}]"
        return self._row_names[row] if row < len(self._row_names) else unnamed

    def _refuse_other_kinds(self) -> None:
        fields = self.fields
        if fields["refusal"]:
            raise ValueError(f"{self.path}: {fields['refusal']}")
        if fields["an_objective"] >= 0:
            name = self.condition_name(self.row_count + fields["an_objective"])
            raise ValueError(
                f"the model has the objective {name}; "
                "ncpcore solves square systems, so drop it or write its optimality conditions"
            )
        if fields["an_integer"] >= 0:
            name = self.variable_name(fields["an_integer"])
            raise ValueError(f"the variable {name} is an integer; fix it or relax its domain")
        is_bounded = np.isfinite(fields["least"]) | np.isfinite(fields["most"])
        for row in np.flatnonzero(is_bounded & (fields["least"] != fields["most"])).tolist():
            raise ValueError(
                f"the model is not square: the inequality {self.condition_name(row)} complements nothing; "
                "pair it with a multiplier"
            )
        for k in np.flatnonzero(fields["lower"] > fields["upper"]).tolist():
            raise CrossedBounds(
                f"the variable {self.variable_name(k)} has its lower bound above its upper bound"
            )

    def bodies(self, linear: Entries) -> Indices:
        """The node of each row less its right side, with this linear part."""
        right = self.fields["least"]
        return self.graph.linear_rows(
            np.where(right > -np.inf, -right, 0), self.fields["nonlinear_parts"], *linear
        )

    def _definitions(self) -> Entries:
        """The entry of each variable that Pyomo adds, in the equation that defines it.

        One kind is free, and is the whole of a condition's body. The other is the variable of a condition
        that had a fixed variable for one side: it, or the body, is then set to a constant.
        """
        fields, n = self.fields, self.start.size
        partners, entries = fields["partners"], self.linear
        is_pair = partners >= 0
        is_equation = ~is_pair & (fields["least"] == fields["most"])
        is_linear = ~self.graph.moving(np.zeros(n, bool))[fields["nonlinear_parts"]]
        is_lone = is_linear & (np.bincount(entries.rows, minlength=self.row_count) == 1)

        def counts(rows: Mask) -> Indices:
            return np.bincount(entries.columns[rows[entries.rows]], minlength=n)

        uses, pairings = (
            np.bincount(entries.columns, minlength=n),
            np.bincount(partners[is_pair], minlength=n),
        )
        bounds = LOWER_SIDE * np.isfinite(fields["lower"]) + UPPER_SIDE * np.isfinite(fields["upper"])
        is_stand_in = (counts(is_pair & is_lone) == 1) & (bounds == 0) & (uses == 2) & (pairings == 0)
        is_constant = counts(is_equation & is_lone) == 1
        rows = np.flatnonzero(is_pair)
        has_constant_body = (
            np.bincount(entries.rows, (is_stand_in & is_constant)[entries.columns], self.row_count)[rows] > 0
        )
        has_no_bound_of_its_own = bounds[partners[rows]] & ~fields["sides"][rows] == 0
        own = partners[rows[(has_constant_body | is_constant[partners[rows]]) & has_no_bound_of_its_own]]
        is_stand_in[own] = ((uses == 1) & (pairings == 1) & (fields["lower"] < fields["upper"]))[own]
        only_linear = ~self.graph.variables_in(fields["nonlinear_parts"], n)
        chosen = (is_stand_in & only_linear)[entries.columns] & is_equation[entries.rows]
        chosen &= (np.bincount(entries.rows[chosen], minlength=self.row_count) == 1)[entries.rows]
        return entries.where(chosen)

    def model(self) -> Model:
        self._refuse_other_kinds()
        fields, graph, definitions = self.fields, self.graph, self._definitions()
        bodies = self._substituted(definitions) if definitions.rows.size else self.bodies(self.linear)
        is_stated = (fields["partners"] >= 0) | np.isfinite(fields["least"])
        is_stated[definitions.rows] = False
        rows = np.flatnonzero(is_stated)
        conditions = self._conditions(rows, bodies[rows])
        self._model = Model(
            graph,
            conditions,
            self.start,
            fields["lower"],
            fields["upper"],
            self.variable_name,
            self.condition_name,
        )
        return self._model

    def _substituted(self, definitions: Entries) -> Indices:
        """The bodies, with each defined variable replaced by the rest of its equation."""
        linear, nodes = self.linear, np.full(self.start.size, -1)
        nodes[definitions.columns] = 0
        is_defined = nodes[linear.columns] >= 0
        bodies = self.bodies(linear.where(~is_defined))
        for row, variable, coefficient in zip(*(own.tolist() for own in definitions), strict=True):
            self._replaced[variable] = self.graph.linear(0, (bodies[row],), (-1 / coefficient,))
        nodes[definitions.columns] = list(self._replaced.values())
        uses = linear.where(is_defined)
        return self.graph.linear_rows(
            np.zeros(self.row_count), bodies, uses.rows, nodes[uses.columns], uses.values
        )

    def _conditions(self, rows: Indices, bodies: Indices) -> list[Condition]:
        """As in PATH, all the bounds of a row's variable are the condition's, whichever the row claims."""
        partners = self.fields["partners"][rows]
        lower, upper = (np.append(self.fields[name], 0)[partners] for name in ("lower", "upper"))
        conditions = []
        for row, body, partner, low, high in zip(
            *(column.tolist() for column in (rows, bodies, partners, lower, upper)), strict=True
        ):
            side = Side(low, self._replaced.get(partner, partner), high) if partner >= 0 else None
            conditions.append(
                Condition(row, body, side)
                if side and side.bound_count
                else Condition(row, body, partner=side)
            )
        return conditions

    def completed(self, values: Array) -> Array:
        """With the variables that were substituted out."""
        values = values.copy()
        if self._replaced:
            values[list(self._replaced)] = self._model.at(list(self._replaced.values()), values)
        return values

    def answer(self, message: str, code: int, values: Array) -> bytes:
        """The .sol file, as text, which AMPL reads after either kind of .nl file."""
        options = self.fields["options"] or [1, 1, 0]
        has_tolerance = len(options) > 1 and options[1] == 3
        lines = [" ".join(message.splitlines()), "", "Options", len(options) + 2 * has_tolerance, *options]
        lines += [self.row_count, 0, values.size, values.size]
        lines += [self.fields["bound_tolerance"]] if has_tolerance else []
        lines += [*np.nan_to_num(values).tolist(), f"objno 0 {code}", ""]
        return "\n".join(map(str, lines)).encode()
