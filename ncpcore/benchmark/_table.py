"""A benchmark's results."""

import math
from collections import Counter
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.io._writing import csv_text, write_whole


class Row(NamedTuple):
    """`status` is a `Status` name, or UNSUPPORTED, ERROR, or WRONG for a success that the check refutes."""

    problem: str
    start: int
    solver: str
    status: str
    residual: float = math.nan
    seconds: float = math.nan
    nit: int = 0
    nfev: int = 0
    message: str = ""

    @property
    def solved(self) -> bool:
        return self.status == "SOLVED"


@dataclass(frozen=True)
class Table:
    rows: tuple[Row, ...]

    def to_csv(self, path: str | PathLike[str]) -> None:
        write_whole(path, csv_text([Row._fields, *self.rows]).encode())

    def profile(self, metric: str = "seconds") -> dict[str, tuple[Array, Array]]:
        """For each solver, ratios t and the share of cases that it solved within t times the best cost."""
        validate.choice("metric", metric, ["seconds", "nit", "nfev"])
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
        cells = [Row._fields[:-1]] + [
            (
                r.problem,
                str(r.start),
                r.solver,
                r.status,
                f"{r.residual:.1e}",
                f"{r.seconds:.4f}",
                str(r.nit),
                str(r.nfev),
            )
            for r in self.rows
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        solved, tried = Counter(r.solver for r in self.rows if r.solved), Counter(r.solver for r in self.rows)
        return "\n".join(
            [*lines, "", *(f"{name}: solved {solved[name]} of {count}" for name, count in tried.items())]
        )
