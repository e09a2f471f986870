"""Loops over the sparsity patterns of Jacobians."""

cimport numpy as cnp
from libc.string cimport memcpy
from libcpp.vector cimport vector

from ncpcore._native.common.buffers cimport doubles, ints, size_of

import numpy as np

cnp.import_array()


def colour_columns(by_row, by_column):
    """Greedy colours such that no row holds two columns of one colour, from a pattern's CSR and CSC."""
    cdef int n = by_row.shape[0], j, k, m, colour
    cdef int* row_starts = ints(by_row.indptr, n + 1)
    cdef int* columns = ints(by_row.indices, row_starts[n])
    cdef int* column_starts = ints(by_column.indptr, n + 1)
    cdef int* rows = ints(by_column.indices, row_starts[n])
    result, marks = np.full(n, n, np.int32), np.full(n + 1, -1, np.int32)
    cdef int* colours = ints(result, n)
    cdef int* taken = ints(marks, size_of(marks))
    with nogil:
        for j in range(n):
            for k in range(column_starts[j], column_starts[j + 1]):
                for m in range(row_starts[rows[k]], row_starts[rows[k] + 1]):
                    taken[colours[columns[m]]] = j
            colour = 0
            while taken[colour] == j:
                colour += 1
            colours[j] = colour
    return result


def sift(starts, blocks, int parts, groups, cnp.ndarray responses not None):
    """Splits each row's blocks of columns into `parts`, and keeps those to whose group the row responded.

    `starts` and `blocks` are as in CSR, and so is the result. Bit i of responses[g] is row i's to group g.
    """
    cdef int n = size_of(starts) - 1, count = size_of(groups), i, k, part
    cdef int* old_starts = ints(starts, n + 1)
    cdef int* old_blocks = ints(blocks, old_starts[n])
    cdef int* group_of = ints(groups, count)
    if responses.ndim != 2 or responses.dtype != np.uint8 or not responses.flags.c_contiguous:
        raise ValueError("the responses must be a contiguous matrix of bytes")
    cdef const unsigned char* bits = <const unsigned char*>cnp.PyArray_DATA(responses)
    cdef Py_ssize_t width = responses.shape[1]
    if 8 * width < n or groups.min() < 0 or groups.max() >= responses.shape[0]:
        raise ValueError("a group or a row has no response")
    new_starts = np.zeros(n + 1, np.int32)
    cdef int* ends = ints(new_starts, n + 1) + 1
    cdef vector[int] kept
    with nogil:
        for i in range(n):
            for k in range(old_starts[i], old_starts[i + 1]):
                for part in range(parts * old_blocks[k], min(parts * (old_blocks[k] + 1), count)):
                    if bits[group_of[part] * width + (i >> 3)] >> (i & 7) & 1:
                        kept.push_back(part)
            ends[i] = kept.size()
    new_blocks = np.empty(kept.size(), np.int32)
    if kept.size():
        memcpy(ints(new_blocks, kept.size()), kept.data(), kept.size() * sizeof(int))
    return new_starts, new_blocks


def values_on(pattern, matrix):
    """The CSR matrix's values at the places of a larger pattern; None if it has an entry elsewhere."""
    cdef int n = pattern.shape[0], i, k, place
    cdef int* starts = ints(pattern.indptr, n + 1)
    cdef int* columns = ints(pattern.indices, starts[n])
    cdef int* own_starts = ints(matrix.indptr, n + 1)
    cdef int* own_columns = ints(matrix.indices, own_starts[n])
    cdef double* own_values = doubles(matrix.data, own_starts[n])
    result = np.zeros(starts[n])
    cdef double* values = doubles(result, starts[n])
    for i in range(n):
        place = starts[i]
        for k in range(own_starts[i], own_starts[i + 1]):
            while place < starts[i + 1] and columns[place] != own_columns[k]:
                place += 1
            if place == starts[i + 1]:
                return None
            values[place] = own_values[k]
    return result
