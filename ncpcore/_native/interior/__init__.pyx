"""The interior-point method on a sparse matrix with bounds. All vectors here are in the caller's units."""

cimport numpy as cnp
from libc.string cimport memcpy
from libcpp cimport bool
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport doubles, new_doubles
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


cdef extern from "interior/driver.hpp" namespace "ncp" nogil:
    cdef cppclass Doubles "ncp::Buffer<double>":
        double* data()
        size_t size()
        double& operator[](size_t)

    cdef cppclass ScaledProblem:
        Doubles q, rows, columns
        vector[unsigned char] side
        void load(const MatrixView&) except +

    cdef cppclass NewtonSystem:
        int factorisations, solves
        void use(Preconditioner&)

    cdef cppclass InteriorPoint:
        ScaledProblem problem
        NewtonSystem system
        Doubles x, f
        void start(const Machine&) except +
        void satisfy_definitions(const Machine&) except +
        void start_here()
        bool propose(const Machine&, bool) except +
        double trial(int, double)
        bool is_acceptable(double, const double*)
        void move(double)

    cdef cppclass Finish:
        Doubles x
        double error
        void from_iterate(const Machine&, int) except +
        void guess_from(const Machine&, const double*) except +
        void settle(const Machine&, int) except +

    cdef cppclass InteriorDriver:
        InteriorPoint method
        Finish finish
        vector[double] records
        Doubles best
        InteriorDriver(
            const MatrixView&, const double*, const double*, const double*, Preconditioner&, Interrupt&
        ) except +
        int advance(const Machine&, int, double) except +
        void restart(const Machine&) except +
        int review(double) except +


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


cdef class CompiledInterior:
    """`inverse` is an assembly for the matrix's pattern, or an object for `Callbacks`."""

    cdef unique_ptr[Preconditioner] inverse
    cdef unique_ptr[InteriorDriver] driver
    cdef InteriorPoint* method
    cdef CompiledMatrix matrix
    cdef object source, borrowed
    cdef Watch watch
    cdef int n

    def __init__(self, CompiledMatrix matrix not None, q, lower, upper, inverse):
        self.n, self.watch = matrix.view.n, Watch()
        self.take(matrix, inverse)
        cdef double* offset = doubles(q, self.n)
        cdef double* low = doubles(lower, self.n)
        cdef double* high = doubles(upper, self.n)
        with nogil:
            self.driver.reset(
                new InteriorDriver(
                    matrix.view, offset, low, high, self.inverse.get()[0], self.watch.interrupt
                )
            )
        self.method = &self.driver.get().method

    cdef take(self, CompiledMatrix matrix, inverse):
        cdef Callbacks callbacks
        if matrix.view.starts == NULL or matrix.view.n != self.n:
            raise ValueError("the interior-point method needs a sparse matrix of its own size")
        if isinstance(inverse, CompiledAssembly):
            if (<CompiledAssembly>inverse).entries != matrix.view.starts[self.n]:
                raise ValueError("the matrix does not have the analysed pattern")
            if inverse is not self.source:
                self.inverse.reset((<CompiledAssembly>inverse).new_factors())
        else:
            callbacks = Callbacks()
            callbacks.inverse, callbacks.watch, callbacks.n = inverse, self.watch, self.n
            self.inverse.reset(new CalledBack(<void*>callbacks, prepare, apply))
            self.borrowed = callbacks
        self.matrix, self.source = matrix, inverse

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
    def row_factors(self):
        return copied(self.method.problem.rows.data(), self.n)

    @property
    def column_factors(self):
        return copied(self.method.problem.columns.data(), self.n)

    def point(self):
        return self.unscaled(self.method.x)

    def best_point(self):
        return self.unscaled(self.driver.get().best) if self.driver.get().best.size() else self.point()

    def sides(self):
        """For each unknown, whether it is of the second of two groups between which the matrix is skew."""
        result = np.empty(self.n, np.uint8)
        memcpy(cnp.PyArray_DATA(result), self.method.problem.side.data(), self.n)
        return result != 0

    def restart(self):
        with nogil:
            self.driver.get().restart(machine())

    def start(self, bint is_linear):
        with self.watch, nogil:
            self.method.start(machine())
            if not is_linear:
                self.method.satisfy_definitions(machine())

    def advance(self, int most_steps, double tol):
        """An InteriorEvent, and for each linear step taken its residual, merit and length."""
        cdef int event
        with self.watch, nogil:
            event = self.driver.get().advance(machine(), most_steps, tol)
        return event, self.records()

    def guess_from(self, x):
        """The next `finish` with `resume` starts from x."""
        self.driver.get().finish.guess_from(machine(), doubles(x, self.n))

    def finish(self, int most_rounds, bint resume):
        """A point on the bounds, and roughly its relative error. With `resume`, from the last such point."""
        with self.watch, nogil:
            if resume:
                self.driver.get().finish.settle(machine(), most_rounds)
            else:
                self.driver.get().finish.from_iterate(machine(), most_rounds)
        return self.unscaled(self.driver.get().finish.x), self.driver.get().finish.error

    def start_at(self, x, f):
        cdef double* point = doubles(x, self.n)
        cdef int i
        for i in range(self.n):
            self.method.x[i] = point[i] / self.method.problem.columns[i]
        self.set_scaled(self.method.f.data(), f)
        self.method.start_here()

    def linearize(self, CompiledMatrix matrix not None, q, inverse):
        self.take(matrix, inverse)
        self.method.system.use(self.inverse.get()[0])
        self.set_scaled(self.method.problem.q.data(), q)
        with nogil:
            self.method.problem.load(matrix.view)

    def propose(self):
        """Find a step for a nonlinear F; False if there is none."""
        cdef bint exists
        with self.watch, nogil:
            exists = self.method.propose(machine(), False)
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
        return self.driver.get().review(tol), self.records()
