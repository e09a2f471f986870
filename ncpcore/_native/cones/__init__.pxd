from ncpcore._kernels cimport Machine


cdef extern from "cones/cones.hpp" namespace "ncp" nogil:
    ctypedef void* Eigensolver

    cdef cppclass ConeProduct:
        int count
        const int* kinds
        const int* starts
        Eigensolver dsyevd
        bint has_semidefinite
        int size()
        void residual(const Machine&, const double*, const double*, double*) except +
        void project(const Machine&, const double*, double*) except +
        double implicit_lagrangian(
            const Machine&, double, const double*, const double*, double*, double*
        ) except +


cdef class CompiledCones:
    cdef ConeProduct product
    cdef tuple arrays
