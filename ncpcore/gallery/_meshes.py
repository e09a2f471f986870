"""Large problems without a grid."""

import numpy as np
import scipy.sparse as sp

from ncpcore._support import validate
from ncpcore._support.types import Array, Indices, Sparse
from ncpcore.gallery._example import Example
from ncpcore.gallery._grids import grid, linear, wavy_bounds


def _triangulate(nodes: Array) -> tuple[Indices, Array, Array]:
    """Delaunay triangles, their areas, and the gradients of their three hat functions."""
    from scipy.spatial import Delaunay

    triangles = Delaunay(nodes).simplices
    opposite = nodes[np.roll(triangles, -2, axis=1)] - nodes[np.roll(triangles, -1, axis=1)]
    twice_area = opposite[:, 0, 0] * opposite[:, 1, 1] - opposite[:, 0, 1] * opposite[:, 1, 0]
    return triangles, np.abs(twice_area) / 2, opposite[:, :, ::-1] * [-1, 1] / twice_area[:, None, None]


def _assemble(unknowns: Indices, blocks: Array, kept: Indices) -> Sparse:
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    return sp.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())))[kept][:, kept]


def _shaken_square(m: int, seed: int) -> tuple[Array, Indices]:
    """Nodes of the unit square in random order, and those of them that are inside."""
    generator = np.random.default_rng(seed)
    nodes = generator.permutation((grid(m + 2)[1].T * (m + 3)).round() - 1)
    inside = np.flatnonzero(((nodes > 0) & (nodes < m + 1)).all(axis=1))
    nodes[inside] += generator.uniform(-0.45, 0.45, (inside.size, 2))
    return nodes / (m + 1), inside


def unstructured(m: int = 50, seed: int = 0) -> Example:
    """The obstacle problem with linear elements on m^2 irregular nodes in random order."""
    nodes, inside = _shaken_square(m, seed)
    triangles, areas, gradients = _triangulate(nodes)
    M = _assemble(triangles, areas[:, None, None] * gradients @ gradients.mT, inside)
    load = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3))
    return linear("unstructured", "ncpcore", M, -load[inside], *wavy_bounds(nodes[inside].T))


def elastic_contact(m: int = 30, poisson: float = 0.3, seed: int = 0) -> Example:
    """An elastic square, held at the top and pressed on a curved base. Only the base's nodes have bounds."""
    nodes, _ = _shaken_square(m, seed)
    triangles, areas, gradients = _triangulate(nodes)
    strain = np.zeros((len(triangles), 3, 6))
    strain[:, 0, 0::2] = strain[:, 2, 1::2] = gradients[:, :, 0]
    strain[:, 1, 1::2] = strain[:, 2, 0::2] = gradients[:, :, 1]
    stress = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]]) / (1 - poisson**2)
    kept = np.flatnonzero(np.repeat(nodes[:, 1] < 1, 2))
    unknowns = (2 * triangles[:, :, None] + np.arange(2)).reshape(-1, 6)
    M = _assemble(unknowns, areas[:, None, None] * strain.mT @ stress @ strain, kept)
    weight, lower = np.zeros(nodes.shape), np.full(nodes.shape, -np.inf)
    weight[:, 1] = 0.1 * np.bincount(triangles.ravel(), np.repeat(areas / 3, 3))
    lower[:, 1] = np.where(nodes[:, 1] == 0, 0.02 - 0.8 * (nodes[:, 0] - 0.5) ** 2, -np.inf)
    return linear("elastic_contact", "ncpcore", (M + M.T) / 2, weight.ravel()[kept], lower.ravel()[kept])


def random_graph(n: int = 1000, degree: int = 6, shift: float = 0.1, seed: int = 0) -> Example:
    """The weighted Laplacian of a random graph plus `shift` times the identity, with a random q."""
    generator = np.random.default_rng(seed)
    edges = generator.integers(validate.integer("n", n, 1), size=(2, n * degree // 2))
    weights = sp.csr_array((generator.uniform(0.1, 1, edges.shape[1]), tuple(edges)), (n, n))
    weights = weights + weights.T
    M = sp.diags_array(weights.sum(axis=1) + shift) - weights
    return linear("random_graph", "ncpcore", M, generator.standard_normal(n))
