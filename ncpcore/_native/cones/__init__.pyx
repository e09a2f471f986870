"""Projections, residuals and the implicit Lagrangian on a product of cones."""

cimport numpy as cnp
from scipy.linalg.cython_lapack cimport dsyevd

from ncpcore._kernels cimport machine
from ncpcore._native.common.buffers cimport doubles, ints, new_doubles, size_of

cnp.import_array()


cdef extern from "cones/cones.hpp" namespace "ncp" nogil:
    cpdef enum ConeKind:
        NONNEGATIVE, SECOND_ORDER, SEMIDEFINITE, FREE


cdef class CompiledCones:
    def __init__(self, kinds, starts):
        self.arrays = (kinds, starts)
        self.product.count = size_of(kinds)
        self.product.kinds = ints(kinds, self.product.count)
        self.product.starts = ints(starts, self.product.count + 1)
        self.product.dsyevd = <Eigensolver>dsyevd
        self.product.has_semidefinite = <int>SEMIDEFINITE in kinds

    def project(self, v):
        cdef int n = self.product.size()
        result = new_doubles(n)
        cdef double* point = doubles(v, n)
        cdef double* out = doubles(result, n)
        with nogil:
            self.product.project(machine(), point, out)
        return result

    def residual(self, x, f):
        """The vector x - P(x - f)."""
        cdef int n = self.product.size()
        result = new_doubles(n)
        cdef double* point = doubles(x, n)
        cdef double* fun = doubles(f, n)
        cdef double* out = doubles(result, n)
        with nogil:
            self.product.residual(machine(), point, fun, out)
        return result

    def implicit_lagrangian(self, double alpha, x, f):
        """The value and its gradients in x and in f."""
        cdef int n = self.product.size()
        along_x, along_f = new_doubles(n), new_doubles(n)
        cdef double* point = doubles(x, n)
        cdef double* fun = doubles(f, n)
        cdef double* dx = doubles(along_x, n)
        cdef double* df = doubles(along_f, n)
        cdef double value
        with nogil:
            value = self.product.implicit_lagrangian(machine(), alpha, point, fun, dx, df)
        return value, along_x, along_f
