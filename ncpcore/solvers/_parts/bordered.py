"""Symmetric LCPs with a few equations, such as a load balance: M = [[K, -C'], [B, 0]], with B a scaling of C.

The other unknowns minimise an energy on the box subject to the equations, by conjugate gradients that are
projected on both. For one equation and lower bounds this is close to the method of Polonsky and Keer (1999).
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ncpcore._native.matrix import SYMMETRY_TOLERANCE
from ncpcore._sets import Region
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Indices, Matrix

MOST_EQUATIONS = 10
# For a projection: Newton steps on its multipliers, and the share of its terms that a last one may miss by.
MOST_PROJECTION_STEPS, FEASIBLE = 60, 1e-11


class Bordered:
    """`normals` are the rows of C, and x is feasible where normals @ x = levels."""

    def __init__(
        self, M: Matrix, q: Array, region: Region, rows: Indices, normals: Array, scales: Array
    ) -> None:
        self.M, self.q, self.rows, self.normals, self.levels = M, q, rows, normals, -q[rows] / scales
        self.scales = scales
        # The multipliers are no part of the descent.
        self.lower, self.upper = region.lower.copy(), region.upper.copy()
        self.lower[rows] = self.upper[rows] = 0

    @classmethod
    def of(cls, M: Matrix, q: Array, region: Region) -> "Bordered | None":
        """By products alone."""
        n, rows = q.size, np.flatnonzero(np.isinf(region.lower) & np.isinf(region.upper))
        if not 0 < rows.size <= min(MOST_EQUATIONS, n // 2):
            return None
        normals = -np.array([M @ np.bincount([row], minlength=n).astype(float) for row in rows])
        u, v = np.random.default_rng(0).uniform(-1, 1, (2, n)) * ~np.isin(np.arange(n), rows)
        of_u, of_v = M @ u, M @ v
        scales = of_u[rows] / (normals @ u)
        is_paired = np.allclose(of_v[rows], scales * (normals @ v), rtol=1e-8, atol=0) and scales.all()
        is_symmetric = abs(u @ of_v - v @ of_u) <= SYMMETRY_TOLERANCE * np.linalg.norm(of_v * (v != 0))
        if normals[:, rows].any() or not (is_paired and is_symmetric and u @ of_u > 0):
            return None
        return cls(M, q, region, rows, normals, scales)

    def _image(self, places: Indices, values: Array) -> Array:
        """K times a vector with these entries. A dense K is read only in their rows."""
        n = self.q.size
        if isinstance(self.M, np.ndarray) and 3 * places.size < 2 * n:
            return (sp.csr_array((values, places, [0, places.size]), (1, n)) @ self.M).ravel()
        vector = np.zeros(n)
        vector[places] = values
        return np.asarray(self.M @ vector, np.float64)

    def points(self, start: Array) -> Iterator[tuple[Array, Array]]:
        """After each step, x and F without their multipliers' parts; see `completed`. Ends when stuck.

        Later steps overwrite x.
        """
        x: Array | None = start
        # The scales were estimated, so the levels are corrected once, by F itself.
        for _ in range(2):
            if x is None or (x := _project(x, self.normals, self.levels, self.lower, self.upper)) is None:
                return
            gradient = self._image(np.arange(x.size), x) + self.q
            self.levels = _sums(self.normals, x) - gradient[self.rows] / self.scales
        assert x is not None
        direction, norm = np.zeros(x.size), np.inf
        self.multipliers = np.zeros(self.rows.size)
        while True:
            check_time()
            f, moving = self._reduced(x, gradient)
            yield x, f
            normals, own = self.normals.take(moving, 1), f[moving]
            own = own - _combined(_fit(normals, own), normals)
            before, norm = norm, float(own @ own)
            z = norm / before * direction[moving]
            z -= _combined(_fit(normals, z), normals) + own
            if not own @ z < -0.1 * norm:
                z = -own
            image = self._image(moving, z)
            if not (norm > 0 and (curvature := z @ image[moving]) > 0):
                return
            if (taken := self._step(x, f, moving, normals, z, image, -float(own @ z / curvature))) is None:
                return
            direction.fill(0)
            x[moving], direction[moving] = taken[0], z
            gradient += taken[1]

    def completed(self, x: Array) -> Array:
        whole = x.copy()
        whole[self.rows] = self.multipliers
        return whole

    def _reduced(self, x: Array, gradient: Array) -> tuple[Array, Indices]:
        """F with the multipliers that suit the free unknowns best; and the unknowns that it does not hold."""
        can_fall, can_rise = x > self.lower, x < self.upper
        if (free := np.flatnonzero(can_fall & can_rise)).size:
            self.multipliers = _fit(self.normals.take(free, 1), gradient[free])
        f = gradient - _combined(self.multipliers, self.normals)
        f[self.rows] = 0
        return f, np.flatnonzero((can_fall & (f >= 0)) | (can_rise & (f < 0)))

    def _step(
        self, x: Array, f: Array, moving: Indices, normals: Array, z: Array, image: Array, length: float
    ) -> tuple[Array, Array] | None:
        """A projected step that lowers the energy: the unknowns' new values, and the change in F."""
        start, lower, upper = x[moving], self.lower[moving], self.upper[moving]
        for _ in range(40):
            end = start + length * z
            if np.all((lower <= end) & (end <= upper)):
                return end, length * image
            levels = _sums(normals, start) + self.levels - _sums(self.normals, x)
            if (projected := _project(end, normals, levels, lower, upper)) is not None:
                change = self._image(moving, projected - start)
                if (projected - start) @ (f[moving] + change[moving] / 2) < 0:
                    return projected, change
            length /= 3
        return None


def _sums(normals: Array, x: Array) -> Array:
    """Pairwise. A BLAS product of many equal terms is off by thousands of roundings."""
    return (normals * x).sum(axis=1)


def _combined(amounts: Array, normals: Array) -> Array:
    """For one equation, several times faster than `@`."""
    return np.dot(amounts, normals) if amounts.size > 1 else amounts[0] * normals[0]


def _fit(normals: Array, values: Array) -> Array:
    return np.linalg.lstsq(normals @ normals.T, normals @ values, rcond=1e-14)[0].astype(np.float64)


def _project(z: Array, normals: Array, levels: Array, lower: Array, upper: Array) -> Array | None:
    """On the box and the equations, by Newton's method on the concave dual; None if they seem not to meet."""
    shifted, whole, damping = z, normals @ normals.T, 1e-12
    x = np.clip(z, lower, upper)
    for _ in range(MOST_PROJECTION_STEPS):
        if not (misses := levels - _sums(normals, x)).any():
            return x
        free = normals * (is_free := x == shifted)
        amounts = np.linalg.lstsq(free @ free.T + damping * whole, misses, rcond=1e-14)[0]
        trial = np.clip(moved := shifted + _combined(amounts, normals), lower, upper)
        left = levels - _sums(normals, trial)
        if np.array_equal(trial == moved, is_free) and np.all(
            np.abs(left) <= FEASIBLE * (abs(normals) @ abs(trial))
        ):
            return trial
        # A step may pass the dual's maximum along it, but not by much.
        if amounts @ left > -0.5 * amounts @ misses:
            shifted, x, damping = moved, trial, max(damping / 100, 1e-12)
        else:
            damping = max(10 * damping, 1e-3)
    return None
