"""A problem with its starts, its source and what is known of its solution."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._support.types import Array
from ncpcore.problems import Problem


@dataclass(frozen=True, eq=False)
class Example:
    """`solutions` holds the known solutions, to the digits published; NaN marks a component not known."""

    name: str
    problem: Problem = field(repr=False)
    starts: tuple[Array, ...] = field(repr=False)
    source: str
    solutions: tuple[Array, ...] = field(default=(), repr=False)

    @property
    def x0(self) -> Array:
        """The first start."""
        return self.starts[0]


def points(n: int, *values: ArrayLike) -> tuple[Array, ...]:
    """Vectors of length n; a single number fills one."""
    return tuple(np.full(n, value, dtype=np.float64) for value in values)
