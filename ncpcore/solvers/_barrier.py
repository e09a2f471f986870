"""A barrier method for optimality conditions that need not be convex.

It is the primal-dual iteration of Wächter and Biegler (2006), with their correction of the inertia. There is
no filter, since F gives no objective: a step is only shortened until the residual stays within bounds.
"""

from dataclasses import dataclass

import numpy as np

from ncpcore._native import checks
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Sparse
from ncpcore.linalg import LinearSolveError
from ncpcore.linalg._supernodal import Factors
from ncpcore.solvers._base import Solver
from ncpcore.solvers._normal_map import Finisher
from ncpcore.solvers._parts.curvature import Conditions

# In scaled units. mu falls once the errors of its own problem are within this multiple of it.
FIRST_MU, LEAST_MU, WIDTH = 0.1, 1e-20, 10
# Added to the diagonal: for the unknowns where curvature is first lacking, and always for the multipliers.
FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT, OF_MULTIPLIERS = 1e-4, 1e-9, 1e12, 1e-9
# A step is halved while it leaves errors of more than this multiple of the first ones.
MOST_RISE, SHORTEST = 100, 1e-8
# The method ends after so many steps at one mu, or so many in a row that are tiny or at rounding level.
MOST_AT_ONE_MU, MOST_IDLE, TINY, AT_REST = 400, 8, 1e-3, 1e-11
# mu waits until the model needs no more shift than this, since a small one makes the way to a minimum long.
SLIGHT_SHIFT = 1e-6


@dataclass(frozen=True)
class BarrierNewton(Solver):
    """For the optimality conditions of a program or a potential game, with bounds. It stays near its start.

    The Jacobian must be symmetric once the constraints' rows are negated. Where the Lagrangian curves
    downwards, the step is that of a convex model, so the method seeks minima and avoids saddle points.
    """

    name = "barrier Newton"
    max_iter = 1000

    def check(self, run: Run) -> None:
        self._require_explicit_box(run)

    def solve(self, run: Run) -> None:
        if (conditions := Conditions.of(run)) is None:
            raise Stall("the Jacobian is not that of a program's optimality conditions")
        _Barrier(conditions).solve()


class _Barrier:
    """Row 0 of `slacks` and `duals` is for the lower bounds, and row 1 for the upper ones."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.model, self.is_multiplier = (
            conditions,
            conditions.model,
            conditions.is_multiplier,
        )
        self.limits = np.array([self.model.region.lower, self.model.region.upper])
        self.exists, self.signs = np.isfinite(self.limits), np.array([[1.0], [-1.0]])
        self.x, self.f = conditions.x, conditions.f
        self.duals = self.exists * np.where(self.is_multiplier, np.maximum(self.signs * self.f, 0.01), 1)
        self.mu, self.error, self.shift, self.last_shift = FIRST_MU, self._error(self.f, self.duals), 0.0, 0.0

    def _slacks(self) -> Array:
        return np.where(self.exists, np.maximum(self.signs * (self.x - self.limits), 1e-100), 1)

    def _error(self, f: Array, duals: Array) -> float:
        return checks.largest(f - duals[0] + duals[1])

    def solve(self) -> None:
        finisher, most_error = Finisher(self.model, 1e-5), MOST_RISE * max(self.error, 1)
        at_this_mu = idle = 0
        while at_this_mu < MOST_AT_ONE_MU and idle < MOST_IDLE:
            before, length = self.error, self._step(most_error)
            finisher.accept(self.x, self.f, self.x - self.duals[0] + self.duals[1], self.mu, length)
            at_this_mu, is_near_minimum = at_this_mu + 1, self.shift <= SLIGHT_SHIFT and length > 0.5
            if is_near_minimum and self._is_centred():
                self.mu, at_this_mu = max(min(0.2 * self.mu, self.mu**1.5), LEAST_MU), 0
            is_at_rest = is_near_minimum and 0.9 * before <= self.error <= AT_REST
            idle = idle + 1 if length < TINY or is_at_rest else 0
        raise Stall("the barrier steps did not converge")

    def _is_centred(self) -> bool:
        misses = (self._slacks() * self.duals - self.mu) * self.exists
        return max(self.error, checks.largest(misses)) <= WIDTH * self.mu

    def _step(self, most_error: float) -> float:
        slacks, duals, mu, is_multiplier = self._slacks(), self.duals, self.mu, self.is_multiplier
        pushes = self.exists * mu / slacks
        jacobian = self.conditions.jacobian(self.x, self.f)
        d = self._convex_step(jacobian, (duals / slacks).sum(0), pushes[0] - pushes[1] - self.f)
        dual_change = pushes - duals - duals / slacks * self.signs * d
        # A multiplier's own dual is the slack of its constraint, and so belongs with the primal unknowns.
        slack_rates = (self.exists * -self.signs * d / slacks).max(0)
        dual_rates = (-dual_change / np.where(self.exists, duals, 1)).max(0)
        primal, dual = (
            min(1.0, max(0.99, 1 - mu) / np.where(own, dual_rates, slack_rates).max(initial=1e-30))
            for own in (is_multiplier, ~is_multiplier)
        )
        move = np.where(is_multiplier & self.exists.any(0), dual, primal) * d
        dual_change *= np.where(is_multiplier, primal, dual)
        return primal * self._move(move, dual_change, most_error)

    def _move(self, move: Array, dual_change: Array, most_error: float) -> float:
        share = 1.0
        while share > SHORTEST:
            check_time()
            x, duals = self.model.region.project(self.x + share * move), self.duals + share * dual_change
            f = self.model.evaluate(x)
            # A slack that is below its constraint's value may as well be that value.
            duals = np.where(self.is_multiplier & self.exists, np.maximum(duals, self.signs * f), duals)
            if np.isfinite(f).all() and (error := self._error(f, duals)) <= most_error:
                self.x, self.f, self.duals, self.error = x, f, duals, error
                return share
            share /= 2
        raise Stall("F is undefined, or far from linear, along the whole step")

    def _convex_step(self, jacobian: Sparse, diagonal: Array, right: Array) -> Array:
        plan, shift = self.model.memory.linear_solvers.planner.plan(jacobian), 0.0
        while shift < MOST_SHIFT:
            check_time()
            factors = Factors(plan, jacobian, diagonal + np.where(self.is_multiplier, OF_MULTIPLIERS, shift))
            try:
                if factors.row_factors is None or not factors.wrong_pivots:
                    self.shift, self.last_shift = shift, shift or self.last_shift
                    return factors.solve(right, 1e-8)
            except LinearSolveError:
                pass
            shift = 8 * shift or (max(self.last_shift / 3, LEAST_SHIFT) if self.last_shift else FIRST_SHIFT)
        raise Stall("the Newton system could not be solved")
