"""The residual by which a benchmark judges every solver, from the problem's data alone."""

import numpy as np

from ncpcore import cones
from ncpcore._solve import solve
from ncpcore._support.types import Array
from ncpcore.friction import Friction
from ncpcore.problems import GCP, Problem


@np.errstate(all="ignore")
def outside_residual(problem: Problem, x: Array, multipliers: tuple[Array, Array] | None = None) -> float:
    """NaN where x or F is. A polyhedral cone needs multipliers, which are found if they are not given."""
    if not np.isfinite(x).all():
        return np.nan
    if isinstance(problem, GCP):
        errors = _generalized_errors(problem, x, multipliers)
    elif not np.isfinite(f := np.ravel(problem.F(x.copy()))).all():
        return np.nan
    elif isinstance(problem, Friction):
        f[:: problem.dim] += problem.mu * np.linalg.norm(f.reshape(-1, problem.dim)[:, 1:], axis=1)
        errors = x - problem.project(x - f)
    elif problem.cone is None:
        errors = np.clip(f, x - problem.upper, x - problem.lower)
    else:
        errors = x - cones.project(problem.cone, x - f)
    return float(np.abs(errors).max(initial=0))


def _generalized_errors(problem: GCP, x: Array, multipliers: tuple[Array, Array] | None) -> Array:
    f, g = (np.array(function(x.copy()), dtype=np.float64).ravel() for function in (problem.f, problem.g))
    if problem.n is None:
        return np.minimum(f, g)
    multipliers = multipliers or solve(problem, x, tol=0, max_iter=0).multipliers
    assert multipliers is not None
    parts = zip((problem.A, problem.B), multipliers, strict=True)
    r = g - sum(y @ matrix for matrix, y in parts if matrix is not None)
    errors = [r]
    if problem.A is not None:
        errors.append(np.minimum(problem.A @ (f - r), multipliers[0]))
    if problem.B is not None:
        errors.append(problem.B @ (f - r))
    return np.concatenate(errors)
