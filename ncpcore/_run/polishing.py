"""Tries to bring a near solution through the componentwise test, which allows no noise where zeros belong."""

from collections.abc import Iterator

import numpy as np

from ncpcore._native import checks
from ncpcore._run.verdict.backward_error import BackwardError
from ncpcore._run.verdict.judge import Verdict
from ncpcore._run.verdict.rows import Rows
from ncpcore._sets import Region
from ncpcore._support.types import Array

# Up to this size a dense Newton step costs less than a verdict. At a multiple root it takes many of them.
LARGEST_STEPPED, MOST_STEPS, MOST_SETBACKS = 30, 40, 3
# Shares of its terms. A nonlinear row has a root of its own if F is below the first, and its tangent's
# intercept above the second.
HOLDS, INTERCEPT = 1e-6, 1e-4


def polished(judge: BackwardError, verdict: Verdict) -> Verdict:
    """The verdict on a neighbour that does better than this point; else this one."""
    best = _denoised(judge, verdict)
    if best.test == "normwise" and best.x.size <= LARGEST_STEPPED:
        return min(best, _refined(judge, best), key=Verdict.rank)
    return best


def _assess(judge: BackwardError, x: Array, *, thorough: bool = False) -> Verdict:
    f = judge.map.value_if_defined(x)
    return judge.assess(x, f, judge.map.residual(x, f), thorough=thorough)


def _denoised(judge: BackwardError, best: Verdict) -> Verdict:
    if best.rows is None or (best.test and _lacks_digits(best.rows)):
        return best
    for x in _without_noise(judge, best.rows):
        if (other := _assess(judge, x)).test:
            best = min(best, other, key=Verdict.rank)
        if best.test == "componentwise":
            break
    return best


def _lacks_digits(rows: Rows) -> bool:
    """Whether the normwise test passed an equation with a constant, as in a tail. Zeros cannot mend that."""
    is_equation = np.abs(rows.f) <= rows.tolerances.of_norm * checks.largest(rows.constants)
    return bool((is_equation & (rows.by_terms > 1) & (rows.constants > 0)).any())


def _without_noise(judge: BackwardError, rows: Rows) -> Iterator[Array]:
    """x with what F pushes against a bound put on it; then also with what no constant needs at zero."""
    region, hull, x, f, terms = judge.region, judge.region.hull, rows.x, rows.f, rows.terms
    accuracy, constants = rows.tolerances.of_terms, rows.constants
    if judge.map.linear is None:  # a row at a root of its own keeps its unknowns, even with no constant
        intercepts = np.abs(f - rows.jacobian.matrix @ x)
        has_root = (np.abs(f) <= HOLDS * terms) & (intercepts > INTERCEPT * terms)
        constants = np.maximum(constants, np.where(has_root, intercepts, 0))
    of_rows, of_unknowns = judge.shares(rows, constants)
    # A row of mere noise pushes nothing anywhere.
    push = np.abs(f) / (terms + np.abs(f)) * np.where(of_rows > 0, of_rows, 1)
    bound = np.where(f > 0, hull.lower, hull.upper)
    disturbance = of_unknowns * np.abs((x - bound) / x)
    snapped = hull.project(np.where((np.abs(f) > accuracy * terms) & (disturbance < push), bound, x))
    if not np.array_equal(snapped, x):
        yield snapped
    zeroed = region.project(np.where(of_unknowns <= accuracy / 4, judge.origin, snapped))
    if not np.array_equal(zeroed, snapped):
        yield zeroed


def _refined(judge: BackwardError, best: Verdict) -> Verdict:
    """By Newton steps free of units. A row that a method's scaling hid may escape the normwise test too."""
    latest, setbacks = best, 0
    for _ in range(MOST_STEPS):
        if latest.rows is None or setbacks == MOST_SETBACKS:
            break
        latest = _assess(judge, _newton_step(judge.region, latest.rows), thorough=True)
        other = _denoised(judge, latest)
        setbacks += other.rank() >= best.rank()
        if (best := min(best, other, key=Verdict.rank)).test == "componentwise":
            break
    return best


def _newton_step(region: Region, rows: Rows) -> Array:
    """On the natural residual, in units where each unknown and each row's terms are 1. Zeros stay."""
    sizes, identity = region.cone_maximum(np.abs(rows.x)), np.eye(rows.x.size)
    units, weights = np.where(sizes > 0, sizes, 1), np.where(sizes * rows.terms > 0, 1 / rows.terms, 0)
    scaled, x, f = region.scaled(units), rows.x / units, weights * rows.f
    derivatives = scaled.projection_jacobian(x - f, 0.0)[1].apply(identity)
    system = (identity - derivatives) * x + derivatives @ (
        weights[:, None] * (rows.jacobian.matrix @ np.diag(rows.x))
    )
    if not np.isfinite(system).all():
        return rows.x
    return region.project(rows.x * (1 - np.linalg.lstsq(system, scaled.residual_vector(x, f), 1e-12)[0]))
