"""A model as its author stated it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ncpcore._native.algebra import Graph, Program
from ncpcore._support.deadline import limited
from ncpcore._support.types import Array, Indices, Mask, Sparse


class CrossedBounds(ValueError):
    """A variable has no value within its bounds."""


class Side(NamedTuple):
    """lower <= body <= upper, for a node of the graph."""

    lower: float
    body: int
    upper: float

    @property
    def bound_count(self) -> int:
        return math.isfinite(self.lower) + math.isfinite(self.upper)


class Condition(NamedTuple):
    """`outer` is >= 0 where the inner body is at its lower bound, <= 0 at its upper, and 0 between.

    Without an inner side it is an equation, and `partner` is any side that the modeller paired it with. That
    side must hold by itself. `other` is the side that `outer` was made from, if the two may change places.
    """

    label: int
    outer: int
    inner: Side | None = None
    other: Side | None = None
    partner: Side | None = None


def pair(graph: Graph, label: int, inner: Side, other: Side) -> Condition:
    """Of two sides with one bound each, one is tight."""
    is_lower = math.isfinite(other.lower)
    sign = 1.0 if is_lower == math.isfinite(inner.lower) else -1.0
    outer = graph.linear(-sign * (other.lower if is_lower else other.upper), (other.body,), (sign,))
    return Condition(label, outer, inner, other)


@dataclass(frozen=True)
class Model:
    """The arrays are by variable. A fixed one has equal bounds."""

    graph: Graph
    conditions: list[Condition]
    start: Array
    lower: Array
    upper: Array
    variable_name: Callable[[int], str]
    condition_name: Callable[[int], str]  # from its label

    @property
    def is_fixed(self) -> Mask:
        return self.lower == self.upper

    def at(self, nodes: Sequence[int], values: Array) -> Array:
        """Those nodes' values, from the variables'."""
        with limited(None):
            return Program(self.graph, nodes, np.full(values.size, -1), values, 0).values(np.empty(0))


class Entries(NamedTuple):
    """Of a sparse matrix. On a small model, SciPy's classes would take most of the time."""

    rows: Indices
    columns: Indices
    values: Array

    def where(self, is_kept: Mask) -> "Entries":
        return Entries(self.rows[is_kept], self.columns[is_kept], self.values[is_kept])


def jacobian_entries(program: Program, x: Array) -> Entries:
    """In the order of the rows, and within each of the columns."""
    rows = np.arange(program.height).repeat(program.indptr[1:] - program.indptr[:-1])
    return Entries(rows, program.indices.astype(np.intp), program.jacobian_values(x))


def jacobian(program: Program, x: Array) -> Sparse:
    # SciPy's operations may change the index arrays in place.
    parts = program.jacobian_values(x), program.indices.copy(), program.indptr.copy()
    return sp.csr_array(parts, (program.height, program.width))
