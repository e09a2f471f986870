"""How a run, or one attempt within it, ends early."""

from ncpcore.result import Status


class Finished(Exception):
    """The whole run is over."""

    def __init__(self, status: Status, cause: str = "") -> None:
        self.status, self.cause = status, cause


class Stall(Exception):
    """One method can get no further; another may."""


class OutOfDigits(Stall):
    """A method has converged, but to fewer digits than the test asks for."""
