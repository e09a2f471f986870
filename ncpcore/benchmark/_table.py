"""A benchmark's results."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ncpcore._support import validate
from ncpcore._support.extras import require
from ncpcore._support.types import Array
from ncpcore._support.writing import write_whole
from ncpcore.io._writing import csv_text

METRICS = ("seconds", "nit", "nfev", "njev")
_IN_LATEX = {ord(sign): f"\\{sign}" for sign in "#$%&_{}"} | {
    ord(sign): f"\\text{name}{{}}"
    for sign, name in zip(
        "\\^~<>|", ("backslash", "asciicircum", "asciitilde", "less", "greater", "bar"), strict=True
    )
}


def _cell(row: "Row", field: str) -> str:
    return format(getattr(row, field), {"residual": ".1e", "seconds": ".4f"}.get(field, ""))


class Row(NamedTuple):
    """`status` is a `Status` name, UNSUPPORTED or ERROR; or WRONG, for a success that the check refutes.

    CONVERGED is for a run that meets the benchmark's other `criterion`, and counts as solved.
    """

    problem: str
    start: int
    solver: str
    status: str
    residual: float = math.nan
    seconds: float = math.nan
    nit: int = 0
    nfev: int = 0
    message: str = ""
    njev: int = 0

    @property
    def solved(self) -> bool:
        return self.status in ("SOLVED", "CONVERGED")


@dataclass(frozen=True)
class Table:
    rows: tuple[Row, ...]

    def to_csv(self, path: str | PathLike[str]) -> None:
        write_whole(path, csv_text([Row._fields, *self.rows]).encode())

    def to_pandas(self) -> Any:
        """A DataFrame with the fields of `Row`, and `solved`."""
        frame = require("pandas", "pandas").DataFrame(list(self.rows), columns=Row._fields)
        return frame.assign(solved=np.array([row.solved for row in self.rows], bool))

    def to_latex(self, metrics: Sequence[str] = ("nit", "nfev", "njev")) -> str:
        """A tabular with a line for each case, and these columns for each solver. A dash marks a failure."""
        metrics = [metrics] if isinstance(metrics, str) else list(metrics)
        for metric in metrics or [""]:
            validate.choice("each of metrics", metric, [*METRICS, "residual"])
        solvers, rows = (
            list(dict.fromkeys(row.solver for row in self.rows)),
            {row[:3]: row for row in self.rows},
        )

        def spanning(text: object) -> str:
            return f"\\multicolumn{{{len(metrics)}}}{{c}}{{{str(text).translate(_IN_LATEX)}}}"

        def cells(row: Row | None) -> str:
            return " & ".join(_cell(row, metric) if row and row.solved else "--" for metric in metrics)

        solved = Counter(row.solver for row in self.rows if row.solved)
        cases = [
            [
                f"{name}({start})".translate(_IN_LATEX),
                *(cells(rows.get((name, start, own))) for own in solvers),
            ]
            for name, start in dict.fromkeys(row[:2] for row in self.rows)
        ]
        head = [["", *map(spanning, solvers)], ["problem", *metrics * len(solvers)]]
        foot = [["solved", *(spanning(solved[own]) for own in solvers)]]
        parts = ("".join(" & ".join(line) + " \\\\\n" for line in part) for part in (head, cases, foot))
        opening = f"\\begin{{tabular}}{{l{'r' * len(metrics) * len(solvers)}}}\n"
        return "\\hline\n".join([opening, *parts, "\\end{tabular}\n"])

    def profile(self, metric: str = "seconds") -> dict[str, tuple[Array, Array]]:
        """For each solver, ratios t and the share of cases that it solved within t times the best cost."""
        validate.choice("metric", metric, METRICS)
        least = 1e-9 if metric == "seconds" else 1
        costs = [
            ((row.problem, row.start), row.solver, max(getattr(row, metric), least))
            for row in self.rows
            if row.solved
        ]
        best = dict.fromkeys(((row.problem, row.start) for row in self.rows), math.inf)
        for case, _, cost in costs:
            best[case] = min(best[case], cost)
        ratios = np.unique([1.0] + [cost / best[case] for case, _, cost in costs])
        ratios = np.append(ratios, 1.5 * ratios[-1])
        profiles = {}
        for solver in dict.fromkeys(row.solver for row in self.rows):
            own = sorted(cost / best[case] for case, name, cost in costs if name == solver)
            profiles[solver] = ratios, np.searchsorted(own, ratios, side="right") / len(best)
        return profiles

    def __str__(self) -> str:
        fields = [field for field in Row._fields if field != "message"]
        cells = [fields, *([_cell(row, field) for field in fields] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        solved, tried = Counter(r.solver for r in self.rows if r.solved), Counter(r.solver for r in self.rows)
        totals = [f"{name}: solved {solved[name]} of {count}" for name, count in tried.items()]
        if stopped := sum(row.status == "STOPPED" for row in self.rows):
            totals.append(
                f'{stopped} runs stopped by their papers\' rules, which criterion="paper" counts as solved'
            )
        return "\n".join([*lines, "", *totals])
