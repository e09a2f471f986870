"""Large symmetric problems that are no diffusion: elastic solids, least squares and a heap of grains."""

import itertools

import numpy as np
import scipy.sparse as sp

from ncpcore._support import validate
from ncpcore._support.types import Array, Sparse
from ncpcore.gallery._example import Example
from ncpcore.gallery._grids import linear

CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


def _tetrahedra() -> tuple[Array, Array]:
    """A cube cut in six along its diagonal: for each piece, the gradients of the corners' hat functions."""
    gradients = np.zeros((6, 8, 3))
    for piece, axes in enumerate(itertools.permutations(range(3))):
        path = np.cumsum([0, *(4 >> axis for axis in axes)])
        gradients[piece, path] = np.linalg.inv(np.column_stack([CORNERS[path], np.ones(4)]))[:3].T
    return gradients, np.full(6, 1 / 6)


def _hexahedron() -> tuple[Array, Array]:
    """The same for trilinear functions, at the eight points of Gauss's rule."""
    places = 0.5 + (CORNERS - 0.5) / np.sqrt(3)
    factors = np.where(CORNERS == 1, places[:, None], 1 - places[:, None])
    return factors.prod(axis=2, keepdims=True) / factors * (2 * CORNERS - 1), np.full(8, 1 / 8)


def _stiffness(shape: tuple[int, int, int], elements: str, poisson: float) -> Sparse:
    """Of a block of unit cubes, with Young's modulus 1."""
    gradients, weights = _tetrahedra() if elements == "tetrahedra" else _hexahedron()
    shear, first = 1 / (2 + 2 * poisson), poisson / ((1 + poisson) * (1 - 2 * poisson))
    pairs = np.einsum("p,pai,pbj->abij", weights, gradients, gradients)
    blocks = first * pairs + shear * (pairs.mT + np.einsum("abii->ab", pairs)[..., None, None] * np.eye(3))
    nodes = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    at_corner = [
        nodes[tuple(slice(k, k + size - 1) for k, size in zip(corner, shape, strict=True))]
        for corner in CORNERS
    ]
    total = sp.bsr_array((3 * nodes.size,) * 2, blocksize=(3, 3))
    for a, own in enumerate(at_corner):
        others = np.flatnonzero(blocks[a].any(axis=(1, 2)))
        columns = np.stack([at_corner[b].ravel() for b in others], axis=1)
        starts = np.append(0, np.cumsum(np.bincount(own.ravel(), minlength=nodes.size) * others.size))
        total += sp.bsr_array(
            (np.tile(blocks[a, others], (own.size, 1, 1)), columns.ravel(), starts), total.shape
        )
    total.data[np.abs(total.data) < 1e-14] = 0
    matrix = total.tocsr()
    matrix.eliminate_zeros()
    return matrix


def solid(m: int = 8, elements: str = "tetrahedra", length: int = 1, poisson: float = 0.3) -> Example:
    """An elastic block with m nodes across, pressed on a bumpy floor. Only the floor's nodes have bounds.

    A cube is held at its top. With a `length` above 1, it is a bar that many times as long, held at one end.
    """
    m, length = validate.integer("m", m, 2), validate.integer("length", length, 1)
    validate.choice("elements", elements, ["tetrahedra", "hexahedra"])
    shape = (length * (m - 1) + 1, m, m)
    x, y, z = np.indices(shape).reshape(3, -1) / (m - 1)
    lower = np.full((x.size, 3), -np.inf)
    lower[z == 0, 2] = (0.02 * np.sin(7 * x) * np.sin(6 * y) - 0.01)[z == 0]
    kept = np.flatnonzero(np.repeat(z < 1 if length == 1 else x > 0, 3))
    M = _stiffness(shape, elements, validate.number("poisson", poisson, "[0, 0.5)"))[kept][:, kept]
    M.data /= m - 1
    return linear("solid", "ncpcore", M, np.zeros(kept.size), lower.ravel()[kept])


def deblur(m: int = 40) -> Example:
    """Nonnegative least squares: an m x m field of stars, from its blurred and noisy image."""
    m, rng = validate.integer("m", m, 2), np.random.default_rng(0)
    along = sp.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(m, m))
    blur = sp.kron(along, along, format="csr")
    image = blur @ np.maximum(rng.normal(-0.5, 1, m * m), 0) + rng.normal(0, 0.01, m * m)
    return linear("deblur", "ncpcore", blur.T @ blur + 1e-4 * sp.eye_array(m * m), -(image @ blur))


def grains(count: int = 256) -> Example:
    """Forces between about `count` smooth spheres, closely packed and squeezed.

    There are nearly twice as many contacts as motions, so M is singular.
    """
    from scipy.spatial import cKDTree

    side, rng = max(round((validate.integer("count", count, 1) / 4) ** (1 / 3)), 1), np.random.default_rng(0)
    sites = np.indices((2 * side,) * 3).reshape(3, -1).T
    centres = sites[sites.sum(axis=1) % 2 == 0] / 2
    centres += rng.normal(0, 0.01, centres.shape)
    pairs = cKDTree(centres).query_pairs(0.75, output_type="ndarray")
    between = centres[pairs[:, 0]] - centres[pairs[:, 1]]
    distances = np.linalg.norm(between, axis=1)
    normals = np.hstack([between, -between]) / distances[:, None]
    columns = (3 * pairs[:, :, None] + np.arange(3)).ravel()
    jacobian = sp.csr_array(
        (normals.ravel(), columns, np.arange(0, normals.size + 1, 6)), (len(pairs), centres.size)
    )
    squeeze = -0.02 * (centres - centres.mean(axis=0)).ravel()
    return linear(
        "grains", "ncpcore", jacobian @ jacobian.T, jacobian @ squeeze + np.maximum(distances - 0.71, 0)
    )
