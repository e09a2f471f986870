"""Passes over a validated square matrix, dense or CSR."""

cimport numpy as cnp

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport doubles, ints, new_doubles, size_of

import numpy as np

cnp.import_array()


cdef extern from "matrix/symmetrizer.hpp" namespace "ncp" nogil:
    bint find_symmetrizer(const MatrixView&, double*, bint, const int*, double) except +
    const double TOLERANCE "ncp::SYMMETRY_TOLERANCE"


cdef extern from "matrix/equilibration.hpp" namespace "ncp" nogil:
    void natural_units(const Machine&, const MatrixView&, double*, double*)
    void equilibrate_stack(MatrixView, Py_ssize_t, const int*, int, double, double*, double*) except +


cdef extern from "matrix/renumbering.hpp" namespace "ncp" nogil:
    void renumber(const MatrixView&, const int*, int*, int*, double*) except +


SYMMETRY_TOLERANCE = TOLERANCE


def equilibrate(matrices, heads, int most_passes, double spread, rows, columns):
    """Ruiz's iteration on a CSR matrix or a stack of dense ones. It multiplies into `rows` and `columns`.

    It ends once each line's largest entry is within the factor `spread` of 1. Unknowns with one head, which
    are neighbours, share their factors.
    """
    cdef MatrixView view
    cdef Py_ssize_t count = 1, n = size_of(heads)
    if cnp.PyArray_Check(matrices):
        count = len(matrices)
        view = CompiledMatrix(matrices[0]).view
        doubles(matrices, count * n * n)
    else:
        view = CompiledMatrix(matrices).view
    cdef int* groups = ints(heads, view.n)
    cdef double* row_factors = doubles(rows, count * n)
    cdef double* column_factors = doubles(columns, count * n)
    with nogil:
        equilibrate_stack(view, count, groups, most_passes, spread, row_factors, column_factors)


cdef class CompiledMatrix:
    def __init__(self, matrix):
        cdef Py_ssize_t n = matrix.shape[0]
        self.view.n = n
        if cnp.PyArray_Check(matrix):
            self.arrays = (matrix,)
            self.view.values = doubles(matrix, n * n)
        else:
            self.arrays = (matrix.indptr, matrix.indices, matrix.data)
            self.view.starts = ints(self.arrays[0], n + 1)
            self.view.columns = ints(self.arrays[1], self.view.starts[n])
            self.view.values = doubles(self.arrays[2], self.view.starts[n])

    def renumbered(self, order):
        """A sparse copy, in which unknown order[k] is unknown k."""
        if self.view.starts == NULL:
            raise ValueError("only a sparse matrix can be renumbered")
        cdef int n = self.view.n, size = self.view.starts[n]
        cdef CompiledMatrix copy = CompiledMatrix.__new__(CompiledMatrix)
        copy.arrays = np.empty(n + 1, np.int32), np.empty(size, np.int32), new_doubles(size)
        cdef int* given = ints(order, n)
        cdef int* starts = ints(copy.arrays[0], n + 1)
        cdef int* columns = ints(copy.arrays[1], size)
        cdef double* values = doubles(copy.arrays[2], size)
        with nogil:
            renumber(self.view, given, starts, columns, values)
        copy.view.n, copy.view.starts, copy.view.columns, copy.view.values = n, starts, columns, values
        return copy

    def affine(self, x, q):
        """M x + q."""
        result = new_doubles(self.view.n)
        cdef double* point = doubles(x, self.view.n)
        cdef double* offset = doubles(q, self.view.n)
        cdef double* out = doubles(result, self.view.n)
        with nogil:
            self.view.affine(machine(), point, offset, out)
        return result

    def precise_affine(self, x, q):
        """M x + q, free of the rounding of its terms."""
        result = new_doubles(self.view.n)
        cdef double* point = doubles(x, self.view.n)
        cdef double* offset = doubles(q, self.view.n)
        cdef double* out = doubles(result, self.view.n)
        with nogil:
            self.view.precise_affine(point, offset, out)
        return result

    def absolute_product(self, x):
        result = new_doubles(self.view.n)
        cdef double* point = doubles(x, self.view.n)
        cdef double* out = doubles(result, self.view.n)
        with nogil:
            self.view.absolute_product(machine(), point, out)
        return result

    def natural_units(self):
        """Row and column factors; see equilibration.hpp."""
        rows, columns = new_doubles(self.view.n), new_doubles(self.view.n)
        cdef double* row_scale = doubles(rows, self.view.n)
        cdef double* column_scale = doubles(columns, self.view.n)
        with nogil:
            natural_units(machine(), self.view, row_scale, column_scale)
        return rows, columns

    def projected_sweep(self, step, q, lower, upper, x, bint backwards=False):
        """One pass of x_i <- clip(x_i - step_i F_i), in place."""
        cdef double* steps = doubles(step, self.view.n)
        cdef double* offset = doubles(q, self.view.n)
        cdef double* low = doubles(lower, self.view.n)
        cdef double* high = doubles(upper, self.view.n)
        cdef double* point = doubles(x, self.view.n)
        with nogil:
            self.view.projected_sweep(machine(), steps, offset, low, high, point, backwards)

    def symmetrizer(self, double mismatch=SYMMETRY_TOLERANCE):
        """Row factors that make the matrix symmetric, but for this share of an entry; or None."""
        result = new_doubles(self.view.n)
        cdef double* factors = doubles(result, self.view.n)
        cdef bint exists
        with nogil:
            exists = find_symmetrizer(self.view, factors, False, NULL, mismatch)
        return result if exists else None

    def components(self, heads):
        """For each unknown, the first of its connected component. Those with one head count as connected."""
        result = heads.copy()
        cdef int* labels = ints(result, self.view.n)
        with nogil:
            self.view.label_components(labels)
        return result

    def least_diagonal(self):
        return self.view.least_diagonal()

    def positive_share(self):
        return self.view.positive_share()

    def skew_share(self):
        return self.view.skew_share()

    def is_symmetric(self):
        cdef bint symmetric
        with nogil:
            symmetric = self.view.is_symmetric()
        return symmetric
