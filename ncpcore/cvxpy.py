"""A solver for CVXPY's linear, quadratic, second-order and semidefinite programs.

Write ``problem.solve(solver=NCPCORE())``. Further keywords are the options of `ncpcore.solve`.
"""

import time
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from ncpcore._programs.program import Outcome, Program
from ncpcore._support.extras import require
from ncpcore.cones import PSD, SecondOrder
from ncpcore.result import Status

require("cvxpy", "cvxpy")

from cvxpy import settings  # noqa: E402
from cvxpy.constraints import SOC, SvecPSD  # noqa: E402
from cvxpy.reductions.solution import Solution, failure_solution  # noqa: E402
from cvxpy.reductions.solvers import utilities  # noqa: E402
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver  # noqa: E402
from cvxpy.utilities.psd_utils import TriangleKind  # noqa: E402

__all__ = ["NCPCORE"]

_STATUSES = {
    Status.SOLVED: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.MAX_ITER: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.STOPPED: settings.USER_LIMIT,
}
# A point at which the methods stall is "optimal_inaccurate" if its residual and its duality gap are below
# this, beside the data and the objective.
NEARLY = 1e-5


class NCPCORE(ConicSolver):
    """`problem.solver_stats.extra_stats` is the `ncpcore.Result` for the optimality conditions."""

    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS: ClassVar = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, SvecPSD]
    PSD_TRIANGLE_KIND, PSD_SQRT2_SCALING = TriangleKind.UPPER, True

    def name(self) -> str:
        return "NCPCORE"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return "@misc{ncpcore, title = {ncpcore: solvers for complementarity problems}}"

    def solve_via_data(
        self,
        data: Any,
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> tuple[Program, Outcome, float]:
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        if "subsolver" in options:  # CVXPY keeps `solver` for itself
            options["solver"] = options.pop("subsolver")
        started, (program, kept) = time.perf_counter(), _program(data)
        outcome = program.solve(None, verbose=verbose, **options)
        z = np.zeros(data[settings.B].size)
        z[kept[kept >= 0]] = outcome.z[kept >= 0]
        return program, outcome._replace(z=z), time.perf_counter() - started

    def invert(self, solution: tuple[Program, Outcome, float], inverse_data: Any) -> Solution:
        program, outcome, seconds = solution
        status = _status(program, outcome)
        facts = {
            settings.SOLVE_TIME: seconds,
            settings.NUM_ITERS: outcome.result.nit,
            settings.EXTRA_STATS: outcome.result,
        }
        if status not in (*settings.SOLUTION_PRESENT, settings.INFEASIBLE):
            return failure_solution(status, facts)
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = utilities.get_dual_values(outcome.z, utilities.extract_dual_value, constraints)
        if status == settings.INFEASIBLE:
            return failure_solution(status, facts, duals)
        objective = program.objective(outcome.x) + inverse_data[settings.OFFSET]
        return Solution(status, objective, {inverse_data[self.VAR_ID]: outcome.x}, duals, facts)


def _program(data: Any) -> tuple[Program, np.ndarray]:
    """And for each of its rows CVXPY's, or -1. Beside cones, the finite bounds become rows."""
    dims, c, R, r = data[ConicSolver.DIMS], data[settings.C], sp.csr_array(data[settings.A]), data[settings.B]
    free, linear = np.full(c.size, np.inf), dims.zero + dims.nonneg
    lower, upper = (
        default if (own := data.get(key)) is None else own
        for key, default in ((settings.LOWER_BOUNDS, -free), (settings.UPPER_BOUNDS, free))
    )
    P = sp.csr_array(data.get(settings.P, (c.size, c.size)))
    cones = *map(SecondOrder, dims.soc), *map(PSD, dims.psd)
    origins = np.arange(r.size)
    if cones:
        identity = sp.eye_array(c.size, format="csr")
        R = sp.vstack([R[:linear], -identity, identity, R[linear:]], format="csr")
        r, origins = (
            np.insert(r, linear, [*-lower, *upper]),
            np.insert(origins, linear, np.full(2 * c.size, -1)),
        )
        lower, upper, linear = -free, free, linear + 2 * c.size
    is_kept = np.ones(r.size, bool)
    is_kept[dims.zero : linear] = r[dims.zero : linear] < np.inf
    inequalities = np.count_nonzero(is_kept[dims.zero : linear])
    program = Program(
        (P + P.T) / 2, c, R[is_kept], r[is_kept], lower, upper, dims.zero, cones, int(inequalities)
    )
    return program, origins[is_kept]


def _status(program: Program, outcome: Outcome) -> str:
    result = outcome.result
    if result.status is Status.INFEASIBLE and outcome.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        return settings.INFEASIBLE_OR_UNBOUNDED
    if outcome.status is not Status.STALLED:
        return _STATUSES.get(outcome.status, settings.SOLVER_ERROR)
    gradient, slacks = np.split(result.fun, [outcome.x.size])
    gap = abs((gradient + outcome.z_box) @ outcome.x) + abs(slacks @ result.x[outcome.x.size :])
    is_near = result.residual <= NEARLY * np.abs(np.append(program.c, program.r)).max()
    is_near &= gap <= NEARLY * abs(program.objective(outcome.x))
    return settings.OPTIMAL_INACCURATE if is_near else settings.SOLVER_ERROR
