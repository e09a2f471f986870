"""Contact with Coulomb friction."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._native import checks
from ncpcore._native.friction import CompiledContacts
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices, validate
from ncpcore._support.types import Array, Matrix

__all__ = ["Friction"]


class Friction:
    """Find the reactions r of rigid contacts, whose relative velocities are u = W r + q.

    Each contact has `dim` entries, the normal one first. It either opens (r = 0, u_N >= 0), sticks (u = 0,
    |r_T| <= mu r_N) or slides (u_N = 0, |r_T| = mu r_N, and r_T opposes u_T). In a result `x` is r,
    and `fun` is u.

    Parameters
    ----------
    W : array_like or SciPy sparse matrix, shape (n, n)
        The Delassus matrix. It may be singular, and need not be symmetric.
    q : array_like, shape (n,)
    mu : float or array_like
        Each contact's coefficient of friction, which may be zero.
    dim : {2, 3}, optional
        By default that which the length of `mu` gives; for one number, 3.

    Examples
    --------
    A unit mass is pressed on the ground by 2 and pushed along it by 3:

    >>> import ncpcore as nc
    >>> result = nc.solve(nc.Friction([[1, 0], [0, 1]], [-2, 3], [0.5]))
    >>> result.x.tolist(), result.fun.tolist()
    ([2.0, -1.0], [0.0, 2.0])
    """

    def __init__(self, W: Any, q: ArrayLike, mu: ArrayLike, *, dim: int | None = None) -> None:
        if matrices.is_operator(matrix := matrices.as_matrix("W", W)):
            raise TypeError("W must be a dense or sparse matrix, not a LinearOperator")
        n, columns = matrix.shape
        if n != columns:
            raise ValueError(f"W must be square, but has shape {matrix.shape}")
        self._q = checks.freeze(validate.finite_vector("q", q, n))
        self._dim, self._mu = _dimension_and_coefficients(n, mu, dim)
        self._matrix, self._compiled = matrix, CompiledMatrix(matrix)
        for own in (matrix,) if type(matrix) is np.ndarray else (matrix.data, matrix.indices, matrix.indptr):
            checks.freeze(own)
        self._contacts = CompiledContacts(self._compiled, self._mu, self._dim)

    @property
    def W(self) -> Matrix:
        """A sparse one is a copy, since its arrays could be replaced."""
        return self._matrix if type(self._matrix) is np.ndarray else self._matrix.copy()

    @property
    def q(self) -> Array:
        return self._q

    @property
    def mu(self) -> Array:
        return self._mu

    @property
    def dim(self) -> int:
        return self._dim

    @property
    def n(self) -> int:
        return self._q.size

    def F(self, x: ArrayLike) -> Array:
        """The velocities u."""
        return self._compiled.affine(validate.as_vector("x", x, self.n), self._q)

    def project(self, x: ArrayLike) -> Array:
        """The nearest reactions within the friction cones."""
        z, mu = validate.as_vector("x", x, self.n).reshape(-1, self._dim), self._mu
        size = np.linalg.norm(z[:, 1:], axis=1)
        z[:, 0] = np.where(size <= mu * z[:, 0], z[:, 0], (z[:, 0] + mu * size) / (1 + mu**2)).clip(0)
        z[:, 1:] *= np.minimum(mu * z[:, 0] / np.where(size > 0, size, 1), 1)[:, None]
        return z.ravel()

    def _scaled(self, x: Array) -> Array:
        """The variables of contacts.hpp, in which every coefficient is 1."""
        scales = self._contacts.scales
        return x / np.where(scales > 0, scales, np.inf)

    def _with_q(self, q: ArrayLike) -> "Friction":
        other = object.__new__(Friction)
        other.__dict__.update(self.__dict__, _q=checks.freeze(validate.finite_vector("q", q, self.n)))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Friction, dim=self._dim), (self._matrix, self._q, self._mu)

    def __repr__(self) -> str:
        return f"<Friction with {self._mu.size} contacts in {self._dim} dimensions>"


def _dimension_and_coefficients(n: int, given: ArrayLike, dim: int | None) -> tuple[int, Array]:
    mu = validate.real_array("mu", given)
    if dim is not None:
        dim = validate.integer("dim", dim, 2, 3)
    elif mu.ndim:
        dim = 2 if 0 < n == 2 * mu.size else 3
    elif (dim := 2 if n % 3 and n % 2 == 0 else 3) == 2:
        message = "pass dim=2: one number for mu means three dimensions wherever the size allows that"
        warnings.warn(message, UserWarning, stacklevel=3)
    if n % dim or (mu.ndim and dim * mu.size != n):
        contacts = f"{mu.size} contacts of mu" if mu.ndim else "contacts"
        raise ValueError(f"W has {n} rows, which is not two or three (dim) for each of the {contacts}")
    mu = validate.finite_vector("mu", mu if mu.ndim else checks.filled(n // dim, float(mu)))
    if n and (least := min(mu.tolist())) < 0:
        raise ValueError(f"mu must not be negative, but mu[{mu.argmin()}] is {least}")
    return dim, checks.freeze(mu)
