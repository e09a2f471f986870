"""The interior-point method on a sparse matrix. All vectors here are in the caller's units."""

cimport numpy as cnp
from libc.string cimport memcpy
from libcpp cimport bool
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dgesdd, dpotrf, dsyevd

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport doubles, ints, new_doubles
from ncpcore._native.cones cimport CompiledCones, ConeProduct
from ncpcore._native.factors cimport CompiledAssembly, Interrupt, Preconditioner, Watch
from ncpcore._native.matrix cimport CompiledMatrix, MatrixView

import numpy as np

cnp.import_array()


cdef extern from "interior/callback.hpp" namespace "ncp" nogil:
    cdef cppclass CalledBack(Preconditioner):
        CalledBack(
            void*,
            bool (*)(void*, const MatrixView&, const double*) noexcept nogil,
            bool (*)(void*, const double*, double*) noexcept nogil,
        )


cdef extern from "cones/layout.hpp" namespace "ncp" nogil:
    cdef cppclass Integers "ncp::Buffer<int>":
        int* data()
        size_t size()

    cdef cppclass DenseRoutines:
        @staticmethod
        DenseRoutines of(...)

    cdef cppclass CurvedCones:
        CurvedCones()
        CurvedCones(const ConeProduct&, const DenseRoutines&) except +

    cdef cppclass ConeLayout:
        int n
        vector[int] starts
        Integers columns
        bool fits
        ConeLayout(const MatrixView&, const CurvedCones&) except +


cdef extern from "interior/driver.hpp" namespace "ncp" nogil:
    cpdef enum InteriorEvent:
        STEPPING, NEAR_SOLUTION, JAMMED, STALLED

    cdef cppclass Doubles "ncp::Buffer<double>":
        double* data()
        size_t size()
        double& operator[](size_t)

    cdef cppclass Options "ncp::ipm::Options":
        double regularisation, step_fraction
        int most_correctors, most_refinements

    cdef struct GivenProblem:
        MatrixView matrix
        const double* q
        const double* lower
        const double* upper
        bool may_overwrite

    cdef cppclass ScaledProblem:
        Doubles q, rows, columns
        vector[unsigned char] part
        void load(const MatrixView&) except +

    cdef cppclass NewtonSystem:
        int factorisations, solves

    cdef cppclass InteriorPoint:
        ScaledProblem problem
        NewtonSystem system
        Doubles x, f
        void start(const Machine&) except +
        void satisfy_definitions(const Machine&) except +
        void start_here(double) except +
        bool propose(const Machine&) except +
        double trial(int, double)
        bool is_acceptable(double, const double*)
        void move(double)

    cdef cppclass Polishing:
        Doubles x
        double error
        void guess_from(const Machine&, const double*) except +
        void settle(const Machine&, int, double) except +

    cdef cppclass InteriorDriver:
        InteriorPoint method
        unique_ptr[Polishing] polishing
        vector[double] records
        Doubles best
        bool has_converged
        InteriorDriver(const GivenProblem&, const CurvedCones&, const Options&, Interrupt&) except +
        void use(Preconditioner&, const ConeLayout*) except +
        int advance(const Machine&, int, double) except +
        void polish_iterate(const Machine&, int, double) except +
        void restart(const Machine&) except +
        bool resume()
        int review(double) except +


cdef extern from "interior/face.hpp" namespace "ncp" nogil:
    cdef cppclass Face:
        Face(
            const Machine&, const MatrixView&, const CurvedCones&, const ConeLayout&, Preconditioner&,
            const double*, const double*, double, Interrupt&
        ) except +
        double solve(const Machine&, const double*, double*) except +


def default_options():
    cdef Options own
    return own.regularisation, own.step_fraction, own.most_correctors, own.most_refinements


cdef class Callbacks:
    """Hands the Newton systems to `inverse`, which has prepare(values, shifts) and apply(b)."""

    cdef object inverse
    cdef Watch watch
    cdef int n


cdef object copied(const double* values, Py_ssize_t size):
    result = new_doubles(size)
    if size:
        memcpy(doubles(result, size), values, size * sizeof(double))
    return result


cdef bool prepare(void* context, const MatrixView& matrix, const double* shifts) noexcept nogil:
    with gil:
        own = <Callbacks>context
        try:
            own.inverse.prepare(copied(matrix.values, matrix.starts[own.n]), copied(shifts, own.n))
        except BaseException as error:
            own.watch.error = error
            return False
    return True


cdef bool apply(void* context, const double* b, double* x) noexcept nogil:
    with gil:
        own = <Callbacks>context
        try:
            answer = own.inverse.apply(copied(b, own.n))
            memcpy(x, doubles(answer, own.n), own.n * sizeof(double))
        except BaseException as error:
            own.watch.error = error
            return False
    return True


cdef class CompiledLayout:
    """The pattern that is factored in place of the matrix's where there are curved cones, if it `fits`."""

    cdef CurvedCones cones
    cdef unique_ptr[ConeLayout] layout
    cdef CompiledMatrix matrix

    def __init__(self, CompiledMatrix matrix not None, CompiledCones cones not None):
        if matrix.view.starts == NULL or matrix.view.n != cones.product.size():
            raise ValueError("a layout needs a sparse matrix of the cones' size")
        self.matrix = matrix
        with nogil:
            self.cones = CurvedCones(cones.product, DenseRoutines.of(dgemm, dsyrk, dpotrf, dsyevd, dgesdd))
            self.layout.reset(new ConeLayout(matrix.view, self.cones))

    @property
    def fits(self):
        return self.layout.get().fits

    def pattern(self):
        """The starts of its rows, and their columns."""
        cdef ConeLayout* layout = self.layout.get()
        starts, columns = np.empty(layout.starts.size(), np.int32), np.empty(layout.columns.size(), np.int32)
        memcpy(ints(starts, starts.size), layout.starts.data(), starts.nbytes)
        memcpy(ints(columns, columns.size), layout.columns.data(), columns.nbytes)
        return starts, columns


cdef class CompiledSystem:
    """A matrix, and the means to factor it; for one user at a time.

    `source` is an assembly, or an object for `Callbacks`. It is for the layout's pattern if there is one.
    """

    cdef readonly CompiledMatrix matrix
    cdef CompiledLayout layout
    cdef object source

    def __init__(self, CompiledMatrix matrix not None, CompiledLayout layout, source):
        if matrix.view.starts == NULL or not (layout is None or (layout.matrix is matrix and layout.fits)):
            raise ValueError("a Newton system needs a sparse matrix, and a layout of that matrix")
        cdef Py_ssize_t entries = matrix.view.starts[matrix.view.n]
        if layout is not None:
            entries = layout.layout.get().columns.size()
        if isinstance(source, CompiledAssembly) and (<CompiledAssembly>source).entries != entries:
            raise ValueError("the matrix does not have the analysed pattern")
        self.matrix, self.layout, self.source = matrix, layout, source


cdef class Factoring:
    """Holds the factors of a system, and keeps them for the next one if that has the same assembly."""

    cdef unique_ptr[Preconditioner] inverse
    cdef CompiledSystem system
    cdef ConeLayout* layout
    cdef CurvedCones cones
    cdef Callbacks callbacks
    cdef Watch watch
    cdef int n

    def __init__(self, CompiledSystem system not None):
        self.n, self.watch = system.matrix.view.n, Watch()
        if system.layout is not None:
            self.cones = system.layout.cones
        self.take(system)

    cdef take(self, CompiledSystem system):
        is_alike = self.system is None or (system.layout is None) == (self.layout == NULL)
        if system.matrix.view.n != self.n or not is_alike:
            raise ValueError("the Newton system is that of another problem")
        self.layout = <ConeLayout*>NULL if system.layout is None else system.layout.layout.get()
        if not isinstance(system.source, CompiledAssembly):
            self.callbacks = Callbacks()
            self.callbacks.inverse, self.callbacks.watch = system.source, self.watch
            self.callbacks.n = self.layout.n if self.layout else self.n
            self.inverse.reset(new CalledBack(<void*>self.callbacks, prepare, apply))
        elif self.system is None or system.source is not self.system.source:
            self.inverse.reset((<CompiledAssembly>system.source).new_factors())
        self.system = system


cdef class CompiledFace(Factoring):
    """The arguments are those of Face in face.hpp."""

    cdef unique_ptr[Face] face

    def __init__(self, CompiledSystem system not None, z, lower, double margin):
        Factoring.__init__(self, system)
        if self.layout == NULL:
            raise ValueError("a face needs cones")
        cdef double* point = doubles(z, self.n)
        cdef double* low = doubles(lower, self.n)
        with self.watch, nogil:
            self.face.reset(
                new Face(
                    machine(), system.matrix.view, self.cones, self.layout[0], self.inverse.get()[0],
                    point, low, margin, self.watch.interrupt
                )
            )

    def solve(self, b):
        """x, and its relative residual. One call at a time."""
        result = new_doubles(self.n)
        cdef double* right = doubles(b, self.n)
        cdef double* x = doubles(result, self.n)
        cdef double error = 0
        with self.watch, nogil:
            error = self.face.get().solve(machine(), right, x)
        return result, error


cdef class CompiledInterior(Factoring):
    cdef unique_ptr[InteriorDriver] driver
    cdef InteriorPoint* method

    def __init__(
        self, CompiledSystem system not None, q, lower, upper, tuple options, bint overwrite_matrix=False
    ):
        """`options` are as `default_options` gives them."""
        Factoring.__init__(self, system)
        cdef Options own
        own.regularisation, own.step_fraction, own.most_correctors, own.most_refinements = options
        cdef GivenProblem given
        given.matrix, given.may_overwrite = system.matrix.view, overwrite_matrix
        given.q, given.lower, given.upper = doubles(q, self.n), doubles(lower, self.n), doubles(upper, self.n)
        with nogil:
            self.driver.reset(new InteriorDriver(given, self.cones, own, self.watch.interrupt))
            self.driver.get().use(self.inverse.get()[0], self.layout)
        self.method = &self.driver.get().method

    cdef object unscaled(self, Doubles& x):
        result = new_doubles(self.n)
        cdef double* out = doubles(result, self.n)
        cdef int i
        for i in range(self.n):
            out[i] = x[i] * self.method.problem.columns[i]
        return result

    cdef set_scaled(self, double* target, f):
        cdef double* fun = doubles(f, self.n)
        cdef int i
        for i in range(self.n):
            target[i] = fun[i] * self.method.problem.rows[i]

    cdef object records(self):
        cdef vector[double]* rows = &self.driver.get().records
        result = copied(rows.data(), rows.size()).reshape(-1, 3)
        rows.clear()
        return result

    @property
    def work(self):
        """The factorisations and the solves so far."""
        return self.method.system.factorisations, self.method.system.solves

    @property
    def has_converged(self):
        return self.driver.get().has_converged

    @property
    def row_factors(self):
        return copied(self.method.problem.rows.data(), self.n)

    @property
    def column_factors(self):
        return copied(self.method.problem.columns.data(), self.n)

    def point(self):
        return self.unscaled(self.method.x)

    def best_point(self):
        return self.unscaled(self.driver.get().best) if self.driver.get().best.size() else self.point()

    def parts(self):
        """For each unknown, whether it is in the second of the primal and dual parts, in either order."""
        result = np.empty(self.n, np.uint8)
        memcpy(cnp.PyArray_DATA(result), self.method.problem.part.data(), self.n)
        return result != 0

    def restart(self):
        with nogil:
            self.driver.get().restart(machine())

    def resume(self):
        """After STALLED: whether more steps may help."""
        return self.driver.get().resume()

    def start(self, bint is_linear):
        with self.watch, nogil:
            self.method.start(machine())
            if not is_linear:
                self.method.satisfy_definitions(machine())

    def advance(self, int most_steps, double tol):
        """An InteriorEvent, and for each linear step taken its residual, merit and length."""
        cdef int event = STALLED
        with self.watch, nogil:
            event = self.driver.get().advance(machine(), most_steps, tol)
        return <InteriorEvent>event, self.records()

    def guess_from(self, x):
        """The next `polish` with `resume` starts from x."""
        self.driver.get().polishing.get().guess_from(machine(), doubles(x, self.n))

    def polish(self, int most_rounds, bint resume, double tol):
        """A point on the boundary, and roughly its relative error. With `resume`, from the last one."""
        cdef Polishing* polishing = self.driver.get().polishing.get()
        with self.watch, nogil:
            if resume:
                polishing.settle(machine(), most_rounds, tol)
            else:
                self.driver.get().polish_iterate(machine(), most_rounds, tol)
        return self.unscaled(polishing.x), polishing.error

    def start_at(self, x, f, double radius):
        cdef double* point = doubles(x, self.n)
        cdef int i
        for i in range(self.n):
            self.method.x[i] = point[i] / self.method.problem.columns[i]
        self.set_scaled(self.method.f.data(), f)
        self.method.start_here(radius)

    def linearize(self, CompiledSystem system not None, q):
        self.take(system)
        self.set_scaled(self.method.problem.q.data(), q)
        with nogil:
            self.driver.get().use(self.inverse.get()[0], self.layout)
            self.method.problem.load(system.matrix.view)

    def propose(self):
        """Find a step for a nonlinear F; False if there is none."""
        cdef bint exists = False
        with self.watch, nogil:
            exists = self.method.propose(machine())
        return exists

    def trial(self, double share):
        result = new_doubles(self.n)
        cdef double* out = doubles(result, self.n)
        cdef int i
        for i in range(self.n):
            out[i] = self.method.trial(i, share) * self.method.problem.columns[i]
        return result

    def is_acceptable(self, double share, f):
        scaled = np.empty(self.n)
        self.set_scaled(doubles(scaled, self.n), f)
        return self.method.is_acceptable(share, doubles(scaled, self.n))

    def move(self, double share, f, double tol):
        """Go to a trial point at which F is f. Returns as `advance` does."""
        self.method.move(share)
        self.set_scaled(self.method.f.data(), f)
        return <InteriorEvent>self.driver.get().review(tol), self.records()
