"""The default verdict's inequalities, as ufuncs over the rows. An excess is an error over what it may be."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs

from ncpcore._native.common.buffers cimport doubles, ints, new_doubles
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView

cnp.import_array()


cdef extern from "verdict/verdict.hpp" namespace "ncp" nogil:
    double terms_excess(double, double, double, double, double)
    double data_excess(double, double, double, double, double, double)
    void spread_shares(
        const MatrixView&, const int*, const double*, const double*, const double*, double, double*, double*
    ) except +


@cython.ufunc
cdef double excess_by_terms(
    double error, double terms, double constant, double accuracy, double rounding
) noexcept nogil:
    return terms_excess(error, terms, constant, accuracy, rounding)


@cython.ufunc
cdef double excess_by_data(
    double error, double terms, double data, double share, double rounding, double roundoff
) noexcept nogil:
    return data_excess(error, terms, data, share, rounding, roundoff)


@cython.ufunc
cdef double excess_in_norm(
    double residual, double f, double terms, double weight, double norm, double share, double roundoff
) noexcept nogil:
    # Where a block has no larger norm, the distance to a bound is compared with the F that pushes x there.
    return (residual + roundoff * weight * terms) / (share * max(norm, min(weight * fabs(f), 1)))


def data_shares(CompiledMatrix matrix not None, heads, x, terms, constants, given, double enough):
    cdef int n = matrix.view.n
    rows, unknowns = new_doubles(n), given.copy()
    cdef int* head = ints(heads, n)
    cdef double* known[3]
    cdef double* found[2]
    known[:] = [doubles(x, n), doubles(terms, n), doubles(constants, n)]
    found[:] = [doubles(rows, n), doubles(unknowns, n)]
    with nogil:
        spread_shares(matrix.view, head, known[0], known[1], known[2], enough, found[0], found[1])
    return rows, unknowns
