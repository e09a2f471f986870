"""What every solver has."""

from typing import ClassVar, NoReturn

import numpy as np

from ncpcore._run.lifted import LiftedMap
from ncpcore._run.maps import Map
from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.problems import LCP


class UnsupportedProblem(TypeError, ValueError):
    """The solver cannot take this class of problem. The message names one that can."""


class Solver:
    """The base of the solver classes; not meant to be subclassed outside the package."""

    _max_iter: ClassVar[int] = 1000
    _has_paper_rule = False

    def _check(self, view: Map) -> None:
        """Raise `UnsupportedProblem` unless the method applies."""

    def _start(self, run: Run, x0: Array) -> tuple[Array, Array]:
        x = run.region.project(x0)
        return x, run.evaluate(x)

    def _solve(self, run: Run) -> None:
        """Report iterates to `run` until it raises `Finished`, or raise `Stall`."""
        raise NotImplementedError

    def _refuse(self, view: Map, takes: str) -> NoReturn:
        if isinstance(view, LiftedMap):
            given, other = "a GCP" + ("" if view.on_orthant else " with A or B"), "SmoothingNewton"
        elif not view.region.is_box:
            given, other = "a cone problem", "ImplicitLagrangianDescent"
        else:
            given = (
                "an NCP"
                if view.linear is None
                else "an LCP"
                if view.linear._compiled
                else "a matrix-free LCP"
            )
            given, other = (
                given + ("" if view.region.is_orthant else " with other bounds"),
                "SemismoothNewton",
            )
        raise UnsupportedProblem(
            f"solver {type(self).__name__} takes {takes}, but this is {given}; use Auto or {other}"
        )

    def _require_explicit_lcp(self, view: Map) -> LCP:
        if view.linear is None or view.linear._compiled is None or not view.region.is_box:
            self._refuse(view, "an LCP with bounds and a dense or sparse M")
        return view.linear

    def _require_orthant(self, view: Map) -> None:
        if isinstance(view, LiftedMap) or not view.region.is_orthant:
            self._refuse(view, "an LCP or NCP with x >= 0")

    def _require_pair(self, view: Map, *, polyhedral: bool) -> None:
        """For methods on a pair (f, g), where an NCP with lower bounds has f = x - lower."""
        if isinstance(view, LiftedMap):
            fits = polyhedral or view.on_orthant
        else:
            fits = bool(np.isfinite(view.region.lower).all() and np.isinf(view.region.upper).all())
        if not fits:
            self._refuse(
                view,
                f"a GCP{'' if polyhedral else ' on the orthant'}, or an LCP or NCP with lower bounds only",
            )


class PaperSolver(Solver):
    """A published method: it starts exactly where it is told, and can use its paper's stopping rule."""

    stop: str

    @property
    def _has_paper_rule(self) -> bool:  # type: ignore[override]
        return self.stop == "paper"

    def _check_stop(self) -> None:
        validate.choice("stop", self.stop, ["residual", "paper"])

    def _start(self, run: Run, x0: Array) -> tuple[Array, Array]:
        return x0, run.evaluate(x0)
