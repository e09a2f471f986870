"""Time stepping for a user's own parabolic obstacle problem."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._sets import make_box
from ncpcore._support import matrices, validate
from ncpcore._support.types import Array
from ncpcore.problems import LCP
from ncpcore.solvers import Solver
from ncpcore.workspace import Workspace

Data = ArrayLike | Callable[[float], ArrayLike]

# A change in the data is a jump if it is so many times as fast as the median of the three before it.
SUDDEN = 4
# BDF2 extrapolates from the step before, and so magnifies its rounding by the ratio of their lengths.
LARGEST_RATIO = 100


class _JumpWatch:
    """Tells jumps from smooth change by the steps so far: the data may be defined only at the given times."""

    def __init__(self) -> None:
        self.speeds = [0.0, 0.0, 0.0]

    def is_jump(self, changes: Array, sizes: Array, step: float) -> bool:
        change = float(changes.max(initial=0))
        calm, self.speeds = sorted(self.speeds)[1], [*self.speeds[1:], change / step]
        return change > SUDDEN * calm * step + 1e-12 * np.abs(sizes).max(initial=0)


def _pushes(u: Array, bounds: tuple[Array, Array]) -> Array:
    return np.abs(np.clip(u, *bounds) - u)


def _releases(u: Array, before: tuple[Array, Array], bounds: tuple[Array, Array]) -> Array:
    """How far the bounds that held u have drawn back."""
    return np.maximum(np.where(u <= before[0], u - bounds[0], 0), np.where(u >= before[1], bounds[1] - u, 0))


def obstacle_steps(
    operator: Any,
    obstacle: Data,
    times: ArrayLike,
    initial: ArrayLike | None = None,
    *,
    source: Data = 0.0,
    upper: Data = np.inf,
    solver: Solver | None = None,
    **options: Any,
) -> Iterator[tuple[float, Array]]:
    """Yield (t, u) at each time after the first, for du/dt = operator @ u + source with u >= obstacle.

    Each step of variable-step BDF2 is an LCP, solved on one `Workspace`. For an option, t is the time to
    expiry and `operator` the generator less the rate.

    The steps start afresh where the data jump. A bound that jumps against u, as at a Bermudan option's
    dates, acts at the end of its step. So put the times of jumps among `times`.

    Parameters
    ----------
    operator : matrix, or a function of t that returns one
    obstacle, source, upper : array_like, or functions of t
        Equal `obstacle` and `upper` fix a component, as a Dirichlet condition does.
    times : array_like
        Increasing.
    initial : array_like, optional
        u at times[0]; by default the obstacle.
    solver, **options
        As for `ncpcore.solve`. A step that fails raises RuntimeError.

    Examples
    --------
    >>> steps = obstacle_steps([[-1.0]], 0.5, np.linspace(0, 1, 101), [1.0])
    >>> [round(float(u[0]), 2) for t, u in steps][49::50]
    [0.61, 0.5]
    """
    grid = validate.finite_vector("times", times)
    if grid.size < 2 or np.any(np.diff(grid) <= 0):
        raise ValueError("times must hold at least two values, in increasing order")
    varies = callable(operator) and not matrices.is_operator(operator)
    matrix = matrices.as_matrix("operator", operator(grid[0]) if varies else operator)
    n = matrix.shape[0]
    if matrix.shape[1] != n:
        raise ValueError(f"operator must be square, but has shape {matrix.shape}")

    def at(name: str, data: Data, t: float) -> Array:
        value = data(t) if callable(data) else data
        return validate.as_vector(name, np.full(n, value) if np.ndim(value) == 0 else value, n)

    def steps(u: Array) -> Iterator[tuple[float, Array]]:
        older, last_step, last_length, workspace = u, np.inf, 0.0, None
        pushes, releases, forces = _JumpWatch(), _JumpWatch(), _JumpWatch()
        last_matrix, last_source, last_bounds = matrix, np.zeros(n), None
        for t, step in zip(grid[1:].tolist(), np.diff(grid).tolist(), strict=True):
            current = matrices.as_matrix("operator", operator(t), n, n) if varies else matrix
            forcing = validate.require_finite("source", at("source", source, t))
            bounds = step_bounds = at("obstacle", obstacle, t), at("upper", upper, t)
            is_pushed, is_fresh = (
                pushes.is_jump(_pushes(u, bounds), u, step),
                step > LARGEST_RATIO * last_step,
            )
            if last_bounds is not None:
                is_fresh |= releases.is_jump(_releases(u, last_bounds, bounds), u, step)
                change = forcing - last_source + (current @ u - last_matrix @ u if varies else 0)
                is_fresh |= forces.is_jump(np.abs(change), u / step, step)
                if is_pushed:
                    step_bounds = np.minimum(bounds[0], last_bounds[0]), np.maximum(bounds[1], last_bounds[1])
            ratio = 0.0 if is_fresh else step / last_step
            length, memory = step * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (1 + 2 * ratio)
            q, changed = memory * (older - u) - u - length * forcing, None
            if varies or abs(length - last_length) > 1e-12 * length:
                changed, last_length = matrices.shifted(-length * current, 1.0), length
            workspace = workspace or Workspace(LCP(changed, q), solver)
            result = workspace.solve(q, *step_bounds, u + ratio * (u - older), M=changed, **options)
            if not result.success:
                raise RuntimeError(f"the step to t = {t:g} failed. {result.message}")
            older, u, last_step = u, result.x, step
            if is_pushed:
                box = make_box(*bounds, n)  # checks them
                u, last_step = box.project(u), np.inf
            last_matrix, last_source, last_bounds = current, forcing, bounds
            yield t, u.copy()

    return steps(
        validate.finite_vector(
            "initial", at("obstacle", obstacle, grid[0]) if initial is None else initial, n
        )
    )
