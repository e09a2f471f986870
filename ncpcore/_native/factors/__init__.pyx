"""Orderings, and sparse factors whose analysis is shared by all matrices of one pattern."""

cimport numpy as cnp
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm, dgemv

from ncpcore._kernels cimport machine
from ncpcore._native.common.buffers cimport doubles, ints, new_doubles, size_of
from ncpcore._native.matrix cimport CompiledMatrix

import numpy as np

from ncpcore._support.deadline import check_time

cnp.import_array()


cdef extern from "factors/peeling.hpp" namespace "ncp" nogil:
    vector[int] order_by_degree(const Graph&, Interrupt&) except +


cdef extern from "factors/level_sets.hpp" namespace "ncp" nogil:
    cdef cppclass LevelSets:
        vector[int] order
        LevelSets(const Graph&, Interrupt&) except +


cdef Blas blas
blas.dgemm = dgemm
blas.dgemv = dgemv


cdef bool must_stop(void* watch) noexcept nogil:
    with gil:
        try:
            check_time()  # running Python code also delivers Ctrl-C
        except BaseException as error:
            (<Watch>watch).error = error
            return True
    return False


cdef class Watch:
    """Around a compiled call: raises what stopped it, in place of the C++ exception that carried it out."""

    def __cinit__(self):
        self.interrupt.must_stop = must_stop
        self.interrupt.context = <void*>self

    def __enter__(self):
        return self

    def __exit__(self, kind, value, traceback):
        error, self.error = self.error, None
        if error is not None:
            raise error from None


cdef object as_array(const vector[int]& values):
    result = np.empty(values.size(), np.int32)
    if values.size():
        memcpy(ints(result, values.size()), values.const_data(), values.size() * sizeof(int))
    return result


cdef vector[int] as_vector(array) except *:
    cdef Py_ssize_t n = size_of(array)
    cdef int* values = ints(array, n)
    cdef vector[int] result
    result.assign(values, values + n)
    return result


cdef class CompiledGraph:
    """The pattern of a sparse matrix plus its transpose."""

    cdef Graph graph

    @staticmethod
    def of(CompiledMatrix matrix not None):
        if matrix.view.starts == NULL:
            raise ValueError("a graph needs a sparse matrix")
        cdef CompiledGraph result = CompiledGraph()
        with nogil:
            result.graph = Graph(matrix.view)
        return result

    @property
    def size(self):
        """Nodes plus neighbours, to which an ordering's cost is roughly proportional."""
        return self.graph.n + self.graph.neighbours.size()

    def arrays(self):
        return as_array(self.graph.starts), as_array(self.graph.neighbours)

    def dense_rows(self):
        return as_array(self.graph.dense_rows())

    def restricted(self, kept):
        cdef vector[int] nodes = as_vector(kept)
        if nodes.size() and not 0 <= kept.min() <= kept.max() < self.graph.n:
            raise ValueError("a node is outside the graph")
        cdef CompiledGraph result = CompiledGraph()
        with nogil:
            result.graph = self.graph.restricted(nodes)
        return result

    def minimum_degree(self):
        cdef vector[int] order
        cdef Watch watch = Watch()
        with watch, nogil:
            order = order_by_degree(self.graph, watch.interrupt)
        return as_array(order)

    def level_sets(self):
        cdef unique_ptr[LevelSets] method
        cdef Watch watch = Watch()
        with watch, nogil:
            method.reset(new LevelSets(self.graph, watch.interrupt))
        return as_array(method.get().order)


cdef class CompiledElimination:
    """An order with its cost. Its last `held_back` unknowns stay last, for a Schur complement."""

    cdef unique_ptr[Elimination] tree
    cdef CompiledGraph graph
    cdef readonly double entries, operations

    def __init__(self, CompiledGraph graph not None, order, int held_back):
        cdef vector[int] given = as_vector(order)
        with nogil:
            self.tree.reset(new Elimination(graph.graph, given, held_back))
        self.graph = graph
        self.entries, self.operations = self.tree.get().entries, self.tree.get().operations


cdef class CompiledAnalysis:
    def __init__(self, CompiledElimination order not None):
        with nogil:
            self.analysis.reset(new Analysis(order.graph.graph, order.tree.get()[0]))

    def order(self):
        return as_array(self.analysis.get().order)


cdef class CompiledAssembly:
    """Ties one pattern to an analysis. It is of use only if it `fits`.

    With `is_in_order`, the matrix is one that fits, renumbered into the analysis's order.
    """

    def __init__(self, CompiledAnalysis plan not None, CompiledMatrix matrix not None, bint is_in_order):
        cdef Analysis* analysis = plan.analysis.get()
        if is_in_order and (matrix.view.starts == NULL or matrix.view.n != analysis.n):
            raise ValueError("the matrix does not have the analysed pattern")
        with nogil:
            if is_in_order:
                self.assembly.reset(new Assembly(analysis[0]))
            else:
                self.assembly.reset(new Assembly(analysis[0], matrix.view))
        self.plan = plan
        self.entries = matrix.view.starts[matrix.view.n] if self.fits else -1

    @property
    def fits(self):
        return self.assembly.get().fits

    cdef SparseFactors* new_factors(self) except NULL:
        return new SparseFactors(self.plan.analysis.get()[0], self.assembly.get()[0], blas)


cdef class CompiledFactors:
    """Factors of matrix + diag(shifts); the arguments are those of FactorInput in factors.hpp."""

    cdef unique_ptr[SparseFactors] inverse
    cdef CompiledAssembly assembly
    cdef int n
    cdef readonly object schur

    def __init__(
        self, CompiledAssembly assembly not None, CompiledMatrix matrix not None, shifts, floors, rows
    ):
        cdef Analysis* plan = assembly.plan.analysis.get()
        self.assembly, self.n = assembly, plan.n
        is_sparse = matrix.view.starts != NULL
        if not (is_sparse and matrix.view.n == self.n and matrix.view.starts[self.n] == assembly.entries):
            raise ValueError("the matrix does not have the analysed pattern")
        self.inverse.reset(assembly.new_factors())
        if plan.held_back:
            self.schur = np.zeros((plan.held_back, plan.held_back))
            self.inverse.get().factors.schur = doubles(self.schur, self.schur.size)
        cdef FactorInput given
        given.matrix, given.is_repeat = matrix.view, False
        given.shifts, given.floors = doubles(shifts, self.n), doubles(floors, self.n)
        given.row_factors = <double*>NULL if rows is None else doubles(rows, self.n)
        cdef Watch watch = Watch()
        with watch, nogil:
            self.inverse.get().prepare(machine(), given, watch.interrupt)

    @property
    def negative_pivots(self):
        return self.inverse.get().factors.negative_pivots()

    def solve(self, CompiledMatrix matrix not None, shifts, b, double target, int steps, bint transposed):
        """x with (matrix + diag(shifts)) x = b, refined in up to `steps`; and its largest residual.

        For the transposed system, `matrix` is the transpose. One call at a time.
        """
        if matrix.view.n != self.n:
            raise ValueError("the matrix does not have the factors' size")
        result = new_doubles(self.n)
        cdef double* shift = doubles(shifts, self.n)
        cdef double* rhs = doubles(b, self.n)
        cdef double* x = doubles(result, self.n)
        cdef SparseFactors* inverse = self.inverse.get()
        cdef Refinement refinement
        cdef double error
        with nogil:
            inverse.is_transposed = transposed
            inverse.apply(rhs, x)
            error = refinement.measure(machine(), matrix.view, shift, rhs, x)
            if error > target and steps:
                refinement.improve(machine(), matrix.view, shift, inverse[0], x, target, steps)
                error = refinement.measure(machine(), matrix.view, shift, rhs, x)
        return result, error
