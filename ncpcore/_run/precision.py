"""The steps and thresholds that follow from the precision in which F is computed."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Precision:
    # The share of its terms by which a computed F may be off.
    roundoff: float
    # A forward difference moves by this share of x, where x counts as at least `least_size` of the rest.
    step: float
    least_size: float
    # A change in F below this share of its size is mostly rounding, and the step is then widened.
    lost_in_rounding: float
    widening: float
    # The step of a second-order difference, which checks a Jacobian.
    checking_step: float
    # The verdict's relative move of x: far above the errors allowed, and above rounding.
    move: float


# fmt: off
DOUBLE = Precision(roundoff=2.3e-16, step=1.5e-8, least_size=1e-2, lost_in_rounding=1e-12, widening=1e4,
                   checking_step=1e-6, move=1e-7)
SINGLE = Precision(roundoff=1.2e-7, step=3.5e-4, least_size=0.3, lost_in_rounding=1e-5, widening=10,
                   checking_step=5e-3, move=1e-3)
# fmt: on


def precision_of(values: Any) -> Precision:
    """By their type, which PyTorch names in its own way."""
    kind = getattr(values, "dtype", None)
    if isinstance(kind, np.dtype):
        return SINGLE if kind.char == "f" else DOUBLE
    kind = np.asarray(values).dtype if isinstance(values, list | tuple) else kind
    return SINGLE if str(kind).endswith("float32") else DOUBLE
