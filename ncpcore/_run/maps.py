"""A problem as the solvers see it: a counted, checked map on a region of known size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ncpcore._native import checks
from ncpcore._run.derivatives.black_box import BlackBox
from ncpcore._run.derivatives.differences import Differences, rounding_and_steps
from ncpcore._run.derivatives.sparsity import Sparsity
from ncpcore._run.derivatives.symmetry import Symmetry
from ncpcore._run.precision import DOUBLE, Precision, precision_of
from ncpcore._sets import Region
from ncpcore._support import matrices, validate
from ncpcore._support.lazy import lazy
from ncpcore._support.types import Array, Matrix, Sparse
from ncpcore.problems import LCP
from ncpcore.result import Result


@dataclass(slots=True)
class Answer:
    """A point in the caller's terms. `errors` is the natural residual, where it takes work to find."""

    x: Array
    fun: Array
    residual: float
    errors: Array | None = None
    g: Array | None = None
    multipliers: tuple[Array, Array] | None = None


class Map:
    region: Region
    linear: LCP | None = None
    pattern: Sparse | None = None
    nfev = 0
    njev = 0
    # Up to this size, an operator that `jac` returns is turned into its matrix.
    largest_written_out = 0
    # Known after the first evaluation.
    precision: Precision = DOUBLE

    @property
    def has_cheap_jacobian(self) -> bool:
        """Whether it costs about as much as a few evaluations."""
        return True

    @property
    def is_found_dense(self) -> bool:
        """Whether a search for the Jacobian's pattern has given up."""
        return False

    def evaluate(self, x: Array) -> Array:
        raise NotImplementedError

    def jacobian(self, x: Array, f: Array) -> Matrix:
        raise NotImplementedError

    def exact_jacobian(self, x: Array, f: Array) -> Matrix:
        """For a result in its own right: no row is estimated, as one for a Newton step may be."""
        return self.jacobian(x, f)

    def value_if_defined(self, x: Array) -> Array:
        """For a point that no solver needs: an F that objects to it by raising is only undefined there."""
        try:
            return self.evaluate(x)
        except Exception:
            return np.full(x.size, np.nan)

    def jacobian_if_defined(self, x: Array, f: Array) -> Matrix:
        """The same for a Jacobian. Differences then keep to the side on which F is defined."""
        try:
            return self.jacobian(x, f)
        except Exception:
            return Differences(self.value_if_defined, self.region, self.pattern, self.precision).jacobian(
                x, f
            )

    def residual(self, x: Array, f: Array) -> float:
        return self.region.residual(x, f)

    def present(self, x: Array, f: Array) -> tuple[Array, Array]:
        """The point and its value, as the caller knows them."""
        return x, f

    def answer(self, x: Array, f: Array, residual: float, solve: Callable[[LCP, Array], Result]) -> Answer:
        """The final point in full. `solve` is there for a residual that takes a problem of its own."""
        return Answer(x, f, residual)

    def by_component(self, values: Array) -> Array | None:
        """From a value for each row, the largest for each component of the caller's F; None if none match."""
        return values

    def tighten(self) -> bool:
        """Make `residual` stricter after it has passed a point that `answer` did not, if that can be."""
        return False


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
        sparsity: Sparsity | None = None,
    ) -> None:
        self.function, self.jac, self.region, self.pattern, self.names = function, jac, region, pattern, names
        self.sparsity = sparsity or Sparsity()

    @property
    def has_cheap_jacobian(self) -> bool:
        has_pattern = self.pattern is not None or self.sparsity.pattern is not None
        return self.jac is not None or has_pattern or self.region.n <= 50

    @property
    def is_found_dense(self) -> bool:
        return self.sparsity.is_dense

    @lazy
    def differences(self) -> Differences | BlackBox:
        if self.pattern is None:
            return BlackBox(self.evaluate, self.value_if_defined, self.region, self.precision, self.sparsity)
        return Differences(self.evaluate, self.region, self.pattern, self.precision)

    @lazy
    def _symmetry(self) -> Symmetry:
        return Symmetry(self.region.hull.lower == self.region.hull.upper)

    def evaluate(self, x: Array) -> Array:
        if checks.first_not_finite(x) >= 0:
            return checks.filled(x.size, np.nan)
        self.nfev += 1
        given = self.function(x.copy())
        values = validate.as_vector(self.names[0], given, x.size)
        if self.nfev == 1:
            self.precision = precision_of(given)
        return values

    def exact_jacobian(self, x: Array, f: Array) -> Matrix:
        if self.jac is not None:
            return self.jacobian(x, f)
        matrix, found = self.differences.jacobian(x, f), self.sparsity.pattern
        if found is not None and found.dense_rows.size:
            return Differences(self.evaluate, self.region, None, self.precision).jacobian(x, f)
        return matrix

    def given_jacobian(self, x: Array) -> Matrix:
        assert self.jac is not None
        return matrices.as_matrix(self.names[1], self.jac(x.copy()), x.size, x.size, finite=False)

    def jacobian(self, x: Array, f: Array) -> Matrix:
        self.njev += 1
        if self.jac is None:
            matrix = self.differences.jacobian(x, f)
            if not sp.issparse(matrix):
                return matrix
            return self._symmetry.restored(matrix, rounding_and_steps(matrix, x, f, self.precision))
        matrix = self.given_jacobian(x)
        if x.size <= self.largest_written_out and matrices.is_operator(matrix):
            matrix = matrices.by_columns(matrix)
        if matrices.is_operator(matrix) or checks.first_not_finite(matrices.entries(matrix)) < 0:
            return matrix
        # An infinite slope, as of a root at zero, is replaced by a secant's.
        pattern = None if isinstance(matrix, np.ndarray) else matrix
        return Differences(self.evaluate, self.region, pattern, self.precision).jacobian(x, f)
