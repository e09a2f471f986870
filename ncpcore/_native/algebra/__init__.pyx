"""Expression graphs, their values and Jacobians, and the reader of .nl files. Nodes are whole numbers."""

cimport numpy as cnp
from libc.string cimport memcpy
from libcpp cimport bool
from libcpp.string cimport string
from libcpp.vector cimport vector

import numpy as np

from ncpcore._native.common.buffers cimport doubles, ints, new_doubles, size_of
from ncpcore._native.factors cimport Interrupt, Watch

cnp.import_array()


cdef extern from "algebra/program.hpp" namespace "ncp::algebra" nogil:
    cpdef enum Operation:
        CONSTANT, VARIABLE, LINEAR, ABS, FLOOR, CEIL, NOT, SQRT, EXP, LOG, LOG10, SIN, COS, TAN
        ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH, TIMES, DIVIDE, POWER, ATAN2
        REMAINDER, MIN, MAX, LESS, AT_MOST, EQUAL, AND, OR, IF_ELSE

    cdef struct Term:
        int node
        double weight

    cdef struct Node:
        Operation op
        int first

    cdef cppclass NativeGraph "ncp::algebra::Graph":
        vector[Node] nodes
        int size()
        void check(int) except +
        int constant(double) except +
        int variable(int) except +
        int linear(double, const Term*, size_t) except +
        int apply(Operation, int, int, int) except +
        void mark_variables(const int*, size_t, int*, int) except +
        void mark_moving(const int*, int, int*)

    cdef cppclass NativeProgram "ncp::algebra::Program":
        vector[int] indptr, indices
        void compile(
            const NativeGraph&, const int*, int, const int*, const double*, int, int, Interrupt&
        ) except +
        bool is_linear()
        void evaluate(const double*, double*)
        void differentiate(const double*, double*)
        void differentiate_densely(const double*, double*)


cdef extern from "algebra/nl_file.hpp" namespace "ncp::algebra" nogil:
    cdef cppclass NlFile:
        vector[int] options, nonlinear_parts, partners, sides, rows, columns
        vector[double] start, lower, upper, least, most, coefficients
        double bound_tolerance
        string refusal
        int an_integer, an_objective

    void read_nl(const char*, size_t, NativeGraph&, NlFile&, Interrupt&) except +


cdef object int_array(vector[int]& values):
    result = np.empty(values.size(), np.int32)
    if values.size():
        memcpy(ints(result, values.size()), values.data(), values.size() * sizeof(int))
    return result


cdef object double_array(vector[double]& values):
    result = new_doubles(values.size())
    if values.size():
        memcpy(doubles(result, values.size()), values.data(), values.size() * sizeof(double))
    return result


cdef class Graph:
    cdef NativeGraph graph
    cdef vector[Term] terms

    def constant(self, double value):
        return self.graph.constant(value)

    def variable(self, unsigned int index):
        """Once for each variable."""
        return self.graph.variable(index)

    def linear(self, double offset, nodes, weights):
        self.terms.clear()
        for node, weight in zip(nodes, weights):
            self.terms.push_back(Term(node, weight))
        return self.graph.linear(offset, self.terms.data(), self.terms.size())

    def linear_rows(self, offsets, bodies, rows, nodes, weights):
        """For each row, the node of its offset, plus its body, plus its weighted nodes."""
        cdef Py_ssize_t row, k = 0, count = size_of(offsets), size = size_of(rows)
        order = rows.argsort(kind="stable")
        rows, nodes, weights = rows[order].astype(np.int32), nodes[order].astype(np.int32), weights[order]
        cdef int* own_bodies = ints(bodies, count)
        cdef int* own_rows = ints(rows, size)
        cdef int* own_nodes = ints(nodes, size)
        cdef double* own_weights = doubles(weights, size)
        cdef double* constants = doubles(offsets, count)
        cdef vector[int] found
        for row in range(count):
            self.terms.clear()
            while k < size and own_rows[k] == row:
                self.terms.push_back(Term(own_nodes[k], own_weights[k]))
                k += 1
            self.terms.push_back(Term(own_bodies[row], 1))
            found.push_back(self.graph.linear(constants[row], self.terms.data(), self.terms.size()))
        return int_array(found)

    def apply(self, unsigned char operation, int a, int b=0, int c=0):
        return self.graph.apply(<Operation>operation, a, b, c)

    def variable_at(self, int node):
        """The variable that this node is, or -1."""
        self.graph.check(node)
        return self.graph.nodes[node].first if self.graph.nodes[node].op == VARIABLE else -1

    def variables_in(self, roots, int count):
        """A mask over the variables."""
        roots, is_used = np.array(roots, np.int32), np.zeros(count, np.int32)
        self.graph.mark_variables(ints(roots, roots.size), roots.size, ints(is_used, count), count)
        return is_used != 0

    def moving(self, is_fixed):
        """A mask over the nodes: those that depend on a variable which is not fixed."""
        flags, moves = np.array(is_fixed, np.int32), np.zeros(self.graph.size(), np.int32)
        self.graph.mark_moving(ints(flags, flags.size), flags.size, ints(moves, moves.size))
        return moves != 0

    def __len__(self):
        return self.graph.size()


cdef int values_at(void* program, Py_ssize_t n, const double* x, double* out) noexcept nogil:
    (<NativeProgram*>program).evaluate(x, out)
    return 0


cdef int dense_jacobian_at(void* program, Py_ssize_t n, const double* x, double* out) noexcept nogil:
    (<NativeProgram*>program).differentiate_densely(x, out)
    return 0


cdef class Program:
    """Variable k is entry columns[k] of x; with -1 there, it is held[k]."""

    cdef NativeProgram program
    cdef readonly int height, width
    cdef readonly bint is_linear
    cdef readonly object indptr, indices

    def __cinit__(self, Graph graph not None, roots, columns, held, int width):
        roots, columns = np.array(roots, np.int32), np.array(columns, np.int32)
        cdef int count = columns.size
        cdef Watch watch = Watch()
        self.height, self.width = roots.size, width
        cdef int* own_roots = ints(roots, self.height)
        cdef int* own_columns = ints(columns, count)
        cdef double* values = doubles(held, count)
        with watch, nogil:
            self.program.compile(
                graph.graph, own_roots, self.height, own_columns, values, count, width, watch.interrupt
            )
        self.is_linear = self.program.is_linear()
        self.indptr, self.indices = int_array(self.program.indptr), int_array(self.program.indices)

    def values(self, x):
        result = new_doubles(self.height)
        self.program.evaluate(doubles(x, self.width), doubles(result, self.height))
        return result

    def entry_points(self):
        """The addresses of C functions for the values and the dense Jacobian, and of their context."""
        return <size_t>&values_at, <size_t>&dense_jacobian_at, <size_t>&self.program

    def jacobian_values(self, x):
        """The Jacobian's entries, for `indptr` and `indices`."""
        result = new_doubles(self.program.indices.size())
        self.program.differentiate(doubles(x, self.width), doubles(result, size_of(result)))
        return result


def parse_nl(bytes content not None):
    """The graph, and the fields of NlFile in nl_file.hpp."""
    cdef Graph graph = Graph()
    cdef NlFile file
    cdef Watch watch = Watch()
    cdef const char* text = content
    cdef size_t size = len(content)
    with watch, nogil:
        read_nl(text, size, graph.graph, file, watch.interrupt)
    return graph, {
        "options": file.options,
        "bound_tolerance": file.bound_tolerance,
        "refusal": file.refusal.decode(),
        "an_integer": file.an_integer,
        "an_objective": file.an_objective,
        "start": double_array(file.start),
        "lower": double_array(file.lower),
        "upper": double_array(file.upper),
        "nonlinear_parts": int_array(file.nonlinear_parts),
        "partners": int_array(file.partners),
        "sides": int_array(file.sides),
        "least": double_array(file.least),
        "most": double_array(file.most),
        "rows": int_array(file.rows),
        "columns": int_array(file.columns),
        "coefficients": double_array(file.coefficients),
    }
