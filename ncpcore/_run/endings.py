"""How a run, or one attempt within it, ends early."""

from ncpcore.result import Status


class Finished(Exception):
    """The whole run is over."""

    def __init__(self, status: Status, cause: str = "") -> None:
        self.status, self.cause = status, cause


class Stall(Exception):
    """One method can get no further; another may."""

    # What to tell the user, where the usual advice would mislead.
    remedy: str | None = None


class OutOfDigits(Stall):
    """A method has converged, but to fewer digits than the test asks for."""

    remedy = "If result.residual is small enough for you, give a tol above it."
