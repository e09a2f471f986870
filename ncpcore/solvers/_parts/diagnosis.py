"""What a problem is. Each fact is found when first asked for, so that a small solve pays for few."""

import enum
import functools
from collections.abc import Callable

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._run.derivatives.symmetry import Symmetry as RoundedSymmetry
from ncpcore._run.friction import FrictionMap
from ncpcore._run.lifted import LiftedMap
from ncpcore._run.state import Run
from ncpcore._sets import Cones
from ncpcore._sets.cone import Cone
from ncpcore._support import matrices
from ncpcore._support.lazy import Value, lazy
from ncpcore._support.patterns import tridiagonal_order
from ncpcore._support.types import Array, Indices, Mask, Matrix
from ncpcore.linalg._choice import is_cheap_to_factor
from ncpcore.linalg._symmetric import Symmetric, acts_symmetrically
from ncpcore.solvers._parts import thresholds
from ncpcore.solvers._parts.bordered import Bordered
from ncpcore.solvers._parts.curvature import Conditions
from ncpcore.solvers._parts.pivoting import game_of
from ncpcore.solvers._parts.prepared import prepared
from ncpcore.solvers._parts.views import LARGEST_MADE_DENSE


class Form(enum.Enum):
    DENSE = "dense"
    SPARSE = "sparse"
    OPERATOR = "matrix-free"


class Symmetry(enum.Enum):
    """Up to a positive scaling of the rows."""

    SYMMETRIC = "symmetric"
    SIGNED = "symmetric after negating some rows"
    NONE = "not symmetric"


class Diagonal(enum.Enum):
    POSITIVE = "positive diagonal"
    NONNEGATIVE = "zeros on the diagonal"
    NEGATIVE = "negative entries on the diagonal"
    UNKNOWN = "diagonal unknown"


def is_gradient(jacobian: Matrix, weights: Array) -> bool:
    """Whether weights * F has a symmetric Jacobian, as nearly as a search on the energy needs."""
    if np.all(weights == 1) and CompiledMatrix(jacobian).is_symmetric():
        return True
    v = matrices.random_direction(weights.size)
    asymmetry = np.abs(weights * (jacobian @ v) - (weights * v) @ jacobian)
    terms = weights * CompiledMatrix(jacobian).absolute_product(v)
    return bool(np.mean(asymmetry / (terms + 1e-300)) <= thresholds.GRADIENT_ASYMMETRY)


def _remembered(compute: Callable[["Diagnosis"], Value]) -> lazy[Value]:
    """A fact of the matrix alone, which a `Workspace` need not find twice."""

    @functools.wraps(compute)
    def recall(self: "Diagnosis") -> Value:
        known = self._run.memory.facts_of(self.matrix) if self.is_linear else {}
        if compute.__name__ not in known:
            known[compute.__name__] = compute(self)
        return known[compute.__name__]

    return lazy(recall)


class Diagnosis:
    """Of a nonlinear problem, the facts about the matrix are those of the Jacobian at the start."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.n: int = run.region.n
        self.is_linear: bool = run.is_linear
        self.is_box: bool = run.region.is_box
        self.is_warm: bool = run.is_warm
        self.is_lifted = isinstance(run.map, LiftedMap)
        self.is_friction = isinstance(run.map, FrictionMap)
        problem = run.map.linear
        # Bounds that only keep F defined.
        self.domain: tuple[Array, Array] | None = getattr(run.problem, "_domain", None)
        self.is_algebraic = getattr(run.problem, "_program", None) is not None
        # Linear, with bounds, and with the matrix's entries at hand.
        self.is_box_lcp: bool = problem is not None and self.is_box and problem._compiled is not None

    @classmethod
    def of(cls, run: Run) -> "Diagnosis":
        """The one that the run's methods share."""
        if "diagnosis" not in run.views:
            run.views["diagnosis"] = cls(run)
        return run.views["diagnosis"]

    @property
    def is_game(self) -> bool:
        problem = self._run.map.linear
        return problem is not None and self.is_box_lcp and game_of(problem) is not None

    @property
    def is_program(self) -> bool:
        """Many constraints with their multipliers, as in a dense program's conditions."""
        return bool(np.mean(self.matrix.diagonal() == 0) > thresholds.CONSTRAINT_SHARE)

    @lazy
    def is_fixed(self) -> Mask:
        hull = self._run.region.hull
        return hull.lower == hull.upper

    @lazy
    def matrix(self) -> Matrix:
        run = self._run
        if run.map.linear is not None:
            return run.map.linear.M
        jacobian = run.jacobian(run.x0, run.f0)
        return (
            prepared(jacobian, run.x0, run.f0, self.is_fixed)[0] if self.n > LARGEST_MADE_DENSE else jacobian
        )

    @lazy
    def form(self) -> Form:
        matrix = self.matrix
        if type(matrix) is np.ndarray:
            return Form.DENSE
        return Form.OPERATOR if matrices.is_operator(matrix) else Form.SPARSE

    @lazy
    def row_factors(self) -> Array | None:
        """What the rows must be multiplied by to make the matrix symmetric."""
        return None if self.form is Form.OPERATOR else CompiledMatrix(self.matrix).symmetrizer()

    @_remembered
    def symmetry(self) -> Symmetry:
        if self.row_factors is None:
            return Symmetry.NONE
        return Symmetry.SYMMETRIC if self.row_factors.min() > 0 else Symmetry.SIGNED

    @_remembered
    def diagonal(self) -> Diagonal:
        if self.form is Form.OPERATOR:
            return Diagonal.UNKNOWN
        least = CompiledMatrix(self.matrix).least_diagonal()
        return Diagonal.POSITIVE if least > 0 else Diagonal.NONNEGATIVE if least == 0 else Diagonal.NEGATIVE

    @_remembered
    def is_saddle(self) -> bool:
        """Like a market's or a program's conditions: the diagonal is missing in places, or slight."""
        if self.diagonal is Diagonal.POSITIVE:
            return CompiledMatrix(self.matrix).skew_share() > thresholds.SKEW_SHARE
        return self.diagonal is Diagonal.NONNEGATIVE

    @_remembered
    def has_unpaired_constraint(self) -> bool:
        """A monotone matrix is skew wherever its diagonal is zero. This one is not, in any scaling."""
        if self.form is not Form.SPARSE or self.diagonal is not Diagonal.NONNEGATIVE:
            return False
        matrix = self.matrix
        is_entry = matrix.data != 0
        in_rows = np.bincount(matrices.row_of_entries(matrix), is_entry, self.n)
        is_unpaired = in_rows != np.bincount(matrix.indices, is_entry, self.n)
        is_constraint = matrix.diagonal() == 0
        return bool(is_unpaired[is_constraint].mean() > thresholds.UNPAIRED_SHARE)

    @lazy
    def energy_weights(self) -> Array | None:
        """Factors on F's rows that make it the gradient of an energy which may have a minimum."""
        if self.form is Form.OPERATOR or not self.is_box:
            return None
        matrix, region, ones = self.matrix, self._run.region, np.ones(self.n)
        if np.any((matrix.diagonal() < 0) & np.isinf(region.upper - region.lower)):
            return None
        if is_gradient(matrix, ones):
            return ones
        factors = self.row_factors
        if factors is None and self.form is Form.SPARSE:
            factors = CompiledMatrix(RoundedSymmetry(self.is_fixed).restored(matrix)).symmetrizer()
        if factors is None or not 0 < factors.max() <= thresholds.WIDEST_WEIGHTS * factors.min():
            return None
        return factors

    @lazy
    def is_nonconvex_program(self) -> bool:
        """A nonlinear program's optimality conditions, whose Lagrangian curves downwards near the start."""
        if (
            self.is_linear
            or not self.is_box
            or self.form is Form.OPERATOR
            or self.diagonal is Diagonal.POSITIVE
        ):
            return False
        conditions = None if self.symmetry is not Symmetry.SIGNED else Conditions.of(self._run)
        return conditions is not None and not conditions.is_convex()

    @_remembered
    def positive_share(self) -> float:
        """A sparse matrix's positive entries off the diagonal, over its negative ones."""
        return CompiledMatrix(self.matrix).positive_share()

    @property
    def is_like_diffusion(self) -> bool:
        return self.positive_share <= thresholds.POSITIVE_SHARE

    @lazy
    def symmetric(self) -> Symmetric | None:
        """A large sparse LCP that has an energy, in the form that shows it."""
        is_candidate = self.is_linear and self.n > thresholds.LARGEST_PIVOTED and self.suits_multigrid
        return self.symmetric_form() if is_candidate else None

    def symmetric_form(self) -> Symmetric | None:
        """The same for any sparse LCP with a positive diagonal."""
        memory = self._run.memory
        if memory.symmetric is None and acts_symmetrically(self.matrix):
            memory.symmetric = Symmetric(self.matrix, None)
        elif memory.symmetric is None and self.symmetry is Symmetry.SYMMETRIC:
            memory.symmetric = Symmetric(self.matrix, self.row_factors)
        return memory.symmetric

    @property
    def node_width(self) -> int:
        """The unknowns at each node of a system such as elasticity; 0 for any other problem."""
        if not self.suits_multigrid or self.is_like_diffusion or self.symmetric is None:
            return 0
        return self.symmetric.nodes.width

    @property
    def has_mixed_signs(self) -> bool:
        """Symmetric, but with no smooth vector near its null space for multigrid to use."""
        return (
            self.suits_multigrid
            and self.positive_share > thresholds.MIXED_SHARE
            and self.symmetric is not None
        )

    @property
    def is_symmetric_operator(self) -> bool:
        return (
            self.is_linear and self.is_box and self.form is Form.OPERATOR and acts_symmetrically(self.matrix)
        )

    @lazy
    def bordered(self) -> Bordered | None:
        """An LCP that is symmetric but for a few equations."""
        run = self._run
        if run.map.linear is None or not self.is_box:
            return None
        return Bordered.of(self.matrix, run.map.linear.q, run.region)

    @_remembered
    def line_order(self) -> Indices | None:
        """An order of the unknowns in which a sparse matrix is tridiagonal."""
        return tridiagonal_order(self.matrix) if self.form is Form.SPARSE else None

    @lazy
    def bounded(self) -> Indices:
        """The unknowns that have a bound of their own."""
        hull = self._run.region.hull
        return np.flatnonzero(np.isfinite(hull.lower) | np.isfinite(hull.upper))

    @property
    def has_compiled_set(self) -> bool:
        return self.is_box or self._run.region.compiled is not None

    @lazy
    def cones(self) -> tuple[Cone, ...]:
        region = self._run.region
        return tuple(region.cones) if isinstance(region, Cones) else ()

    @lazy
    def factor_operations(self) -> float:
        operations = self._run.memory.linear_solvers.automatic.operations(self.matrix)
        self._run.say(f"a factorisation takes {operations:.1e} operations")
        return operations

    @property
    def is_dear_to_factor(self) -> bool:
        return self.form is Form.SPARSE and not is_cheap_to_factor(self.factor_operations, self.matrix.nnz)

    @lazy
    def suits_multigrid(self) -> bool:
        """A small matrix must look like a diffusion's; on a large one a failed try costs little."""
        is_large = self.n > thresholds.LARGEST_PIVOTED
        if not (self.is_box and (is_large or (self.is_linear and self.n >= thresholds.SMALLEST_MULTILEVEL))):
            return False
        if self.form is not Form.SPARSE or self.diagonal is not Diagonal.POSITIVE or self.is_saddle:
            return False
        return is_large or self.is_like_diffusion

    @property
    def suits_condensation(self) -> bool:
        most = min(thresholds.MOST_CONDENSED, thresholds.LARGEST_CONDENSED_SHARE * self.n)
        return self.is_linear and self.suits_multigrid and 0 < self.bounded.size <= most

    def __str__(self) -> str:
        """The facts that cost no more than a few products."""
        facts = [f"{self.n} unknowns", "linear" if self.is_linear else "nonlinear", self.form.value]
        if self.form is not Form.OPERATOR:
            facts += [self.symmetry.value, self.diagonal.value]
        kinds = sorted({type(cone).__name__ for cone in self.cones})
        facts.append(
            f"{len(self.cones)} cones ({', '.join(kinds)})" if kinds else f"{self.bounded.size} bounded"
        )
        return ", ".join(facts)
