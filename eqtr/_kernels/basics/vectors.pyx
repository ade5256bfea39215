"""Reductions that cost less than NumPy's on short vectors and start no threads on long ones."""

import numpy as np

from libc.math cimport isfinite, sqrt

from eqtr._kernels.basics.common cimport index_t, inner, require_length
from eqtr._kernels.basics.reductions cimport largest_magnitude, magnitude_sum
from eqtr._kernels.basics.span cimport Span, borrow


def dot(const double[::1] left, const double[::1] right):
    require_length(right.shape[0], left.shape[0])
    return inner(left, right)


def norm(const double[::1] vector):
    return sqrt(inner(vector, vector))


def sum_norm(vector):
    cdef Span span = borrow(vector)
    return magnitude_sum(span.entries, span.size)


def max_norm(vector):
    """The largest magnitude: zero for an empty vector, NaN if any entry is NaN."""
    cdef Span span = borrow(vector)
    return largest_magnitude(span.entries, span.size)


def all_finite(vector):
    cdef Span span = borrow(vector)
    return isfinite(largest_magnitude(span.entries, span.size))


def equal(left, right):
    cdef Span first = borrow(left), second = borrow(right)
    cdef index_t i
    require_length(second.size, first.size)
    for i in range(first.size):
        if first.entries[i] != second.entries[i]:
            return False
    return True


def joined(top, index_t top_size, bottom, index_t bottom_size):
    """One vector from two parts, each a vector or a number to repeat."""
    if min(top_size, bottom_size) < 0:
        raise ValueError("a part cannot have a negative size")
    result = np.empty(top_size + bottom_size)
    cdef double *out = <double *>borrow(result).entries
    fill(out, top_size, top)
    fill(out + top_size, bottom_size, bottom)
    return result


cdef int fill(double *out, index_t size, part) except -1:
    cdef index_t i
    cdef double number
    cdef Span span
    if isinstance(part, (float, int)):
        number = part
        for i in range(size):
            out[i] = number
    else:
        span = borrow(part)
        require_length(span.size, size)
        for i in range(size):
            out[i] = span.entries[i]
    return 0


def stepped(start, double length, direction):
    """start + length * direction."""
    cdef Span first = borrow(start), second = borrow(direction)
    cdef index_t i
    require_length(second.size, first.size)
    result = np.empty(first.size)
    cdef double *out = <double *>borrow(result).entries
    for i in range(first.size):
        out[i] = first.entries[i] + length * second.entries[i]
    return result
