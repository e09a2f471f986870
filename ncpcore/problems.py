"""The three general problem classes. A problem is a map and a set; it keeps read-only copies of its data."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ncpcore import _sets
from ncpcore._native import checks
from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support import matrices, validate
from ncpcore._support.labels import EQUATIONS, labels_of, warn_if_labels_disagree
from ncpcore._support.types import Array, Matrix, Sparse
from ncpcore.cones import Cone
from ncpcore.friction import Friction

__all__ = ["GCP", "LCP", "NCP", "Problem"]

_Function: TypeAlias = Callable[[Array], Any]


class LCP:
    """The linear problem F(x) = M x + q.

    Parameters
    ----------
    M : array_like, SciPy sparse matrix or LinearOperator, shape (n, n)
    q : array_like, shape (n,)
    lower, upper : float or array_like
        A solution has F_i >= 0 at `lower`, F_i <= 0 at `upper` and F_i = 0 between.
    cone : Cone or list of Cone, optional
        In place of bounds: x in the cone, F in its dual, and x.F = 0.

    Examples
    --------
    >>> import ncpcore as nc
    >>> nc.solve(nc.LCP([[2, 1], [1, 2]], [-4, 1])).x.round(9).tolist()
    [2.0, 0.0]
    """

    # Of a sparse M, as the compiled code holds them.
    _arrays: tuple[np.ndarray, ...] = ()

    def __init__(
        self,
        M: Any,
        q: ArrayLike,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        cone: Cone | Sequence[Cone] | None = None,
    ) -> None:
        matrix = self._matrix = matrices.as_matrix("M", M)
        n, columns = matrix.shape
        if n != columns:
            raise ValueError(f"M must be square, but has shape {matrix.shape}")
        self._compiled: CompiledMatrix | None = None
        if type(matrix) is np.ndarray:
            self._compiled = CompiledMatrix(checks.freeze(matrix))
        elif not matrices.is_operator(matrix):
            self._compiled = CompiledMatrix(matrix)
            self._arrays = tuple(map(checks.freeze, (matrix.data, matrix.indices, matrix.indptr)))
        self._q = checks.freeze(validate.finite_vector("q", q, n))
        self._cone = None if cone is None else _sets.as_product(cone)
        self._region = self._make_region(lower, upper)
        is_plain = (
            type(M) is np.ndarray and type(q) is np.ndarray and type(lower) is float and type(upper) is float
        )
        if not is_plain and (labels := labels_of(M=M, q=q, lower=lower, upper=upper)):
            self._labels = labels
            warn_if_labels_disagree(labels, EQUATIONS)

    def _make_region(self, lower: ArrayLike, upper: ArrayLike) -> _sets.Region:
        low, high = _sets.bound("lower", lower, -math.inf), _sets.bound("upper", upper, math.inf)
        if self._cone is None:
            return _sets.make_box(low, high, self._q.size)
        return _sets.cone_region(self._cone, low, high, self._q.size)

    def _replace(self, q: ArrayLike | None, lower: ArrayLike | None, upper: ArrayLike | None) -> "LCP":
        """The problem with other vectors, sharing the matrix."""
        other = object.__new__(LCP)
        other.__dict__.update(self.__dict__)
        if q is not None:
            other._q = checks.freeze(validate.finite_vector("q", q, self.n))
        if lower is not None or upper is not None:
            other._region = self._make_region(*_merged_bounds(self, lower, upper))
        return other

    @property
    def M(self) -> Matrix:
        return self._matrix

    @property
    def q(self) -> Array:
        return self._q

    @property
    def n(self) -> int:
        return self._q.size

    @property
    def lower(self) -> Array:
        return self._region.lower

    @property
    def upper(self) -> Array:
        return self._region.upper

    @property
    def cone(self) -> tuple[Cone, ...] | None:
        return self._cone

    def _check_unchanged(self) -> None:
        """A sparse matrix's arrays are read-only, but others can be put in their place."""
        if not self._arrays:
            return
        M = self._matrix
        pairs = zip(self._arrays, (M.data, M.indices, M.indptr), strict=True)
        if M.shape != (self.n, self.n) or not all(
            old is new or np.array_equal(old, new) for old, new in pairs
        ):
            raise ValueError(
                "problem.M has been changed, but a problem's data are fixed; "
                "make a new LCP, or give the new M to Workspace.solve"
            )

    def F(self, x: ArrayLike) -> Array:
        self._check_unchanged()
        return self._evaluate(validate.as_vector("x", x, self.n))

    def _evaluate(self, x: Array) -> Array:
        if self._compiled is not None:
            return self._compiled.affine(x, self._q)
        return validate.as_vector("M @ x", self._matrix @ x.copy(), self.n) + self._q

    def _region_arguments(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper} if self.cone is None else {"cone": self.cone}

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(LCP, **self._region_arguments()), (self.M, self.q)

    def __repr__(self) -> str:
        form = (
            "matrix-free"
            if self._compiled is None
            else "dense"
            if isinstance(self.M, np.ndarray)
            else "sparse"
        )
        return f"<LCP with {self.n} unknowns, {form}>"


class NCP:
    """The nonlinear problem for a function F of a vector.

    Parameters
    ----------
    F : callable
        Returns n values for n unknowns; NaN or infinity where it is undefined.
    jac : callable, optional
        ``jac(x)[i, j]`` is dF_i/dx_j: dense, sparse (SciPy's, JAX's or PyTorch's) or a LinearOperator.
        By default, finite differences on a pattern that is found from F.
    lower, upper, cone
        As for `LCP`.
    jac_sparsity : array_like or sparse matrix, optional
        Marks the entries of the Jacobian that can be nonzero, which spares the search for them.

    Examples
    --------
    >>> import ncpcore as nc
    >>> nc.solve(nc.NCP(lambda x: x**2 - [4, -1]), [1, 1]).x.round(9).tolist()
    [2.0, 0.0]
    """

    # Of an algebraic model: tighter bounds, which keep F defined but excuse no equation.
    _domain: tuple[Array, Array] | None = None
    # And the compiled form of its F and Jacobian.
    _program: Any = None

    def __init__(
        self,
        F: _Function,
        jac: _Function | None = None,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        cone: Cone | Sequence[Cone] | None = None,
        jac_sparsity: Any = None,
    ) -> None:
        validate.function("F", F)
        validate.function("jac", jac, optional=True)
        self.F, self.jac = F, jac
        self._cone = None if cone is None else _sets.as_product(cone)
        self._sparsity = None if jac_sparsity is None else _pattern(jac_sparsity)
        self._set_bounds(lower, upper)
        if labels := labels_of(lower=lower, upper=upper):
            self._labels = labels
            warn_if_labels_disagree(labels)

    def _set_bounds(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower, self._upper = (
            _sets.bound("lower", lower, -math.inf),
            _sets.bound("upper", upper, math.inf),
        )
        sizes = [bound.size for bound in (self._lower, self._upper) if isinstance(bound, np.ndarray)]
        n = sizes[0] if sizes else None if self._cone is None else sum(cone.size for cone in self._cone)
        if self._sparsity is not None:
            if n not in (None, self._sparsity.shape[0]):
                raise ValueError(
                    f"jac_sparsity must have shape ({n}, {n}), but has shape {self._sparsity.shape}"
                )
            n = self._sparsity.shape[0]
        self._n = n
        self._latest_box: _sets.Box | None = None
        self._region_of_size(1 if n is None else n)

    def _region_of_size(self, n: int) -> _sets.Region:
        if self._cone is None:
            box = self._latest_box
            if box is None or box.n != n:
                box = self._latest_box = _sets.make_box(self._lower, self._upper, n)
            return box
        return _sets.cone_region(self._cone, self._lower, self._upper, n)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled arrays may be unaligned views of a transport's buffer, which compiled code refuses."""
        self.__dict__.update(state)
        if self._sparsity is not None:
            self._sparsity = _pattern(self._sparsity)
        self._set_bounds(self._lower, self._upper)

    def _replace(self, lower: ArrayLike | None, upper: ArrayLike | None) -> "NCP":
        other = copy.copy(self)
        other._set_bounds(*_merged_bounds(self, lower, upper))
        return other

    @property
    def n(self) -> int | None:
        """The number of unknowns, where the bounds, the cone or `jac_sparsity` tell it."""
        return self._n

    @property
    def lower(self) -> float | Array:
        return self._lower

    @property
    def upper(self) -> float | Array:
        return self._upper

    @property
    def cone(self) -> tuple[Cone, ...] | None:
        return self._cone

    @property
    def jac_sparsity(self) -> Sparse | None:
        return self._sparsity

    def __repr__(self) -> str:
        return f"<NCP of {getattr(self.F, '__name__', 'F')}>"


class GCP:
    """The generalized problem: f(x) in K = {v: A v >= 0, B v = 0}, g(x) in K's dual, and f.g = 0.

    With neither A nor B, K is the orthant. A and B are dense or sparse, with n columns. Without `jac_f`
    or `jac_g`, dense finite differences stand in.

    >>> import ncpcore as nc
    >>> nc.solve(nc.GCP(lambda x: x - 1, lambda x: x + 2), [5]).x.round(9).tolist()
    [1.0]
    """

    def __init__(
        self,
        f: _Function,
        g: _Function,
        jac_f: _Function | None = None,
        jac_g: _Function | None = None,
        *,
        A: Any = None,
        B: Any = None,
    ) -> None:
        validate.function("f", f)
        validate.function("g", g)
        validate.function("jac_f", jac_f, optional=True)
        validate.function("jac_g", jac_g, optional=True)
        self.f, self.g, self.jac_f, self.jac_g = f, g, jac_f, jac_g
        self._A = None if A is None else _explicit("A", A, None)
        self._B = None if B is None else _explicit("B", B, None if self._A is None else self._A.shape[1])

    @property
    def A(self) -> Matrix | None:
        return self._A

    @property
    def B(self) -> Matrix | None:
        return self._B

    @property
    def n(self) -> int | None:
        """The number of unknowns, where A or B tells it."""
        return next((matrix.shape[1] for matrix in (self.A, self.B) if matrix is not None), None)

    def __repr__(self) -> str:
        return f"<GCP on {'the orthant' if self.n is None else 'a polyhedral cone'}>"


Problem: TypeAlias = LCP | NCP | GCP | Friction


def _merged_bounds(
    problem: LCP | NCP, lower: ArrayLike | None, upper: ArrayLike | None
) -> tuple[ArrayLike, ArrayLike]:
    if problem.cone is not None:
        raise ValueError("lower and upper cannot be set on a problem with a cone")
    return problem.lower if lower is None else lower, problem.upper if upper is None else upper


def _explicit(name: str, value: Any, columns: int | None) -> Matrix:
    if matrices.is_operator(value):
        raise TypeError(f"{name} must be a dense or sparse matrix, not a LinearOperator")
    return matrices.as_matrix(name, value, columns=columns)


def _pattern(jac_sparsity: Any) -> Sparse:
    pattern = matrices.canonical(_explicit("jac_sparsity", jac_sparsity, None))
    if pattern.shape[0] != pattern.shape[1]:
        raise ValueError(f"jac_sparsity must be square, but has shape {pattern.shape}")
    return pattern
