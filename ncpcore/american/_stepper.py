"""Time stepping for a user's own parabolic obstacle problem."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._support import matrices, validate
from ncpcore._support.types import Array
from ncpcore.problems import LCP
from ncpcore.solvers import Solver
from ncpcore.workspace import Workspace

Data = ArrayLike | Callable[[float], ArrayLike]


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
        for t, step in zip(grid[1:].tolist(), np.diff(grid).tolist(), strict=True):
            ratio = step / last_step
            length, memory = step * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (1 + 2 * ratio)
            q = memory * (older - u) - u - length * validate.require_finite("source", at("source", source, t))
            changed = None
            if varies or abs(length - last_length) > 1e-12 * length:
                current = matrices.as_matrix("operator", operator(t), n, n) if varies else matrix
                changed, last_length = matrices.shifted(-length * current, 1.0), length
            workspace = workspace or Workspace(LCP(changed, q), solver)
            result = workspace.solve(
                q,
                at("obstacle", obstacle, t),
                at("upper", upper, t),
                u + ratio * (u - older),
                M=changed,
                **options,
            )
            if not result.success:
                raise RuntimeError(f"the step to t = {t:g} failed. {result.message}")
            older, u, last_step = u, result.x, step
            yield t, u.copy()

    return steps(
        validate.finite_vector(
            "initial", at("obstacle", obstacle, grid[0]) if initial is None else initial, n
        )
    )
