"""Discs pile up in a rough bowl: one `Friction` problem a time step, by Moreau and Jean's scheme."""

import argparse
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.spatial import KDTree

import ncpcore as nc

GRAVITY, STEP, FRICTION = 9.81, 0.01, 0.5
# The bowl is an arc of fixed discs.
ANGLES = np.linspace(-2.0, 2.0, 41)
GROUND = 7 * np.c_[np.sin(ANGLES), 1 - np.cos(ANGLES)]
GROUND_RADIUS = 0.4


def contacts_of(
    centres: np.ndarray, radii: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs that may touch in this step, their normals and their gaps. The bowl comes last."""
    pairs = KDTree(centres).query_pairs(2 * radii.max() + reach, output_type="ndarray")
    apart = centres[pairs[:, 0]] - centres[pairs[:, 1]]
    distances = np.linalg.norm(apart, axis=1)
    gaps = distances - radii[pairs].sum(axis=1)
    is_kept = (gaps < reach) & (pairs[:, 0] < len(centres) - len(GROUND))
    return pairs[is_kept], (apart / distances[:, None])[is_kept], gaps[is_kept]


def contact_jacobian(pairs: np.ndarray, normals: np.ndarray, radii: np.ndarray) -> sp.csr_array:
    """From each disc's velocity and spin to each contact's normal and tangential velocity."""
    blocks = np.zeros((len(pairs), 2, 2, 3))  # by contact, disc, direction and motion
    frames = np.stack([normals, normals @ [[0, 1], [-1, 0]]], axis=1)
    blocks[:, 0, :, :2], blocks[:, 1, :, :2], blocks[:, :, 1, 2] = frames, -frames, -radii[pairs]
    parts = blocks.reshape(-1, 2, 3), pairs.ravel(), 2 * np.arange(len(pairs) + 1)
    return sp.bsr_array(parts, (2 * len(pairs), 3 * radii.size)).tocsr()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--discs", type=int, default=80)
parser.add_argument("--seconds", type=float, default=6.0, help="of simulated time")
parser.add_argument("--output", type=Path, default=Path("output"), help="the folder for the drawing")
options = parser.parse_args()

count, rng = options.discs, np.random.default_rng(0)
rows, columns = np.divmod(np.arange(count), 7)
centres = np.r_[np.c_[1.1 * (columns - 3), 2 + 1.1 * rows] + rng.uniform(-0.05, 0.05, (count, 2)), GROUND]
radii = np.r_[rng.uniform(0.35, 0.5, count), np.full(len(GROUND), GROUND_RADIUS)]
masses, is_moving = np.pi * radii**2, np.arange(radii.size) < count
mobility = sp.diags_array((is_moving[:, None] / np.c_[masses, masses, masses * radii**2 / 2]).ravel())
velocities, solving, steps = np.zeros((radii.size, 3)), 0.0, round(options.seconds / STEP)
known: dict[tuple, list[float]] = {}  # the last reaction of each pair, to start from

for _ in range(steps):
    velocities[:count, 1] -= GRAVITY * STEP
    pairs, normals, gaps = contacts_of(centres, radii, 0.01 + 2 * STEP * np.abs(velocities[:count, :2]).max())
    H, names = contact_jacobian(pairs, normals, radii), list(map(tuple, pairs.tolist()))
    q = H @ velocities.ravel()
    q[::2] += np.maximum(gaps, 0) / STEP  # a gap may close, but no more
    W, start = H @ mobility @ H.T, np.ravel([known.get(name, (0, 0)) for name in names])
    began = time.perf_counter()
    result = nc.solve(nc.Friction(W, q, FRICTION, dim=2), start, tol=1e-8)
    solving += time.perf_counter() - began
    if not result.success:
        raise RuntimeError(result.message)
    known = dict(zip(names, result.x.reshape(-1, 2).tolist(), strict=True))
    velocities += (mobility @ (H.T @ result.x)).reshape(-1, 3)
    centres += STEP * velocities[:, :2]

figure = Figure((7, 5), layout="constrained")
ax = figure.subplots()
for centre, radius, moves in zip(centres, radii, is_moving, strict=True):
    ax.add_patch(
        Circle(centre, radius, facecolor="wheat" if moves else "grey", edgecolor="black", linewidth=0.5)
    )
for pair, force in zip(pairs, result.x[::2] / result.x.max(), strict=True):
    ax.plot(*centres[pair].T, color="tab:red", linewidth=4 * force)
ax.set(aspect="equal", xlim=(-8, 8), title="The pile, and the normal forces between its discs")
options.output.mkdir(parents=True, exist_ok=True)
figure.savefig(options.output / "pile.png", dpi=150)

support = -(H.T @ result.x).reshape(-1, 3)[count:, 1].sum() / STEP
print(f"{steps} steps, {1e3 * solving / steps:.2f} ms a solve, {len(pairs)} contacts")
print(f"drawn in {options.output / 'pile.png'}")
print(f"the ground's force over the pile's weight: {support / (GRAVITY * masses[:count].sum()):.6f}")
