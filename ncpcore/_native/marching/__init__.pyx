"""Time stepping for batches of American options. kernels.hpp describes the arrays."""

cimport numpy as cnp

from ncpcore._kernels cimport Machine, machine
from ncpcore._native.common.buffers cimport doubles, new_doubles, size_of

cnp.import_array()


cdef extern from "marching/marching.hpp" namespace "ncp" nogil:
    cdef cppclass PlainPuts:
        int nodes, steps
        const double* times
        const double* x
        const double* down
        const double* up
        const double* parameters
        double* centre

    cdef cppclass GeneralPuts:
        int nodes, steps
        const double* times
        const double* down
        const double* up
        const double* shape
        const double* source
        const double* level
        const double* slope
        double last_step
        double* values
        double* older

    void march(const Machine&, const PlainPuts&, Py_ssize_t) except +
    void march(const Machine&, const GeneralPuts&, Py_ssize_t) except +


def march_plain(times, x, down, up, parameters):
    cdef PlainPuts batch
    cdef Py_ssize_t options = len(parameters)
    centre = new_doubles(3 * options)
    batch.nodes, batch.steps = size_of(x), size_of(times) - 1
    batch.times = doubles(times, batch.steps + 1)
    batch.x = doubles(x, batch.nodes)
    batch.down = doubles(down, batch.nodes)
    batch.up = doubles(up, batch.nodes)
    batch.parameters = doubles(parameters, 4 * options)
    batch.centre = doubles(centre, 3 * options)
    with nogil:
        march(machine(), batch, options)
    return centre.reshape(options, 3)


def march_general(times, double last_step, down, up, shape, source, level, slope, values, older):
    """Advances `values` and `older` in place."""
    cdef GeneralPuts batch
    cdef Py_ssize_t options = len(values), size = size_of(values)
    batch.nodes, batch.steps, batch.last_step = values.shape[1], size_of(times) - 1, last_step
    batch.times = doubles(times, batch.steps + 1)
    batch.down = doubles(down, size)
    batch.up = doubles(up, size)
    batch.shape = doubles(shape, size)
    batch.source = <double*>NULL if source is None else doubles(source, size)
    batch.level = doubles(level, options * batch.steps)
    batch.slope = doubles(slope, options * batch.steps)
    batch.values = doubles(values, size)
    batch.older = doubles(older, size)
    with nogil:
        march(machine(), batch, options)
