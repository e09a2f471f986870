"""Checks a solution against the model's own conditions, whatever was paired or set aside to find it."""

import numpy as np

from ncpcore._algebra.model import Condition, jacobian_entries
from ncpcore._algebra.squaring import CONSTANT_SLACK, Squaring
from ncpcore._native.algebra import Program
from ncpcore._support.types import Array

# The share of its own terms by which a side may be off: a little more than the solver's test allows.
ACCURACY = 1e-8


def first_violated(
    squaring: Squaring, values: Array, residual: float, tol: float | None
) -> tuple[Condition, float] | None:
    """A condition that does not hold, and by how much, though the solver has left only `residual`."""
    conditions, graph = squaring.owed, squaring.model.graph
    if not conditions:
        return None
    zero = graph.constant(0)
    sides = [c.outer for c in conditions] + [c.inner.body if c.inner else zero for c in conditions]
    program = Program(graph, sides, np.arange(values.size), values, values.size)
    outer, inner = program.values(values).reshape(2, -1)
    entries = jacobian_entries(program, values)
    sizes = np.where(np.isfinite(entries.values), np.abs(entries.values * values[entries.columns]), 0)
    terms = np.bincount(entries.rows, sizes, len(sides)).reshape(2, -1)
    # An added unknown's error comes on top of its condition's.
    if_solved, if_set_aside = 4 * max(residual, tol or 0), max(tol or 0, 1e-300)
    slack = [
        if_solved if c.label in squaring.solved_labels else if_set_aside if c.inner else CONSTANT_SLACK
        for c in conditions
    ]
    allowed = np.maximum(ACCURACY * terms, np.maximum(slack, 1e-300))
    lower = np.array([c.inner.lower if c.inner else -np.inf for c in conditions])
    upper = np.array([c.inner.upper if c.inner else np.inf for c in conditions])
    excess = np.clip(outer / allowed[0], (inner - upper) / allowed[1], (inner - lower) / allowed[1])
    for k in np.flatnonzero(~(np.abs(excess) <= 1)).tolist():
        return conditions[k], abs(float(np.clip(outer[k], inner[k] - upper[k], inner[k] - lower[k])))
    return None
