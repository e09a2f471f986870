"""The solves that need no `Run`, which would cost several times their arithmetic.

Each is one compiled call, from the start to the usual case of the verdict. Where that does not end in a pass, the
problem goes the general way.
"""

import math
import time
from typing import Any

from ncpcore._native import small
from ncpcore._run.endings import equivalent_tol, success_message
from ncpcore._run.memory import Memory
from ncpcore._run.precision import DOUBLE
from ncpcore._run.verdict.usual import usual_tolerances
from ncpcore._support import validate
from ncpcore.problems import LCP, Problem
from ncpcore.result import Attempt, History, Result, Status
from ncpcore.solvers import BlockPivoting, LemkeHowson

# These follow LcpMethod in lcp.hpp. The start has no name.
_METHODS = (None, None, BlockPivoting.name, LemkeHowson.name, "working-set pivoting")
# Up to this size `Auto` begins by pivoting, dense or sparse.
LARGEST_COLD = 100
# A `Workspace` keeps factors between these sizes, in up to three more copies of a dense M. Below, new ones are as
# cheap. A sparse M is too if it is small, or has this share of its entries.
SMALLEST_WARM, LARGEST_WARM, LARGEST_SPARSE_WARM, DENSITY = 12, 4000, 300, 0.1
# A compiled call is not interrupted, so it must fit the time limit at this speed.
OPERATIONS_A_SECOND = 1e9


def quick_result(
    problem: Problem, x0: Any, memory: Memory, tol: float | None, max_iter: int, time_limit: float
) -> Result | None:
    if type(problem) is not LCP:
        return None
    matrix, q, region = problem._compiled, problem._q, problem._region
    n = region.n
    if matrix is None or not (region.is_box and n) or time_limit * OPERATIONS_A_SECOND < (n + 30) ** 3:
        return None
    if n > LARGEST_COLD and not (memory.is_kept and _keeps_factors(problem)):
        return None
    problem._check_unchanged()
    x0 = None if x0 is None else validate.finite_vector("x0", x0, n)
    began, tolerances, found = time.perf_counter(), usual_tolerances(n, tol, DOUBLE), None
    if memory.is_kept and _keeps_factors(problem):
        memory.warm = memory.warm or small.CompiledWarmLcp(matrix)
        found = memory.warm.solve(q, region.lower, region.upper, x0, tolerances)
    if found is None and n <= LARGEST_COLD:
        found = small.solve_lcp(matrix, q, region.lower, region.upper, x0, tolerances)
    if found is None or found[1] > max_iter:
        return None
    method, steps, x, f, at_start, residual, excess = found
    name, history = _METHODS[method], [(at_start, math.nan, math.nan, 1)]
    history += [(residual, math.nan, math.nan, 2)] if name else []
    test = "componentwise" if tol is None else "tol"
    return Result(
        x,
        f,
        Status.SOLVED,
        success_message(name, test),
        residual,
        equivalent_tol(residual, excess, q, at_start) if tol is None else tol,
        nit=steps,
        nfev=len(history),
        njev=0,
        history=History(history),
        methods=(name,) if name else (),
        test=test,
        attempts=(Attempt(name, steps, time.perf_counter() - began, "solved"),) if name else (),
    )


def _keeps_factors(problem: LCP) -> bool:
    n = problem.n
    is_dense = not problem._arrays or n <= LARGEST_SPARSE_WARM or problem.M.nnz >= DENSITY * n * n
    return is_dense and SMALLEST_WARM <= n <= LARGEST_WARM
