"""Repeated solves of one problem with changing vectors."""

import threading
from typing import Any

from numpy.typing import ArrayLike

from ncpcore._run.memory import Memory
from ncpcore._solve import check_options, solve_remembering
from ncpcore._support.labels import EQUATIONS, labels_of, warn_if_labels_disagree
from ncpcore._support.types import Array
from ncpcore.friction import Friction
from ncpcore.problems import LCP, NCP, Problem
from ncpcore.result import Result, Status
from ncpcore.solvers import Solver

__all__ = ["Workspace"]


class Workspace:
    """Keeps a problem's orderings, hierarchies and dense factors, and its last answer.

    Calls from several threads take turns.

    >>> import ncpcore as nc
    >>> workspace = nc.Workspace(nc.LCP([[2.0]], [-2.0]))
    >>> [workspace.solve(q=[q]).x.round(9).tolist() for q in (-4, 1)]
    [[2.0], [0.0]]
    """

    def __init__(self, problem: Problem, solver: Solver | None = None) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be an LCP, NCP, GCP or Friction, not {type(problem).__name__}")
        self._problem, self._solver = problem, check_options(solver)[0]
        self._memory = Memory()
        self._last: Array | None = None
        self._was_solved = False
        self._lock = threading.RLock()

    @property
    def problem(self) -> Problem:
        """The problem with the latest vectors."""
        return self._problem

    def solve(
        self,
        q: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        *,
        M: Any = None,
        **options: Any,
    ) -> Result:
        """Solve with new vectors, which stay for later calls; from the last answer unless `x0` is given.

        A new `M` with the old one's pattern keeps the orderings and the coarsening. For `Friction` it is W.
        `options` are `tol`, `max_iter`, `time_limit`, `callback` and `verbose`, as for `solve`.
        """
        if labels := labels_of(M=M, q=q, lower=lower, upper=upper, x0=x0):
            earlier = getattr(self._problem, "_labels", {})
            warn_if_labels_disagree(
                labels | {f"the problem's {name}": own for name, own in earlier.items()}, EQUATIONS
            )
        with self._lock:
            problem = self._changed(q, lower, upper)
            if M is not None:
                problem = _with_matrix(problem, M)
                self._memory.forget_values()
            # Taken out while in use: an exception may leave it half built, and a callback may call back.
            memory, self._memory = self._memory, Memory()
            memory.is_kept, memory.starts_at_old_solution = True, x0 is None and self._was_solved
            result = solve_remembering(
                memory, problem, self._last if x0 is None else x0, self._solver, **options
            )
            self._problem, self._memory = problem, memory
            if result.status is not Status.INFEASIBLE:  # whose x says nothing of the next solution
                self._last, self._was_solved = result.x.copy(), result.success
            elif memory.warm is not None:
                memory.warm.forgive()
            return result

    def _changed(self, q: ArrayLike | None, lower: ArrayLike | None, upper: ArrayLike | None) -> Problem:
        if isinstance(self._problem, LCP):
            return self._problem._replace(q, lower, upper)
        problem = self._problem
        if q is not None:
            if not isinstance(problem, Friction):
                raise ValueError("q can only be set on an LCP or a Friction problem")
            problem = problem._with_q(q)
        if lower is None and upper is None:
            return problem
        if not isinstance(problem, NCP):
            raise ValueError(f"lower and upper cannot be set on a {type(problem).__name__}")
        return problem._replace(lower, upper)

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self._problem, self._solver), {"_last": self._last}


def _with_matrix(problem: Problem, M: Any) -> Problem:
    if isinstance(problem, Friction):
        return Friction(M, problem.q, problem.mu, dim=problem.dim)
    if not isinstance(problem, LCP):
        raise ValueError("M can only be set on an LCP or a Friction problem")
    return LCP(M, problem.q, **problem._region_arguments())
