"""Whole solves of small LCPs, with the usual case of the verdict: one at a time, or in stacks."""

cimport numpy as cnp
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector
from scipy.linalg.cython_lapack cimport dgetrf

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport copy_of, doubles, ints, new_doubles
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView
from ncpcore._native.small.arguments cimport Strided, Tolerances, as_tolerances, strided

import numpy as np

from ncpcore._support.deadline import check_time

cnp.import_array()


cdef extern from "small/lcp.hpp" namespace "ncp" nogil:
    cpdef enum Ending:
        PASSED, NEAR, STUCK, OUT_OF_STEPS, UNDEFINED

    cpdef enum LcpMethod:
        NO_METHOD, THE_START, BLOCK_PIVOTING, LEMKE_HOWSON, WORKING_SET

    void use_lapack(void*)

    cdef cppclass DenseBoxProblem:
        MatrixView m
        const double* q
        const double* lower
        const double* upper

    cdef cppclass LcpOutcome:
        int method
        long steps
        double start_residual, residual, excess

    cdef cppclass SmallLcp:
        LcpOutcome solve(const Machine&, const Tolerances&, const DenseBoxProblem&, double*, double*) except +
        int solve_item(
            const Machine&, const Tolerances&, const DenseBoxProblem&, double*, double*, double&
        ) except +

    SmallLcp& own_small_lcp()

    cdef cppclass LcpStack:
        int n
        Strided M, q, lower, upper
        double* x
        double* f
        double* residuals
        int* endings
        void solve(const Machine&, const Tolerances&, Py_ssize_t, Py_ssize_t) except +

    cdef cppclass WorkingSet:
        vector[double] x, f

    cdef cppclass WarmLcp:
        WorkingSet method
        WarmLcp(const MatrixView&) except +
        void forgive()
        LcpOutcome solve(const Machine&, const Tolerances&, const DenseBoxProblem&, const double*) except +


use_lapack(<void*>dgetrf)


cdef DenseBoxProblem box_problem(CompiledMatrix matrix, q, lower, upper) except *:
    cdef DenseBoxProblem p
    if matrix.view.n == 0:
        raise ValueError("the problem must not be empty")
    p.m = matrix.view
    p.q, p.lower, p.upper = doubles(q, p.m.n), doubles(lower, p.m.n), doubles(upper, p.m.n)
    return p


cdef object start_within(const DenseBoxProblem& p, x0):
    result = new_doubles(p.m.n)
    cdef double* x = doubles(result, p.m.n)
    cdef double* given = <double*>NULL if x0 is None else doubles(x0, p.m.n)
    for i in range(p.m.n):
        x[i] = min(max(given[i] if given else 0, p.lower[i]), p.upper[i])
    return result


cdef tuple answer(const LcpOutcome& outcome, x, f):
    return outcome.method, outcome.steps, x, f, outcome.start_residual, outcome.residual, outcome.excess


def solve_lcp(CompiledMatrix matrix not None, q, lower, upper, x0, tuple tolerances):
    """The LcpMethod, its steps, x, F, the residuals at the start and at x, and the excess; or None."""
    cdef DenseBoxProblem p = box_problem(matrix, q, lower, upper)
    cdef Tolerances own = as_tolerances(tolerances)
    cdef LcpOutcome outcome
    x, f = start_within(p, x0), new_doubles(p.m.n)
    cdef double* point = doubles(x, p.m.n)
    cdef double* value = doubles(f, p.m.n)
    with nogil:
        outcome = own_small_lcp().solve(machine(), own, p, point, value)
    return None if outcome.method == NO_METHOD else answer(outcome, x, f)


cdef class CompiledWarmLcp:
    cdef unique_ptr[WarmLcp] solver
    cdef CompiledMatrix matrix

    def __cinit__(self, CompiledMatrix matrix not None):
        self.matrix = matrix
        self.solver.reset(new WarmLcp(matrix.view))

    def forgive(self):
        self.solver.get().forgive()

    def solve(self, q, lower, upper, x0, tuple tolerances):
        """As `solve_lcp`."""
        cdef DenseBoxProblem p = box_problem(self.matrix, q, lower, upper)
        cdef Tolerances own = as_tolerances(tolerances)
        cdef LcpOutcome outcome
        cdef WarmLcp* solver = self.solver.get()
        start = start_within(p, x0)
        cdef double* point = doubles(start, p.m.n)
        with nogil:
            outcome = solver.solve(machine(), own, p, point)
        if outcome.method == NO_METHOD:
            return None
        return answer(outcome, copy_of(solver.method.x.data(), p.m.n), copy_of(solver.method.f.data(), p.m.n))


def solve_lcp_stack(M, q, lower, upper, x, tuple tolerances):
    """Overwrites the starts in x. Returns F, the residuals and each item's Ending."""
    cdef Py_ssize_t begin = 0, count = x.shape[0], n = x.shape[1]
    cdef Tolerances own = as_tolerances(tolerances)
    cdef LcpStack stack
    f, residuals, endings = np.empty((count, n)), new_doubles(count), np.empty(count, np.int32)
    stack.n, stack.M, stack.q = n, strided(M, count, n * n), strided(q, count, n)
    stack.lower, stack.upper = strided(lower, count, n), strided(upper, count, n)
    stack.x, stack.f = doubles(x, count * n), doubles(f, count * n)
    stack.residuals, stack.endings = doubles(residuals, count), ints(endings, count)
    # Python heeds Ctrl-C after some hundredths of a second.
    cdef Py_ssize_t batch = machine().threads * <Py_ssize_t>(1 + 2e8 / (n + 16.0) ** 3)
    while begin < count:
        with nogil:
            stack.solve(machine(), own, begin, min(begin + batch, count))
        begin += batch
        check_time()
    return f, residuals, endings


cdef int solve_lcp_item(
    Py_ssize_t n, const double* M, const double* q, const double* lower, const double* upper,
    const double* tolerances, double* x, double* f
) noexcept nogil:
    cdef DenseBoxProblem p
    cdef Machine alone = machine()
    cdef double residual = 0
    p.m.n, p.m.values, p.q, p.lower, p.upper, alone.threads = n, M, q, lower, upper, 1
    return own_small_lcp().solve_item(alone, (<const Tolerances*>tolerances)[0], p, x, f, residual) + 1


def lcp_item_address():
    """Of a C function for numba. It returns 1 more than the item's Ending, or 0 if memory ran out."""
    return <size_t>&solve_lcp_item
