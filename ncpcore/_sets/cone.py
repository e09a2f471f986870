"""What a cone is, and the two flat ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

from ncpcore._native.cones import ConeKind
from ncpcore._support import validate
from ncpcore._support.types import Array

Weights = Callable[[Array, Array], Array]
Action = Callable[[Array], Array]


class JordanFrames(Protocol):
    """The spectral decompositions of a batch of points of one size, given as the rows of z."""

    # Larger cones are never stored as dense blocks.
    largest_block: ClassVar[int]
    # A point is in the cone if these are not negative.
    values: Array

    def __init__(self, z: Array) -> None: ...

    def compose(self, values: Array) -> Array:
        """The points with the same frames and these spectral values."""
        ...

    def derivative(self, weights: Weights) -> tuple[Action, Array]:
        """The map that weights a direction's (i, j) part by spectral values i and j; and its diagonal."""
        ...


class ScalarFrames:
    largest_block: ClassVar[int] = 1

    def __init__(self, z: Array) -> None:
        self.values = z

    def compose(self, values: Array) -> Array:
        return values

    def derivative(self, weights: Weights) -> tuple[Action, Array]:
        diagonal = weights(self.values, self.values)
        return (lambda v: diagonal * v), diagonal


@dataclass(frozen=True)
class Cone:
    """The base of the four cones. `size` is the number of unknowns that a cone takes."""

    n: int
    _frames: ClassVar[type[JordanFrames]] = ScalarFrames
    # The compiled projection to use. A cone without one is projected through its frames.
    _kind: ClassVar[int | None] = None
    _least: ClassVar[int] = 0

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "n", validate.integer(f"the size n of {type(self).__name__}", self.n, self._least)
        )

    @property
    def size(self) -> int:
        return self.n

    @property
    def _is_flat(self) -> bool:
        return self._frames is ScalarFrames or self.size == 1


class Nonnegative(Cone):
    """n unknowns with x >= 0."""

    _kind = ConeKind.NONNEGATIVE


class Free(Cone):
    """n unknowns of any sign, whose components of F must be zero."""

    _kind = ConeKind.FREE
