"""Finds where a payoff has kinks and jumps, so that a grid can have nodes there."""

from collections.abc import Callable

import numpy as np

from ncpcore._support.types import Array

FIRST_SAMPLES, LATER_SAMPLES = 8193, 33
# As shares of the spot: the last spacing of the samples, and how far from a corner its limits are taken.
FINEST, BESIDE = 1e-9, 3e-9
# The noise of a value, as a share of it and of the spot times the steepest slope.
ROUNDING = 1e-14
MOST_CORNERS = 100


def find_corners(payoff: Callable[[Array], Array], low: float, high: float) -> Array:
    """Zooms in on each peak of the second differences.

    At a corner they fall no faster than the spacing; elsewhere they fall as its square, and drop out.
    """
    if high <= low * (1 + FIRST_SAMPLES * FINEST):
        return np.empty(0)
    samples = np.geomspace(low, high, FIRST_SAMPLES)[None]
    values = payoff(samples)
    steepest = np.abs(np.diff(values) / np.diff(samples)).max()
    while True:
        bends, spacing = np.abs(np.diff(values, 2)), (samples[:, 1] / samples[:, 0]).max() - 1
        around = np.pad(bends, ((0, 0), (1, 1)))
        is_peak = (bends > around[:, :-2]) & (bends >= around[:, 2:])
        rows, places = np.nonzero(
            is_peak & (bends > ROUNDING * (np.abs(values) + steepest * samples)[:, 1:-1])
        )
        largest = np.argsort(-bends[rows, places], kind="stable")[: 4 * MOST_CORNERS]
        rows, places = rows[largest], places[largest] + 1
        if spacing <= FINEST or not rows.size:
            return _distinct(samples[rows, places], low, high)
        ends = np.clip(places + np.array([[-2], [2]]), 0, samples.shape[1] - 1)
        samples = np.linspace(samples[rows, ends[0]], samples[rows, ends[1]], LATER_SAMPLES, axis=1)
        values = payoff(samples)


def _distinct(corners: Array, low: float, high: float) -> Array:
    """The first of each cluster, as far as there is room."""
    kept = [low, high]
    for corner in corners.tolist():
        if min(abs(corner / other - 1) for other in kept) > 4 * BESIDE:
            kept.append(corner)
    return np.sort(kept[2 : 2 + MOST_CORNERS])
