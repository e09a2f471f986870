"""The default solver: a fast method that suits the problem's structure, then the general ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from ncpcore._maps import FunctionMap
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._regions import Box
from ncpcore._run import Run
from ncpcore._types import Array, Matrix, Sparse
from ncpcore.solvers._base import Solver
from ncpcore.solvers._condensation import bounded_unknowns, condensed_pivoting
from ncpcore.solvers._escapes import defined_start
from ncpcore.solvers._ladder import Attempt, climb, general_attempts
from ncpcore.solvers._lemke import block_pivoting
from ncpcore.solvers._multilevel import multilevel

# A sparse LCP up to this size is pivoted on a dense copy (8 MB at most), unless multigrid suits it.
LARGEST_PIVOTED = 1000
SMALLEST_MULTILEVEL = 150
POSITIVE_SHARE = 0.1


@dataclass(frozen=True)
class Auto(Solver):
    """Picks a method from the problem's structure, and falls back on others until one passes.

    `result.methods` says which ran. F is evaluated only inside the bounds, and the same input gives the
    same output.
    """

    _max_iter = 1_000_000

    def _start(self, run: Run, x0: Array) -> tuple[Array, Array]:
        return defined_start(run, x0)

    def _solve(self, run: Run) -> None:
        climb(run, _attempts(run))


def _is_like_diffusion(matrix: Sparse) -> bool:
    """Whether positive entries off the diagonal are slight beside the negative ones."""
    positive = np.maximum(matrix.data, 0).sum()
    negative = positive - matrix.data.sum()
    return bool(positive - np.maximum(matrix.diagonal(), 0).sum() <= POSITIVE_SHARE * negative)


def _suits_multigrid(matrix: Matrix) -> bool:
    """Small matrices must look like a diffusion's; on a large one a failed try costs little."""
    if not sp.issparse(matrix) or matrix.shape[0] < SMALLEST_MULTILEVEL:
        return False
    return matrix.shape[0] > LARGEST_PIVOTED or _is_like_diffusion(matrix)


def _attempts(run: Run) -> Iterator[Attempt]:
    view, problem = run.map, run.map.linear
    if isinstance(run.region, Box) and problem is not None and problem._compiled is not None:
        if isinstance(problem.M, np.ndarray):
            yield "block pivoting", partial(block_pivoting, run, problem._compiled, problem.q, run.x0)
        elif _suits_multigrid(problem.M):
            attempts = [("multilevel Newton", partial(multilevel, run, problem.M))]
            if (bounded := bounded_unknowns(problem)) is not None:
                condensed = "condensed pivoting", partial(condensed_pivoting, run, problem, bounded)
                attempts = [*attempts, condensed] if _is_like_diffusion(problem.M) else [condensed, *attempts]
            yield from attempts
        elif problem.n <= LARGEST_PIVOTED:
            yield (
                "block pivoting",
                partial(block_pivoting, run, CompiledMatrix(problem.M.toarray()), problem.q, run.x0),
            )
    elif (
        isinstance(run.region, Box)
        and isinstance(view, FunctionMap)
        and view.has_cheap_jacobian
        and run.region.n > LARGEST_PIVOTED
    ):
        jacobian = run.jacobian(run.x0, run.f0)
        if sp.issparse(jacobian):
            yield "multilevel Newton", partial(multilevel, run, jacobian)
    yield from general_attempts(run)
