"""Films and contacts. Their matrices are dense, matrix-free, or paired in an unusual way."""

import numpy as np
import scipy.sparse as sp
from scipy import fft
from scipy.linalg import toeplitz
from scipy.sparse.linalg import LinearOperator

from models.model import INF, Model, diag, points


def cavitation(size):
    """A textured bearing after Elrod and Adams: pressures, which are free, and then void fractions."""
    m = round((size / 2) ** 0.5)
    h, n = 1 / (m + 1), m * m
    nodes, faces = h * np.arange(1, m + 1), h * (np.arange(m + 1) + 0.5)

    def film(x, y):
        return 1 + 0.65 * np.cos(2 * np.pi * x) + 0.4 * (np.sin(10 * np.pi * x) * np.sin(8 * np.pi * y) > 0.4)

    steps, same = diag([1.0, -1.0], [0, -1], (m + 1, m)) / h, sp.identity(m)
    dx, dy = sp.kron(steps, same), sp.kron(same, steps)
    reynolds = dx.T @ diag(film(*points(faces, nodes)) ** 3) @ dx
    reynolds += dy.T @ diag(film(*points(nodes, faces)) ** 3) @ dy
    upwind = 6 * sp.kron(steps.tocsr()[:m], same) @ diag(film(*points(nodes, nodes)))
    wedge = 6 * (film(*points(nodes, nodes)) - film(*points(nodes - h, nodes))) / h
    M = sp.bmat([[reynolds, -upwind], [sp.identity(n), None]])
    return Model.linear(M, np.append(wedge, np.zeros(n)), np.zeros(2 * n), np.repeat([-INF, 0], n))


def line_contact(size, thickening=2.8, speed=6.0):
    """Elastohydrodynamic lubrication: pressures, and the offset that balances the load. It is dense."""
    n = size - 1
    x, h = np.linspace(-3, 2, n + 2, retstep=True)
    edges = h * (np.arange(n + 3) - 0.5)
    deflection = -2 / np.pi * toeplitz(np.diff(edges * (np.log(np.abs(edges)) - 1)))[:, 1:-1]
    by_unknowns = np.column_stack([deflection, np.ones(n + 2)])
    steps = diag([1.0, -1.0], [0, -1], (n + 1, n), "csr") / h

    def on_faces(z):
        """The film upwind and its mean, the fluidity, and the pressure's slope."""
        film = x * x + by_unknowns @ z
        return (
            film[:-1],
            (film[:-1] + film[1:]) / 2,
            np.exp(-thickening * h / 2 * (abs(steps) @ z[:n])),
            steps @ z[:n],
        )

    def F(z):
        upwind, film, fluidity, slope = on_faces(z)
        flow = speed * upwind - film**3 * fluidity * slope
        return np.append(np.diff(flow) / h, 2 * h / np.pi * z[:n].sum() - 1)

    def jac(z):
        _, film, fluidity, slope = on_faces(z)
        widening = (1.5 * film**2 * fluidity * slope)[:, None]
        flow = (speed - widening) * by_unknowns[:-1] - widening * by_unknowns[1:]
        local = diag(film**3 * fluidity) @ (diag(thickening * h / 2 * slope) @ abs(steps) - steps)
        flow[:, :n] += local.toarray()
        return np.vstack([np.diff(flow, axis=0) / h, np.append(np.full(n, 2 * h / np.pi), 0)])

    dry = np.sqrt(np.maximum(1 - x[1:-1] ** 2, 0))
    return Model(F, jac, np.append(dry, 1 - (x * x + deflection @ dry).min()), np.append(np.zeros(n), -INF))


def rough_contact(size, seed=0, load=0.05):
    """A rough punch on a half-space, by FFTs: pressures, and the approach that balances the load."""
    m = round(size**0.5)
    n, waves = m * m, 2 * np.pi * np.hypot(fft.fftfreq(m, 1 / m)[:, None], fft.rfftfreq(m, 1 / m))
    spectrum = np.where((waves > 0) & (waves < np.pi * m / 4), np.maximum(waves, 30) ** -1.75, 0)
    height = fft.irfft2(spectrum * fft.rfft2(np.random.default_rng(seed).normal(size=(m, m))), (m, m))
    height /= np.sqrt(np.sum(np.square(np.gradient(height, 1 / m))) / n)
    compliance = 2 / np.where(waves > 0, waves, INF)

    def deflection(p):
        return fft.irfft2(compliance * fft.rfft2(p.reshape(m, m)), (m, m)).ravel()

    def product(z):
        z = z.ravel()
        return np.append(deflection(z[:n]) - z[n], z[:n].sum())

    M, q = LinearOperator((n + 1, n + 1), product, dtype=float), np.append(-height, -load * n)
    start, lower = np.append(np.full(n, load), 0), np.append(np.zeros(n), -INF)
    return Model.linear(M, q, start, lower, deflection=deflection)
