"""Turns a small LCP's operator into its matrix, at a product for each column. Most methods need that."""

import numpy as np

from ncpcore._run.memory import Memory
from ncpcore._support import matrices
from ncpcore._support.types import Matrix
from ncpcore.linalg._symmetric import acts_symmetrically
from ncpcore.problems import LCP, Problem

LARGEST_LCP = 2000


def written_out(problem: Problem, memory: Memory) -> Problem:
    """A symmetric LCP stays as it is, since conjugate gradients need fewer products."""
    if not (isinstance(problem, LCP) and matrices.is_operator(problem.M) and 0 < problem.n <= LARGEST_LCP):
        return problem
    if acts_symmetrically(problem.M):
        return problem
    # The caller's operator may have changed since the last solve, and may not even be linear.
    if memory.written is None or not _agree(memory.written, problem.M):
        memory.forget_values()
        if not _agree(matrix := matrices.by_columns(problem.M), problem.M):
            return problem
        memory.written = matrix
    return LCP(memory.written, problem.q, **problem._region_arguments())


def _agree(matrix: Matrix, operator: Matrix) -> bool:
    v = matrices.random_direction(matrix.shape[0])
    return bool(np.all(np.abs(operator @ v - matrix @ v) <= 1e-13 * (abs(matrix) @ np.abs(v))))
