"""Newton steps for an F with no energy: in full under a watchdog, then damped, then in pseudo-time."""

import math
from typing import NamedTuple

import numpy as np

from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Mask, Matrix
from ncpcore.linalg import LinearSolveError
from ncpcore.solvers._newton.engine import Engine
from ncpcore.solvers._newton.step import MOST_SHIFTS, Step

# The factor by which a Newton step may raise the residual: if it contracts, and if it is taken on trial.
MOST_RISE, MOST_RISE_ON_TRIAL = 100, 1e4
# Below this contraction any rise is due to the active set, which the next step mends.
AS_IF_LINEAR = 1e-3
# Pseudo-time takes over where a step would have to be shorter than this, or after so many tiny ones in a row.
SHORTEST, TINY, MOST_TINY = 1e-4, 0.05, 5
# A step is damped row by row if at most this share of the rows overshoot, and may then rise by this factor.
LOCAL_SHARE, MOST_LOCAL_RISE = 0.1, 3
# The length of a step in pseudo-time aims at this contraction.
AIMED_CONTRACTION = 0.5
# A step that passes, and moves x by this share, is progress.
WORTHWHILE = 1e-3


class _Checkpoint(NamedTuple):
    jacobian: Matrix
    x: Array
    f: Array
    merit: float


class Damping:
    """A step passes if it lowers the residual, or if it contracts: F's departure from its linearisation must
    ask for a correction that is shorter than the step (Deuflhard's natural monotonicity test).

    A full step that fails is kept if the next one is shorter (the watchdog of Chamberlain et al.). On a
    Bellman equation that is Howard's policy iteration, whose residual rises on the way. If the next is not
    shorter, the method returns to the best point from which it has tried such a step.
    """

    def __init__(self, run: Run, engine: Engine, row_weights: Array, may_damp: bool) -> None:
        self.run, self.engine, self.row_weights, self.may_damp = run, engine, row_weights, may_damp
        # One over the step in pseudo-time (Kelley and Keyes).
        self.shift = 0.0
        # Until a full step has passed, the next is likely to be cut short too.
        self.is_rough, self.tiny_steps = True, 0
        # The norm of the latest step, if it was taken on trial.
        self.on_trial = 0.0
        self.checkpoint: _Checkpoint | None = None
        self.trusts_full_steps = True

    def step(self, jacobian: Matrix, is_degenerate: Mask, x: Array, f: Array) -> Step:
        if not self.shift and (is_degenerate & ~self.run.region.hull.is_held(x, f)).any():
            self._shorten_time(x, f)
        for _ in range(MOST_SHIFTS):
            d = self._direction(jacobian, x, f)
            on_trial, self.on_trial = self.on_trial, 0.0
            if self.checkpoint and on_trial and (d is None or not np.linalg.norm(d) < on_trial):
                self._distrust_full_steps()
                jacobian, x, f, _ = self.checkpoint
                continue
            if d is not None and (step := self._search(jacobian, x, f, d)):
                self.is_rough = step.length < 1 or bool(self.shift or self.on_trial)
                self.tiny_steps = self.tiny_steps + 1 if step.length < TINY else 0
                return step
            self._shorten_time(x, f)
        raise Stall("F does not follow its Jacobian over any step")

    def _shorten_time(self, x: Array, f: Array) -> None:
        """At least to the time in which F would move x by its own size."""
        speed = np.linalg.norm(f[~self.run.region.hull.is_held(x, f)])
        self.shift = max(4 * self.shift, float(speed / (np.linalg.norm(x) or math.sqrt(x.size))))
        self._distrust_full_steps()

    def _distrust_full_steps(self) -> None:
        if not self.may_damp:
            raise Stall("full steps do not converge")
        self.trusts_full_steps = False

    def _direction(self, jacobian: Matrix, x: Array, f: Array) -> Array | None:
        try:
            matrix = matrices.shifted(jacobian, self.shift) if self.shift else jacobian
            d = self.engine.step(matrix, x, f, is_rough=self.is_rough)
        except LinearSolveError:
            return None
        return d if np.isfinite(d).all() else None

    def _merit(self, x: Array, f: Array) -> float:
        merit = float(np.linalg.norm(self.run.region.residual_vector(x, self.row_weights * f)))
        return merit if np.isfinite(f).all() else math.inf

    def _search(self, jacobian: Matrix, x: Array, f: Array, d: Array) -> Step | None:
        length, merit = 1.0, self._merit(x, f)
        while length >= (TINY if self.shift or self.tiny_steps >= MOST_TINY else SHORTEST):
            check_time()
            end = self.run.region.project(x + length * d)
            f_at_end = self.run.evaluate(end)
            rise = self._merit(end, f_at_end) / merit if merit else math.inf
            move = end - x
            step = Step(end, f_at_end, length, bool(np.linalg.norm(move) > WORTHWHILE * np.linalg.norm(x)))
            if rise < 1 - length / 10 and not self.shift:
                return step
            contraction = math.inf if rise == math.inf else self._contraction(jacobian, move, f_at_end - f)
            if contraction < (1 if self.shift or rise <= MOST_RISE else AS_IF_LINEAR):
                self._adapt_time(length, contraction)
                return step
            if self.trusts_full_steps and length == 1 and rise <= MOST_RISE_ON_TRIAL:
                # While the residual is no guide, a step that only cuts the linear one may be far off.
                self.engine.turn_to_factors(jacobian)
                self.on_trial = float(np.linalg.norm(d))
                if self.checkpoint is None or merit < self.checkpoint.merit:
                    self.checkpoint = _Checkpoint(jacobian, x, f, merit)
                return Step(end, f_at_end, length)
            self._distrust_full_steps()
            local = self._locally_damped(jacobian, x, f, step) if length == 1 else None
            if local and self._merit(local.x, local.f) < MOST_LOCAL_RISE * merit:
                return local
            length *= max(AIMED_CONTRACTION / max(contraction, 1), 0.2)
        return None

    def _locally_damped(self, jacobian: Matrix, x: Array, f: Array, full: Step) -> Step | None:
        """Each unknown goes only as far as its own row's parabola asks, as a front in a dry medium must."""
        move = full.x - x
        overshoots = (full.f - f - jacobian @ move) / ((jacobian.diagonal() + self.shift) * move)
        overshoots = np.where((overshoots > 0) & (overshoots < math.inf), overshoots, 0)
        if np.mean(overshoots > 1) > LOCAL_SHARE:
            return None
        end = x + move * 2 / (1 + np.sqrt(1 + 4 * overshoots))
        return Step(end, self.run.evaluate(end), 1.0, full.is_progress)

    def _contraction(self, jacobian: Matrix, move: Array, change: Array) -> float:
        predicted = jacobian @ move
        try:
            correction = self.engine.correction(change - predicted)
        except LinearSolveError:
            return math.inf
        if correction is None:  # the rows' sizes must stand in for the matrix
            weights = (move != 0) / (matrices.row_sizes(jacobian) + self.shift + 1e-300)
            correction, move = weights * (change - predicted), weights * (predicted + self.shift * move)
        contraction = float(np.linalg.norm(correction) / np.linalg.norm(move))
        return contraction if math.isfinite(contraction) else math.inf

    def _adapt_time(self, length: float, contraction: float) -> None:
        if length == 1:
            self.shift *= min(max(contraction / AIMED_CONTRACTION, 0.1), 0.7)
        elif length < 0.3:
            self.shift *= 2
