"""What a solve returns."""

import enum
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ncpcore._support.types import Array, Mask

__all__ = ["Attempt", "History", "Iterate", "QPResult", "Record", "Result", "StackResult", "Status"]

Test = Literal["componentwise", "normwise", "tol"]


class Status(enum.Enum):
    """How a solve ended. Only `SOLVED` means success."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    EVALUATION_ERROR = "evaluation_error"
    STOPPED = "stopped"
    # Only of programs.
    UNBOUNDED = "unbounded"
    NONCONVEX = "nonconvex"


class Iterate(NamedTuple):
    """What `callback` receives after each step. The arrays are its own."""

    x: Array
    fun: Array
    residual: float
    nit: int


class Record(NamedTuple):
    """One point of a run. `merit` and `step` are NaN for a method that has none."""

    residual: float
    merit: float
    step: float
    nfev: int


class Attempt(NamedTuple):
    """One method's turn. `reason` says why it ended, and is "solved" if it found the solution."""

    name: str
    steps: int
    seconds: float
    reason: str


class History(Sequence[Record]):
    """The start and the iterates, as a sequence of `Record`; each field is also an array attribute."""

    def __init__(self, parts: Sequence[Any] = ()) -> None:
        self._parts = parts

    @cached_property
    def _table(self) -> Array:
        return np.vstack([np.empty((0, 4)), *self._parts])

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return History([self._table[index]])
        residual, merit, step, nfev = self._table[index].tolist()
        return Record(residual, merit, step, int(nfev))

    @property
    def residual(self) -> Array:
        return self._table[:, 0]

    @property
    def merit(self) -> Array:
        return self._table[:, 1]

    @property
    def step(self) -> Array:
        return self._table[:, 2]

    @property
    def nfev(self) -> Array:
        return self._table[:, 3]

    def __repr__(self) -> str:
        return f"<History of {len(self)} points>"


@dataclass(repr=False, eq=False)
class Result:
    """The answer, judged from the problem's data. After a failure it holds the best point seen.

    Attributes
    ----------
    x, fun : ndarray
        The point and F there; for a `GCP`, `fun` is f(x) and `g` is g(x).
    status, message
        How the solve ended; a failure's message gives the cause, the rows that failed and what to try.
    residual, tol : float
        The natural residual max |x - P(x - F)|; `success` is ``residual <= tol``. If no `tol` was given,
        it is the residual at which the default verdict would just pass.
    test : str or None
        What the point passed: "componentwise", "normwise" or "tol". None after a failure.
    nit, nfev, njev : int
        Accepted steps, evaluations of F (the first included) and of the Jacobian.
    history : History
    methods : tuple of str
        The methods that ran, in order.
    attempts : tuple of Attempt
        Each turn of a method: its name, steps and seconds, and why it ended.
    certificate : ndarray or None
        With `INFEASIBLE`, a vector y for which y.F(x) < 0 on the whole set, although a solution needs
        y.F >= 0. For x >= 0 that is y >= 0, M'y <= 0 and q.y < 0.
    multipliers : (ndarray, ndarray) or None
        For a `GCP`, lambda >= 0 and mu with g = A'lambda + B'mu.
    error : Exception or None
        From `solve_many`: what this problem raised.
    """

    x: Array
    fun: Array
    status: Status
    message: str
    residual: float
    tol: float
    nit: int
    nfev: int
    njev: int
    history: History
    methods: tuple[str, ...] = ()
    certificate: Array | None = None
    g: Array | None = None
    multipliers: tuple[Array, Array] | None = None
    error: BaseException | None = None
    test: Test | None = None
    attempts: tuple[Attempt, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """Without the analysis that `solve` leaves for `sensitivity`, which is compiled and can be redone."""
        return {name: value for name, value in self.__dict__.items() if name != "_plan"}

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED

    def __repr__(self) -> str:
        x = np.array2string(self.x, precision=6, threshold=8, edgeitems=3, max_line_width=200)
        return (
            f"{self.status.name}: {self.message}\n"
            f"  residual  {self.residual:.2e} (tol {self.tol:.2e})\n"
            f"  work      {self.nit} steps, {self.nfev} evaluations of F, {self.njev} of the Jacobian\n"
            f"  x         {x}"
        )


@dataclass(repr=False, eq=False)
class StackResult:
    """The answers to a stack of problems. Each attribute is that of `Result`, with an entry for each item.

    `status` and `test` are arrays of objects, so ``result.status == nc.Status.INFEASIBLE`` is a mask.
    """

    x: Array
    fun: Array
    success: Mask
    status: np.ndarray
    residual: Array
    test: np.ndarray

    def __repr__(self) -> str:
        counts = "".join(f", {count} {own.name}" for own, count in Counter(self.status).most_common())
        return f"<StackResult of {len(self.x)} items with {self.x.shape[1]} unknowns{counts}>"


@dataclass(repr=False, eq=False)
class QPResult:
    """The answer to a quadratic program, with multipliers such that Px + q + A'y + G'z + z_box = 0.

    Attributes
    ----------
    x, y, z, z_box : ndarray
        `z` and `z_box` are positive at upper limits, and negative at lower ones. With `INFEASIBLE`, x is NaN
        and the multipliers are a Farkas certificate: A'y + G'z + z_box = 0, yet the limits that they weigh
        sum to less than zero.
    objective : float
        Infinite with `INFEASIBLE` and `UNBOUNDED`.
    status, message
        With `NONCONVEX`, x is a stationary point but perhaps no minimum.
    residual, nit
        As in `Result`, for the optimality conditions.
    ray : ndarray or None
        With `UNBOUNDED`, x is feasible and stays so along this, while a convex objective falls for ever.
    """

    x: Array
    y: Array
    z: Array
    z_box: Array
    objective: float
    status: Status
    message: str
    residual: float = math.inf
    nit: int = 0
    ray: Array | None = None

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED

    def __repr__(self) -> str:
        x = np.array2string(self.x, precision=6, threshold=8, edgeitems=3, max_line_width=200)
        return f"{self.status.name}: {self.message}\n  objective {self.objective:.10g}\n  x         {x}"
