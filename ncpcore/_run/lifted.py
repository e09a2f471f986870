"""A GCP as a box problem, with multipliers for unknowns."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.sparse as sp

from ncpcore._native import checks
from ncpcore._run.derivatives.sparsity import Sparsity
from ncpcore._run.maps import Answer, FunctionMap, Map
from ncpcore._sets import Box, make_box
from ncpcore._support import matrices
from ncpcore._support.types import Array, Matrix
from ncpcore.problems import GCP, LCP
from ncpcore.result import Result


class LiftedMap(Map):
    """A GCP as a box problem in z = (x, y / unit), where y = (lambda, mu) and C stacks A on B:

    g(x) - C'y = 0,    lambda >= 0 with A f(x) >= 0 and complementary,    B f(x) = 0.
    """

    def __init__(self, problem: GCP, n: int, known: Mapping[str, Sparsity]) -> None:
        free = make_box(-np.inf, np.inf, n)
        self.f = FunctionMap(problem.f, problem.jac_f, free, names=("f(x)", "jac_f(x)"), sparsity=known["f"])
        self.g = FunctionMap(problem.g, problem.jac_g, free, names=("g(x)", "jac_g(x)"), sparsity=known["g"])
        self.n, self.on_orthant = n, problem.n is None
        parts = [sp.csr_array((0, n) if part is None else part) for part in (problem.A, problem.B)]
        self.C = matrices.canonical(sp.eye_array(n) if self.on_orthant else sp.vstack(parts))
        self.C_transposed = self.C.T.tocsr()
        self.inequalities = n if self.on_orthant else parts[0].shape[0]
        lower = np.full(n + self.C.shape[0], -np.inf)
        lower[n : n + self.inequalities] = 0
        self.region = Box(lower, np.full(lower.size, np.inf))
        self.unit = 1.0
        # The lifted residual only estimates the natural one off the orthant, so it is held to a margin.
        self.margin = 10.0
        self._latest = (np.full(n, np.nan), np.empty(0), np.empty(0))

    @property
    def has_cheap_jacobian(self) -> bool:
        return self.f.has_cheap_jacobian and self.g.has_cheap_jacobian

    @property
    def is_found_dense(self) -> bool:
        return self.f.is_found_dense or self.g.is_found_dense

    def pair(self, x: Array) -> tuple[Array, Array]:
        """f(x) and g(x), which count as one evaluation."""
        if not np.array_equal(x, self._latest[0]):
            self._latest = x.copy(), self.f.evaluate(x), self.g.evaluate(x)
            self.nfev = self.f.nfev
            self.precision = max(self.f.precision, self.g.precision, key=lambda own: own.roundoff)
        return self._latest[1:]

    def pair_jacobians(self, x: Array) -> tuple[Matrix, Matrix]:
        f, g = self.pair(x)
        both = self.f.jacobian(x, f), self.g.jacobian(x, g)
        self.nfev, self.njev = max(self.f.nfev, self.g.nfev), self.njev + 1
        return both

    def lift(self, x: Array) -> Array:
        """A start with multipliers; also takes their unit from the size of g."""
        g = self.pair(x)[1]
        size = (
            np.abs(g).max(initial=0)
            / max(np.abs(x).max(initial=0), 1)
            / np.abs(self.C.data).max(initial=1e-300)
        )
        self.unit = 2.0 ** round(np.log2(size)) if self.C.nnz and 1e-200 < size < 1e200 else 1.0
        y = (
            np.fmax(np.nan_to_num(g, posinf=0), 0) / self.unit
            if self.on_orthant
            else np.zeros(self.C.shape[0])
        )
        return np.concatenate([x, y])

    def combine(self, x: Array, y: Array, f: Array, g: Array) -> tuple[Array, Array]:
        """The lifted point and its value."""
        return np.concatenate([x, y / self.unit]), np.concatenate([g - self.C_transposed @ y, self.C @ f])

    def evaluate(self, x: Array) -> Array:
        return self.combine(x[: self.n], x[self.n :] * self.unit, *self.pair(x[: self.n]))[1]

    def jacobian(self, x: Array, f: Array) -> Matrix:
        return self.assemble(*self.pair_jacobians(x[: self.n]), self.unit)

    def assemble(self, df: Matrix, dg: Matrix, unit: float) -> Matrix:
        n, coupling = self.n, -unit * self.C_transposed
        if matrices.is_operator(df) or matrices.is_operator(dg):
            return matrices.operator(
                self.region.n,
                lambda v: np.concatenate([dg @ v[:n] + coupling @ v[n:], self.C @ (df @ v[:n])]),
            )
        if isinstance(df, np.ndarray) and isinstance(dg, np.ndarray) and self.C.shape[0] <= 4 * n:
            return np.ascontiguousarray(
                np.block([[dg, coupling.toarray()], [self.C @ df, np.zeros((self.C.shape[0],) * 2)]])
            )
        return matrices.canonical(
            sp.block_array([[sp.csr_array(dg), coupling], [self.C @ sp.csr_array(df), None]])
        )

    def residual(self, x: Array, f: Array) -> float:
        z = np.concatenate([x[: self.n], x[self.n :] * self.unit])
        if not self.on_orthant:
            return self.margin * self.region.residual(z, f)
        if checks.first_not_finite(f) >= 0:
            return np.inf
        return float(np.abs(np.minimum(f[self.n :], f[: self.n] + z[self.n :])).max(initial=0))

    def present(self, x: Array, f: Array) -> tuple[Array, Array]:
        return x[: self.n], self.pair(x[: self.n])[0]

    def answer(self, x: Array, f: Array, residual: float, solve: Callable[[LCP, Array], Result]) -> Answer:
        point, guess = x[: self.n].copy(), x[self.n :] * self.unit
        fun, g = self.pair(point)
        errors, multipliers = _natural_residual(self, fun, g, guess, solve)
        largest = checks.largest(errors) if checks.first_not_finite(errors) < 0 else np.inf
        return Answer(point, fun, largest, errors, g, multipliers)

    def by_component(self, values: Array) -> Array | None:
        return np.maximum(values[: self.n], values[self.n :]) if self.on_orthant else None

    def tighten(self) -> bool:
        self.margin *= 1e4
        return True


def _natural_residual(
    view: LiftedMap, f: Array, g: Array, guess: Array, solve: Callable[[LCP, Array], Result]
) -> tuple[Array, tuple[Array, Array]]:
    """r = f - P(f - g), and the multipliers (lambda, mu) with g - r = A'lambda + B'mu."""
    if not all(np.isfinite(values).all() for values in (f, g, view.C @ f, guess)):
        return np.full(f.size, np.inf), (
            guess[: view.inequalities],
            guess[view.inequalities :],
        )
    if view.on_orthant:
        return np.minimum(f, g), (np.maximum(g - np.minimum(f, g), 0), np.empty(0))
    # The projection's optimality conditions, written in r so that a large f cannot round it away.
    n, C = view.n, view.C
    conditions = LCP(
        sp.block_array([[sp.eye_array(n), C.T], [-C, None]]),
        np.concatenate([-g, C @ f]),
        lower=view.region.lower,
    )
    answer = solve(conditions, np.concatenate([np.zeros(n), guess]))
    r, y = answer.x[:n], answer.x[n:]
    # What the projection leaves unresolved counts against the answer.
    norms = np.concatenate([np.ones(n), np.maximum(abs(C) @ np.ones(n), 1e-300)])
    doubt = conditions._region.residual(answer.x * norms, answer.fun / norms)
    return np.copysign(np.maximum(np.abs(r), doubt), r), (y[: view.inequalities], y[view.inequalities :])
