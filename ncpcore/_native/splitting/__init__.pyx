"""Operator splitting on lines of spots. common/splitting.hpp has the equation, and the tables' columns.

Values are by claim, node and line.
"""

cimport numpy as cnp

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport doubles, new_doubles

cnp.import_array()


cdef extern from "splitting/lines.hpp" namespace "ncp" nogil:
    cdef enum Exercise:
        AT_DATES, BELOW_A_BOUNDARY, ANYWHERE

    cdef cppclass SplitNode:
        pass

    cdef cppclass SplitLine:
        pass

    cdef cppclass SplitStep:
        pass

    cdef struct SplitStage:
        int node_count, line_count, step_count
        const SplitNode* nodes
        const SplitLine* lines
        const SplitStep* steps
        const double* vols
        const double* jumps
        Exercise exercise
        int kept_steps

    cdef struct Sheet:
        int nodes, lines
        const double* spots
        double* values

    void split_all(const Machine&, const SplitStage&, int, const double*, double*) except +
    void exercise_lines(const Sheet&, const double*, const double*) except +
    void resample_lines(const Sheet&, const double*) except +


cdef void* rows_of(table, Py_ssize_t count, size_t row_bytes) except NULL:
    return doubles(table, count * (row_bytes // sizeof(double)))


cdef Sheet sheet_of(values, spots, Py_ssize_t claim) except *:
    cdef Py_ssize_t claims, nodes, lines
    claims, nodes, lines = values.shape
    if nodes < 4:
        raise ValueError("a line needs four nodes")
    cdef double* first = doubles(values, claims * nodes * lines)
    return Sheet(nodes, lines, doubles(spots, nodes), first + claim * nodes * lines)


def advance(values, nodes, lines, steps, vols, jumps, str exercise, int kept_steps):
    """The values after each of the last steps, by claim, step, node and line."""
    cdef SplitStage stage
    cdef Py_ssize_t claims, n, count
    claims, n, count = values.shape
    stage.node_count, stage.line_count, stage.step_count = n, count, len(steps)
    stage.nodes = <SplitNode*>rows_of(nodes, n, sizeof(SplitNode))
    stage.lines = <SplitLine*>rows_of(lines, count, sizeof(SplitLine))
    stage.steps = <SplitStep*>rows_of(steps, stage.step_count, sizeof(SplitStep))
    stage.vols = <double*>NULL if vols is None else doubles(vols, stage.step_count * n)
    stage.jumps = <double*>NULL if jumps is None else doubles(jumps, n * n)
    stage.exercise = {"nowhere": AT_DATES, "first nodes": BELOW_A_BOUNDARY, "anywhere": ANYWHERE}[exercise]
    stage.kept_steps = min(kept_steps, stage.step_count)
    history = new_doubles(claims * stage.kept_steps * n * count)
    cdef double* given = doubles(values, claims * n * count)
    cdef double* kept = doubles(history, history.size)
    with nogil:
        split_all(machine(), stage, claims, given, kept)
    return history.reshape(claims, stage.kept_steps, n, count)


def exercise(values, spots, left, right):
    """Raises the values to a payoff, in place. That has a limit from each side of a node."""
    for claim in range(len(values)):
        exercise_lines(sheet_of(values, spots, claim), doubles(left, spots.size), doubles(right, spots.size))


def resample(values, spots, targets):
    """Moves the values at each claim's targets to the nodes, in place."""
    cdef Py_ssize_t claim, n = spots.size
    cdef double* given = doubles(targets, len(values) * n)
    for claim in range(len(values)):
        resample_lines(sheet_of(values, spots, claim), given + claim * n)
