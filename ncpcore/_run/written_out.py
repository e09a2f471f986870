"""Turns a small operator into its matrix, at a product for each column. Most methods need the entries."""

import copy
from typing import Any

import numpy as np

from ncpcore._run.memory import Memory
from ncpcore._support import matrices, validate
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Matrix
from ncpcore.linalg._symmetric import acts_symmetrically
from ncpcore.problems import LCP, NCP, Problem

# The sizes up to which this pays: once for an LCP, and at every step for a Jacobian.
LARGEST_LCP, LARGEST_JACOBIAN = 2000, 500
# A matrix with fewer entries than this share is kept sparse.
SPARSE_SHARE = 0.1


def written_out(problem: Problem, memory: Memory) -> Problem:
    """A symmetric LCP stays as it is, since conjugate gradients need fewer products."""
    if isinstance(problem, NCP) and (jac := problem.jac) is not None:
        other = copy.copy(problem)
        other.jac = lambda x: _if_small(jac(x), x.size)
        return other
    if not (isinstance(problem, LCP) and matrices.is_operator(problem.M) and 0 < problem.n <= LARGEST_LCP):
        return problem
    if acts_symmetrically(problem.M):
        return problem
    # The caller's operator may have changed since the last solve, and may not even be linear.
    if memory.written is None or not _agree(memory.written, problem.M):
        memory.forget_values()
        if not _agree(matrix := _by_columns(problem.M), problem.M):
            return problem
        memory.written = matrix
    return LCP(memory.written, problem.q, **problem._region_arguments())


def _if_small(jacobian: Any, n: int) -> Any:
    is_small_operator = (
        matrices.is_operator(jacobian) and jacobian.shape == (n, n) and 0 < n <= LARGEST_JACOBIAN
    )
    return _by_columns(jacobian) if is_small_operator else jacobian


def _by_columns(operator: Matrix) -> Matrix:
    n = operator.shape[0]
    matrix = np.empty((n, n))
    for j in range(n):
        check_time()
        matrix[:, j] = validate.as_vector("M @ x", operator @ np.eye(1, n, j)[0], n)
    return matrices.canonical(matrix) if np.count_nonzero(matrix) < SPARSE_SHARE * matrix.size else matrix


def _agree(matrix: Matrix, operator: Matrix) -> bool:
    v = matrices.random_direction(matrix.shape[0])
    return bool(np.all(np.abs(operator @ v - matrix @ v) <= 1e-13 * (abs(matrix) @ np.abs(v))))
