"""Lowers the energy of a symmetric box LCP, preconditioned by sweeps or by multigrid on nodes."""

cimport numpy as cnp
from libc.string cimport memcpy
from libcpp cimport bool
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport doubles, ints, new_doubles
from ncpcore._native.factors cimport Interrupt, Watch
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView

import numpy as np

cnp.import_array()


cdef extern from "energy/products.hpp" namespace "ncp" nogil:
    cdef cppclass Minimiser:
        int run(
            const Machine&, double*, const double*, const double*, const double*, bool, int, double,
            Interrupt&
        ) except +

    cdef cppclass ProductMinimiser(Minimiser):
        ProductMinimiser(int, bool (*)(void*, const double*, double*) noexcept nogil, void*) except +


cdef extern from "energy/sweeps.hpp" namespace "ncp" nogil:
    cdef cppclass SweepMinimiser(Minimiser):
        SweepMinimiser(const MatrixView&) except +


cdef extern from "energy/cycles.hpp" namespace "ncp" nogil:
    cdef cppclass Nodes:
        int width
        vector[int] component
        Nodes(const MatrixView&) except +

    cdef cppclass PlaneMinimiser "ncp::CycleMinimiser<2>"(Minimiser):
        PlaneMinimiser(const Machine&, const MatrixView&, const Nodes&, const double*, Interrupt&) except +

    cdef cppclass SpaceMinimiser "ncp::CycleMinimiser<3>"(Minimiser):
        SpaceMinimiser(const Machine&, const MatrixView&, const Nodes&, const double*, Interrupt&) except +


cdef require_positive_diagonal(CompiledMatrix matrix):
    if matrix.view.starts == NULL or matrix.view.n == 0 or not matrix.view.least_diagonal() > 0:
        raise ValueError("this needs a sparse matrix with a positive diagonal")


cdef class CompiledNodes:
    """`width` is the number of components at a node, or 0 if the matrix is not that of such a system."""

    cdef unique_ptr[Nodes] nodes
    cdef CompiledMatrix matrix

    def __init__(self, CompiledMatrix matrix not None):
        require_positive_diagonal(matrix)
        self.matrix = matrix
        with nogil:
            self.nodes.reset(new Nodes(matrix.view))

    @property
    def width(self):
        return self.nodes.get().width

    def components(self):
        result = np.empty(self.nodes.get().component.size(), np.int32)
        memcpy(ints(result, result.size), self.nodes.get().component.data(), result.nbytes)
        return result


cdef bool multiply(void* context, const double* v, double* image) noexcept nogil:
    with gil:
        own = <CompiledMinimiser>context
        try:
            given = new_doubles(own.n)
            memcpy(doubles(given, own.n), v, own.n * sizeof(double))
            answer = own.source(given)
            memcpy(image, doubles(answer, own.n), own.n * sizeof(double))
        except BaseException as error:
            own.watch.error = error
            return False
    return True


cdef class CompiledMinimiser:
    cdef unique_ptr[Minimiser] method
    cdef object source
    cdef Watch watch
    cdef int n

    def __init__(self, int n, source):
        self.n, self.source, self.watch = n, source, Watch()

    @staticmethod
    def by_products(int n, product):
        cdef CompiledMinimiser own = CompiledMinimiser(n, product)
        own.method.reset(new ProductMinimiser(n, multiply, <void*>own))
        return own

    @staticmethod
    def by_sweeps(CompiledMatrix matrix not None):
        require_positive_diagonal(matrix)
        cdef CompiledMinimiser own = CompiledMinimiser(matrix.view.n, matrix)
        with nogil:
            own.method.reset(new SweepMinimiser(matrix.view))
        return own

    @staticmethod
    def by_cycles(CompiledNodes nodes not None, scales):
        if not nodes.width:
            raise ValueError("the matrix has no nodes")
        cdef CompiledMinimiser own = CompiledMinimiser(nodes.matrix.view.n, None)
        cdef double* factors = doubles(scales, own.n)
        cdef Nodes* found = nodes.nodes.get()
        cdef MatrixView view = nodes.matrix.view
        with own.watch, nogil:
            if found.width == 2:
                own.method.reset(new PlaneMinimiser(machine(), view, found[0], factors, own.watch.interrupt))
            else:
                own.method.reset(new SpaceMinimiser(machine(), view, found[0], factors, own.watch.interrupt))
        return own

    def run(self, x, f, lower, upper, bint resumes, int most_steps, double reduction):
        """The new x, and the steps taken. The arguments are those of Minimiser in projected_cg.hpp."""
        result = new_doubles(self.n)
        cdef double* point = doubles(result, self.n)
        cdef double* fun = doubles(f, self.n)
        cdef double* low = doubles(lower, self.n)
        cdef double* high = doubles(upper, self.n)
        cdef int steps = 0
        memcpy(point, doubles(x, self.n), self.n * sizeof(double))
        with self.watch, nogil:
            steps = self.method.get().run(
                machine(), point, fun, low, high, resumes, most_steps, reduction, self.watch.interrupt
            )
        return result, steps
