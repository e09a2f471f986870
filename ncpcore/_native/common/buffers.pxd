"""Checked access to NumPy arrays, several times cheaper than typed memoryviews for small inputs."""

cimport numpy as cnp
from libc.string cimport memcpy


cdef inline void* _data(object array, Py_ssize_t size, int kind) except NULL:
    if not (
        cnp.PyArray_Check(array)
        and cnp.PyArray_TYPE(array) == kind
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SIZE(array) == size
    ):
        raise ValueError(f"a compiled kernel needs a contiguous array of {size} entries of its own type")
    return cnp.PyArray_DATA(array)


cdef inline double* doubles(object array, Py_ssize_t size) except NULL:
    return <double*>_data(array, size, cnp.NPY_DOUBLE)


cdef inline int* ints(object array, Py_ssize_t size) except NULL:
    return <int*>_data(array, size, cnp.NPY_INT32)


cdef inline object new_doubles(cnp.npy_intp size):
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline object copy_of(const double* values, Py_ssize_t size):
    result = new_doubles(size)
    if size:
        memcpy(cnp.PyArray_DATA(result), values, size * sizeof(double))
    return result


cdef inline Py_ssize_t size_of(cnp.ndarray array) except -1:
    if array is None:
        raise TypeError("a compiled kernel needs an array")
    return cnp.PyArray_SIZE(array)
