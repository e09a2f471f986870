"""What a few more values of F tell about a point. A Jacobian can be wrong, or true over too short a range."""

import numpy as np
import scipy.sparse as sp

from ncpcore._run.maps import Map
from ncpcore._run.verdict.jacobian import Jacobian, MatrixFree, read_jacobian
from ncpcore._run.verdict.rows import Rows
from ncpcore._support.matrices import canonical, is_operator, random_direction, scaled, submatrix
from ncpcore._support.types import Array, Indices, Mask
from ncpcore.linalg._choice import Automatic

# From this size on, in the caller's units, a slope may be so many times as steep at that share of the way.
FAR, STEEPER, NEARER = 1e5, 10, 1e-6
# Differences blur any larger condition number; and F may miss a predicted change by this share.
BEST_CONDITIONED, SURPRISE = 1e5, 0.01
# As shares of F's size: a change below the first is none, and a drop to zero from above the second is a step.
FLAT, STEP = 1e-14, 1e-8
MOST_EDGES, NOISE_SAMPLES = 8, 16


def confirmed_share(view: Map, jacobian: Jacobian, x: Array, f: Array) -> tuple[Array, Array]:
    """The share of each row's terms that F's values bear out, and the change in F that showed it."""
    share, change, move = np.zeros(x.size), np.zeros(x.size), view.precision.move * random_direction(x.size)
    # For a slightly stale Jacobian, in a row whose changes happen to cancel.
    margin = 1e-2 * view.precision.move * view.region.cone_maximum(jacobian.terms(x))
    for own in (move, -move, -np.abs(move)):  # at a kink, or at the edge of F's domain, one side is enough
        moved = view.region.hull.project(x + own * x)
        seen = np.nan_to_num(np.abs(view.value_if_defined(moved) - f), posinf=0)
        expected = np.abs(jacobian.matrix @ (moved - x)) - margin
        share = np.maximum(share, np.where(expected > 0, np.minimum(10 * seen / expected, 1), own is move))
        change = np.maximum(change, seen)
        if share.min() == 1:
            break
    return share, change


def growing_part(view: Map, rows: Rows, origin: Array) -> Jacobian | None:
    """If some unknowns are far out, the Jacobian without their entries that are much larger nearer in.

    The term of log x is near 1 at every x, so a constant beside it says nothing of how large x should be.
    """
    x, is_far = rows.x, np.abs(rows.x - origin) > FAR
    if isinstance(rows.jacobian, MatrixFree) or not is_far.any():
        return None
    entries = sp.coo_array(rows.jacobian.matrix, copy=True)
    nearer = view.region.project(np.where(is_far, origin + NEARER * (x - origin), x))
    there = view.jacobian_if_defined(nearer, view.value_if_defined(nearer))
    there = (
        np.inf if is_operator(there := read_jacobian(there, view.region).matrix) else there[entries.coords]
    )
    is_noise = np.abs(entries.data * x[entries.col]) < view.precision.step * rows.terms[entries.row]
    entries.data[is_noise | (is_far[entries.col] & ~(np.abs(there) <= STEEPER * np.abs(entries.data)))] = 0
    return Jacobian(canonical(entries), view.region)


def is_well_conditioned(view: Map, rows: Rows, tried: Indices) -> bool:
    """Whether modest moves of these unknowns change their rows by whatever is asked."""
    terms, sizes, asked = (
        rows.terms[tried],
        np.where(rows.x == 0, 1, rows.x)[tried],
        random_direction(tried.size),
    )
    if not (tried.size and terms.all()):
        return False
    try:
        solve = Automatic().factor(scaled(submatrix(rows.jacobian.matrix, tried), 1 / terms, sizes))
        for _ in range(2):  # one request can be met by luck, so the next is for what that one missed
            response, moved = solve(asked, 1e-6), rows.x.copy()
            length = view.precision.move / (condition := np.abs(response).max())
            moved[tried] += length * sizes * response
            missed = (view.value_if_defined(view.region.project(moved)) - rows.f)[tried] / (
                length * terms
            ) - asked
            if not (condition <= BEST_CONDITIONED and (worst := np.abs(missed).max()) <= SURPRISE):
                return False
            asked = missed / worst if worst else asked
    except np.linalg.LinAlgError:
        return False
    return True


def decayed(view: Map, rows: Rows, change: Array, *anchors: tuple[Array, Array]) -> Mask:
    """Rows that became zero only by underflow or rounding, on the way from an anchor where they are not."""
    x, zeros, near = rows.x, rows.f == 0, view.precision.move**0.5 / 300

    def swallowed(point: Array) -> float:
        """A change in F of up to this size may only be the rounding of huge terms that cancel."""
        return 10 * view.precision.roundoff * np.abs(point).max()

    def sizes(t: float) -> Array:
        return np.nan_to_num(np.abs(view.value_if_defined(anchor + t * (x - anchor))), nan=np.inf)

    def grows(t: float, there: Array) -> Mask:
        """From a true zero, F grows tenfold while the distance grows thirtyfold."""
        return (there > 0) & (sizes(t * (1 - 30 * near)) >= 10 * there)

    for anchor, anchor_f in anchors if zeros.any() else ():
        first, change = np.nan_to_num(np.abs(anchor_f), posinf=0), change * (change > swallowed(x))
        first[first <= rows.tolerances.rounding * rows.terms] = 0
        flat, zeros = zeros & (first > 0) & (change <= FLAT * first), zeros & (first == 0)
        if flat.any():  # A start within a probe's move of x is as good as x, and its F may be mere noise.
            flat &= ~(rows.jacobian.terms(x - anchor) < view.precision.move * rows.confirmed)
        if flat.any():
            flat &= ~grows(1.0, np.maximum(sizes(1 - near), change))
        for _ in range(MOST_EDGES):
            # Bisects for the edge of the flat stretch, in the logarithm since x may be far beyond it.
            low, high, at_edge = -1074.0, 0.0, first
            while flat.any() and high - low > near:
                values = sizes(2.0 ** (middle := (low + high) / 2))
                is_before = np.any(values[flat] > 4 * change[flat])
                low, high, at_edge = (middle, high, values) if is_before else (low, middle, at_edge)
            if not (ending := flat & (at_edge > 4 * change)).any():
                break
            is_slight = at_edge < STEP * first + swallowed(anchor + 2.0**low * (x - anchor))
            if (found := ending & is_slight & ~grows(2.0**low, at_edge)).any():
                return found
            flat &= ~ending
    return np.zeros(x.size, bool)


def noise(view: Map, x: Array, f: Array, errors: Array) -> Array:
    """How much F jitters around x, if a move of a few hundred roundings would cover the errors.

    After Moré and Wild: high differences over tiny steps hold only the noise.
    """
    hull, move, direction = (
        view.region.hull,
        view.precision.move,
        random_direction(x.size) * np.fmax(abs(x), 1),
    )
    direction[hull.project(x + move * direction) != x + move * direction] *= -1
    trend = np.abs(view.value_if_defined(hull.project(x + move * direction)) - f) / move
    length = np.max(errors / trend, initial=0, where=errors > 0)
    if not 0 < length <= min(400 * view.precision.roundoff, 1e-6):
        return np.zeros(x.size)
    steps = 0.3 * length * np.arange(NOISE_SAMPLES)
    values = np.array([view.value_if_defined(hull.project(x + step * direction)) for step in steps])
    # The median passes over a kink; the last term is the rounding of the steps themselves.
    jitter = np.median(np.abs(np.diff(values, 4, axis=0)), axis=0) - 1e-13 * length * trend
    return np.nan_to_num(np.maximum(2 * jitter, 0), posinf=0)
