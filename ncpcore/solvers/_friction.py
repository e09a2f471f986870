"""Gauss-Seidel sweeps and Newton steps on Coulomb friction; `_native/friction/` has the formulas."""

from dataclasses import dataclass

import numpy as np

from ncpcore._native.friction import CompiledContacts, CompiledFriction
from ncpcore._run.endings import Stall
from ncpcore._run.friction import FrictionMap
from ncpcore._run.precision import DOUBLE
from ncpcore._run.state import Run
from ncpcore._run.verdict.usual import usual_tolerances
from ncpcore._support import matrices
from ncpcore._support.types import Array
from ncpcore.linalg import LinearSolveError
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.pivoting import OPERATIONS_BETWEEN_CHECKS
from ncpcore.solvers._parts.plane_friction import MOST_CONTACTS, pivoted_reactions

# Up to this size Newton's systems are factored densely.
LARGEST_DENSE = 200
MOST_NEWTON_STEPS = 100
# Each round gives the sweeps so many times as long as the last.
ROUNDS, GROWTH = 16, 1.4
# A sparse step costs at least this much, counted as a sweep counts W's entries.
SPARSE_OVERHEAD = 5e5


def patience(contacts: CompiledContacts, operations: float | None = None) -> int:
    """The sweeps that may go to halving the error, if Newton's steps are not to be cheaper.

    A step gains about as much as three halvings. Its `operations` run eight times as fast as a sweep's.
    """
    operations = contacts.n**3 / 3 if operations is None else operations
    return int(min(2 + operations / (24 * contacts.entries), 1e4))


@dataclass(frozen=True)
class FrictionNewton(Solver):
    """For `Friction`: projected Gauss-Seidel sweeps while those converge quickly, then Newton's method.

    That is on Alart and Curnier's function, with smoothing and a proximal term. Where it stalls, the sweeps
    go on for longer, and it starts again from there. In a plane, Lemke's method is tried in between. Each
    sweep counts as a step.
    """

    name = "friction Newton"
    max_iter = 200_000

    def check(self, run: Run) -> None:
        if not isinstance(run.map, FrictionMap):
            self._refuse(run, "a Friction problem")

    def solve(self, run: Run) -> None:
        assert isinstance(run.map, FrictionMap)
        rounds = _Rounds(run, run.map)
        if rounds.is_dense:
            first = patience(rounds.contacts)
        else:  # the pattern is not analysed if a few sweeps will do
            rounds.sweep(patience(rounds.contacts, 8 * SPARSE_OVERHEAD))
            operations = run.memory.linear_solvers.planner.plan(run.map.matrix).operations
            first = patience(rounds.contacts, 8 * SPARSE_OVERHEAD + 2 * operations)
        for count in range(ROUNDS):
            rounds.sweep(round(first * GROWTH**count))
            rounds.newton()
            if run.map.problem.dim == 2 and run.n <= 2 * MOST_CONTACTS and not run.has_passed_at_rest():
                rounds.pivot(np.random.default_rng(count))
            if run.has_passed_at_rest():
                return
        raise Stall("neither the sweeps nor Newton's steps converged")


class _Rounds:
    def __init__(self, run: Run, view: FrictionMap) -> None:
        self.run, self.view, self.contacts = run, view, view.contacts
        self.is_dense = run.n <= LARGEST_DENSE
        self._begin(run.x0)

    def _begin(self, y: Array) -> None:
        tolerances = usual_tolerances(y.size, self.run.judge.tol, DOUBLE)
        self.method, self.reported = CompiledFriction(self.contacts, self.view.problem.q, y, tolerances), 0

    def pivot(self, generator: np.random.Generator) -> None:
        if (y := pivoted_reactions(self.view.matrix, self.view.q, generator)) is not None:
            self._begin(y)
            self.run.accept(self.method.point())
            self.newton()

    def _report(self) -> None:
        steps, self.reported = self.method.steps - self.reported, self.method.steps
        self.run.accept(self.method.point(), steps=steps)

    def sweep(self, patience: int) -> None:
        batch, goes_on = (
            1 if self.run.is_watched else 1 + OPERATIONS_BETWEEN_CHECKS // (2 * self.contacts.entries),
            True,
        )
        while goes_on:
            goes_on = self.method.sweep(patience, min(batch, max(self.run.steps_left, 1)))
            self._report()

    def newton(self) -> None:
        goes_on = self.method.begin_newton()
        for _ in range(MOST_NEWTON_STEPS):
            if not goes_on:
                return
            goes_on = self.method.take_dense_steps(1) if self.is_dense else self._take_sparse_step()
            self._report()

    def _take_sparse_step(self) -> bool:
        entries, right = self.method.system()
        solver = self.run.memory.linear_solvers.automatic.supernodal
        try:
            return self.method.take_step(
                solver.factor(matrices.with_entries(self.view.matrix, entries))(right, 1e-6)
            )
        except LinearSolveError:
            return False
