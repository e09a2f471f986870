"""A cone is one file: its class, and its spectral frames. This one is the rotated second-order cone."""

import numpy as np
import pytest

import ncpcore as nc
from ncpcore._sets.second_order import SecondOrderFrames


def rotated(v):
    """Its own inverse."""
    head = np.stack([v[..., 0] + v[..., 1], v[..., 0] - v[..., 1]], axis=-1) / np.sqrt(2)
    return np.concatenate([head, v[..., 2:]], axis=-1)


class RotatedFrames(SecondOrderFrames):
    def __init__(self, z):
        super().__init__(rotated(z))

    def compose(self, values):
        return rotated(super().compose(values))

    def derivative(self, weights):
        action, diagonal = super().derivative(weights)
        return (lambda v: rotated(action(rotated(v)))), diagonal


class Rotated(nc.cones.Cone):
    _frames = RotatedFrames


@pytest.mark.parametrize("solver", [nc.Auto(), nc.SemismoothNewton()])
def test_a_new_cone_is_solved_like_its_rotated_twin(solver):
    rng = np.random.default_rng(0)
    A, q, R = rng.normal(size=(6, 6)), rng.normal(size=6), rotated(np.eye(6))
    M = A @ A.T + np.eye(6)
    twin = nc.solve(nc.LCP(R @ M @ R, R @ q, cone=[nc.SecondOrder(4), nc.Nonnegative(2)]))
    result = nc.solve(nc.LCP(M, q, cone=[Rotated(4), nc.Nonnegative(2)]), solver=solver)
    assert result.success
    np.testing.assert_allclose(result.x, R @ twin.x, atol=1e-8)
