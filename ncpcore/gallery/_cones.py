"""Large problems on second-order and semidefinite cones."""

import numpy as np
import scipy.sparse as sp

from ncpcore._support import validate
from ncpcore._support.types import Array, Indices, Sparse
from ncpcore.cones import PSD, Free, SecondOrder, svec
from ncpcore.gallery._example import Example, points
from ncpcore.problems import LCP


def _packing(contacts: int, rng: np.random.Generator) -> tuple[Indices, Array]:
    """Pairs of touching spheres in a wide, dense heap, with -1 for the floor; and each pair's normal."""
    from scipy.spatial import cKDTree

    layers = int((contacts / 40) ** (1 / 3)) + 2
    sites = np.indices((4 * layers, 4 * layers, layers)).reshape(3, -1).T
    sites = sites[sites.sum(axis=1) % 2 == 0]
    centres = sites + rng.normal(0, 0.08, sites.shape)
    pairs = cKDTree(centres).query_pairs(1.47, output_type="ndarray")
    normals = centres[pairs[:, 0]] - centres[pairs[:, 1]]
    lowest = np.flatnonzero(sites[:, 2] == 0)
    pairs = np.vstack([pairs, np.column_stack([lowest, np.full(lowest.size, -1)])])
    normals = np.vstack([normals, np.tile([0.0, 0, 1], (lowest.size, 1))])
    kept = np.argsort(pairs.max(axis=1), kind="stable")[:contacts]
    return pairs[kept], normals[kept] / np.linalg.norm(normals[kept], axis=1, keepdims=True)


def _contact_jacobian(pairs: Indices, normals: Array, friction: Array) -> Sparse:
    """From the unit spheres' velocities and spins to the contacts' normal and scaled sliding velocities."""
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    axes = np.stack([normals, first, np.cross(normals, first)], axis=1)
    axes[:, 1:] *= friction[:, None, None]
    turning = np.cross(axes, normals[:, None, :])
    blocks = np.stack([np.concatenate([sign * axes, turning], axis=2) for sign in (1, -1)], axis=1)
    is_body = pairs >= 0
    starts = np.append(0, np.cumsum(is_body.sum(axis=1)))
    return sp.bsr_array((blocks[is_body], pairs[is_body], starts)).tocsr()


def pile(contacts: int = 500, asymmetry: float = 1e-3) -> Example:
    """One time step of a shaken heap of spheres, with Coulomb friction in its convex form.

    There are about twice as many unknowns as motions, so the impulses are not unique. Gyroscopic terms, of
    the relative size `asymmetry`, make M asymmetric.
    """
    contacts, rng = validate.integer("contacts", contacts, 1), np.random.default_rng(0)
    asymmetry = validate.number("asymmetry", asymmetry, "[0, inf)")
    pairs, normals = _packing(contacts, rng)
    jacobian = _contact_jacobian(pairs, normals, rng.uniform(0.2, 0.8, len(pairs)))
    bodies = jacobian.shape[1] // 6
    mobility = np.tile(np.diag([1, 1, 1, 2.5, 2.5, 2.5]), (bodies, 1, 1))
    mobility[:, 3:, 3:] += asymmetry * np.cross(np.eye(3), rng.normal(size=(bodies, 1, 3)))
    mobility /= rng.uniform(0.3, 3, (bodies, 1, 1))
    inverse_mass = sp.bsr_array((mobility, np.arange(bodies), np.arange(bodies + 1))).tocsr()
    inverse_mass.eliminate_zeros()
    free_motion = np.tile([0.2, 0, -1, 0, 0, 0], bodies) + rng.normal(0, 0.1, 6 * bodies)
    cones = [SecondOrder(3)] * len(pairs)
    problem = LCP(jacobian @ inverse_mass @ jacobian.T, jacobian @ free_motion, cone=cones)
    return Example("pile", problem, points(problem.n, 0), "ncpcore")


def long_cone(n: int = 1000) -> Example:
    """One second-order cone, with a membrane's matrix: the least energy under a bound on the norm."""
    n = validate.integer("n", n, 2)
    side = max(int(n**0.5), 2)
    offsets = sorted({0, 1, -1, min(side, n - 1), -min(side, n - 1)})
    M = sp.diags_array([4.0 if k == 0 else -1.0 for k in offsets], offsets=offsets, shape=(n, n))
    q = np.random.default_rng(0).normal(size=n)
    return Example("long_cone", LCP(M, q, cone=SecondOrder(n)), points(n, 0), "ncpcore")


def lovasz_theta(vertices: int = 5) -> Example:
    """Of a cycle: a semidefinite matrix of trace one, zero on the edges, then a multiplier for each of those.

    The trace's multiplier is Lovász's number, which is the root of 5 for the pentagon.
    """
    order = validate.integer("vertices", vertices, 3)
    columns = np.append(np.arange(1, order), order - 1)
    edges = columns * (columns + 1) // 2 + np.append(np.arange(order - 1), 0)
    trace = svec(np.eye(order))
    A = sp.vstack([sp.csr_array(trace[None]), sp.eye_array(trace.size, format="csr")[edges]])
    q = np.concatenate([-svec(np.ones((order, order))), [1], np.zeros(order)])
    problem = LCP(sp.block_array([[None, A.T], [-A, None]]), q, cone=[PSD(order), Free(order + 1)])
    cosine = np.cos(np.pi / order) if order % 2 else 1.0
    known = np.full(problem.n, np.nan)
    known[trace.size] = order * cosine / (1 + cosine)
    return Example(
        "lovasz_theta", problem, points(problem.n, 0), "Lovász's bound on a graph's capacity", (known,)
    )
