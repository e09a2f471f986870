"""Sparse Cholesky and LU factors whose analysis is shared by all matrices of one pattern."""

cimport numpy as cnp
from libcpp.vector cimport vector
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dgetrf, dpotrf

from ncpcore._kernels cimport Kernels, machine
from ncpcore._native.common.buffers cimport doubles, new_doubles
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView

cnp.import_array()


cdef extern from "multifrontal/factors.hpp" namespace "ncp" nogil:
    cdef cppclass DenseRoutines:
        void (*dpotrf)(char*, int*, double*, int*, int*) noexcept nogil
        void (*dgetrf)(int*, int*, double*, int*, int*, int*) noexcept nogil
        void (*dtrsm)(
            char*, char*, char*, char*, int*, int*, double*, double*, int*, double*, int*
        ) noexcept nogil
        void (*dsyrk)(char*, char*, int*, int*, double*, double*, int*, double*, double*, int*) noexcept nogil
        void (*dgemm)(
            char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
        ) noexcept nogil

    cdef cppclass Fronts:
        double operations
        void analyse(const MatrixView&, const vector[int]&, double) except +

    cdef cppclass Factors:
        double* schur
        void start(const Fronts*, const MatrixView*, const MatrixView*) except +
        int advance(const DenseRoutines&, double) except +
        void solve(const Kernels&, const double*, double*) except +


cdef DenseRoutines dense
dense.dpotrf = dpotrf
dense.dgetrf = dgetrf
dense.dtrsm = dtrsm
dense.dsyrk = dsyrk
dense.dgemm = dgemm


cdef class CompiledFronts:
    """The unknowns in `last`, which must differ from each other, are eliminated after all the others."""

    cdef Fronts fronts
    cdef Py_ssize_t last_count

    def __init__(self, CompiledMatrix symmetric_pattern not None, vector[int] last, double most_entries):
        self.last_count = last.size()
        with nogil:
            self.fronts.analyse(symmetric_pattern.view, last, most_entries)

    @property
    def operations(self):
        return self.fronts.operations


cdef class CompiledFactors:
    cdef Factors factors
    cdef int n
    cdef tuple borrowed
    cdef readonly object schur

    def __init__(
        self, CompiledFronts plan not None, CompiledMatrix matrix not None, CompiledMatrix transposed
    ):
        self.borrowed = (plan, matrix, transposed)
        self.n = matrix.view.n
        if plan.last_count:
            self.schur = new_doubles(plan.last_count * plan.last_count)
            self.factors.schur = doubles(self.schur, plan.last_count * plan.last_count)
        self.factors.start(
            &plan.fronts, &matrix.view, <MatrixView*>NULL if transposed is None else &transposed.view
        )

    def advance(self, double operations):
        """Return 1 when done, -1 on a bad pivot, and 0 when there is more to do."""
        cdef int state
        with nogil:
            state = self.factors.advance(dense, operations)
        return state

    def solve(self, b):
        result = new_doubles(self.n)
        cdef double* rhs = doubles(b, self.n)
        cdef double* out = doubles(result, self.n)
        with nogil:
            self.factors.solve(machine().kernels[0], rhs, out)
        return result
