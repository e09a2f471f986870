"""A stack's F and Jacobian, asked about some of its items."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.types import Array, Indices


@dataclass(frozen=True)
class StackFunctions:
    """With `args`, they get only the rows in question. Otherwise `x0` fills in the rest."""

    F: Callable[..., Any]
    jac: Callable[..., Any] | None
    x0: Array
    args: tuple[np.ndarray, ...]
    # Where the items that are being solved begin.
    first: int = 0

    def part(self, items: slice) -> "StackFunctions":
        if self.args:
            return replace(self, x0=self.x0[items], args=tuple(own[items] for own in self.args))
        return replace(self, first=items.start)

    def given(self, points: Array, items: Indices, is_jacobian: bool = False) -> tuple[Any, Array]:
        """What the caller's function returned, and its rows for these items. It may change `points`."""
        function, name = (self.jac, "jac(x)") if is_jacobian else (self.F, "F(x)")
        assert function is not None
        is_whole = len(items) == len(self.x0) and (items[:-1] < items[1:]).all()
        if not (is_whole or self.args):
            whole = self.x0.copy()
            whole[self.first + items] = points
            points = whole
        shape = points.shape + points.shape[1:] * is_jacobian
        returned = function(points, *(own if is_whole else own[items] for own in self.args))
        values = validate.real_array(name, returned, copy=False)
        if values.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, but has shape {values.shape}")
        return returned, values if is_whole or self.args else values.take(self.first + items, 0)

    def values(self, points: Array, items: Indices) -> Array:
        return self.given(points, items)[1]

    def values_if_defined(self, points: Array, items: Indices) -> Array:
        try:
            return self.values(points, items)
        except Exception:
            return np.full((len(items), self.x0.shape[1]), np.nan)

    def jacobians(self, points: Array, items: Indices) -> Array:
        return self.given(points, items, is_jacobian=True)[1]
