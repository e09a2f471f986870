"""What the methods that pivot on a dense matrix share."""

from collections.abc import Callable

import numpy as np

from ncpcore._native.pivoting import CompiledLemkeHowson, PivotEnd
from ncpcore._run.state import Run
from ncpcore._support.types import Array
from ncpcore.problems import LCP
from ncpcore.solvers._base import Solver, UnsupportedProblem

# Block pivoting settles within a few pivots, or not at all.
MOST_BLOCK_PIVOTS = 50
# About a twentieth of a second, after which Python heeds Ctrl-C and the time limit.
OPERATIONS_BETWEEN_CHECKS = 10**8
# A dense copy of this order takes 800 MB.
LARGEST_SPARSE = 10_000


def check_fits_densely(solver: Solver, problem: LCP) -> None:
    if problem.n > LARGEST_SPARSE and not isinstance(problem.M, np.ndarray):
        raise UnsupportedProblem(
            f"solver {type(solver).__name__} takes a sparse M of at most {LARGEST_SPARSE} rows, "
            "as its tableau is dense; use Auto or Multilevel"
        )


def game_of(problem: LCP) -> CompiledLemkeHowson | None:
    """Lemke and Howson's method at its start, if this box LCP is a game."""
    assert problem._compiled is not None
    method = CompiledLemkeHowson(problem._compiled, problem.q, problem.lower, problem.upper)
    return method if method.is_game else None


def pivot_batch(
    run: Run,
    advance: Callable[[int], tuple[PivotEnd, int, Array]],
    operations: int,
    point: Callable[[Array], Array] = lambda x: x,
) -> tuple[PivotEnd, int, Array]:
    """Takes some pivots that each cost these `operations`. Returns as `advance`, less those already shown."""
    count = max(min(run.steps_left, 1 + OPERATIONS_BETWEEN_CHECKS // operations), 1)
    if not run.is_watched:
        return advance(count)
    for _ in range(count - 1):
        end, pivots, x = advance(1)
        if end != PivotEnd.PIVOTING:
            return end, pivots, x
        run.show(point(x))
    return advance(1)
