"""Reductions that cost less than NumPy's on short vectors and start no threads on long ones."""

import numpy as np

from libc.math cimport NAN, fabs, isfinite, sqrt

from .common cimport index_t, inner, require_length


def dot(const double[::1] left, const double[::1] right):
    require_length(right.shape[0], left.shape[0])
    return inner(left, right)


def norm(const double[::1] vector):
    return sqrt(inner(vector, vector))


def sum_norm(const double[::1] vector):
    cdef index_t i
    cdef double total = 0
    for i in range(vector.shape[0]):
        total += fabs(vector[i])
    return total


def max_norm(const double[::1] vector):
    """The largest magnitude: zero for an empty vector, NaN if any entry is NaN."""
    cdef index_t i
    cdef double largest = 0
    for i in range(vector.shape[0]):
        if not fabs(vector[i]) <= largest:
            if vector[i] != vector[i]:
                return NAN
            largest = fabs(vector[i])
    return largest


def all_finite(const double[::1] vector):
    cdef index_t i
    for i in range(vector.shape[0]):
        if not isfinite(vector[i]):
            return False
    return True


def equal(const double[::1] left, const double[::1] right):
    cdef index_t i
    require_length(right.shape[0], left.shape[0])
    for i in range(left.shape[0]):
        if left[i] != right[i]:
            return False
    return True


def padded(const double[::1] vector, index_t size):
    """The vector followed by zeros."""
    cdef index_t i
    result = np.zeros(max(size, vector.shape[0]))
    cdef double[::1] out = result
    for i in range(vector.shape[0]):
        out[i] = vector[i]
    return result
