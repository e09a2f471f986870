"""What a globalisation hands back to the driver."""

from typing import NamedTuple

from ncpcore._support.types import Array

# Tries at one step, each with a fourfold shift of the Jacobian.
MOST_SHIFTS = 20


class Step(NamedTuple):
    """`is_progress` says that it is progress, whatever the residual does."""

    x: Array
    f: Array
    length: float
    is_progress: bool = False
