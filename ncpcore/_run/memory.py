"""What one solve leaves for the next solve of the same matrix."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ncpcore._native.small import CompiledWarmLcp
from ncpcore._run.derivatives.sparsity import Sparsity
from ncpcore._run.verdict.jacobian import Jacobian
from ncpcore._support.types import Matrix
from ncpcore.linalg._choice import SolverShelf
from ncpcore.linalg._condensed import Condensed
from ncpcore.linalg._multigrid import Hierarchy
from ncpcore.linalg._plan import Plan
from ncpcore.linalg._symmetric import Symmetric


class Memory:
    # By a `Workspace`, so that more solves will follow.
    is_kept = False
    # And not at one that the caller chose, or at the end of an unfinished solve.
    starts_at_old_solution = False
    warm: CompiledWarmLcp | None = None
    jacobian: Jacobian | None = None
    hierarchy: Hierarchy | None = None
    condensed: Condensed | None = None
    symmetric: Symmetric | None = None
    # The entries of a small operator.
    written: Matrix | None = None
    _shelf: SolverShelf | None = None
    _facts: tuple[Matrix, dict[str, Any]] | None = None
    _sparsity: tuple[int, Mapping[str, Sparsity]] | None = None

    def sparsity(self, n: int) -> Mapping[str, Sparsity]:
        """What is known of the patterns of the problem's functions, by their names, at this size."""
        if self._sparsity is None or self._sparsity[0] != n:
            self._sparsity = n, defaultdict(Sparsity)
        return self._sparsity[1]

    def facts_of(self, matrix: Matrix) -> dict[str, Any]:
        """What diagnoses have found out about an LCP's matrix, which never changes."""
        if self._facts is None or self._facts[0] is not matrix:
            self._facts = matrix, {}
        return self._facts[1]

    @property
    def linear_solvers(self) -> SolverShelf:
        if self._shelf is None:
            self._shelf = SolverShelf()
        return self._shelf

    @property
    def plan(self) -> Plan | None:
        """The latest analysis of a sparse pattern."""
        return None if self._shelf is None else self._shelf.planner.latest

    def do_without_factors(self) -> bool:
        """After memory has run out. Also frees what methods have kept. False if there were no factors."""
        self.hierarchy = self.condensed = None
        if (plan := self.plan) is None or plan.operations == math.inf:
            return False
        plan.give_up()
        return True

    def forget_values(self) -> None:
        """The matrix has new entries. Orderings and the coarsening check for themselves whether they hold."""
        self.jacobian = self.condensed = self.symmetric = self.warm = self._facts = None
