"""Single-pass checks of input and of answers. In NumPy they would cost more than a small solve."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcmp

from ncpcore._native.common.buffers cimport doubles, ints, new_doubles, size_of

import numpy as np

cnp.import_array()


def first_not_finite(array):
    """The flat index of the first NaN or infinity, or -1."""
    cdef Py_ssize_t i, n = size_of(array)
    cdef double* values = doubles(array, n)
    for i in range(n):
        if not isfinite(values[i]):
            return i
    return -1


def plain_csr(indptr, indices, data, Py_ssize_t rows, Py_ssize_t columns, bint is_by_columns):
    """New CSR arrays from compressed ones of the kernels' types; None unless those are sound and sorted."""
    cdef Py_ssize_t i, k, size = size_of(data)
    cdef Py_ssize_t major = columns if is_by_columns else rows, minor = rows if is_by_columns else columns
    cdef int* starts = ints(indptr, major + 1)
    cdef int* index = ints(indices, size)
    cdef double* values = doubles(data, size)
    if starts[0] != 0 or starts[major] != size:
        return None
    for i in range(major):
        if not starts[i] <= starts[i + 1] <= size:
            return None
        for k in range(starts[i], starts[i + 1]):
            if not (index[k - 1] if k > starts[i] else -1) < index[k] < minor:
                return None
    if not is_by_columns:
        return data.copy(), indices.copy(), indptr.copy()
    arrays = new_doubles(size), np.empty(size, np.int32), np.zeros(rows + 2, np.int32)
    cdef double* new_values = doubles(arrays[0], size)
    cdef int* new_index = ints(arrays[1], size)
    cdef int* ends = ints(arrays[2], rows + 2) + 1
    for k in range(size):
        ends[index[k] + 1] += 1
    for i in range(rows):
        ends[i + 1] += ends[i]
    for i in range(major):
        for k in range(starts[i], starts[i + 1]):
            new_values[ends[index[k]]], new_index[ends[index[k]]] = values[k], i
            ends[index[k]] += 1
    return arrays[0], arrays[1], arrays[2][:rows + 1].copy()


def are_equal(first, second):
    cdef Py_ssize_t n = size_of(first)
    return memcmp(doubles(first, n), doubles(second, n), n * sizeof(double)) == 0


def first_bad_bound(lower, upper):
    """The first index at which the bounds hold no real number, or -1."""
    cdef Py_ssize_t i, n = size_of(lower)
    cdef double* low = doubles(lower, n)
    cdef double* high = doubles(upper, n)
    for i in range(n):
        if not (low[i] <= high[i] and low[i] < INFINITY and high[i] > -INFINITY):
            return i
    return -1


def is_orthant(lower, upper):
    cdef Py_ssize_t i, n = size_of(lower)
    cdef double* low = doubles(lower, n)
    cdef double* high = doubles(upper, n)
    for i in range(n):
        if low[i] != 0 or high[i] != INFINITY:
            return False
    return True


def largest(array):
    """max |array|, passing over NaN; 0 if it is empty."""
    cdef Py_ssize_t i, n = size_of(array)
    cdef double* values = doubles(array, n)
    cdef double size = 0
    for i in range(n):
        if fabs(values[i]) > size:
            size = fabs(values[i])
    return size


def worst_components(errors, f, Py_ssize_t count):
    """The indices of the largest errors, from the worst; an F that is not finite is worst of all."""
    cdef Py_ssize_t i, n = size_of(f)
    cdef double* error = doubles(errors, n)
    cdef double* fun = doubles(f, n)
    cdef double size, bar = 0
    cdef list found = []
    for i in range(n):
        size = fabs(error[i]) if isfinite(error[i]) and isfinite(fun[i]) else INFINITY
        if size > bar:
            found.append((-size, i))
            found.sort()
            if len(found) >= count:
                del found[count:]
                bar = -found[count - 1][0]
    return [index for _, index in found]


def filled(Py_ssize_t n, double value):
    result = new_doubles(n)
    cdef double* out = doubles(result, n)
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = value
    return result


def freeze(cnp.ndarray array not None):
    cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
    return array


def clip(x, lower, upper):
    cdef Py_ssize_t i, n = size_of(x)
    result = new_doubles(n)
    cdef double* out = doubles(result, n)
    cdef double* point = doubles(x, n)
    cdef double* low = doubles(lower, n)
    cdef double* high = doubles(upper, n)
    for i in range(n):
        out[i] = min(max(point[i], low[i]), high[i])
    return result


def scaled_sizes(x, f, lower, upper, rows, columns):
    """max |x| and the natural residual, both in the units x / columns and rows * f."""
    cdef Py_ssize_t i, n = size_of(x)
    cdef double* point = doubles(x, n)
    cdef double* fun = doubles(f, n)
    cdef double* low = doubles(lower, n)
    cdef double* high = doubles(upper, n)
    cdef double* r = doubles(rows, n)
    cdef double* c = doubles(columns, n)
    cdef double size = 0, worst = 0, unit, error
    with nogil:
        for i in range(n):
            unit = 1 / c[i]
            size = max(size, fabs(point[i]) * unit)
            error = min((point[i] - low[i]) * unit, max((point[i] - high[i]) * unit, r[i] * fun[i]))
            worst = max(worst, fabs(error))
    return size, worst


def largest_by_label(labels, values):
    """For each entry, the largest value with its label, which is the index of the first such entry."""
    cdef Py_ssize_t i, n = size_of(values)
    result = values.copy()
    cdef int* label = ints(labels, n)
    cdef double* out = doubles(result, n)
    for i in range(n):
        out[label[i]] = max(out[label[i]], out[i])
    for i in range(n):
        out[i] = out[label[i]]
    return result


@cython.ufunc
cdef double violation(double x, double f, double lower, double upper) noexcept nogil:
    if x < lower or x > upper:
        return INFINITY
    return max(f if x > lower else -INFINITY, -f if x < upper else -INFINITY)


@cython.ufunc
cdef double scaled_residual(
    double x, double f, double lower, double upper, double weight, double unit
) noexcept nogil:
    if x < lower or x > upper:
        return INFINITY
    return min((x - lower if f > 0 else upper - x) / unit, weight * fabs(f))
