"""Block principal pivoting, a quick try on the problem as given: it does not depend on the scaling."""

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._native.pivoting import CompiledBlockPivoting
from ncpcore._run.endings import Stall
from ncpcore._run.state import Run
from ncpcore.problems import LCP
from ncpcore.solvers._parts.pivoting import PIVOTING, pivot_batch


def block_pivoting(run: Run, problem: LCP) -> None:
    matrix = problem._compiled if type(problem.M) is np.ndarray else CompiledMatrix(problem.M.toarray())
    assert matrix is not None
    method = CompiledBlockPivoting(matrix, problem.q, run.region.lower, run.region.upper, run.x0)
    end = PIVOTING
    while end == PIVOTING:
        end, pivots, x = pivot_batch(run, method.advance, run.region.n**3)
        run.accept(x, run.evaluate(x), steps=pivots)
    raise Stall("block pivoting did not settle")
