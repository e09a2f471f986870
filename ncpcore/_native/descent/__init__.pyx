"""The derivative-free descent loop. With a matrix or a numba function it never takes the GIL."""

cimport numpy as cnp
from libc.math cimport NAN
from libc.string cimport memcpy
from libcpp cimport bool
from libcpp.vector cimport vector

from ncpcore._kernels cimport CompiledFunction, Function, Machine, machine
from ncpcore._native.common.buffers cimport doubles, new_doubles, size_of
from ncpcore._native.cones cimport CompiledCones, ConeProduct
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView

cnp.import_array()


cdef extern from "descent/descent.hpp" namespace "ncp" nogil:
    cpdef enum DescentEnd:
        PAUSED, TARGET_MET, PAPER_RULE_MET, STEP_TOO_SMALL, MAP_RAISED

    ctypedef int (*MapCallback)(void*, Py_ssize_t, const double*, double*) noexcept nogil

    cdef struct DescentSettings:
        double shrink, smallest_step, decrease, weight, weight_shrink
        bool convex, decrease_by_gradient
        int memory, delay
        double merit_stop, gap_stop
        bool either_stops

    cdef cppclass Point "ncp::Descent::Point":
        vector[double] x, f
        double merit

    cdef struct Record "ncp::Descent::Record":
        double residual

    cdef cppclass Descent:
        DescentSettings settings
        Function function
        const ConeProduct* cones
        const double* lower
        const double* upper
        const MatrixView* matrix
        const double* q
        MapCallback map
        void* context
        double (*reference)(void*, double) noexcept nogil
        void* reference_context
        vector[Record] records
        long evaluations
        void start(const Machine&, Py_ssize_t, const double*, const double*) except +
        int advance(const Machine&, long, double, double) except +
        const Point& current()
        const Point& best()
        const Point& last_trial()


cdef object copied(const void* values, Py_ssize_t n):
    result = new_doubles(n)
    if n:
        memcpy(doubles(result, n), values, n * sizeof(double))
    return result


cdef int call_python(void* context, Py_ssize_t n, const double* x, double* out) noexcept with gil:
    cdef list call = <list>context
    try:
        f = call[0](copied(x, n))
        memcpy(out, doubles(f, n), n * sizeof(double))
    except BaseException as error:
        call.append(error)
        return 1
    return 0


cdef double call_reference(void* context, double merit) noexcept with gil:
    cdef list call = <list>context
    try:
        return call[0](merit)
    except BaseException as error:
        call.append(error)
        return NAN


cdef class CompiledDescent:
    """`evaluator` is (CompiledMatrix, q), the address of a MapCallback, or a Python function."""

    cdef Descent descent
    cdef Py_ssize_t n
    cdef list call, reference
    cdef CompiledFunction function
    cdef tuple borrowed

    def __init__(
        self, DescentSettings settings, CompiledFunction function not None, CompiledCones cones,
        lower, upper, evaluator, x, f, long evaluations, reference=None
    ):
        self.n = size_of(x)
        self.call, self.reference, self.function = [evaluator], [reference], function
        if reference is not None:
            self.descent.reference, self.descent.reference_context = call_reference, <void*>self.reference
        self.borrowed = (cones, lower, upper)
        self.descent.settings = settings
        self.descent.function = function.function
        self.descent.evaluations = evaluations
        self.descent.lower = doubles(lower, self.n)
        self.descent.upper = doubles(upper, self.n)
        if cones is not None:
            self.descent.cones = &cones.product
        if isinstance(evaluator, tuple):
            self.descent.matrix = &(<CompiledMatrix?>evaluator[0]).view
            self.descent.q = doubles(evaluator[1], self.n)
        elif isinstance(evaluator, int):
            self.descent.map = <MapCallback><size_t>evaluator
        else:
            self.descent.map = call_python
            self.descent.context = <void*>self.call
        self.descent.start(machine(), self.n, doubles(x, self.n), doubles(f, self.n))
        function.raise_pending()

    def advance(self, long steps, double seconds, double target):
        """Return a DescentEnd, the evaluations so far, and rows (residual, merit, step, evaluations)."""
        cdef int end
        self.descent.records.clear()
        with nogil:
            end = self.descent.advance(machine(), steps, seconds, target)
        self.function.raise_pending()
        for call in (self.call, self.reference):
            if len(call) > 1:
                raise call.pop()
        rows = copied(self.descent.records.data(), 4 * self.descent.records.size())
        return end, self.descent.evaluations, rows.reshape(-1, 4)

    def merit(self):
        return self.descent.current().merit

    def point(self, bint best):
        cdef const Point* point = &self.descent.best() if best else &self.descent.current()
        return copied(point.x.const_data(), self.n), copied(point.f.const_data(), self.n)

    def last_trial(self):
        return copied(self.descent.last_trial().x.const_data(), self.n)
