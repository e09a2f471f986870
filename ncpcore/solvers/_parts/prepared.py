"""A large Jacobian for the diagnosis and the Newton driver, without rows that would hide its structure."""

import numpy as np

from ncpcore._native import checks
from ncpcore._support import matrices
from ncpcore._support.types import Array, Mask, Matrix

# A row is degenerate if F would move its unknown by this many times the size of x, and if it is below this
# share of the largest row.
FURTHEST, DEGENERATE_SHARE = 1e4, 1e-8


def prepared(jacobian: Matrix, x: Array, f: Array, is_fixed: Mask) -> tuple[Matrix, Mask]:
    """Fixed unknowns keep only a diagonal entry. Degenerate rows get a slight one, and are marked."""
    if matrices.is_operator(jacobian):
        return jacobian, np.zeros(x.size, bool)
    sizes, least = matrices.row_sizes(jacobian), np.abs(f) / (FURTHEST * (checks.largest(x) or 1.0))
    is_degenerate = (sizes < least) & (sizes <= DEGENERATE_SHARE * sizes.max()) & ~is_fixed
    if is_fixed.any():
        kept = np.where(is_fixed, 0.0, 1.0)
        jacobian = matrices.scaled(jacobian, kept, kept)
    elif not is_degenerate.any():
        return jacobian, is_degenerate
    return matrices.shifted(
        jacobian, is_degenerate * least + is_fixed * np.where(sizes > 0, sizes, 1)
    ), is_degenerate
