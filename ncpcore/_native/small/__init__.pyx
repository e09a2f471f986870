"""Whole solves of small problems, with the usual case of the verdict: one at a time, or in stacks."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.string cimport memcpy
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from scipy.linalg.cython_lapack cimport dgetrf

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport copy_of, doubles, ints, new_doubles, size_of
from ncpcore._native.cones cimport CompiledCones, ConeProduct
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView

import numpy as np

from ncpcore._support.deadline import check_time

cnp.import_array()


cdef extern from "small/lcp.hpp" namespace "ncp" nogil:
    const int NO_METHOD
    void use_lapack(void*)

    cdef struct Tolerances:
        double tol, of_terms, of_data, aim, rounding, roundoff

    cdef cppclass DenseBoxProblem:
        MatrixView m
        const double* q
        const double* lower
        const double* upper

    cdef cppclass Strided:
        const double* first
        Py_ssize_t stride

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


cdef extern from "small/newton.hpp" namespace "ncp" nogil:
    const int JACOBIAN

    cdef cppclass Functions:
        void* context
        int (*ask)(void*, int, const Py_ssize_t*, Py_ssize_t, const double*, double*) noexcept nogil
        int (*report)(void*, const double*, const double*, double, double, double) noexcept nogil
        bint has_jacobian

    cdef struct Precision:
        double step, least_size, lost_in_rounding, widening, move

    cdef cppclass Table:
        double* first
        Py_ssize_t width

    cdef cppclass Items:
        Py_ssize_t count
        int n
        Strided lower, upper
        const ConeProduct* cones
        Functions functions
        Precision precision
        Table x, f
        long differenced

    cdef cppclass DenseNewton:
        Items s
        Tolerances tolerances
        long most_steps
        const double* probe_direction
        const double* least
        const double* most
        int* endings
        double* residuals
        double* excesses
        void run(const Machine&) except +


# As MapCallback in descent.hpp.
ctypedef int (*CompiledMap)(void*, Py_ssize_t, const double*, double*) noexcept nogil

use_lapack(<void*>dgetrf)
cdef double SECONDS_BETWEEN_CHECKS = 0.02


cdef Tolerances as_tolerances(tuple given) except *:
    cdef Tolerances own
    own.tol, own.of_terms, own.of_data, own.aim, own.rounding, own.roundoff = given
    return own


cdef Strided strided(array, Py_ssize_t count, Py_ssize_t width) except *:
    cdef Strided own
    own.stride = 0 if size_of(array) == width else width
    own.first = doubles(array, count * width if own.stride else width)
    return own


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


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef class CompiledNewton:
    """Advances x and f in place. They are one problem's vectors, or have a row for each item of a stack.

    `functions` are F, an F that does not raise, and the dense Jacobian or None. For a stack they take some of its
    points and their indices.
    """

    cdef DenseNewton method
    cdef tuple functions, borrowed
    cdef object error, show
    cdef bint is_stack
    cdef CompiledMap compiled_value, compiled_jacobian
    cdef void* compiled_context
    cdef vector[double] steps, best
    cdef double lowest, checked_at
    cdef long evaluations, compiled_jacobians
    cdef readonly long own_values  # those that Python did not see
    cdef readonly object endings, residuals, excesses

    def __cinit__(self, tuple functions, x, f, lower, upper, tuple tolerances, precision, direction):
        cdef Items* s = &self.method.s
        self.functions, self.borrowed, self.is_stack = functions, (x, f, lower, upper, direction), x.ndim == 2
        s.count, s.n = x.shape if self.is_stack else (1, x.size)
        s.x.first, s.f.first = doubles(x, s.count * s.n), doubles(f, s.count * s.n)
        s.x.width = s.f.width = s.n
        s.lower, s.upper = strided(lower, s.count, s.n), strided(upper, s.count, s.n)
        s.precision = Precision(
            precision.step, precision.least_size, precision.lost_in_rounding, precision.widening, precision.move
        )
        s.functions.context, s.functions.ask = <void*>self, ask
        s.functions.has_jacobian = functions[JACOBIAN] is not None
        if not self.is_stack:
            s.functions.report = report
        self.endings = np.empty(s.count, np.int32)
        self.residuals, self.excesses = new_doubles(s.count), new_doubles(s.count)
        self.method.endings = ints(self.endings, s.count)
        self.method.residuals = doubles(self.residuals, s.count)
        self.method.excesses = doubles(self.excesses, s.count)
        self.method.tolerances, self.method.probe_direction = as_tolerances(tolerances), doubles(direction, s.n)
        self.lowest, self.checked_at = INFINITY, now()

    def use_cones(self, CompiledCones cones not None):
        if cones.product.size() != self.method.s.n:
            raise ValueError("the cones must have the problem's size")
        self.borrowed += (cones,)
        self.method.s.cones = &cones.product

    def use_domain(self, least, most):
        self.borrowed += (least, most)
        self.method.least, self.method.most = doubles(least, self.method.s.n), doubles(most, self.method.s.n)

    def use_compiled(self, size_t value, size_t jacobian, size_t context):
        """The addresses of C functions, or 0. Where one fails, Python's is called, and raises."""
        self.compiled_value, self.compiled_jacobian = <CompiledMap>value, <CompiledMap>jacobian
        self.compiled_context = <void*>context

    def run(self, long most_steps, show=None):
        """`show` receives each step's x, f, merit and length."""
        self.method.most_steps, self.show = most_steps, show
        try:
            with nogil:
                self.method.run(machine())
        except RuntimeError:
            if self.error is None:
                raise
        error, self.error = self.error, None
        if error is not None:
            raise error

    @property
    def own_jacobians(self):
        return self.compiled_jacobians + self.method.s.differenced

    def history(self):
        """For each step: the residual, the merit, the length and the evaluations so far."""
        return copy_of(self.steps.data(), self.steps.size()).reshape(-1, 4)

    def best_point(self):
        """After at least one step: x and f where the residual was least."""
        cdef int n = self.best.size() // 2
        return copy_of(self.best.data(), n), copy_of(self.best.data() + n, n)

    cdef int call(self, int request, const Py_ssize_t* items, Py_ssize_t count, const double* points, double* out):
        cdef Py_ssize_t k, n = self.method.s.n, width = n * n if request == JACOBIAN else n
        check_time()
        taken = new_doubles(count * n)
        cdef double* values = doubles(taken, count * n)
        for k in range(count):
            memcpy(values + k * n, points + items[k] * n, n * sizeof(double))
        if self.is_stack:
            indices = np.empty(count, np.intp)
            memcpy(cnp.PyArray_DATA(indices), items, count * sizeof(Py_ssize_t))
            found = self.functions[request](taken.reshape(count, n), indices)
        else:
            found = self.functions[request](taken)
        values = doubles(found, count * width)
        for k in range(count):
            memcpy(out + items[k] * width, values + k * width, width * sizeof(double))
        return 0

    cdef int ask(
        self, int request, const Py_ssize_t* items, Py_ssize_t count, const double* points, double* out
    ) noexcept nogil:
        cdef bint is_jacobian = request == JACOBIAN
        cdef CompiledMap compiled = self.compiled_jacobian if is_jacobian else self.compiled_value
        self.evaluations += not is_jacobian
        # Now and then Python takes a turn, and heeds Ctrl-C and the time limit.
        if compiled and now() < self.checked_at + SECONDS_BETWEEN_CHECKS:
            if not compiled(self.compiled_context, self.method.s.n, points, out):
                self.own_values += not is_jacobian
                self.compiled_jacobians += is_jacobian
                return 0
        self.checked_at = now()
        with gil:
            try:
                return self.call(request, items, count, points, out)
            except BaseException as error:
                self.error = error
                return 1

    cdef int report(
        self, const double* x, const double* f, double residual, double merit, double length
    ) noexcept nogil:
        cdef int n = self.method.s.n
        self.steps.push_back(residual)
        self.steps.push_back(merit)
        self.steps.push_back(length)
        self.steps.push_back(self.evaluations)
        if residual < self.lowest or self.best.empty():
            self.lowest = residual
            self.best.resize(2 * n)
            memcpy(self.best.data(), x, n * sizeof(double))
            memcpy(self.best.data() + n, f, n * sizeof(double))
        if self.show is None:
            return 0
        with gil:
            try:
                self.show(copy_of(x, n), copy_of(f, n), merit, length)
                return 0
            except BaseException as error:
                self.error = error
                return 1


cdef int ask(
    void* newton, int request, const Py_ssize_t* items, Py_ssize_t count, const double* points, double* out
) noexcept nogil:
    return (<CompiledNewton>newton).ask(request, items, count, points, out)


cdef int report(
    void* newton, const double* x, const double* f, double residual, double merit, double length
) noexcept nogil:
    return (<CompiledNewton>newton).report(x, f, residual, merit, length)
