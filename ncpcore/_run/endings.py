"""How a run, or one attempt within it, ends early."""

from ncpcore.result import Status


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
