"""The solves that need no `Run`, which would cost several times their arithmetic.

Each is one compiled call, from the start to the usual case of the verdict. Where that does not end in a
pass, the problem goes the general way.
"""

import math
import time
from typing import Any, TypeAlias, TypeGuard

from ncpcore._native import small
from ncpcore._native.friction import CompiledFriction
from ncpcore._run.endings import equivalent_tol, success_message
from ncpcore._run.memory import Memory
from ncpcore._run.precision import DOUBLE
from ncpcore._run.verdict.usual import usual_test, usual_tolerances
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.friction import Friction
from ncpcore.problems import LCP, Problem
from ncpcore.result import Attempt, History, Result, Status
from ncpcore.solvers import BlockPivoting, FrictionNewton, LemkeHowson
from ncpcore.solvers import _friction as friction

# The start has no name.
_METHODS: dict[int, str | None] = {
    small.LcpMethod.THE_START: None,
    small.LcpMethod.BLOCK_PIVOTING: BlockPivoting.name,
    small.LcpMethod.LEMKE_HOWSON: LemkeHowson.name,
    small.LcpMethod.WORKING_SET: "working-set pivoting",
}
# Up to this size `Auto` begins by pivoting, dense or sparse.
LARGEST_COLD = 100
# A `Workspace` keeps factors between these sizes, in up to three more copies of a dense M. Below, new ones
# are as cheap. A sparse M counts as dense if it is small, or has this share of its entries.
SMALLEST_WARM, LARGEST_WARM, LARGEST_SPARSE_WARM, DENSITY = 12, 4000, 300, 0.1
# A compiled call is not interrupted, so it must fit the time limit at this speed.
OPERATIONS_A_SECOND = 1e9


# The method's name and steps, x, F, the residuals at the start and at x, and the excess.
_Found: TypeAlias = tuple[str | None, int, Array, Array, float, float, float]


def _is_box_lcp(problem: Problem) -> TypeGuard[LCP]:
    """With a matrix whose entries can be read."""
    return type(problem) is LCP and problem._compiled is not None and problem._region.is_box


def keeps_factors(problem: Problem, time_limit: float) -> TypeGuard[LCP]:
    if not _is_box_lcp(problem):
        return False
    n = problem.n
    is_dense = not problem._arrays or n <= LARGEST_SPARSE_WARM or problem.M.nnz >= DENSITY * n * n
    return is_dense and SMALLEST_WARM <= n <= LARGEST_WARM and _fits(n, time_limit)


def warm_result(problem: LCP, x0: Any, memory: Memory, tol: float | None, max_iter: int) -> Result | None:
    """By the factors that `memory` keeps."""
    began, data = time.perf_counter(), _box_data(problem, x0, tol)
    memory.warm = memory.warm or small.CompiledWarmLcp(data[0])
    return _result(problem, _named(memory.warm.solve(*data[1:])), tol, max_iter, began)


def quick_result(
    problem: Problem, x0: Any, tol: float | None, max_iter: int, time_limit: float
) -> Result | None:
    began = time.perf_counter()
    if type(problem) is Friction and 0 < problem.n <= friction.LARGEST_DENSE and _fits(problem.n, time_limit):
        return _result(problem, _friction(problem, x0, tol), tol, max_iter, began)
    if not _is_box_lcp(problem):
        return None
    if 0 < (n := problem.n) <= LARGEST_COLD and _fits(n, time_limit):
        return _result(problem, _named(small.solve_lcp(*_box_data(problem, x0, tol))), tol, max_iter, began)
    return None


def _fits(n: int, time_limit: float) -> bool:
    return (n + 30) ** 3 <= time_limit * OPERATIONS_A_SECOND


def _result(
    problem: LCP | Friction, found: _Found | None, tol: float | None, max_iter: int, began: float
) -> Result | None:
    if found is None or found[1] > max_iter:
        return None
    name, steps, x, f, at_start, residual, excess = found
    history = [(at_start, math.nan, math.nan, 1)]
    history += [(residual, math.nan, math.nan, 2)] if name else []
    test = usual_test(tol)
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


def _box_data(problem: LCP, x0: Any, tol: float | None) -> tuple[Any, ...]:
    problem._check_unchanged()
    box = problem._region
    start = None if x0 is None else validate.finite_vector("x0", x0, box.n)
    return problem._compiled, problem._q, box.lower, box.upper, start, usual_tolerances(box.n, tol, DOUBLE)


def _named(found: Any) -> _Found | None:
    return found and (_METHODS[found[0]], *found[1:])


def _friction(problem: Friction, x0: Any, tol: float | None) -> _Found | None:
    """The first round of `FrictionNewton`."""
    n, contacts = problem.n, problem._contacts
    start = None if x0 is None else problem._scaled(validate.finite_vector("x0", x0, n))
    method = CompiledFriction(contacts, problem.q, start, usual_tolerances(n, tol, DOUBLE))
    at_start = method.residual
    method.sweep(friction.patience(contacts), FrictionNewton.max_iter)
    if not method.is_solved and method.begin_newton():
        method.take_dense_steps(friction.MOST_NEWTON_STEPS)
    if not method.excess <= 1:
        return None
    x, name = contacts.scales * method.point(), FrictionNewton.name if method.steps else None
    return name, method.steps, x, problem.F(x), at_start, method.residual, method.excess
