"""What a few more values of F tell about a point that is about to be judged.

A Jacobian can be wrong, stale, or true over too short a range, and it shows nothing of F's constants.
"""

import numpy as np
import scipy.sparse as sp

from ncpcore._run.maps import Map
from ncpcore._run.verdict.slopes import Reach, read_slopes, wobble
from ncpcore._support.types import Array, Mask, Matrix

# On the way back from a true zero, F grows this much between two points that the precision sets.
GROWTH = 100
# An F that drops to zero from this share of its size has a step there, and did not fade.
STEP = 1e-8
MOST_EDGES = 8
NOISE_SAMPLES = 16
# In the caller's units: nothing else tells a huge unknown beside a fair constant from a fair one beside dust.
FAR_OUT = 1e5
# At this share of the way out, a slope may be so many times as steep.
NEARER, STEEPER = 1e-6, 10


def value_if_defined(view: Map, x: Array) -> Array:
    """No solver asked for this point, so an F that objects to it by raising is only undefined there."""
    try:
        return view.evaluate(x)
    except Exception:
        return np.full(x.size, np.nan)


def confirmed_share(view: Map, jacobian: Matrix, x: Array, f: Array, terms: Array) -> tuple[Array, Array]:
    """The share of each row's terms that F's values bear out, and the change in F that showed it."""
    share, change = np.zeros(x.size), np.zeros(x.size)
    for sign in (1, -1):  # at a kink, one side is enough
        moved = view.region.hull.project(x + sign * view.precision.move * wobble(x.size) * x)
        seen = np.nan_to_num(np.abs(view.evaluate(moved) - f), posinf=0)
        # The margin covers a slightly stale Jacobian in a row whose changes happen to cancel.
        expected = np.abs(jacobian @ (moved - x)) - 1e-2 * view.precision.move * terms
        is_mute = (expected <= 0) & (sign < 0)
        share = np.maximum(share, np.where(10 * seen >= expected, ~is_mute, 10 * seen / expected))
        change = np.maximum(change, seen)
        if share.min() == 1:
            break
    return share, change


def flattening(view: Map, slopes: sp.coo_array, x: Array, origin: Array) -> Mask:
    """Which slopes, of unknowns that are far out, are much steeper nearer the origin.

    The term of log x is near 1 at every x, so a constant beside it says nothing of how large x should be.
    The same holds of a difference that steps over many periods of sin x.
    """
    is_far = np.abs(x - origin) > FAR_OUT
    suspects = is_far[slopes.col] & (slopes.data != 0)
    if not suspects.any():
        return suspects
    nearer = view.region.project(np.where(is_far, origin + NEARER * (x - origin), x))
    try:
        jacobian = read_slopes(view.jacobian(nearer, view.evaluate(nearer)), Reach(), may_write_out=True)
        there = jacobian.matrix[slopes.row, slopes.col]
    except Exception:
        return suspects
    return suspects & ~(np.abs(there) <= STEEPER * np.abs(slopes.data))


def has_faded(view: Map, x: Array, reference: tuple[Array, Array], zeros: Mask, noise: Array) -> bool:
    """Whether one of the rows in `zeros` became zero only by underflow or rounding, on the way to x."""
    anchor, anchor_f = reference

    def sizes(t: float) -> Array:
        return np.nan_to_num(np.abs(value_if_defined(view, anchor + t * (x - anchor))), nan=np.inf)

    def grows(t: float, near: Array) -> Mask:
        return (near > 0) & (sizes(t * (1 - view.precision.further)) >= GROWTH * near)

    zeros = zeros & ~grows(1.0, np.maximum(sizes(1 - view.precision.near), noise))
    for _ in range(MOST_EDGES):
        if not zeros.any():
            break
        # Bisects for the edge of the flat stretch, in the logarithm since x may be far beyond it.
        low, high, at_edge = -1074.0, 0.0, np.abs(anchor_f)
        while high - low > view.precision.near:
            middle = (low + high) / 2
            values = sizes(2.0**middle)
            if np.any(values[zeros] > 4 * noise[zeros]):
                low, at_edge = middle, values
            else:
                high = middle
        ending = zeros & (at_edge > 4 * noise)
        if np.any(ending & (at_edge < STEP * np.abs(anchor_f)) & ~grows(2.0**low, at_edge)):
            return True
        zeros &= ~ending
    return False


def rounding_noise(view: Map, x: Array, f: Array, errors: Array, scale: Array) -> Array:
    """How much F jitters around x, in rows whose constants cancel out of the Jacobian's sight.

    After Moré and Wild: high differences over tiny steps hold only the noise. `errors` are those to be
    explained, and `scale` is a size for each unknown, which x itself cannot give if it is near zero.
    """
    hull, none = view.region.hull, np.zeros(x.size)
    direction = wobble(x.size) * scale
    is_blocked = hull.project(x + view.precision.move * direction) != x + view.precision.move * direction
    direction = np.where(is_blocked, -direction, direction)
    trend = np.abs(view.evaluate(hull.project(x + view.precision.move * direction)) - f) / view.precision.move
    move = np.max(errors / trend, initial=0, where=errors > 0)
    if not 0 < move <= view.precision.largest_noisy_move:
        return none
    steps = 0.3 * move * np.arange(NOISE_SAMPLES)
    values = np.array([view.evaluate(hull.project(x + step * direction)) for step in steps])
    # The median passes over a kink; the last term is the rounding of the steps themselves.
    jitter = np.median(np.abs(np.diff(values, 4, axis=0)), axis=0) - 1e-13 * move * trend
    return np.nan_to_num(np.maximum(2 * jitter, 0), posinf=0)
