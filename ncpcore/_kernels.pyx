"""NCP functions, their box form, the natural residual and the backtracking loop, without the GIL."""

cimport numpy as cnp
from libc.math cimport NAN
from libc.string cimport memcpy

from ncpcore._native.common.buffers cimport doubles, new_doubles, size_of

import os
import warnings

cnp.import_array()


cdef extern from "common/kernels.hpp" namespace "ncp" nogil:
    cpdef enum Family:
        FISCHER_BURMEISTER, PHI_1, PHI_2, PHI_3, PHI_4, REGULARIZED, SMOOTHED, MINIMUM
        IMPLICIT_LAGRANGIAN

    cpdef enum Quantity:
        PHI, PSI, EQUATION


ROOT_TERM_COUNT = ROOT_TERMS


cdef extern from "common/backtracking.hpp" namespace "ncp" nogil:
    cdef struct StepRule:
        double reference, linear, quadratic, shrink, smallest

    double backtrack_callback(const StepRule&, double (*)(void*, double) noexcept nogil, void*)


cdef extern from *:
    """
    #ifndef NCP_OPENMP_NOT_FOUND
    #define NCP_OPENMP_NOT_FOUND 0
    #endif
    """
    bint NCP_OPENMP_NOT_FOUND


cdef const Kernels* active = supported_kernels(0)
cdef bint forked = False


cdef Machine machine() noexcept nogil:
    cdef Machine current
    current.kernels = active
    current.threads = 1 if forked else openmp_threads()
    return current


def _after_fork():
    # GNU OpenMP's threads do not survive a fork: a parallel loop in the child would wait for ever.
    global forked
    forked = True


def thread_count():
    return machine().threads


def limit_own_threads(int threads):
    set_openmp_threads(max(threads, 1))


def instruction_sets():
    """The instruction sets that this processor can run, from the narrowest."""
    return [supported_kernels(k).name.decode() for k in range(3) if supported_kernels(k) != NULL]


def use_instruction_set(name):
    global active
    for k in range(3):
        if supported_kernels(k) != NULL and supported_kernels(k).name.decode() == name:
            active = supported_kernels(k)
            return
    raise ValueError(f"instruction set {name!r} is not among this processor's: {instruction_sets()}")


if NCP_OPENMP_NOT_FOUND:
    warnings.warn(
        "ncpcore was built without OpenMP, so it runs on one thread. Install libomp and build it again; "
        "or build with NCPCORE_OPENMP=0 to accept that."
    )
use_instruction_set(os.environ.get("NCPCORE_ISA") or instruction_sets().pop())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


cdef object copied(const double* values, Py_ssize_t n):
    result = new_doubles(n)
    memcpy(doubles(result, n), values, n * sizeof(double))
    return result


cdef void call_phi(
    void* context, Py_ssize_t n, const double* a, const double* b, double* phi, double* da, double* db
) noexcept with gil:
    cdef list call = <list>context
    cdef double* outputs[3]
    cdef Py_ssize_t k, i, count = 1 if da == NULL else 3
    outputs[:] = [phi, da, db]
    try:
        if len(call) == 1:
            answers = call[0](copied(a, n), copied(b, n), da != NULL)
            for k in range(count):
                memcpy(outputs[k], doubles(answers[k], n), n * sizeof(double))
            return
    except BaseException as error:
        call.append(error)
    for k in range(count):
        for i in range(n):
            outputs[k][i] = NAN


cdef class CompiledFunction:
    """One NCP function with its parameters."""

    def __init__(self, int family, double p, double theta, double alpha, double mu, root):
        cdef const double* terms = doubles(root, ROOT_TERMS)
        self.function.family = family
        self.function.p = p
        self.function.theta = theta
        self.function.alpha = alpha
        self.function.mu = mu
        self.function.whole_power = <int>p if p <= 8 and p == <int>p else 0
        for k in range(ROOT_TERMS):
            self.function.root[k] = terms[k]

    @staticmethod
    def own(phi, owner=None):
        """`phi` is the address of an OwnPhi that `owner` keeps alive, or f(a, b, with_gradient) -> arrays."""
        cdef CompiledFunction made = CompiledFunction.__new__(CompiledFunction)
        made.call = [owner if isinstance(phi, int) else phi]
        if isinstance(phi, int):
            made.function.own = <OwnPhi><size_t>phi
        else:
            made.function.own, made.function.context = call_phi, <void*>made.call
        return made

    cdef int raise_pending(self) except -1:
        """What a Python phi has raised in compiled code."""
        if self.call is not None and len(self.call) > 1:
            error = self.call[1]
            del self.call[1:]
            raise error
        return 0

    def evaluate(self, int quantity, a, b, value, da=None, db=None):
        cdef Py_ssize_t n = size_of(a)
        cdef double* first = doubles(a, n)
        cdef double* second = doubles(b, n)
        cdef double* out = <double*>NULL if value is None else doubles(value, n)
        cdef double* out_a = <double*>NULL if da is None else doubles(da, n)
        cdef double* out_b = <double*>NULL if da is None else doubles(db, n)
        with nogil:
            machine().evaluate(self.function, quantity, n, first, second, out, out_a, out_b)
        self.raise_pending()

    def merit(self, a, b):
        cdef Py_ssize_t n = size_of(a)
        cdef double* first = doubles(a, n)
        cdef double* second = doubles(b, n)
        cdef double total
        with nogil:
            total = machine().merit(self.function, n, first, second)
        self.raise_pending()
        return total

    def box_equation(self, x, f, lower, upper, dx=None, df=None):
        """Return the equation's values and half their sum of squares; fill dx and df if given."""
        cdef Py_ssize_t n = size_of(x)
        value = new_doubles(n)
        cdef double* point = doubles(x, n)
        cdef double* fun = doubles(f, n)
        cdef double* low = doubles(lower, n)
        cdef double* high = doubles(upper, n)
        cdef double* out = doubles(value, n)
        cdef double* out_x = <double*>NULL if dx is None else doubles(dx, n)
        cdef double* out_f = <double*>NULL if dx is None else doubles(df, n)
        cdef double total
        with nogil:
            total = machine().box_equation(self.function, n, point, fun, low, high, out, out_x, out_f)
        self.raise_pending()
        return value, total


def box_residual(x, f, lower, upper):
    cdef Py_ssize_t n = size_of(x)
    cdef double* point = doubles(x, n)
    cdef double* fun = doubles(f, n)
    cdef double* low = doubles(lower, n)
    cdef double* high = doubles(upper, n)
    cdef double worst
    with nogil:
        worst = machine().box_residual(n, point, fun, low, high)
    return worst


cdef double _call_merit(void* context, double step) noexcept with gil:
    cdef list call = <list>context
    cdef double value
    try:
        value = call[0](step)
    except BaseException as error:
        call.append(error)
        return -1
    return value if value >= 0 else NAN


def backtrack(merit, double reference, double linear, double quadratic, double shrink, double smallest):
    """The first t in 1, shrink, ... with merit(t) <= reference - linear t - quadratic t^2, or 0."""
    cdef StepRule rule = StepRule(reference, linear, quadratic, shrink, smallest)
    cdef list call = [merit]
    cdef double step
    with nogil:
        step = backtrack_callback(rule, _call_merit, <void*>call)
    if len(call) > 1:
        raise call.pop()
    return step
