"""Projected conjugate gradients, for a symmetric LCP that scalar multigrid does not suit.

Every step lowers the energy, so a semidefinite matrix is no obstacle. A round of steps counts as one.
"""

import itertools
import math
from collections.abc import Callable

from ncpcore._native.energy import CompiledMinimiser
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.linalg._symmetric import Symmetric
from ncpcore.problems import LCP

# Rounds grow from the first length to the last. Between them F is taken afresh, and the point is judged.
SHORTEST_ROUND, LONGEST_ROUND = 8, 60
# Steps for each tenfold gain, past which a method may only take what factoring would be `worth`.
CYCLES_A_DIGIT, SWEEPS_A_DIGIT = 40, 60
# A method ends once the residual has not halved in this multiple of the steps before.
PATIENCE, LEAST_PATIENCE = 2, 1000


def _descend(
    run: Run, method: CompiledMinimiser, rows: Array | None, steps_a_digit: int, worth: Callable[[], float]
) -> None:
    region = run.region
    x, f, shortfall = run.best.x, run.best.f, run.best.shortfall
    first = mark = region.residual(x, f)
    total = total_at_mark = 0
    for count in itertools.count():
        length = min(SHORTEST_ROUND + total // 4, LONGEST_ROUND)
        weighted = f if rows is None else rows * f
        x, steps = method.run(x, weighted, region.lower, region.upper, count > 0, length, 0.5 / shortfall)
        if steps == 0:
            raise Stall("no step lowers the energy")
        shortfall, total = run.accept(x, f := run.evaluate(x)), total + steps
        if (residual := run.history[-1][0]) < mark / 2:
            mark, total_at_mark = residual, total
        digits = math.log10(first / mark) if mark > 0 else math.inf
        if total > steps_a_digit * (1 + digits) and total > worth():
            raise Stall("projected conjugate gradients converge too slowly")
        if total - total_at_mark > max(PATIENCE * total_at_mark, LEAST_PATIENCE):
            raise Stall("projected conjugate gradients have stopped converging")


def by_cycles(run: Run, form: Symmetric, worth: Callable[[], float]) -> None:
    _descend(run, form.cycles, form.rows, CYCLES_A_DIGIT, worth)


def by_sweeps(run: Run, form: Symmetric, worth: Callable[[], float]) -> None:
    _descend(run, form.sweeps, form.rows, SWEEPS_A_DIGIT, worth)


def by_products(run: Run, problem: LCP) -> None:
    def product(v: Array) -> Array:
        return validate.as_vector("M @ x", problem.M @ v, problem.n)

    _descend(run, CompiledMinimiser.by_products(problem.n, product), None, 0, lambda: math.inf)
