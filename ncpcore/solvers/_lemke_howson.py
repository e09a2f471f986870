"""Lemke and Howson's method for two-player games, on which Lemke's ends on a ray."""

from dataclasses import dataclass

from ncpcore._native.pivoting import PivotEnd
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore.solvers._base import Solver, UnsupportedProblem
from ncpcore.solvers._parts.pivoting import game_of, pivot_batch


@dataclass(frozen=True)
class LemkeHowson(Solver):
    """For a game with positive costs A and B: M = [[0, A], [B', 0]] and q < 0, in any order and units.

    Each player's part of x, divided by its sum, is a strategy of a Nash equilibrium. Paths from all labels
    are tried for a few pivots each, and then for ever more. The start is not used.

    >>> import ncpcore as nc
    >>> pennies = [[0, 0, 1, 3], [0, 0, 3, 1], [3, 1, 0, 0], [1, 3, 0, 0]]
    >>> nc.solve(nc.LCP(pennies, [-1] * 4), solver=LemkeHowson()).x.round(9).tolist()
    [0.25, 0.25, 0.25, 0.25]
    """

    name = "Lemke-Howson"
    max_iter = 1_000_000

    def check(self, run: Run) -> None:
        problem = self._require_explicit_lcp(run)
        if run.n and game_of(problem) is None:
            raise UnsupportedProblem(
                "solver LemkeHowson takes a game, with M = [[0, A], [B', 0]], positive A and B, q < 0 and "
                "x >= 0; use Auto or Lemke"
            )

    def solve(self, run: Run) -> None:
        method, end = game_of(self._require_explicit_lcp(run)), PivotEnd.PIVOTING
        assert method is not None
        while end == PivotEnd.PIVOTING:
            end, pivots, x = pivot_batch(run, method.advance, run.n**2 // 8 + 1)
            run.accept(x, run.evaluate(x), steps=pivots)
        raise Stall("the pivots of Lemke and Howson's method lost their accuracy")
