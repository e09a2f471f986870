from libcpp cimport bool
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from ncpcore._kernels cimport Machine
from ncpcore._native.matrix cimport MatrixView


cdef extern from "common/interrupt.hpp" namespace "ncp" nogil:
    cdef cppclass Interrupt:
        bool (*must_stop)(void*) noexcept nogil
        void* context


cdef extern from "factors/system.hpp" namespace "ncp" nogil:
    cdef cppclass Graph:
        int n
        vector[int] starts, neighbours
        Graph()
        Graph(const MatrixView&) except +
        Graph restricted(const vector[int]&) except +
        vector[int] dense_rows() except +

    cdef cppclass Elimination:
        double entries, operations
        Elimination(const Graph&, vector[int], int) except +

    cdef cppclass Analysis:
        int n, held_back
        vector[int] order
        Analysis(const Graph&, const Elimination&) except +

    cdef cppclass Assembly:
        bool fits
        Assembly(const Analysis&)
        Assembly(const Analysis&, const MatrixView&) except +

    cdef cppclass Blas:
        void (*dgemm)(
            char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
        ) noexcept nogil
        void (*dgemv)(
            char*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
        ) noexcept nogil

    cdef cppclass Factors:
        double* schur
        int negative_pivots()

    cdef struct FactorInput:
        MatrixView matrix
        const double* shifts
        const double* floors
        const double* row_factors
        bool is_repeat

    cdef cppclass Preconditioner:
        void prepare(const Machine&, const FactorInput&, Interrupt&) except +
        void apply(const double*, double*) except +

    cdef cppclass SparseFactors(Preconditioner):
        Factors factors
        bool is_transposed
        SparseFactors(const Analysis&, const Assembly&, const Blas&) except +

    cdef cppclass Refinement:
        double measure(
            const Machine&, const MatrixView&, const double*, const double*, const double*
        ) except +
        double improve(
            const Machine&, const MatrixView&, const double*, Preconditioner&, double*, double, int
        ) except +


cdef class Watch:
    cdef Interrupt interrupt
    cdef object error


cdef class CompiledAnalysis:
    cdef unique_ptr[Analysis] analysis


cdef class CompiledAssembly:
    cdef unique_ptr[Assembly] assembly
    cdef CompiledAnalysis plan
    cdef Py_ssize_t entries
    cdef SparseFactors* new_factors(self) except NULL
