"""The natural residual of a GCP, which needs a projection on its polyhedral cone."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ncpcore._maps import LiftedMap
from ncpcore._types import Array
from ncpcore.problems import LCP
from ncpcore.result import Result


def natural_residual(
    view: LiftedMap, f: Array, g: Array, guess: Array, solve: Callable[..., Result]
) -> tuple[Array, tuple[Array, Array]]:
    """r = f - P(f - g), and the multipliers (lambda, mu) with g - r = A'lambda + B'mu."""
    if not all(np.isfinite(values).all() for values in (f, g, view.C @ f, guess)):
        return np.full(f.size, np.inf), (
            guess[: view.inequalities],
            guess[view.inequalities :],
        )
    if view.on_orthant:
        return np.minimum(f, g), (np.maximum(g - np.minimum(f, g), 0), np.empty(0))
    # The projection's optimality conditions, written in r so that a large f cannot round it away.
    n, C = view.n, view.C
    conditions = LCP(
        sp.block_array([[sp.eye_array(n), C.T], [-C, None]]),
        np.concatenate([-g, C @ f]),
        lower=view.region.lower,
    )
    answer = solve(conditions, np.concatenate([np.zeros(n), guess]))
    r, y = answer.x[:n], answer.x[n:]
    # What the projection leaves unresolved counts against the answer.
    norms = np.concatenate([np.ones(n), np.maximum(abs(C) @ np.ones(n), 1e-300)])
    doubt = conditions._region.residual(answer.x * norms, answer.fun / norms)
    return np.copysign(np.maximum(np.abs(r), doubt), r), (y[: view.inequalities], y[view.inequalities :])
