"""What the compiled solves with a verdict of their own take from Python."""

from ncpcore._native.common.buffers cimport doubles, size_of


cdef extern from "small/stack.hpp" namespace "ncp" nogil:
    cdef struct Tolerances:
        double tol, of_terms, of_data, aim, rounding, roundoff

    cdef cppclass Strided:
        const double* first
        Py_ssize_t stride


cdef inline Tolerances as_tolerances(tuple given) except *:
    cdef Tolerances own
    own.tol, own.of_terms, own.of_data, own.aim, own.rounding, own.roundoff = given
    return own


cdef inline Strided strided(array, Py_ssize_t count, Py_ssize_t width) except *:
    cdef Strided own
    own.stride = 0 if size_of(array) == width else width
    own.first = doubles(array, count * width if own.stride else width)
    return own
