"""The test of an answer: an absolute `tol`, or by default one that is free of units."""

from typing import Any

from ncpcore._maps import Map
from ncpcore._verdict._judge import Absolute, Judge, Verdict
from ncpcore._verdict._linear import LinearJudge
from ncpcore._verdict._nonlinear import NonlinearJudge

__all__ = ["Absolute", "Judge", "Verdict", "make_judge"]


def make_judge(tol: float | None, view: Map, memory: dict[str, Any], spares_evaluations: bool) -> Judge:
    if tol is not None or view.region.n == 0:
        return Absolute(tol or 0.0)
    return NonlinearJudge(view, spares_evaluations) if view.linear is None else LinearJudge(view, memory)
