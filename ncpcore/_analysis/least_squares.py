"""The least-squares derivative of a solution that is not locally unique."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr, splu

from ncpcore._analysis.units import Units
from ncpcore._sets.spectral import BlockMap
from ncpcore._support import matrices
from ncpcore._support.pseudoinverse import pseudoinverses
from ncpcore._support.types import Array, Matrix, Sparse
from ncpcore.linalg._direct import superlu_input

# Takes a right side, and whether to solve with the transpose.
Solve = Callable[[Array, bool], Array]

LARGEST_DENSE = 500
# In a sparse matrix, singular values well below this share of the largest entry count as zero.
DAMPING = 1e-8
MOST_REFINEMENTS = 30


def least_squares_response(jacobian: Matrix, units: Units, projector: BlockMap, is_box: bool) -> Solve:
    """It takes and gives vectors in the `units`, but the squares are summed in the caller's.

    With D the projection's Jacobian, it is ((I - D) / units + D J) dx = D b: in a box, the free block.
    """
    n, rows, columns = jacobian.shape[0], units.rows, units.columns
    kept = np.flatnonzero(projector.apply(np.ones(n))) if is_box else np.arange(n)
    if is_box and not matrices.is_operator(jacobian):
        system = matrices.submatrix(jacobian, kept)
    elif projector.exact and not matrices.is_operator(jacobian):
        system = (
            sp.diags_array(1 / (rows * columns)) @ (sp.eye_array(n) - projector.sparse)
            + projector.sparse @ jacobian
        )
    else:
        system = _as_operator(jacobian, projector, rows * columns, kept)
    invert = _pseudoinverse(system)

    def respond(b: Array, transposed: bool) -> Array:
        x = np.zeros(n)
        if transposed:
            x[kept] = invert((b / columns)[kept], True)
            return projector.apply(x) / rows
        x[kept] = invert(projector.apply(b / rows)[kept], False)
        return x / columns

    return respond


def _as_operator(jacobian: Matrix, projector: BlockMap, scales: Array, kept: np.ndarray) -> Matrix:
    def product(part: Array, transposed: bool) -> Array:
        v = np.zeros(scales.size)
        v[kept] = part.ravel()
        by_jacobian = jacobian.T @ projector.apply(v) if transposed else projector.apply(jacobian @ v)
        return ((v - projector.apply(v)) / scales + by_jacobian)[kept]

    return matrices.operator(kept.size, lambda v: product(v, False), lambda v: product(v, True))


def _pseudoinverse(system: Matrix) -> Solve:
    if isinstance(system, np.ndarray) or system.shape[0] <= LARGEST_DENSE:
        inverse = pseudoinverses(np.asarray(system @ np.eye(system.shape[0]))[None], np.dtype(np.float64))[0]
        return lambda b, transposed: b @ inverse if transposed else inverse @ b
    if sp.issparse(system):
        return _by_tikhonov(sp.csr_array(system))

    def solve(b: Array, transposed: bool) -> Array:
        x, ending = lsmr(
            system.T if transposed else system, b, atol=1e-13, btol=1e-13, conlim=0, maxiter=50 * b.size
        )[:2]
        if ending > 5:
            raise ValueError("the least-squares derivative did not converge; give the Jacobian as a matrix")
        return x

    return solve


def _by_tikhonov(system: Sparse) -> Solve:
    """Iterated Tikhonov regularisation, on factors of the augmented system."""
    n = system.shape[0]
    shift = DAMPING * (np.abs(system.data).max(initial=0) or 1) * sp.eye_array(n)
    factors = splu(superlu_input(sp.block_array([[shift, system], [system.T, -shift]], format="csr")))

    def fit(b: Array, transposed: bool) -> tuple[Array, Array]:
        matrix, x, image = system.T if transposed else system, np.zeros(n), np.zeros(n)
        own, other = (slice(n, None), slice(n)) if transposed else (slice(n), slice(n, None))
        for _ in range(MOST_REFINEMENTS):
            right = np.zeros(2 * n)
            right[own] = b - image
            x += factors.solve(right)[other]
            last, image = image, matrix @ x
            if np.abs(image - last).max() <= 1e-13 * np.abs(b).max():
                break
        return x, image

    # What b has outside the range drives rounding into the null space, so a first fit takes that away.
    return lambda b, transposed: fit(fit(b, transposed)[1], transposed)[0]
