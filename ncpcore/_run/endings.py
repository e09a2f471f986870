"""How a run, or one attempt within it, ends early."""

import math
import sys

from ncpcore._native import checks
from ncpcore._support.types import Array
from ncpcore.result import Status, Test

_PASSED = {
    "componentwise": " It passes the componentwise test.",
    "normwise": " It passes the normwise test: some rows are right only beside the size of the others.",
    "tol": " The residual is within tol.",
}


class Finished(BaseException):
    """The whole run is over. A solver's `except Exception` must not catch this."""

    def __init__(self, status: Status, cause: str = "") -> None:
        self.status, self.cause = status, cause


class Stall(Exception):
    """Raised, with the reason, by a solver that can get no further. In a `Chain` the next has its turn."""

    # What to tell the user, where the usual advice would mislead.
    _remedy: str | None = None


class OutOfDigits(Stall):
    """A method has converged, but to fewer digits than the test asks for."""

    _remedy = "If result.residual is small enough for you, give a tol above it."


def success_message(finder: str | None, test: Test) -> str:
    return (f"Solved by {finder}." if finder else "The start is a solution.") + _PASSED[test]


def equivalent_tol(residual: float, excess: float, q: Array | None, start_residual: float) -> float:
    """The `tol` that gives the same outcome as the default verdict did."""
    if 0 < residual < math.inf and excess <= 1:
        return residual / max(excess, 1e-16)
    if residual < math.inf and excess > 1:
        return min(residual / excess, math.nextafter(residual, -math.inf))
    # Rounding alone could have left this much.
    return max(0 if q is None else 1e-12 * min(checks.largest(q), start_residual), sys.float_info.min)
