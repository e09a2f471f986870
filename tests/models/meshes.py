"""Nonlinear diffusions on a square of linear triangles."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from models.model import INF, Model, diag, points


class Mesh:
    """`dx`, `dy` and `mean` take values at the nodes to values on the triangles, of which a cell has two."""

    def __init__(self, side, width=1.0, *, with_edge=True):
        nodes, h = np.arange(side * side).reshape(side, side), width / (side - 1)
        self.x, self.y = points(*[np.linspace(0, width, side)] * 2)
        is_kept = with_edge | ((np.minimum(self.x, self.y) > 0) & (np.maximum(self.x, self.y) < width))
        pick = sp.identity(side * side, format="csr")[:, is_kept]
        sw, se, nw, ne = nodes[:-1, :-1], nodes[1:, :-1], nodes[:-1, 1:], nodes[1:, 1:]
        corner, along_x, along_y = (pick[np.append(*pair)] for pair in ((sw, ne), (se, nw), (nw, se)))
        signs = diag(np.repeat([1 / h, -1 / h], sw.size))
        self.dx, self.dy = (
            sp.csr_matrix(signs @ (along_x - corner)),
            sp.csr_matrix(signs @ (along_y - corner)),
        )
        self.mean, self.x, self.y = (corner + along_x + along_y) / 3, self.x[is_kept], self.y[is_kept]
        self._gradient = sp.vstack([self.dx, self.dy], "csr")
        self._divergence = sp.csr_matrix(self._gradient.T / 2)

    def gradient(self, u):
        return (self._gradient @ u).reshape(2, -1)

    def outflow(self, flux):
        return self._divergence @ flux.ravel()

    def stiffness(self, k, g=(0, 0), slope=0):
        """The Jacobian of outflow(k g), where k has this slope in |g|^2."""
        xx, xy, yy = k + 2 * slope * g[0] ** 2, 0 * k + 2 * slope * g[0] * g[1], k + 2 * slope * g[1] ** 2
        return (
            self._divergence @ sp.bmat([[diag(xx), diag(xy)], [diag(xy), diag(yy)]], "csr") @ self._gradient
        )

    def coupling(self, flux):
        """The Jacobian of outflow(flux * (mean @ v)) in v."""
        return (self.dx.T @ diag(flux[0]) + self.dy.T @ diag(flux[1])) @ self.mean / 2


def _membrane(size, least, power, load, obstacle):
    """Its conductivity is (least + |grad u|^2)^power."""
    mesh = Mesh(round(size**0.5) + 2, with_edge=False)

    def F(u):
        g = mesh.gradient(u)
        return mesh.outflow((least + g[0] ** 2 + g[1] ** 2) ** power * g) - load

    def jac(u):
        g = mesh.gradient(u)
        squares = least + g[0] ** 2 + g[1] ** 2
        return mesh.stiffness(squares**power, g, power * squares ** (power - 1))

    lower = obstacle(mesh.x, mesh.y)
    return Model(F, jac, np.maximum(lower, 0), lower)


def minimal_surface(size):
    """A soap film over two domes."""

    def domes(x, y):
        first, second = (x - 0.35) ** 2 + (y - 0.4) ** 2, 3 * (x - 0.7) ** 2 + (y - 0.65) ** 2
        return np.maximum(0.38 - 8 * first, 0.27 - 7 * second)

    return _membrane(size, 1.0, -0.5, 0.0, domes)


def p_laplacian(size, p=4.0):
    """A loaded membrane on a dome. Where it is flat, its stiffness all but vanishes or blows up."""
    return _membrane(
        size, 1e-6, p / 2 - 1, -1.0, lambda x, y: 0.35 - 4 * (x - 0.47) ** 2 - 3 * (y - 0.52) ** 2
    )


def filled_membrane(size, *, is_symmetric=True):
    """A stiffening membrane above a dome, with the pressure that gives it a volume. That row is dense."""
    film = _membrane(size, 1.0, 0.5, 0.0, lambda x, y: 0.3 - 4 * (x - 0.4) ** 2 - 4 * (y - 0.5) ** 2)
    n = film.n
    weights = np.ones(n) if is_symmetric else np.random.default_rng(0).uniform(0.2, 1.8, n)
    bend = 0.0 if is_symmetric else 1.0

    def F(z):
        u = z[:n]
        return np.append(film.F(u) - z[n], weights @ (u + bend * u * u) - 0.09 * n)

    def jac(z):
        row = weights * (1 + 2 * bend * z[:n])
        return sp.bmat([[film.jac(z[:n]), -np.ones((n, 1))], [row[None], None]], "csr")

    return Model(F, jac, np.append(film.x0, 0), np.append(film.lower, -INF))


def shallow_ice(size):
    """The thickness of a steady ice cap, in metres. Its Jacobian is zero wherever there is no ice."""
    mesh, softness = Mesh(round(size**0.5), 1.6e6), 3e-5
    snowfall = np.minimum(0.45, 1e-5 * (4e5 - np.hypot(mesh.x - 8e5, 1.1 * (mesh.y - 7.8e5))))

    def F(H):
        g = mesh.gradient(H)
        return mesh.outflow(softness * (mesh.mean @ H) ** 5 * (g * g).sum(0) * g) - snowfall

    def jac(H):
        g, depth = mesh.gradient(H), mesh.mean @ H
        squares, k = (g * g).sum(0), softness * depth**5
        return mesh.stiffness(k * squares, g, k) + mesh.coupling(5 * softness * depth**4 * squares * g)

    return Model(F, jac, 1000 * np.maximum(snowfall, 0))


def fracture(size, shear=2.2):
    """A load step that runs a phase-field crack (AT1) through a notched plate: displacements, then damage."""
    side = 2 * (round((size / 2) ** 0.5) // 2)
    mesh, n, width = Mesh(side), side * side, 3 / side
    notch = 1.0 * ((np.abs(mesh.y - 0.5) < 1 / side) & (mesh.x < 0.35))
    cells = np.ones(mesh.mean.shape[0])
    smoothing, toughness = 0.75 * width * mesh.stiffness(cells), 0.375 / width * (cells @ mesh.mean) / 2

    def F(z):
        g, intact = mesh.gradient(z[:n]), 1 - mesh.mean @ z[n:]
        drive = (intact * (g * g).sum(0)) @ mesh.mean / 2
        return np.append(mesh.outflow((intact**2 + 1e-6) * g), toughness + smoothing @ z[n:] - drive)

    def jac(z):
        g, intact = mesh.gradient(z[:n]), 1 - mesh.mean @ z[n:]
        mixed, own = mesh.coupling(-2 * intact * g), mesh.mean.T @ diag((g * g).sum(0) / 2) @ mesh.mean
        return sp.bmat([[mesh.stiffness(intact**2 + 1e-6), mixed], [mixed.T, smoothing + own]], "csr")

    is_held = (mesh.y == 0) | (mesh.y == 1)
    u = shear * (mesh.y - 0.5) * is_held
    elastic = jac(np.append(u, notch))[:n, :n][~is_held]
    u[~is_held] = spsolve(elastic[:, ~is_held].tocsc(), -(elastic @ u))
    lower, upper = (
        np.append(np.where(is_held, u, -INF), notch),
        np.append(np.where(is_held, u, INF), 1 + 0 * u),
    )
    return Model(F, jac, np.append(u, notch), lower, upper, blocks=np.arange(2 * n).reshape(2, n))
