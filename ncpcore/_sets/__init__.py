"""The sets that x lives in: a box, or a product of cones."""

import math
from collections.abc import Sequence

import numpy as np

from ncpcore._sets.box import Box, bound, make_box, narrowed
from ncpcore._sets.cone import Cone, Free, Nonnegative
from ncpcore._sets.product import Cones, as_product
from ncpcore._support.types import Array

__all__ = ["Box", "Cones", "Region", "as_product", "bound", "cone_region", "make_box", "narrowed"]

Region = Box | Cones


def cone_region(product: Sequence[Cone], lower: float | Array, upper: float | Array, n: int | None) -> Region:
    if np.count_nonzero(lower) or np.count_nonzero(upper != math.inf):
        raise ValueError(
            "cone cannot be combined with lower or upper; use Nonnegative and Free cones instead"
        )
    cones = Cones(product)
    if n not in (None, cones.n):
        raise ValueError(f"cone has {cones.n} unknowns in all, but the problem has {n}")
    is_flat = all(isinstance(cone, Nonnegative | Free) for cone in cones.cones)
    return make_box(cones.hull.lower, math.inf, cones.n) if is_flat else cones
