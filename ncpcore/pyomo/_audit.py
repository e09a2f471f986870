"""Checks a solution against the model's own conditions, whatever was paired or set aside to find it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables

from ncpcore._support.types import Array
from ncpcore.pyomo._conditions import Condition
from ncpcore.pyomo._tape import Tape

# The share of its own terms by which a side may be off: a little more than the solver's test allows.
ACCURACY = 1e-8


def first_violated(
    conditions: Sequence[Condition], variables: Sequence[Any], x: Array, slack: Array
) -> tuple[Condition, float] | None:
    """A condition that does not hold, and by how much. `slack` is an absolute allowance for each."""
    if not conditions:
        return None
    sides = [c.outer for c in conditions] + [c.inner.body if c.inner else 0.0 for c in conditions]
    values = {id(variable): value for variable, value in zip(variables, x.tolist(), strict=False)}
    for side in sides:
        for variable in identify_variables(side) if hasattr(side, "is_fixed") else ():
            values.setdefault(id(variable), np.nan if variable.value is None else variable.value)
    tape = Tape(sides, [c.component for c in conditions] * 2, {key: k for k, key in enumerate(values)})
    point = np.array(list(values.values()), np.float64)
    outer, inner = tape.values(point).reshape(2, -1)
    slopes = abs(tape.jacobian(point))
    slopes.data[~np.isfinite(slopes.data)] = 0
    allowed = np.maximum(ACCURACY * (slopes @ np.abs(point)).reshape(2, -1), np.maximum(slack, 1e-300))
    lower, upper = np.array(
        [(c.inner.lower, c.inner.upper) if c.inner else (-np.inf, np.inf) for c in conditions]
    ).T
    excess = np.clip(outer / allowed[0], (inner - upper) / allowed[1], (inner - lower) / allowed[1])
    for k in np.flatnonzero(~(np.abs(excess) <= 1)).tolist():
        return conditions[k], abs(float(np.clip(outer[k], inner[k] - upper[k], inner[k] - lower[k])))
    return None
