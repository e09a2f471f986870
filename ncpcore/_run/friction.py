"""A friction problem as a map on second-order cones, in the scaled variables of `contacts.hpp`."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ncpcore._run.maps import Answer, Map
from ncpcore._sets import Cones
from ncpcore._sets.second_order import SecondOrder
from ncpcore._support import matrices
from ncpcore._support.types import Array, Matrix
from ncpcore.friction import Friction
from ncpcore.problems import LCP
from ncpcore.result import Result


class FrictionMap(Map):
    """F is `matrix` y + q, with each contact's sliding speed added to its normal row."""

    def __init__(self, problem: Friction) -> None:
        self.problem, self.contacts = problem, problem._contacts
        self.region = Cones([SecondOrder(problem.dim)] * problem.mu.size)
        self.matrix = sp.csr_array(self.contacts.matrix(), (problem.n, problem.n))
        self.q = self.contacts.scales * problem.q

    def evaluate(self, x: Array) -> Array:
        self.nfev += 1
        return self.contacts.evaluate(x, self.q)

    def jacobian(self, x: Array, f: Array) -> Matrix:
        self.njev += 1
        count, dim = self.problem.mu.size, self.problem.dim
        sliding, blocks = f.reshape(count, dim)[:, 1:], np.tile(np.eye(dim), (count, 1, 1))
        speeds = np.linalg.norm(sliding, axis=1, keepdims=True)
        blocks[:, 0, 1:] = sliding / np.where(speeds > 0, speeds, 1)
        return matrices.canonical(
            sp.bsr_array((blocks, np.arange(count), np.arange(count + 1))) @ self.matrix
        )

    def residual(self, x: Array, f: Array) -> float:
        return self.contacts.residual(x, f)[0]

    def present(self, x: Array, f: Array) -> tuple[Array, Array]:
        return (reactions := self.contacts.scales * x), self.problem.F(reactions)

    def answer(self, x: Array, f: Array, residual: float, solve: Callable[[LCP, Array], Result]) -> Answer:
        return Answer(*self.present(x, f), residual, self.contacts.residual(x, f)[1])
