"""Passes over text that are too slow in Python."""

cimport numpy as cnp
from libc.stdint cimport int64_t
from libcpp cimport bool
from libcpp.string cimport string

from ncpcore._native.common.buffers cimport doubles

cnp.import_array()


cdef extern from "text/text.hpp" namespace "ncp":
    cdef cppclass MarketEntries:
        int64_t count
        bool has_below, has_above, has_diagonal
        bool scan(const char*, const char*, bool, bool, bool) nogil

    void append_number(string&, double) except +


def scan_entries(blocks, bint has_place, bint has_value, bint is_whole):
    """The count of Matrix Market entries, and whether any is below, above and on the diagonal.

    Each block holds whole lines. None if one of them is not spelled in the plainest way.
    """
    cdef MarketEntries entries
    cdef bytes block
    cdef const char* begin
    cdef Py_ssize_t size
    cdef bint is_clean
    for block in blocks:
        begin, size = block, len(block)
        with nogil:
            is_clean = entries.scan(begin, begin + size, has_place, has_value, is_whole)
        if not is_clean:
            return None
    return entries.count, entries.has_below, entries.has_above, entries.has_diagonal


def joined_numbers(table):
    """Each row's numbers as `repr` spells them, with commas between. NaN is left empty."""
    cdef Py_ssize_t row, k, height = table.shape[0], width = table.shape[1]
    cdef double* values = doubles(table, height * width)
    cdef string text
    lines = []
    for row in range(height):
        text.clear()
        for k in range(width):
            if k:
                text.push_back(c",")
            append_number(text, values[row * width + k])
        lines.append(text.decode("ascii"))
    return lines
