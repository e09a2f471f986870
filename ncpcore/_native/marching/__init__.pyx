"""Prices, Greeks and implied volatilities of one-factor options. market.hpp describes the inputs."""

cimport numpy as cnp
from libc.string cimport memcpy
from libcpp cimport bool
from libcpp.vector cimport vector

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport copy_of, doubles, ints, new_doubles, size_of
from ncpcore._native.factors cimport Interrupt, Watch

cnp.import_array()


cdef extern from "marching/book.hpp" namespace "ncp" nogil:
    cpdef enum Greek:
        VEGA_AND_RHO, VANNA_AND_VOLGA

    cpdef enum Outcome:
        FOUND, TOO_LOW, NO_TIME_VALUE, EXPIRED, TOO_HIGH, MISSING, INFINITE

    cdef cppclass Doubles "ncp::Buffer<double>":
        double* data()
        size_t size()

    cdef cppclass Curve:
        void assign(int, const double*, const double*) except +

    cdef struct Option:
        bool is_call
        double spot, strike, expiry, rate
        double dividend_yield "yield"
        double vol, tol

    cdef struct Payment:
        double time, amount, kept

    cdef cppclass Jumps:
        double intensity, mean, deviation

    cdef cppclass Market:
        Curve rate, vol
        Curve dividend_yield "yield"
        vector[Payment] dividends
        bool is_american, is_stepped
        vector[double] exercise_dates
        vector[double] restarts
        Jumps jumps
        double least_width, least_reach, local_error

    ctypedef bool (*VarianceCallback)(
        void*, int, int, int, const double*, const double*, const double*, double, double*
    ) noexcept nogil

    cdef cppclass VarianceTable:
        int columns
        const double* logs
        const double* rows
        void sample(int, const int*, const double*, const double*, int, const double*, double*) except +

    cdef cppclass Book:
        Market market
        vector[Option] options
        double local_vol
        int outer_nodes
        vector[double] times
        Doubles spots, values
        void use_local_variance(VarianceCallback, void*) except +
        void price(const Machine&, Interrupt&, double*) except +
        void price_ladders(const Machine&, Interrupt&, Py_ssize_t, const double*, double*) except +
        void limit(double*)
        void differentiate(const Machine&, Interrupt&, int, double*) except +
        void invert(const Machine&, Interrupt&, const double*, double*) except +
        void record(const Machine&, Interrupt&, int) except +


cdef set_curve(Curve& curve, times, values):
    cdef Py_ssize_t n = size_of(times)
    curve.assign(n, doubles(times, n), doubles(values, n))


cdef bool sample(
    void* context,
    int steps,
    int nodes,
    int outer,
    const double* times,
    const double* middles,
    const double* offsets,
    double shift,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t size = <Py_ssize_t>steps * nodes
    with gil:
        own = <CompiledBook>context
        try:
            places = copy_of(times, steps), copy_of(middles, steps), copy_of(offsets, nodes)
            answer = own.variances(*places, shift, outer)
            memcpy(out, doubles(answer, size), size * sizeof(double))
        except BaseException as error:
            own.watch.error = error
            return False
    return True


cdef class CompiledBook:
    """Its inputs have been checked. A `tol` of zero asks for the default. For one thread at a time."""

    cdef Book book
    cdef Watch watch
    cdef object variances

    def __cinit__(self):
        self.watch = Watch()

    def add_all(self, columns, double tol):
        """`columns` has a row for each of the first seven arguments of `one_option`."""
        cdef Py_ssize_t k, n = size_of(columns) // 7
        cdef double* c = doubles(columns, 7 * n)
        self.book.options.reserve(n)
        for k in range(n):
            self.book.options.push_back(
                Option(c[k] != 0, c[n + k], c[2*n + k], c[3*n + k], c[4*n + k], c[5*n + k], c[6*n + k], tol)
            )

    def spread_over(self, spots):
        """Replaces the one option by a copy of it for each spot."""
        cdef Py_ssize_t k, n = size_of(spots)
        cdef double* given = doubles(spots, n)
        cdef Option option = self.book.options.at(0)
        self.book.options.assign(<size_t>n, option)
        for k in range(n):
            self.book.options[k].spot = given[k]

    def set_rates(self, times, values):
        set_curve(self.book.market.rate, times, values)

    def set_yields(self, times, values):
        set_curve(self.book.market.dividend_yield, times, values)

    def set_vols(self, times, values):
        set_curve(self.book.market.vol, times, values)

    def set_dividends(self, payments):
        for time, amount, kept in payments:
            self.book.market.dividends.push_back(Payment(time, amount, kept))

    def set_exercise_dates(self, times):
        self.book.market.is_american = False
        self.book.market.exercise_dates = times

    def keep_to_time_steps(self):
        self.book.market.is_stepped = True

    def set_jumps(self, double intensity, double mean, double deviation):
        self.book.market.jumps.intensity = intensity
        self.book.market.jumps.mean = mean
        self.book.market.jumps.deviation = deviation

    def set_local_variance(self, variances, double error, double todays_vol, jumps, double least_reach):
        """variances(times, middles, offsets, shift, outer) is over the variance of the volatility's curve."""
        self.book.market.least_reach, self.book.market.local_error = least_reach, error
        self.variances, self.book.local_vol = variances, todays_vol
        self.book.market.restarts = jumps
        self.book.use_local_variance(sample, <void*>self)

    def widen(self, double least_width):
        self.book.market.least_width = max(self.book.market.least_width, least_width)

    def price(self):
        """Flat, with rows price, delta, gamma, theta and error."""
        result = new_doubles(5 * self.book.options.size())
        cdef double* table = doubles(result, size_of(result))
        with self.watch, nogil:
            self.book.price(machine(), self.watch.interrupt, table)
        return result

    def price_ladders(self, spots):
        """For a row of spots for each option. NaN where its grid does not serve."""
        cdef Py_ssize_t rungs = spots.shape[1], size = rungs * self.book.options.size()
        result = spots * float("nan")
        cdef double* given = doubles(spots, size)
        cdef double* prices = doubles(result, size)
        with self.watch, nogil:
            self.book.price_ladders(machine(), self.watch.interrupt, rungs, given, prices)
        return result

    def limit(self, table):
        """Brings such a table within what holds in any model, in place."""
        self.book.limit(doubles(table, 5 * self.book.options.size()))

    def differentiate(self, Greek greek):
        """Flat, with two rows."""
        result = new_doubles(2 * self.book.options.size())
        cdef double* table = doubles(result, size_of(result))
        with self.watch, nogil:
            self.book.differentiate(machine(), self.watch.interrupt, greek, table)
        return result

    def invert(self, prices):
        """Flat, with rows for the volatility, the Outcome, and the price that set a limit."""
        result = new_doubles(3 * self.book.options.size())
        cdef double* table = doubles(result, size_of(result))
        cdef double* quoted = doubles(prices, self.book.options.size())
        with self.watch, nogil:
            self.book.invert(machine(), self.watch.interrupt, quoted, table)
        return result

    def record(self, int level):
        """The first option's times, and its spots and values at each, backwards from the expiry."""
        with self.watch, nogil:
            self.book.record(machine(), self.watch.interrupt, level)
        steps = self.book.times.size()
        spots = copy_of(self.book.spots.data(), self.book.spots.size()).reshape(steps, -1)
        values = copy_of(self.book.values.data(), self.book.values.size()).reshape(steps, -1)
        inner = slice(self.book.outer_nodes, spots.shape[1] - self.book.outer_nodes)
        return copy_of(self.book.times.data(), steps), spots[:, inner], values[:, inner]


def one_option(
    bint is_call, double spot, double strike, double expiry, double rate, double carry, double vol, double tol
):
    cdef CompiledBook own = CompiledBook.__new__(CompiledBook)
    own.book.options.push_back(Option(is_call, spot, strike, expiry, rate, carry, vol, tol))
    return own


def sample_table(logs, rows, firsts, weights, middles, offsets):
    """By step and node; see table.hpp."""
    cdef VarianceTable table
    cdef Py_ssize_t steps = size_of(middles), nodes = size_of(offsets)
    table.columns = size_of(logs)
    if table.columns < 5 or firsts.min() < 0 or firsts.max() + 4 > len(rows):
        raise ValueError("the table lacks a row or a column")
    table.logs, table.rows = doubles(logs, table.columns), doubles(rows, len(rows) * table.columns)
    firsts, result = firsts.astype("int32"), new_doubles(steps * nodes)
    table.sample(
        steps,
        ints(firsts, steps),
        doubles(weights, 4 * steps),
        doubles(middles, steps),
        nodes,
        doubles(offsets, nodes),
        doubles(result, steps * nodes),
    )
    return result.reshape(steps, nodes)
