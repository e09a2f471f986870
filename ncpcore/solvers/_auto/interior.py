"""Mehrotra's predictor-corrector method for a box LCP: F(x) = w_lower - w_upper, with slack times w -> 0.

Its step count hardly depends on size or degeneracy where M is monotone, up to a scaling.
"""

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Model
from ncpcore._support.types import Array
from ncpcore.linalg._newton import factor_newton
from ncpcore.solvers._parts.iteration import Progress
from ncpcore.solvers._parts.normal_map import Finisher

TO_BOUNDARY = 0.995
SHIFTS = (1e-13, 1e-9, 1e-5)
MOST_STEPS = 150
# A bound further away than this, in scaled units, starts with a smaller multiplier.
FAR = 1e2


def _longest_step(values: Array, changes: Array) -> float:
    return 1 / max(float(np.max(-changes / values, initial=0)), 1e-300)


class _Interior:
    """One entry of `slack` and `dual` for each finite bound; `sign` is 1 for a lower and -1 for an upper."""

    def __init__(self, model: Model, x0: Array) -> None:
        lower, upper = model.region.lower, model.region.upper
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self.model, self.index = model, np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        margin = np.minimum(1.0, (upper - lower) / 2)
        self.x = model.region.project(np.clip(x0, lower + margin, upper - margin))
        self.f = model.evaluate(self.x)
        distance = self.sign * (self.x[self.index] - np.concatenate([lower[below], upper[above]]))
        self.slack = np.maximum(distance, margin[self.index])
        self.dual = np.maximum(self.sign * self.f[self.index], 0) + 1
        self.dual *= np.minimum(1, FAR / self.slack)

    def gather(self, values: Array) -> Array:
        return np.bincount(self.index, values, self.x.size).astype(np.float64)

    def gap(self) -> float:
        return float(self.slack @ self.dual) / max(self.index.size, 1)

    def step(self, shift: float) -> float:
        model, slack, dual, sign = self.model, self.slack, self.dual, self.sign
        solver = model.memory.linear_solvers.get("auto")
        solve = factor_newton(
            solver, model.jacobian(self.x, self.f), self.gather(dual / slack), np.ones(self.x.size), shift
        )

        def direction(products: Array) -> tuple[Array, Array, Array, float]:
            dx = solve(self.gather(sign * products / slack) - self.f, 1e-8)
            d_slack = sign * dx[self.index]
            d_dual = (products - dual * d_slack) / slack - dual
            return dx, d_slack, d_dual, min(_longest_step(slack, d_slack), _longest_step(dual, d_dual))

        dx, d_slack, d_dual, longest = direction(np.zeros(slack.size))
        if slack.size:
            t = min(longest, 1.0)
            predicted = float((slack + t * d_slack) @ (dual + t * d_dual)) / slack.size
            centring = min(max(predicted, 0.0) / self.gap(), 1.0) ** 3
            dx, d_slack, d_dual, longest = direction(
                centring * self.gap() - min(1.0, 2 * t) * d_slack * d_dual
            )
        t = min(1.0, TO_BOUNDARY * longest)
        self.x, self.slack, self.dual = (
            model.region.project(self.x + t * dx),
            slack + t * d_slack,
            dual + t * d_dual,
        )
        self.f = model.evaluate(self.x)
        return t


def interior_point(model: Model, x0: Array) -> None:
    method, progress = _Interior(model, x0), Progress(8)
    # On large problems an early try at the active set only wastes factorisations.
    finisher = Finisher(model, 1e-5 if x0.size < 2000 else 0.0)
    for _ in range(MOST_STEPS):
        if method.index.size and not 1e-200 < method.gap() < 1e200:
            break
        for shift in SHIFTS:
            try:
                step = method.step(shift)
                break
            except np.linalg.LinAlgError:
                continue
        else:
            raise Stall("the Newton system could not be solved")
        force = method.gather(method.sign * method.dual)
        merit = method.gap() + float(np.abs(method.f - force).max())
        finisher.accept(method.x, method.f, method.x - force, merit, step)
        progress.note(merit)
    raise Stall("the interior-point method did not converge")
