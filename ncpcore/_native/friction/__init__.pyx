"""Coulomb friction, in the scaled variables y and F of contacts.hpp."""

cimport numpy as cnp
from libc.string cimport memcpy
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector
from scipy.linalg.cython_lapack cimport dgetrf

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport copy_of, doubles, ints, new_doubles
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView
from ncpcore._native.small.arguments cimport Tolerances, as_tolerances

import numpy as np

cnp.import_array()


cdef extern from "friction/method.hpp" namespace "ncp" nogil:
    void use_lapack(void*)

    cdef cppclass Contacts:
        int n
        vector[int] starts, columns
        vector[double] scales, values
        Contacts(const MatrixView&, const double*, int) except +
        MatrixView matrix()
        double roughness_excess(const double*, const double*, const double*)
        void add_sliding(double*)
        double residual(const double*, const double*, double*)

    cdef cppclass AlartCurnier:
        vector[double] matrix, right

    cdef cppclass FrictionMethod:
        vector[double] y, f
        double residual, excess
        long steps
        bint is_solved
        AlartCurnier newton
        FrictionMethod(
            const Contacts&, const Machine&, const Tolerances&, const double*, const double*
        ) except +
        bint sweep(long, long) except +
        bint begin_newton() except +
        bint take_step(const double*) except +
        bint take_dense_step() except +


use_lapack(<void*>dgetrf)


cdef object as_array(vector[double]& values):
    return copy_of(values.data(), values.size())


cdef object as_indices(vector[int]& values):
    result = np.empty(values.size(), np.int32)
    if values.size():
        memcpy(ints(result, values.size()), values.data(), values.size() * sizeof(int))
    return result


cdef class CompiledContacts:
    cdef unique_ptr[Contacts] contacts
    cdef readonly int n
    cdef readonly object scales
    cdef readonly size_t entries

    def __cinit__(self, CompiledMatrix W not None, mu, int dim):
        if dim not in (2, 3) or W.view.n % dim:
            raise ValueError("each contact must have two or three unknowns")
        self.contacts.reset(new Contacts(W.view, doubles(mu, W.view.n // dim), dim))
        self.n, self.scales = W.view.n, as_array(self.contacts.get().scales)
        self.entries = self.contacts.get().values.size()

    def matrix(self):
        """The arrays of S W S in CSR form."""
        cdef Contacts* own = self.contacts.get()
        return as_array(own.values), as_indices(own.columns), as_indices(own.starts)

    def evaluate(self, y, scaled_q):
        result = new_doubles(self.n)
        cdef double* f = doubles(result, self.n)
        self.contacts.get().matrix().affine(machine(), doubles(y, self.n), doubles(scaled_q, self.n), f)
        self.contacts.get().add_sliding(f)
        return result

    def roughness_excess(self, y, f, scaled_q):
        cdef int n = self.n
        return self.contacts.get().roughness_excess(doubles(y, n), doubles(f, n), doubles(scaled_q, n))

    def residual(self, y, f):
        """In the caller's units: its largest entry, and the vector."""
        cdef int n = self.n
        errors = new_doubles(n)
        return self.contacts.get().residual(doubles(y, n), doubles(f, n), doubles(errors, n)), errors


cdef class CompiledFriction:
    """Its methods are those of FrictionMethod."""

    cdef unique_ptr[FrictionMethod] method
    cdef CompiledContacts contacts

    def __cinit__(self, CompiledContacts contacts not None, q, start, tuple tolerances):
        cdef Tolerances own = as_tolerances(tolerances)
        cdef double* constants = doubles(q, contacts.n)
        cdef double* first = <double*>NULL if start is None else doubles(start, contacts.n)
        self.contacts = contacts
        self.method.reset(new FrictionMethod(contacts.contacts.get()[0], machine(), own, constants, first))

    @property
    def steps(self):
        return self.method.get().steps

    @property
    def residual(self):
        return self.method.get().residual

    @property
    def excess(self):
        return self.method.get().excess

    @property
    def is_solved(self):
        return self.method.get().is_solved

    def point(self):
        return as_array(self.method.get().y)

    def system(self):
        """The entries of the Newton matrix, and the right side."""
        return as_array(self.method.get().newton.matrix), as_array(self.method.get().newton.right)

    def sweep(self, long patience, long most):
        cdef bint goes_on
        with nogil:
            goes_on = self.method.get().sweep(patience, most)
        return goes_on

    def begin_newton(self):
        return self.method.get().begin_newton()

    def take_step(self, solution):
        return self.method.get().take_step(doubles(solution, self.contacts.n))

    def take_dense_steps(self, long most):
        cdef bint goes_on = True
        with nogil:
            while goes_on and most > 0:
                goes_on, most = self.method.get().take_dense_step(), most - 1
        return goes_on
