"""Projected conjugate gradients, for a symmetric LCP that scalar multigrid does not suit.

Every step lowers the energy, so a semidefinite matrix is no obstacle. A round of steps counts as one.
"""

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ncpcore._native.energy import CompiledMinimiser
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.linalg import LinearSolveError
from ncpcore.linalg._symmetric import Symmetric, acts_symmetrically
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.active_sets import ActiveSets
from ncpcore.solvers._parts.bordered import Bordered
from ncpcore.solvers._parts.diagnosis import Diagnosis, Diagonal, Form
from ncpcore.solvers._parts.iteration import Progress

# Rounds grow from the first length to the last. Between them F is taken afresh, and the point is judged.
SHORTEST_ROUND, LONGEST_ROUND = 8, 60
# Steps for each tenfold gain, past which a method may only take what factoring would be `worth`.
CYCLES_A_DIGIT, SWEEPS_A_DIGIT = 40, 60
# A method ends once the residual has not halved in this multiple of the steps before.
PATIENCE, LEAST_PATIENCE = 2, 1000
# Twenty factorisations, at eight times the speed of a sweep, over a step's four operations for each entry.
STEPS_AN_OPERATION = 0.6
# With equations: the steps in a round, and the rounds in which the residual must halve.
BORDERED_ROUND, BORDERED_PATIENCE = 20, 30
# Pivoting is tried, with so many factorisations, after a round that keeps this share of the free unknowns.
MOST_PIVOTS, STEADY = 8, 0.85


@dataclass(frozen=True)
class ProjectedCG(Solver):
    """Minimises the energy of an LCP with bounds whose M is symmetric and semidefinite.

    M may also have up to ten equations with their multipliers, such as a load balance.

    Parameters
    ----------
    preconditioner : "sweeps" or "multigrid"
        Gauss-Seidel sweeps, where M is sparse and its diagonal positive, and otherwise none. Or multigrid on
        nodes of two or three unknowns, as an elastic body has. With either, the rows of M may be scaled.
    yields_to_factors : bool
        Give up once slow convergence has cost what a solve by factors would.
    """

    preconditioner: str = "sweeps"
    yields_to_factors: bool = False

    max_iter = 10_000

    @property
    def name(self) -> str:  # type: ignore[override]
        return "multigrid on nodes" if self.preconditioner == "multigrid" else "projected CG"

    def __post_init__(self) -> None:
        validate.choice("preconditioner", self.preconditioner, ["sweeps", "multigrid"])
        validate.flag("yields_to_factors", self.yields_to_factors)

    def check(self, run: Run) -> None:
        if run.map.linear is None or not run.region.is_box:
            self._refuse(run, "an LCP with bounds")
        form = _preconditioned_form(facts := Diagnosis.of(run))
        if form is None and not (facts.bordered or acts_symmetrically(run.map.linear.M)):
            self._refuse(run, "a symmetric M")
        if self.preconditioner == "multigrid" and not (form and form.nodes.width):
            self._refuse(run, "for multigrid a sparse M with two or three unknowns to a node")

    def solve(self, run: Run) -> None:
        facts = Diagnosis.of(run)

        def worth() -> float:
            """About as many steps as take the time of a solve by factors."""
            return (
                STEPS_AN_OPERATION * facts.factor_operations / facts.matrix.nnz
                if self.yields_to_factors
                else math.inf
            )

        def product(v: Array) -> Array:
            return validate.as_vector("M @ x", facts.matrix @ v, run.n)

        if (form := _preconditioned_form(facts)) is None and facts.bordered:
            _descend_bordered(run, facts.bordered)
        elif form is None:
            _descend(run, CompiledMinimiser.by_products(run.n, product), None, 0, lambda: math.inf)
        elif self.preconditioner == "multigrid":
            _descend(run, form.cycles, form.rows, CYCLES_A_DIGIT, worth)
        else:
            _descend(run, form.sweeps, form.rows, SWEEPS_A_DIGIT, worth)


def _preconditioned_form(facts: Diagnosis) -> Symmetric | None:
    return (
        facts.symmetric_form() if facts.form is Form.SPARSE and facts.diagonal is Diagonal.POSITIVE else None
    )


def _descend(
    run: Run, method: CompiledMinimiser, rows: Array | None, steps_a_digit: int, worth: Callable[[], float]
) -> None:
    region = run.region
    x, f, shortfall = run.best.x, run.best.f, run.best.shortfall
    first = mark = region.residual(x, f)
    total = total_at_mark = 0
    for count in itertools.count():
        length = min(SHORTEST_ROUND + total // 4, LONGEST_ROUND)
        weighted = f if rows is None else rows * f
        x, steps = method.run(x, weighted, region.lower, region.upper, count > 0, length, 0.5 / shortfall)
        if steps == 0:
            raise Stall("no step lowers the energy")
        shortfall, total = run.accept(x, f := run.evaluate(x)), total + steps
        if (residual := run.history[-1][0]) < mark / 2:
            mark, total_at_mark = residual, total
        digits = math.log10(first / mark) if mark > 0 else math.inf
        if total > steps_a_digit * (1 + digits) and total > worth():
            raise Stall("projected conjugate gradients converge too slowly")
        if total - total_at_mark > max(PATIENCE * total_at_mark, LEAST_PATIENCE):
            raise Stall("projected conjugate gradients have stopped converging")


def _descend_bordered(run: Run, problem: Bordered) -> None:
    """A dense problem ends by pivoting, once few unknowns are still leaving the free set."""
    region, progress, is_dense = (
        run.region,
        Progress(BORDERED_PATIENCE, 0.5),
        isinstance(problem.M, np.ndarray),
    )
    goal, free_before, x = 0.0, math.inf, None
    for count, (x, f) in enumerate(problem.points(run.x0), 1):
        if count % BORDERED_ROUND and region.residual(x, f) > goal:
            continue
        whole = problem.completed(x)
        shortfall = run.accept(whole, f := run.evaluate(whole))
        residual, free = region.residual(whole, f), np.count_nonzero((region.lower < x) & (x < region.upper))
        goal = residual / max(shortfall, 10)
        progress.note(residual)
        if is_dense and free > STEADY * free_before:
            _try_pivoting(run, problem.M, whole, f)
        free_before = float(free)
    if x is not None:
        run.accept(problem.completed(x))
    raise Stall("no step lowers the energy")


def _try_pivoting(run: Run, M: Array, x: Array, f: Array) -> None:
    engine = ActiveSets(run.memory.linear_solvers.planner)
    with contextlib.suppress(LinearSolveError):
        x = run.region.project(x + engine.step(M, f, run.lower - x, run.upper - x, False, MOST_PIVOTS))
        if run.assess(x, f := run.evaluate(x), thorough=True).test:
            run.accept(x, f)
