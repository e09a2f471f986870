"""The solves that need no `Run`, which would cost several times their arithmetic.

Each is one compiled call, from the start to the usual case of the verdict. Where that does not end in a pass, the
problem goes the general way.
"""

import math
import time
from typing import Any, TypeAlias

from ncpcore._native import small
from ncpcore._native.friction import CompiledFriction
from ncpcore._run.endings import equivalent_tol, success_message
from ncpcore._run.memory import Memory
from ncpcore._run.precision import DOUBLE
from ncpcore._run.verdict.usual import usual_tolerances
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.friction import Friction
from ncpcore.problems import LCP, Problem
from ncpcore.result import Attempt, History, Result, Status, Test
from ncpcore.solvers import BlockPivoting, FrictionNewton, LemkeHowson
from ncpcore.solvers import _friction as friction

# These follow LcpMethod in lcp.hpp. The start has no name.
_METHODS = (None, None, BlockPivoting.name, LemkeHowson.name, "working-set pivoting")
# Up to this size `Auto` begins by pivoting, dense or sparse.
LARGEST_COLD = 100
# A `Workspace` keeps factors between these sizes, in up to three more copies of a dense M. Below, new ones are as
# cheap. A sparse M is too if it is small, or has this share of its entries.
SMALLEST_WARM, LARGEST_WARM, LARGEST_SPARSE_WARM, DENSITY = 12, 4000, 300, 0.1
# A compiled call is not interrupted, so it must fit the time limit at this speed.
OPERATIONS_A_SECOND = 1e9


# The method's name and steps, x, F, the residuals at the start and at x, and the excess.
_Found: TypeAlias = tuple[str | None, int, Array, Array, float, float, float]


def quick_result(
    problem: Problem, x0: Any, memory: Memory, tol: float | None, max_iter: int, time_limit: float
) -> Result | None:
    if type(problem) is not LCP and type(problem) is not Friction:
        return None
    began, n = time.perf_counter(), problem.n
    if not n or time_limit * OPERATIONS_A_SECOND < (n + 30) ** 3:
        return None
    found = (
        _friction(problem, x0, tol) if isinstance(problem, Friction) else _box_lcp(problem, x0, memory, tol)
    )
    if found is None or found[1] > max_iter:
        return None
    name, steps, x, f, at_start, residual, excess = found
    history = [(at_start, math.nan, math.nan, 1)]
    history += [(residual, math.nan, math.nan, 2)] if name else []
    test: Test = "componentwise" if tol is None else "tol"
    return Result(
        x,
        f,
        Status.SOLVED,
        success_message(name, test),
        residual,
        equivalent_tol(residual, excess, problem.q, at_start) if tol is None else tol,
        nit=steps,
        nfev=len(history),
        njev=0,
        history=History(history),
        methods=(name,) if name else (),
        test=test,
        attempts=(Attempt(name, steps, time.perf_counter() - began, "solved"),) if name else (),
    )


def _box_lcp(problem: LCP, x0: Any, memory: Memory, tol: float | None) -> _Found | None:
    matrix, region = problem._compiled, problem._region
    is_warm, is_small = memory.is_kept and _keeps_factors(problem), region.n <= LARGEST_COLD
    if matrix is None or not region.is_box or not (is_warm or is_small):
        return None
    problem._check_unchanged()
    start = None if x0 is None else validate.finite_vector("x0", x0, region.n)
    data, found = (
        (problem._q, region.lower, region.upper, start, usual_tolerances(region.n, tol, DOUBLE)),
        None,
    )
    if is_warm:
        memory.warm = memory.warm or small.CompiledWarmLcp(matrix)
        found = memory.warm.solve(*data)
    if found is None and is_small:
        found = small.solve_lcp(matrix, *data)
    return found and (_METHODS[found[0]], *found[1:])


def _friction(problem: Friction, x0: Any, tol: float | None) -> _Found | None:
    """The first round of `FrictionNewton`."""
    if (n := problem.n) > friction.LARGEST_DENSE:
        return None
    start, contacts = (
        None if x0 is None else problem._scaled(validate.finite_vector("x0", x0, n)),
        problem._contacts,
    )
    method = CompiledFriction(contacts, problem.q, start, usual_tolerances(n, tol, DOUBLE))
    at_start = method.residual
    method.sweep(friction.patience(contacts), FrictionNewton.max_iter)
    if not method.is_solved and method.begin_newton():
        method.take_dense_steps(friction.MOST_NEWTON_STEPS)
    if not method.excess <= 1:
        return None
    x, name = contacts.scales * method.point(), FrictionNewton.name if method.steps else None
    return name, method.steps, x, problem.F(x), at_start, method.residual, method.excess


def _keeps_factors(problem: LCP) -> bool:
    n = problem.n
    is_dense = not problem._arrays or n <= LARGEST_SPARSE_WARM or problem.M.nnz >= DENSITY * n * n
    return is_dense and SMALLEST_WARM <= n <= LARGEST_WARM
