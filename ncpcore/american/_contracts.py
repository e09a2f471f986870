"""Terms beyond a put's and a call's: barriers, and a payoff of the user's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.types import Array, Mask


@dataclass(frozen=True, eq=False)
class Barrier:
    """The option ends when the spot touches `lower` or `upper`, and then pays `rebate` at once.

    Either barrier may be None. Each field may be an array, which broadcasts with the book.
    """

    lower: Any = None
    upper: Any = None
    rebate: Any = 0.0

    def __post_init__(self) -> None:
        lower, upper, rebate = self._columns()
        if not np.all((lower >= 0) & (lower < upper)):
            raise ValueError("a barrier needs 0 <= lower < upper")
        validate.require_finite("rebate", rebate.ravel())

    def _columns(self) -> tuple[Array, ...]:
        lower = validate.real_array("lower", 0.0 if self.lower is None else self.lower)
        upper = validate.real_array("upper", np.inf if self.upper is None else self.upper)
        rebate = validate.real_array("rebate", self.rebate)
        try:
            return tuple(np.broadcast_arrays(lower, upper, rebate))
        except ValueError:
            raise ValueError("the shapes of a barrier's lower, upper and rebate do not broadcast") from None

    def _is_hit(self, spots: Array) -> Mask:
        """For single numbers. A lower barrier of zero is none."""
        return (spots >= self.upper) | ((spots <= self.lower) & (self.lower > 0))


NO_BARRIER = Barrier(0.0, np.inf)


def payoff_at(payoff: Callable[..., Any], spots: Array) -> Array:
    flat = spots.flatten()
    try:
        answer = payoff(flat)
    except (TypeError, ValueError):
        answer = None
    # A function for single numbers may raise, or reduce the array, as np.max([spot - 100]) does.
    if answer is None or np.shape(answer) != flat.shape:
        answer = [payoff(spot) for spot in spots.ravel().tolist()]
    values = validate.real_array("the payoff", answer)
    if values.shape != flat.shape:
        raise ValueError(
            f"the payoff must give one number for a spot, but gives the shape {values.shape[1:]}"
        )
    if (bad := ~np.isfinite(values)).any():
        raise ValueError(
            f"the payoff must be finite, but is {values[bad][0]} at spot {spots.ravel()[bad][0]:.6g}"
        )
    return values.reshape(spots.shape)
