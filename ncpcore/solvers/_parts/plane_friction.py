"""Friction in a plane as an LCP, whose matrix is copositive, so that Lemke's method solves it.

After Anitescu and Potra (1997). Each contact has its normal reaction, a tangential one for each direction,
and the speed of its sliding. The coefficients are 1, as in `FrictionMap`.
"""

import numpy as np
import scipy.sparse as sp

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledLemke, PivotEnd
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Sparse
from ncpcore.solvers._parts.pivoting import OPERATIONS_BETWEEN_CHECKS

# The tableau then takes 32 MB, and a path a few seconds.
MOST_CONTACTS = 500
PIVOTS_A_ROW = 5


def pivoted_reactions(W: Sparse, q: Array, generator: np.random.Generator) -> Array | None:
    """Along the path of a random covering vector; None if that is long, or is lost to rounding."""
    count, sizes = q.size // 2, W.diagonal().reshape(-1, 2).max(axis=1)
    units = sp.diags_array(np.where(sizes > 0, sizes, 1).repeat(2) ** -0.5, format="csr")
    parts, one, n = sp.vstack([units[::2], units[1::2], -units[1::2]]), np.eye(count), 4 * count
    M = np.block(
        [[(parts @ W @ parts.T).toarray(), np.vstack([0 * one, one, one])], [one, -one, -one, 0 * one]]
    )
    constants = np.append(parts @ q, np.zeros(count))
    load = np.abs(constants).max() or 1.0
    bounds, covering = (np.zeros(n), np.full(n, np.inf)), generator.uniform(1, 2, n)
    method, batch = (
        CompiledLemke(CompiledMatrix(np.ascontiguousarray(M)), constants / load, *bounds, covering),
        1 + OPERATIONS_BETWEEN_CHECKS // n**2,
    )
    end, left = PivotEnd.PIVOTING, PIVOTS_A_ROW * n + 100
    while end == PivotEnd.PIVOTING and left > 0:
        check_time()
        end, pivots, z = method.advance(min(batch, left))
        left -= pivots
    return load * (parts.T @ z[: 3 * count]) if end == PivotEnd.COMPLEMENTARY else None
