"""Weights of finite differences and of interpolation, on uneven nodes."""

import numpy as np

from ncpcore._support.types import Array, Indices

# Of the polynomial through which prices and their derivatives are read.
STENCIL = 6
# A second difference below this share of the values is noise.
ROUNDING = 1e-12
ORDERS, FACTORIALS = np.array([[0], [1], [2]]), np.array([[1], [1], [2]])


def neighbour_weights(x: Array) -> Array:
    """Rows: those of the node before and after in half the second derivative, and in the first.

    They apply to differences from the node's own value, and are zero at the ends.
    """
    gaps, weights = x[1:] - x[:-1], np.zeros((4, x.size))
    before, after = gaps[:-1], gaps[1:]
    down, up = 1 / (before * (before + after)), 1 / (after * (before + after))
    weights[:, 1:-1] = down, up, -down * after, up * before
    return weights


def polynomial_weights(offsets: Array) -> Array:
    """For a value and two derivatives at zero, from nodes at `offsets`. The last axis runs over those."""
    span = (offsets[..., -1] - offsets[..., 0])[..., None, None]
    powers = (offsets[..., None] / span) ** np.arange(offsets.shape[-1])
    return (
        np.linalg.inv(powers)[..., :3, :]
        * FACTORIALS[: offsets.shape[-1]]
        / span ** ORDERS[: offsets.shape[-1]]
    )


def read(nodes: Array, values: Array, spots: Array, corners: Indices | None = None) -> Array:
    """By order of derivative up to the second, by the leading axes of `values`, and by spot.

    The nodes rise, and run along the last axis. No polynomial passes over one of the `corners`, which are
    indices of nodes and include the ends. Beyond those the values are linear.
    """
    corners = np.array([0, nodes.size - 1]) if corners is None else corners
    inside = np.clip(spots, nodes[0], nodes[-1])
    cell = np.minimum(np.searchsorted(nodes, inside, side="right"), nodes.size - 1) - 1
    piece = np.searchsorted(corners, cell, side="right")
    first = np.clip(cell + 1 - STENCIL // 2, corners[piece - 1], corners[piece] + 1 - STENCIL)
    stencils = first[:, None] + np.arange(STENCIL)
    near, gap = values[..., stencils], nodes[cell + 1] - nodes[cell]
    table = np.einsum("sdk,...sk->d...s", polynomial_weights(nodes[stencils] - inside[:, None]), near)
    table[2] *= np.abs(table[2]) * gap**2 > ROUNDING * np.abs(near).max(axis=-1)
    if (is_beyond := inside != spots).any():
        table[1][..., is_beyond] = ((values[..., cell + 1] - values[..., cell]) / gap)[..., is_beyond]
        table[0] += table[1] * (spots - inside)
        table[2] *= ~is_beyond
    return table
