"""Newton's method on small dense problems, alone or in stacks, with the usual case of the verdict."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.string cimport memcpy
from libcpp.vector cimport vector
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from scipy.linalg.cython_lapack cimport dgetrf

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport copy_of, doubles, ints, new_doubles
from ncpcore._native.cones cimport CompiledCones, ConeProduct
from ncpcore._native.small.arguments cimport Strided, Tolerances, as_tolerances, strided

import numpy as np

from ncpcore._support.deadline import check_time

cnp.import_array()


cdef extern from "dense_newton/newton.hpp" namespace "ncp" nogil:
    const int JACOBIAN
    void use_lapack(void*)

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


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef class CompiledNewton:
    """Advances x and f in place. They are one problem's vectors, or have a row for each item of a stack.

    `functions` are F, an F that does not raise, and the dense Jacobian or None. For a stack they take
    some of its points, and their indices.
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
            precision.step, precision.least_size, precision.lost_in_rounding, precision.widening,
            precision.move,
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
        self.method.tolerances = as_tolerances(tolerances)
        self.method.probe_direction = doubles(direction, s.n)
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

    cdef int call(
        self, int request, const Py_ssize_t* items, Py_ssize_t count, const double* points, double* out
    ):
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
