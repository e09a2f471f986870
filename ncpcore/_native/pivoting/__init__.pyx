"""Block pivoting and the methods of Lemke and of Lemke and Howson; and rounds on a tridiagonal matrix."""

cimport numpy as cnp
from libc.string cimport memcpy
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector
from scipy.linalg.cython_lapack cimport dgetrf

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport doubles, new_doubles
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView

cnp.import_array()


cdef extern from "pivoting/block.hpp" namespace "ncp" nogil:
    cpdef enum PivotEnd:
        PIVOTING, COMPLEMENTARY, RAY, BREAKDOWN

    cdef cppclass DenseBoxProblem:
        MatrixView m
        const double* q
        const double* lower
        const double* upper

    void use_lapack(void*)

    cdef cppclass BlockPivoting:
        vector[double] x
        void start(const Machine&, const DenseBoxProblem&, const double*) except +
        int step(const Machine&, const DenseBoxProblem&) except +


cdef extern from "pivoting/lemke.hpp" namespace "ncp" nogil:
    cdef cppclass Lemke:
        vector[double] x
        void start(const Machine&, const DenseBoxProblem&, const double*) except +
        int advance(const Machine&, long, long&) except +


cdef extern from "pivoting/lemke_howson.hpp" namespace "ncp" nogil:
    cdef cppclass LemkeHowson:
        vector[double] x
        bint start(const DenseBoxProblem&) except +
        int advance(const Machine&, long, long&) except +


cdef extern from "pivoting/tridiagonal.hpp" namespace "ncp" nogil:
    cdef cppclass TridiagonalRounds:
        vector[double] x
        TridiagonalRounds(
            int, const double*, const double*, const double*, const double*, const double*
        ) except +
        int round(bint)


use_lapack(<void*>dgetrf)


cdef class Pivoting:
    """`advance(most)` returns a PivotEnd, the number of pivots taken and the point reached."""

    cdef DenseBoxProblem problem
    cdef tuple borrowed

    cdef borrow(self, CompiledMatrix matrix, q, lower, upper, bint may_be_sparse=False):
        if (matrix.view.starts != NULL and not may_be_sparse) or matrix.view.n == 0:
            raise ValueError("pivoting needs a dense matrix that is not empty")
        self.borrowed = (matrix, q, lower, upper)
        self.problem.m = matrix.view
        self.problem.q = doubles(q, matrix.view.n)
        self.problem.lower = doubles(lower, matrix.view.n)
        self.problem.upper = doubles(upper, matrix.view.n)

    cdef clipped(self, const vector[double]& x):
        result = new_doubles(x.size())
        cdef double* out = doubles(result, x.size())
        memcpy(out, x.const_data(), x.size() * sizeof(double))
        for i in range(x.size()):
            out[i] = min(max(out[i], self.problem.lower[i]), self.problem.upper[i])
        return result


cdef class CompiledBlockPivoting(Pivoting):
    cdef BlockPivoting method

    def __init__(self, CompiledMatrix matrix not None, q, lower, upper, x0):
        self.borrow(matrix, q, lower, upper)
        self.method.start(machine(), self.problem, doubles(x0, matrix.view.n))

    def advance(self, long most):
        cdef int end = PIVOTING
        cdef long pivots = 0
        with nogil:
            while end == PIVOTING and pivots < most:
                end = self.method.step(machine(), self.problem)
                pivots += 1
        return <PivotEnd>end, pivots, self.clipped(self.method.x)


cdef class CompiledLemke(Pivoting):
    cdef Lemke method

    def __init__(self, CompiledMatrix matrix not None, q, lower, upper, covering):
        self.borrow(matrix, q, lower, upper)
        cdef double* cover = doubles(covering, matrix.view.n)
        with nogil:
            self.method.start(machine(), self.problem, cover)

    def advance(self, long most):
        cdef int end
        cdef long pivots = 0
        with nogil:
            end = self.method.advance(machine(), most, pivots)
        return <PivotEnd>end, pivots, self.clipped(self.method.x)


cdef class CompiledLemkeHowson(Pivoting):
    cdef LemkeHowson method
    cdef readonly bint is_game

    def __init__(self, CompiledMatrix matrix not None, q, lower, upper):
        self.borrow(matrix, q, lower, upper, True)
        self.is_game = self.method.start(self.problem)

    def advance(self, long most):
        if not self.is_game:
            raise ValueError("the problem is no two-player game")
        cdef int end
        cdef long pivots = 0
        with nogil:
            end = self.method.advance(machine(), most, pivots)
        return <PivotEnd>end, pivots, self.clipped(self.method.x)


cdef class CompiledTridiagonal:
    """The arguments are those of TridiagonalRounds."""

    cdef unique_ptr[TridiagonalRounds] method
    cdef tuple borrowed
    cdef int n

    def __init__(self, bands, q, lower, upper, x0):
        cdef int n = q.size
        self.n, self.borrowed = n, (bands, q, lower, upper)
        self.method.reset(
            new TridiagonalRounds(
                n, doubles(bands, 3 * q.size), doubles(q, n), doubles(lower, n), doubles(upper, n),
                doubles(x0, n)
            )
        )

    def round(self, bint backwards):
        """How many unknowns changed their place, and the point."""
        cdef int changes
        with nogil:
            changes = self.method.get().round(backwards)
        x = new_doubles(self.n)
        memcpy(doubles(x, self.n), self.method.get().x.data(), self.n * sizeof(double))
        return changes, x
