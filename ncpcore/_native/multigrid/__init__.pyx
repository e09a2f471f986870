"""Active-set multigrid. Each method is a short piece of work, so that Python can stop between them."""

cimport numpy as cnp
from libcpp.deque cimport deque

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport doubles, new_doubles
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView

cnp.import_array()


cdef extern from "multigrid/active_set.hpp" namespace "ncp" nogil:
    cdef cppclass Doubles "ncp::Buffer<double>":
        void assign(const double*, const double*) except +

    cdef cppclass Csr:
        int entries()

    cdef cppclass Level:
        Csr a
        int size()

    cdef cppclass Options "ncp::amg::Options":
        double strength
        int most_levels

    cdef cppclass Hierarchy:
        Options options
        deque[Level] levels
        Doubles row_scale, column_scale
        bint symmetric
        int top
        bint load(const MatrixView&) except +
        bint reload(const MatrixView&, const MatrixView&) except +
        bint coarsen() except +

    cdef cppclass Krylov:
        double first_norm, norm

    cdef cppclass ActiveSetMultigrid:
        Hierarchy hierarchy
        Krylov krylov
        int changes
        void use(const Machine&)
        void start(const double*, const double*, const double*, const double*, bint) except +
        void refine() except +
        void begin_step() except +
        bint improve_step() except +
        double finish_step() except +
        void export_point(const double*, const double*, double*, double*)
        void precondition(const double*, double*, bint) except +


def default_options():
    cdef Options own
    return own.strength, own.most_levels


cdef class CompiledMultigrid:
    cdef ActiveSetMultigrid solver
    cdef int n
    cdef tuple borrowed
    # Whether the Newton system in place is an active set's, and whether it is the whole latest matrix.
    cdef bint has_active_set, is_preconditioner

    def __init__(self, int n, rows, columns, tuple options):
        self.n = n
        self.solver.hierarchy.options.strength, self.solver.hierarchy.options.most_levels = options
        if rows is not None:
            self.solver.hierarchy.row_scale.assign(doubles(rows, n), doubles(rows, n) + n)
            self.solver.hierarchy.column_scale.assign(doubles(columns, n), doubles(columns, n) + n)

    def load(self, CompiledMatrix matrix not None, bint symmetric):
        """Once, for the first matrix."""
        cdef bint usable
        if matrix.view.n != self.n or matrix.view.starts == NULL or not self.solver.hierarchy.levels.empty():
            raise ValueError("multigrid needs one sparse matrix of its own size")
        self.solver.hierarchy.symmetric = symmetric
        with nogil:
            self.solver.use(machine())
            usable = self.solver.hierarchy.load(matrix.view)
        return usable

    def reload(self, CompiledMatrix matrix not None, CompiledMatrix last not None):
        cdef bint usable
        cdef CompiledMatrix given
        for given in (matrix, last):
            is_alike = given.view.n == self.n and given.view.starts != NULL
            if not (is_alike and given.view.starts[self.n] == self.shapes()[0][1]):
                raise ValueError("multigrid needs matrices with the pattern of its first")
        self.is_preconditioner = False
        with nogil:
            self.solver.use(machine())
            usable = self.solver.hierarchy.reload(matrix.view, last.view)
        return usable

    def coarsen(self):
        cdef bint added
        with nogil:
            added = self.solver.hierarchy.coarsen()
        return added

    def shapes(self):
        """Rows and entries of each level."""
        cdef Hierarchy* hierarchy = &self.solver.hierarchy
        return [
            (hierarchy.levels[k].size(), hierarchy.levels[k].a.entries())
            for k in range(hierarchy.levels.size())
        ]

    @property
    def level(self):
        return self.solver.hierarchy.top

    @property
    def changes(self):
        return self.solver.changes

    def start(self, q, lower, upper, x0):
        cdef double* offset = doubles(q, self.n)
        cdef double* low = doubles(lower, self.n)
        cdef double* high = doubles(upper, self.n)
        cdef double* point = <double*>NULL if x0 is None else doubles(x0, self.n)
        cdef bint keep = self.has_active_set and self.solver.hierarchy.top == 0
        self.has_active_set, self.is_preconditioner = True, False
        self.borrowed = (q, lower, upper)
        with nogil:
            self.solver.use(machine())
            self.solver.start(offset, low, high, point, keep)

    def refine(self):
        with nogil:
            self.solver.refine()

    def begin_step(self):
        """Set up the Newton system; return the norm of its right side."""
        with nogil:
            self.solver.begin_step()
        return self.solver.krylov.first_norm

    def improve_step(self):
        """One cycle; return the norm of the Newton system's residual, or None on breakdown."""
        cdef bint improved
        with nogil:
            improved = self.solver.improve_step()
        return self.solver.krylov.norm if improved else None

    def finish_step(self):
        cdef double length
        with nogil:
            length = self.solver.finish_step()
        return length

    def point(self, lower, upper):
        x, f = new_doubles(self.n), new_doubles(self.n)
        cdef double* low = doubles(lower, self.n)
        cdef double* high = doubles(upper, self.n)
        cdef double* x_out = doubles(x, self.n)
        cdef double* f_out = doubles(f, self.n)
        with nogil:
            self.solver.export_point(low, high, x_out, f_out)
        return x, f

    def precondition(self, b):
        result = new_doubles(self.n)
        cdef double* rhs = doubles(b, self.n)
        cdef double* out = doubles(result, self.n)
        cdef bint first = not self.is_preconditioner
        self.has_active_set, self.is_preconditioner = False, True
        with nogil:
            self.solver.use(machine())
            self.solver.precondition(rhs, out, first)
        return result
