"""Tells the package's own code from that of a user's subclass."""


def is_foreign(cls: type, attribute: str) -> bool:
    """Whether the class that defines the attribute is outside the package."""
    owner = next(own for own in cls.__mro__ if attribute in vars(own))
    return not str(owner.__module__).startswith("ncpcore.")
