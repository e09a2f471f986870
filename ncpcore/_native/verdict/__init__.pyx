"""The loops of the default verdict."""

cimport numpy as cnp
from libc.math cimport fabs
from libcpp.memory cimport unique_ptr

from ncpcore._native.common.buffers cimport doubles, ints, new_doubles, size_of
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView

import numpy as np

cnp.import_array()


cdef extern from "verdict/verdict.hpp" namespace "ncp" nogil:
    cdef struct Accuracies:
        double of_terms, of_data, of_constant, rounding

    cdef struct Excess:
        double by_terms, overall

    cdef cppclass Anchoring:
        Anchoring(
            const MatrixView&, const double*, const double*, const double*, double, double*, double*
        ) except +

    double violation(double, double, double, double, double)
    Excess row_excess(const Accuracies&, double, double, double, double, double)
    void label_fields(const MatrixView&, const double*, int*)


cdef extern from "verdict/fading.hpp" namespace "ncp" nogil:
    cdef cppclass Fading:
        Fading(const MatrixView&, const double*, const double*, double) except +
        void find_peaks(const double*, double*) except +


cdef class RowTest:
    """`rounding` in the methods is the share of a row's terms by which F may be off."""

    cdef Accuracies accuracy

    def __init__(self, double of_terms, double of_data, double of_constant, double rounding):
        self.accuracy = Accuracies(of_terms, of_data, of_constant, rounding)

    @property
    def of_terms(self):
        return self.accuracy.of_terms

    @property
    def of_data(self):
        return self.accuracy.of_data

    def on_box(self, x, f, lower, upper, terms, constants, double rounding):
        """The worst excess by terms alone, and the worst overall if each row has only its own constant."""
        cdef Py_ssize_t i, n = size_of(x)
        cdef double* point = doubles(x, n)
        cdef double* fun = doubles(f, n)
        cdef double* low = doubles(lower, n)
        cdef double* high = doubles(upper, n)
        cdef double* size = doubles(terms, n)
        cdef double* constant = doubles(constants, n)
        cdef double by_terms = 0, overall = 0, error, doubt, level
        cdef Excess excess
        with nogil:
            for i in range(n):
                if violation(point[i], fun[i], low[i], high[i], rounding * size[i]) == 0:
                    continue
                error = violation(point[i], fun[i], low[i], high[i], 0)
                doubt = rounding if size[i] > 0 else 0
                level = min(fabs(constant[i]) / max(size[i], 1e-300), 1.0)
                excess = row_excess(self.accuracy, error, size[i], fabs(constant[i]), level, doubt)
                by_terms = max(by_terms, excess.by_terms)
                overall = max(overall, excess.overall)
        return by_terms, overall

    def excesses(self, errors, terms, constants, levels, doubts):
        """Each row's excess."""
        cdef Py_ssize_t i, n = size_of(errors)
        result = new_doubles(n)
        cdef double* out = doubles(result, n)
        cdef double* error = doubles(errors, n)
        cdef double* size = doubles(terms, n)
        cdef double* constant = doubles(constants, n)
        cdef double* level = doubles(levels, n)
        cdef double* doubt = doubles(doubts, n)
        with nogil:
            for i in range(n):
                out[i] = row_excess(
                    self.accuracy, error[i], size[i], fabs(constant[i]), level[i], doubt[i]
                ).overall
        return result


def violations(x, f, lower, upper, terms, double rounding):
    """How far each F_i may be from the sign that x_i asks for; infinite outside the bounds."""
    cdef Py_ssize_t i, n = size_of(x)
    result = new_doubles(n)
    cdef double* out = doubles(result, n)
    cdef double* point = doubles(x, n)
    cdef double* fun = doubles(f, n)
    cdef double* low = doubles(lower, n)
    cdef double* high = doubles(upper, n)
    cdef double* size = doubles(terms, n)
    with nogil:
        for i in range(n):
            out[i] = violation(point[i], fun[i], low[i], high[i], rounding * size[i] if rounding else 0)
    return result


def anchor_levels(CompiledMatrix matrix not None, x, terms, constants, given_levels, double enough):
    """The levels of the rows and of the unknowns; see Anchoring in verdict.hpp."""
    cdef int n = matrix.view.n
    rows, unknowns = new_doubles(n), given_levels.copy()
    cdef double* point = doubles(x, n)
    cdef double* size = doubles(terms, n)
    cdef double* constant = doubles(constants, n)
    cdef double* of_rows = doubles(rows, n)
    cdef double* of_unknowns = doubles(unknowns, n)
    cdef Anchoring* search
    with nogil:
        search = new Anchoring(matrix.view, point, size, constant, enough, of_rows, of_unknowns)
        del search
    return rows, unknowns


def fading_peaks(CompiledMatrix matrix not None, sizes, constants, levels, double noise):
    """For each unknown, the size of the peak whose tail it is in; see fading.hpp."""
    cdef int n = matrix.view.n
    result = new_doubles(n)
    cdef double* size = doubles(sizes, n)
    cdef double* constant = doubles(constants, n)
    cdef double* level = doubles(levels, n)
    cdef double* out = doubles(result, n)
    cdef unique_ptr[Fading] search
    with nogil:
        search.reset(new Fading(matrix.view, size, constant, noise))
        search.get().find_peaks(level, out)
    return result


def fields(CompiledMatrix matrix not None, diagonal):
    """For each unknown of a sparse matrix, the first unknown of its field."""
    if matrix.view.starts == NULL:
        raise ValueError("fields need a sparse matrix")
    result = np.empty(matrix.view.n, np.int32)
    cdef double* own = doubles(diagonal, matrix.view.n)
    cdef int* labels = ints(result, matrix.view.n)
    with nogil:
        label_fields(matrix.view, own, labels)
    return result


def peaks(labels, values):
    """For each entry, the index of the largest value with the same label. Labels are indices too."""
    cdef Py_ssize_t i, n = size_of(values)
    result = labels.copy()
    cdef int* label = ints(labels, n)
    cdef double* value = doubles(values, n)
    cdef int* peak = ints(result, n)
    with nogil:
        for i in range(n):
            if value[i] > value[peak[label[i]]]:
                peak[label[i]] = i
        for i in range(n):
            peak[i] = peak[label[i]]
    return result
