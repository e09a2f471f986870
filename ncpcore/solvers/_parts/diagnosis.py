"""What a problem is. Each fact is found when first asked for, so that a small solve pays for few."""

import enum
import functools
from collections.abc import Callable

import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._run.state import Run
from ncpcore._sets import Cones
from ncpcore._sets.cone import Cone
from ncpcore._support import matrices
from ncpcore._support.lazy import Value, lazy
from ncpcore._support.types import Array, Indices, Matrix
from ncpcore.linalg._choice import is_cheap_to_factor
from ncpcore.linalg._symmetric import Symmetric, acts_symmetrically
from ncpcore.solvers._parts import thresholds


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
        problem = run.map.linear
        # Bounds that only keep F defined.
        self.domain: tuple[Array, Array] | None = getattr(run.problem, "_domain", None)
        # Linear, with bounds, and with the matrix's entries at hand.
        self.is_box_lcp: bool = problem is not None and self.is_box and problem._compiled is not None

    @property
    def matrix(self) -> Matrix:
        run = self._run
        return run.jacobian(run.x0, run.f0) if run.map.linear is None else run.map.linear.M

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
