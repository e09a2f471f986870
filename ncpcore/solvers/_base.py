"""What every solver has."""

from dataclasses import MISSING, fields
from typing import Any, ClassVar, NoReturn

import numpy as np

from ncpcore._run.friction import FrictionMap
from ncpcore._run.lifted import LiftedMap
from ncpcore._run.memory import Memory
from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore._support.subclasses import is_foreign
from ncpcore._support.types import Array
from ncpcore.functions import NCPFunction, Regularized, SmoothedPenalized
from ncpcore.functions._base import check_function
from ncpcore.line_search import LineSearch, _as_line_search
from ncpcore.problems import LCP, Problem


class UnsupportedProblem(TypeError, ValueError):
    """The solver cannot take this class of problem. The message names one that can."""


class Solver:
    """The base of the methods, the package's and yours. A subclass defines `solve`.

    Attributes
    ----------
    name : str
        What results call it; by default the name of the class.
    max_iter : int
        Its budget of steps, where the caller gives none.

    Examples
    --------
    >>> import ncpcore as nc
    >>> class Projection(nc.Solver):
    ...     def solve(self, run):
    ...         x, f = run.x0, run.f0
    ...         while True:
    ...             x = run.project(x - 0.4 * f)
    ...             run.accept(x, f := run.evaluate(x))
    >>> nc.solve(nc.LCP([[2, 1], [1, 2]], [-4, 1]), solver=Projection()).x.round(6).tolist()
    [2.0, 0.0]
    """

    name: ClassVar[str] = "Solver"
    max_iter: ClassVar[int] = 100_000
    _has_paper_rule = _is_chain = False
    # Whether `solve` was written outside the package.
    _is_foreign: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls._is_foreign = is_foreign(cls, "solve")
        if cls._is_foreign:
            cls._is_chain = False
        if "name" not in vars(cls) and (cls._is_foreign or cls.name == "Solver" or cls._is_chain):
            cls.name = cls.__name__

    def check(self, run: Run) -> None:
        """Raise `UnsupportedProblem` unless the method applies. F has not been evaluated yet."""

    def solve(self, run: Run) -> Any:
        """Hand each iterate to `run.accept`, which ends this call once one passes or the budget is spent.

        Raise `Stall` when stuck. A point that is returned counts as the last iterate.
        """
        raise NotImplementedError(f"{type(self).__name__} must define solve(self, run)")

    def _prepared(self, problem: Problem, memory: Memory) -> Problem:
        """The same problem, in the form that the method likes best."""
        return problem

    def _start(self, run: Run, x0: Array) -> tuple[Array, Array]:
        x = run.region.project(x0)
        return x, run.evaluate(x)

    def _refuse(self, run: Run, takes: str) -> NoReturn:
        view = run.map
        if isinstance(view, LiftedMap):
            given, other = "a GCP" + ("" if view.on_orthant else " with A or B"), "SmoothingNewton"
        elif isinstance(view, FrictionMap):
            given, other = "a Friction problem", "FrictionNewton"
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

    def _require_explicit_lcp(self, run: Run) -> LCP:
        if run.map.linear is None or run.map.linear._compiled is None or not run.region.is_box:
            self._refuse(run, "an LCP with bounds and a dense or sparse M")
        return run.map.linear

    def _require_explicit_box(self, run: Run) -> None:
        is_matrix_free = run.map.linear is not None and run.map.linear._compiled is None
        if isinstance(run.map, LiftedMap) or not run.region.is_box or is_matrix_free:
            self._refuse(run, "an LCP or NCP with bounds and an explicit matrix")

    def _require_orthant(self, run: Run) -> None:
        if isinstance(run.map, LiftedMap) or not run.region.is_orthant:
            self._refuse(run, "an LCP or NCP with x >= 0")

    def _require_pair(self, run: Run, *, polyhedral: bool) -> None:
        """For methods on a pair (f, g), where an NCP with lower bounds has f = x - lower."""
        if isinstance(run.map, LiftedMap):
            fits = polyhedral or run.map.on_orthant
        else:
            fits = bool(np.isfinite(run.region.lower).all() and np.isinf(run.region.upper).all())
        if not fits:
            self._refuse(
                run,
                f"a GCP{'' if polyhedral else ' on the orthant'}, or an LCP or NCP with lower bounds only",
            )


def check_solver(solver: Any) -> None:
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be an instance such as ncpcore.Auto(), not {solver!r}")


def check_exact_function(function: NCPFunction) -> None:
    check_function(function)
    if isinstance(function, Regularized | SmoothedPenalized) and (
        vars(function).get("mu") or vars(function).get("epsilon")
    ):
        raise ValueError(
            f"{function} is no NCP function, since its zeros are not the solutions; set mu or epsilon to 0"
        )


class PaperSolver(Solver):
    """A published method: it starts exactly where it is told, and can use its paper's stopping rule."""

    stop: str
    line_search: LineSearch | str | None

    @property
    def _has_paper_rule(self) -> bool:  # type: ignore[override]
        return self.stop == "paper"

    def _check_stop(self) -> None:
        validate.choice("stop", self.stop, ["residual", "paper"])

    def _check_replacing(self, part: str, *parameters: str) -> None:
        """A `function` or `line_search` takes the place of the paper's, and so of these parameters."""
        if getattr(self, part) is None:
            return
        own: Any = self
        defaults = {field.name: field.default for field in fields(own) if field.default is not MISSING}
        if changed := [name for name in parameters if getattr(self, name) != defaults[name]]:
            raise ValueError(
                f"{part} takes the place of the paper's own, so {changed[0]} would have no effect"
            )
        (_as_line_search if part == "line_search" else check_exact_function)(getattr(self, part))

    def _search_or(self, papers: LineSearch) -> LineSearch:
        return papers if self.line_search is None else _as_line_search(self.line_search)

    def _start(self, run: Run, x0: Array) -> tuple[Array, Array]:
        return x0, run.evaluate(x0)
