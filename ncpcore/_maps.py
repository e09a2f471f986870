"""A problem as the solvers see it: a counted, checked map on a region of known size."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ncpcore import _matrices, _validate
from ncpcore._differences import Differences
from ncpcore._native import checks
from ncpcore._regions import Box, Region, make_box
from ncpcore._types import Array, Matrix, Sparse
from ncpcore.problems import GCP, LCP, NCP, Problem


class Map:
    region: Region
    linear: LCP | None = None
    nfev = 0
    njev = 0
    # Whether a Jacobian costs about as much as a few evaluations.
    has_cheap_jacobian = True

    def evaluate(self, x: Array) -> Array:
        raise NotImplementedError

    def jacobian(self, x: Array, f: Array) -> Matrix:
        raise NotImplementedError

    def residual(self, x: Array, f: Array) -> float:
        return self.region.residual(x, f)

    def present(self, x: Array, f: Array) -> tuple[Array, Array]:
        """The point and its value, as the caller knows them."""
        return x, f


class LinearMap(Map):
    linear: LCP

    def __init__(self, problem: LCP) -> None:
        self.linear, self.region = problem, problem._region

    def evaluate(self, x: Array) -> Array:
        self.nfev += 1
        return self.linear._evaluate(x)

    def jacobian(self, x: Array, f: Array) -> Matrix:
        return self.linear.M


class FunctionMap(Map):
    """Copies on the way in and out, so that the function may change its argument or reuse its result."""

    def __init__(
        self,
        function: Callable[[Array], Any],
        jac: Callable[[Array], Any] | None,
        region: Region,
        pattern: Sparse | None = None,
        names: tuple[str, str] = ("F(x)", "jac(x)"),
    ) -> None:
        self.function, self.jac, self.region, self.pattern, self.names = function, jac, region, pattern, names
        self.has_cheap_jacobian = jac is not None or pattern is not None or region.n <= 50

    @cached_property
    def differences(self) -> Differences:
        return Differences(self.evaluate, self.region, self.pattern)

    def evaluate(self, x: Array) -> Array:
        if checks.first_not_finite(x) >= 0:
            return checks.filled(x.size, np.nan)
        self.nfev += 1
        return _validate.as_vector(self.names[0], self.function(x.copy()), x.size)

    def given_jacobian(self, x: Array) -> Matrix:
        assert self.jac is not None
        return _matrices.as_matrix(self.names[1], self.jac(x.copy()), x.size, x.size, finite=False)

    def jacobian(self, x: Array, f: Array) -> Matrix:
        self.njev += 1
        if self.jac is None:
            return self.differences.jacobian(x, f)
        matrix = self.given_jacobian(x)
        if _matrices.is_operator(matrix) or checks.first_not_finite(_matrices.entries(matrix)) < 0:
            return matrix
        # An infinite slope, as of a root at zero, is replaced by a secant's.
        pattern = None if isinstance(matrix, np.ndarray) else matrix
        return Differences(self.evaluate, self.region, pattern).jacobian(x, f)


class LiftedMap(Map):
    """A GCP as a box problem in z = (x, y / unit), where y = (lambda, mu) and C stacks A on B:

    g(x) - C'y = 0,    lambda >= 0 with A f(x) >= 0 and complementary,    B f(x) = 0.
    """

    def __init__(self, problem: GCP, n: int) -> None:
        free = make_box(-np.inf, np.inf, n)
        self.f = FunctionMap(problem.f, problem.jac_f, free, names=("f(x)", "jac_f(x)"))
        self.g = FunctionMap(problem.g, problem.jac_g, free, names=("g(x)", "jac_g(x)"))
        self.n, self.on_orthant = n, problem.n is None
        parts = [sp.csr_array((0, n) if part is None else part) for part in (problem.A, problem.B)]
        self.C = _matrices.canonical(sp.eye_array(n) if self.on_orthant else sp.vstack(parts))
        self.C_transposed = self.C.T.tocsr()
        self.inequalities = n if self.on_orthant else parts[0].shape[0]
        lower = np.full(n + self.C.shape[0], -np.inf)
        lower[n : n + self.inequalities] = 0
        self.region = Box(lower, np.full(lower.size, np.inf))
        self.has_cheap_jacobian = self.f.has_cheap_jacobian and self.g.has_cheap_jacobian
        self.unit = 1.0
        # The lifted residual only estimates the natural one off the orthant, so it is held to a margin.
        self.margin = 10.0
        self._latest = (np.full(n, np.nan), np.empty(0), np.empty(0))

    def pair(self, x: Array) -> tuple[Array, Array]:
        """f(x) and g(x), which count as one evaluation."""
        if not np.array_equal(x, self._latest[0]):
            self._latest = x.copy(), self.f.evaluate(x), self.g.evaluate(x)
            self.nfev = self.f.nfev
        return self._latest[1:]

    def pair_jacobians(self, x: Array) -> tuple[Matrix, Matrix]:
        f, g = self.pair(x)
        matrices = self.f.jacobian(x, f), self.g.jacobian(x, g)
        self.nfev, self.njev = max(self.f.nfev, self.g.nfev), self.njev + 1
        return matrices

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
        if _matrices.is_operator(df) or _matrices.is_operator(dg):
            return _matrices.operator(
                self.region.n,
                lambda v: np.concatenate([dg @ v[:n] + coupling @ v[n:], self.C @ (df @ v[:n])]),
            )
        if isinstance(df, np.ndarray) and isinstance(dg, np.ndarray) and self.C.shape[0] <= 4 * n:
            return np.ascontiguousarray(
                np.block([[dg, coupling.toarray()], [self.C @ df, np.zeros((self.C.shape[0],) * 2)]])
            )
        return _matrices.canonical(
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


def map_and_start(problem: Problem, x0: Any) -> tuple[Map, Array]:
    """The default start is the point of the region nearest to zero."""
    if not isinstance(problem, LCP | NCP | GCP):
        raise TypeError(f"problem must be an LCP, NCP or GCP, not {type(problem).__name__}")
    n = problem.n
    if x0 is not None:
        start = _validate.finite_vector("x0", x0, n)
    elif n is not None:
        start = checks.filled(n, 0.0)
    else:
        raise ValueError("x0 is needed, since nothing else in this problem tells the number of unknowns")
    if isinstance(problem, GCP):
        lifted = LiftedMap(problem, start.size)
        return lifted, lifted.lift(start)
    if isinstance(problem, LCP):
        view: Map = LinearMap(problem)
    else:
        view = FunctionMap(problem.F, problem.jac, problem._region_of_size(start.size), problem.jac_sparsity)
    return view, view.region.project(start) if x0 is None else start
